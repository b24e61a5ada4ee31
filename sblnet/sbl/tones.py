"""SBL on rows of the unitary DFT, where C = F·diag(γ + σ²)·Fᴴ is a gather and never a product."""

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import torch
from torch import Tensor

from sblnet.core.limits import check_matrix
from sblnet.core.tensors import constant, is_traced, power, to_samples, to_tones
from sblnet.kernels.backend import Backend, use_kernel
from sblnet.sbl.dense import solve_dense
from sblnet.sbl.em import FLOOR, SILENCE, EmRule, Posterior, Problem, first_noise, step
from sblnet.sbl.learned_rule import LearnedRule, layout_features
from sblnet.sbl.loop import iterate
from sblnet.sbl.toeplitz import is_factored, solve_toeplitz

_RESOLVED_ROWS = 16  # Solved again at once where the kernel failed. Each holds a matrix.


class ToneSet:
    """The observed bins of an N-point DFT, and the cheapest way to solve for them.

    Attributes:
        size: N.
        known: the observed bins. For a `real` signal they include their mirror images.
        inverted: whether the other bins are fewer, so that the E-step works on those.
        solved: the bins that the E-step works on.
        runs: `solved` as (first bin, length) of each stretch that is consecutive modulo N.
    """

    def __init__(self, size: int, known: Iterable[int], *, real: bool = False) -> None:
        self.size, self.known, self.real = size, tuple(known), real
        others = tuple(sorted(set(range(size)) - set(self.known)))
        self.inverted = len(others) < len(self.known)
        self.solved = others if self.inverted else self.known
        members = set(self.solved)
        self.runs = tuple(
            (first, next(n for n in range(size) if (first + n) % size not in members))
            for first in self.solved
            if (first - 1) % size not in members
        )

    def has_kernel(self, backend: Backend, *tensors: Tensor) -> bool:
        """Whether the compiled EM takes this layout and these tensors."""
        if not use_kernel(backend, *tensors):
            return False
        from sblnet.kernels import em

        return em.supports(self.size, self.runs)

    def row_bytes(self, like: Tensor) -> int:
        """About the memory of the torch E-step for each row, on the device of `like`."""
        count, values = len(self.solved), 16 * self.size
        if len(self.runs) != 1 or is_traced(like):
            values += count * (2 * count + 3 * self.size)
        elif is_factored(count, like):
            values += 2 * count**2
        return values * torch.complex128.itemsize

    def mask(self, bins: Sequence[int], like: Tensor) -> Tensor:
        """Ones on the given bins and zeros on the others, [N], complex, on the device of `like`."""
        members = set(bins)
        return constant([k in members for k in range(self.size)], like, torch.complex128)

    def keep(self, tones: Tensor, bins: Sequence[int]) -> Tensor:
        """The samples [rows, N] of the given bins of `tones` [rows, N], without the others."""
        samples = to_samples(tones * self.mask(bins, tones))
        return samples.real if self.real else samples

    def lags(self, like: Tensor) -> Tensor:
        """The first column [N] of the circulant FᴴF, complex, on the device of `like`."""
        return torch.fft.ifft(self.mask(self.known, like))

    def solve(self, spread: Tensor, samples: Tensor) -> tuple[Tensor, Tensor]:
        """q and s [rows, N] for C = F·diag(spread)·Fᴴ on the known bins, where `samples` is Fᴴz."""
        if not self.inverted:
            return self._solve(spread, samples)
        # FᴴC⁻¹F = W − W·Gᴴ(G·W·Gᴴ)⁻¹G·W, with W = 1/spread and G the DFT's other rows.
        weight = spread.reciprocal()
        if not self.solved:
            return weight * samples, weight
        q, s = self._solve(weight, self.keep(to_tones(weight * samples), self.solved))
        return weight * (samples - q), weight * (1 - weight * s)

    def _solve(self, spread: Tensor, samples: Tensor) -> tuple[Tensor, Tensor]:
        # Traced, the recursion would unroll into thousands of nodes; a factorisation is one.
        if len(self.runs) == 1 and not is_traced(spread):
            q, s = solve_toeplitz(spread, samples, *self.runs[0])
            return (q.real if self.real else q), s
        check_matrix("the E-step", len(self.solved), self.size)
        bins = constant(self.solved, spread)
        lags = torch.fft.fft(spread, norm="forward")
        rows = dft_rows(bins, self.size)
        below, beside = (bins[:, None] - bins) % self.size, (bins[:, None] + bins) % self.size
        if self.real:  # The Hartley rows, cos + sin, span the same space in real arithmetic.
            rows, covariance = rows.real - rows.imag, lags.real[:, below] - lags.imag[:, beside]
        else:
            covariance = lags[:, below]
        x, s = solve_dense(covariance, rows, samples @ rows.T)
        return x @ rows.conj(), s


def dft_rows(bins: Tensor, size: int) -> Tensor:
    """The rows [len(bins), N] of the unitary DFT, in complex128."""
    turns = (bins[:, None] * torch.arange(size, device=bins.device) % size).double() / size
    return torch.polar(torch.full_like(turns, size**-0.5), -2 * math.pi * turns)


class KnownTones(Problem):
    """The noise seen on some tones.

    Args:
        tones: which bins are observed.
        spectrum: [rows, N], at most of order 1. Only the observed bins are read.
    """

    def __init__(self, tones: ToneSet, spectrum: Tensor, backend: Backend = "auto") -> None:
        self.tones, self.backend, self.real = tones, backend, tones.real
        self.shape = (len(tones.known), tones.size)
        self.samples = tones.keep(spectrum.to(torch.complex128), tones.known)
        self._energy = power(self.samples).sum(-1, keepdim=True)
        self.power = (self._energy / len(tones.known)).clamp_min(SILENCE)

    def expect(self, gamma: Tensor, noise: Tensor, previous: Posterior | None = None) -> Posterior:
        if not self.tones.has_kernel(self.backend, self.samples, gamma, noise):
            return _posterior(gamma, noise, *self.tones.solve(gamma + noise, self.samples))
        return self._compiled(
            lambda part, rows: part.expect(gamma[rows], noise[rows]), (gamma, noise)
        )

    def start(self, noise: Tensor | None = None) -> Posterior:
        # With one γ for all the samples, C is a multiple of the identity.
        (count, size), level = self.shape, self.power
        noise = first_noise(self, level, noise)
        weight = (level + noise).reciprocal()
        gamma, s = level.expand(-1, size), (weight * (count / size)).expand(-1, size)
        misfit = (noise * weight).square() * self._energy
        return Posterior(gamma, noise, self.samples * weight.to(self.samples.dtype), s, misfit)

    def run(self, posterior: Posterior, rule: EmRule, iterations: int) -> Posterior:
        prior = rule.hyperprior
        if not (
            iterations
            and self.tones.has_kernel(self.backend, self.samples, *posterior, *(prior or ()))
        ):
            return super().run(posterior, rule, iterations)

        def exactly(part: KnownTones, rows: Tensor) -> Posterior:
            own: Any = prior and tuple(x.expand(self.samples.shape)[rows] for x in prior)
            return part.run(
                Posterior(*(x[rows] for x in posterior)), replace(rule, hyperprior=own), iterations
            )

        return self._compiled(exactly, posterior, iterations, prior, rule.learn_noise)

    def unfold(self, rules: Sequence[LearnedRule], weights: tuple[Tensor, ...]) -> Posterior:
        """The posterior after a step by each of `rules`, whose `weights` are `stacked`."""
        if self.tones.has_kernel(self.backend, self.samples, *weights):
            from sblnet.kernels.learned_rule import STRETCH

            if self.shape[1] >= STRETCH and weights[0].dtype == torch.float32:
                steps = len(rules), None, True, weights, layout_features(self)
                return self._compiled(
                    lambda part, _: part.unfold(rules, weights), self.start(), *steps
                )
        return iterate(partial(step, self), self.start(), rules)

    def _compiled(
        self,
        exactly: Callable[["KnownTones", Tensor], Posterior],
        state: tuple[Tensor, ...],
        *steps: Any,
    ) -> Posterior:
        """The kernel's result for the `steps` from a `state`, as `em.iterate` takes them.

        Rows where it lost accuracy are solved by `exactly(their problem in torch, the rows)`.
        """
        from sblnet.kernels import em

        tones = self.tones
        given = (self.samples, self.power, state, tones.runs, tones.inverted, len(tones.known))
        posterior = Posterior(*em.iterate(*given, FLOOR, *steps))
        failed = posterior.misfit[:, 0].isnan().nonzero()[:, 0]
        for rows in failed.split(_RESOLVED_ROWS) if len(failed) else ():
            exact = exactly(KnownTones(tones, to_tones(self.samples[rows]), "torch"), rows)
            pairs = zip(posterior, exact, strict=True)
            posterior = Posterior(*(x.index_copy(0, rows, y) for x, y in pairs))
        return posterior


class AllTones(Problem):
    """Every tone observed, with the data symbols as free parameters beside γ and σ².

    Their M-step leaves Fμ on the data tones, and a unitary dictionary makes Σ diagonal.
    """

    def __init__(self, known: KnownTones) -> None:
        self.known, self.power, self.real = known, known.power, known.real
        self.shape = (known.tones.size, known.tones.size)

    def expect(self, gamma: Tensor, noise: Tensor, previous: Posterior | None = None) -> Posterior:
        samples, tones = self.known.samples, self.known.tones
        if previous is not None:
            mean = previous.mean
            samples = samples + mean - tones.keep(to_tones(mean), tones.known)
        s = (gamma + noise).reciprocal()
        return _posterior(gamma, noise, s * samples, s)


def _posterior(gamma: Tensor, noise: Tensor, q: Tensor, s: Tensor) -> Posterior:
    # z − Φμ = σ²C⁻¹z, and orthonormal rows keep its norm on the way to q.
    return Posterior(gamma, noise, q, s, noise.square() * power(q).sum(-1, keepdim=True))

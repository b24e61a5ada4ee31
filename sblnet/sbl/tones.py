"""SBL on rows of the unitary DFT, where C = F·diag(γ + σ²)·Fᴴ is a gather and never a product."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import replace

import torch
from torch import Tensor

from sblnet.core.tensors import constant, has_values, power, to_samples, to_tones
from sblnet.kernels.backend import Backend, use_kernel
from sblnet.sbl.dense import solve_dense
from sblnet.sbl.em import FLOOR, SILENCE, Belief, EmRule, Problem
from sblnet.sbl.toeplitz import solve_toeplitz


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

    def mask(self, bins: Sequence[int], like: Tensor) -> Tensor:
        """Ones on the given bins and zeros on the others, [N], complex, on the device of `like`."""
        index = constant(bins, like, torch.int64)
        return like.new_zeros(self.size, dtype=torch.complex128).index_fill(0, index, 1)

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
        if len(self.runs) == 1 and has_values(spread):
            q, s = solve_toeplitz(spread, samples, *self.runs[0])
            return (q.real if self.real else q), s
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
        level = power(self.samples).sum(-1, keepdim=True) / len(tones.known)
        self.power = level.clamp_min(SILENCE)

    def expect(self, gamma: Tensor, noise: Tensor, previous: Belief | None = None) -> Belief:
        compiled = self._compiled((gamma, noise), EmRule(), 0)
        return compiled or _belief(gamma, noise, *self.tones.solve(gamma + noise, self.samples))

    def run(self, belief: Belief, rule: EmRule, iterations: int) -> Belief:
        compiled = self._compiled(belief, rule, iterations) if iterations else None
        return compiled or super().run(belief, rule, iterations)

    def _compiled(self, state: tuple[Tensor, ...], rule: EmRule, iterations: int) -> Belief | None:
        """The kernel's result, or None where it does not apply."""
        tones = self.tones
        if not tones.has_kernel(self.backend, self.samples, *state, *(rule.hyperprior or ())):
            return None
        from sblnet.kernels import em

        given = (self.samples, self.power, state, tones.runs, tones.inverted, len(tones.known))
        belief = Belief(*em.iterate(*given, FLOOR, iterations, rule.hyperprior, rule.learn_noise))
        failed = belief.misfit[:, 0].isnan().nonzero()[:, 0]
        for rows in failed.split(16) if len(failed) else ():
            exact = self._in_torch(rows, state, rule, iterations)
            belief = Belief(*(x.index_copy(0, rows, y) for x, y in zip(belief, exact, strict=True)))
        return belief

    def _in_torch(
        self, rows: Tensor, state: tuple[Tensor, ...], rule: EmRule, iterations: int
    ) -> Belief:
        """What the kernel should have given for some rows."""
        part, own = (
            KnownTones(self.tones, to_tones(self.samples[rows]), "torch"),
            [x[rows] for x in state],
        )
        if not iterations:
            return part.expect(own[0], own[1])
        if rule.hyperprior is not None:
            shape, rate = (x.expand(self.samples.shape)[rows] for x in rule.hyperprior)
            rule = replace(rule, hyperprior=(shape, rate))
        return part.run(Belief(*own), rule, iterations)


class AllTones(Problem):
    """Every tone observed, with the data symbols as free parameters beside γ and σ².

    Their M-step leaves Fμ on the data tones, and a unitary dictionary makes Σ diagonal.
    """

    def __init__(self, known: KnownTones) -> None:
        self.known, self.power, self.real = known, known.power, known.real
        self.shape = (known.tones.size, known.tones.size)

    def expect(self, gamma: Tensor, noise: Tensor, previous: Belief | None = None) -> Belief:
        samples, tones = self.known.samples, self.known.tones
        if previous is not None:
            mean = previous.mean
            samples = samples + mean - tones.keep(to_tones(mean), tones.known)
        s = (gamma + noise).reciprocal()
        return _belief(gamma, noise, s * samples, s)


def _belief(gamma: Tensor, noise: Tensor, q: Tensor, s: Tensor) -> Belief:
    # z − Φμ = σ²C⁻¹z, and orthonormal rows keep its norm on the way to q.
    return Belief(gamma, noise, q, s, noise.square() * power(q).sum(-1, keepdim=True))

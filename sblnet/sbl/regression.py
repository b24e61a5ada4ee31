"""Sparse Bayesian regression on any dictionary: the public face of EM."""

import math
from dataclasses import dataclass, field

import torch
from torch import Tensor

from sblnet.core.options import check_count, check_positive
from sblnet.core.tensors import check_finite, has_values, power
from sblnet.kernels.backend import Backend, check_backend
from sblnet.sbl.dense import Dense, covariance_of
from sblnet.sbl.em import EmRule, Posterior, Problem, settle
from sblnet.sbl.tones import KnownTones, ToneSet, dft_rows

_DTYPES = (torch.float32, torch.float64, torch.complex64, torch.complex128)
_ROUNDING = 1e-13


@dataclass(frozen=True, eq=False)
class SparseFit:
    """The result of `sparse_bayes`, at the precision of its input.

    Attributes:
        mean: the posterior mean of the weights, [..., N].
        variance: the posterior variance of each weight, [..., N].
        gamma: the prior variance of each weight, [..., N].
        noise_variance: σ², [...].
        iterations: the M-steps that each row took, [...], int64.
    """

    mean: Tensor
    variance: Tensor
    gamma: Tensor
    noise_variance: Tensor
    iterations: Tensor
    dictionary: Tensor = field(repr=False)
    observations: Tensor = field(repr=False)

    def log_likelihood(self) -> Tensor:
        """The log marginal likelihood [...] of each row at its γ and σ², without the hyperprior."""
        count, size = self.dictionary.shape
        gamma, noise = self.gamma.reshape(-1, size), self.noise_variance.reshape(-1, 1)
        noise = noise.double().clamp_min(torch.finfo(noise.dtype).tiny)
        covariance = covariance_of(_double(self.dictionary), gamma.double(), noise)
        factor = torch.linalg.cholesky_ex(covariance).L
        z = _double(self.observations).reshape(-1, count, 1)
        energy = power(torch.linalg.solve_triangular(factor, z, upper=False)).sum((1, 2))
        cost = energy + 2 * factor.diagonal(0, 1, 2).real.log().sum(-1)
        if z.is_complex():
            value = -cost - count * math.log(math.pi)
        else:
            value = -(cost + count * math.log(2 * math.pi)) / 2
        return value.reshape(self.noise_variance.shape).to(gamma.dtype)


def sparse_bayes(
    dictionary: Tensor,
    observations: Tensor,
    *,
    iterations: int = 20,
    tolerance: float | None = None,
    noise_variance: Tensor | float | None = None,
    hyperprior: tuple[Tensor | float, Tensor | float] | None = None,
    backend: Backend = "auto",
) -> SparseFit:
    """Estimate sparse weights w from observations = dictionary·w + white noise, by EM.

    Each row has its own γ and σ². The weights are real if both tensors are. Gradients reach every
    tensor argument. A dictionary made of rows of the unitary DFT is recognised and solved by FFTs.

    Each γ starts in inverse proportion to its column's energy. So scaling a column only rescales
    its weight, and columns may have any units.

    Args:
        dictionary: Φ, [M, N].
        observations: [..., M].
        iterations: M-steps, or the most of them if there is a `tolerance`. An E-step comes last.
        tolerance: a row stops once a step would move no γ, nor σ², by this share of the largest,
            with the columns at equal norms.
        noise_variance: σ², broadcastable to [...]. Left out, it is learned.
        hyperprior: the shape a and rate b of a Gamma prior on each 1/γ, broadcastable to [..., N].
            The M-step is then γ = (|μ|² + Σ_nn + 2b)/(1 + 2a).
        backend: "torch" never takes a compiled kernel.

    >>> dictionary = torch.randn(20, 50, generator=torch.Generator().manual_seed(0))
    >>> fit = sparse_bayes(dictionary, 3 * dictionary[:, 7], iterations=50)
    >>> int(fit.mean.argmax()), round(float(fit.mean[7]), 3)
    (7, 3.0)
    """
    dtype = _checked_dtype(dictionary, observations)
    iterations = check_count("iterations", iterations)
    backend = check_backend(backend)
    dictionary, observations = dictionary.to(dtype), observations.to(dtype)
    batch, (count, size) = observations.shape[:-1], dictionary.shape
    z = _double(observations).reshape(-1, count)
    problem, unit, gain = _unit_problem(dictionary, z, backend)
    weight_unit = unit / gain

    noise, prior = None, None
    if noise_variance is not None:
        noise = _by_row("noise_variance", noise_variance, batch, z).reshape(-1, 1) / unit / unit
    if hyperprior is not None:
        if not isinstance(hyperprior, tuple | list) or len(hyperprior) != 2:
            raise TypeError(f"hyperprior must be a pair (a, b), not {hyperprior!r}")
        a, b = (_by_row("hyperprior", x, (*batch, size), z).reshape(-1, size) for x in hyperprior)
        prior = (a, b / weight_unit / weight_unit)
    rule = EmRule(prior, learn_noise=noise is None)
    if tolerance is None:
        posterior = problem.run(problem.start(noise), rule, iterations)
        steps = torch.full(batch, iterations, device=z.device)
    else:
        stopping = _Stopping(rule, check_positive("tolerance", tolerance))
        posterior, steps = settle(problem, problem.start(noise), stopping, iterations)

    def restored(x: Tensor, scale: Tensor) -> Tensor:
        return (x * scale * scale).to(dtype.to_real())

    # A silent row has no scale of its own, so only what the caller gave can be more than zero.
    heard = (z != 0).any(-1, keepdim=True)
    weight_scale = weight_unit * heard if prior is None else weight_unit
    noise_scale = unit * heard if noise is None else unit
    return SparseFit(
        mean=(posterior.mean * weight_unit).to(dtype).reshape(*batch, size),
        variance=restored(posterior.variance, weight_scale).reshape(*batch, size),
        gamma=restored(posterior.gamma, weight_scale).reshape(*batch, size),
        noise_variance=restored(posterior.noise, noise_scale).reshape(batch),
        iterations=steps.reshape(batch),
        dictionary=dictionary,
        observations=observations,
    )


@dataclass(frozen=True)
class _Stopping:
    """`rule`, except that a row whose step would be small stays as it is."""

    rule: EmRule
    tolerance: float

    def __call__(self, problem: Problem, posterior: Posterior) -> tuple[Tensor, Tensor]:
        new = torch.cat(self.rule(problem, posterior), -1)
        old = torch.cat([posterior.gamma, posterior.noise], -1)
        moves = (new - old).abs().amax(-1, True) > self.tolerance * old.amax(-1, True)
        kept = torch.where(moves, new, old)
        return kept[:, :-1], kept[:, -1:]


def _unit_problem(
    dictionary: Tensor, z: Tensor, backend: Backend
) -> tuple[Problem, Tensor, Tensor]:
    """The problem with z in units [rows, 1] of each row's peak, and Φ in units of gains [N]."""
    peak = z.detach().abs().amax(-1, keepdim=True)
    unit = torch.where(peak > 0, peak, 1)
    z = z / unit
    bins = _dft_bins(dictionary) if len(z) else None
    if bins is not None:
        tones = ToneSet(dictionary.shape[1], bins.tolist())
        spectrum = z.new_zeros(len(z), tones.size).index_copy(-1, bins, z)
        return KnownTones(tones, spectrum, backend), unit, unit.new_ones(())
    gain = _column_norms(_double(dictionary)) * math.sqrt(dictionary.shape[1] / len(dictionary))
    return Dense(_double(dictionary) / gain, z), unit, gain


def _column_norms(dictionary: Tensor) -> Tensor:
    """The norms [N]. A column of zeros, or of rounding errors such as sin(πn), gets a usual one."""
    peak = dictionary.detach().abs().amax(0)
    usual = torch.where(peak > 0, peak, math.nan).nanmedian()
    empty = peak <= _ROUNDING * usual
    peak = torch.where(empty, usual, peak)
    return peak * torch.where(empty, 1, power(dictionary / peak).sum(0)).sqrt()


def _dft_bins(dictionary: Tensor) -> Tensor | None:
    """The bins [M] if the dictionary is a constant made of distinct rows of the unitary DFT."""
    size = dictionary.shape[1]
    if dictionary.requires_grad or not (dictionary.is_complex() and has_values(dictionary)):
        return None
    bins = (dictionary[:, 1 % size].angle() * (-size / (2 * math.pi))).round().long() % size
    error = (dictionary - dft_rows(bins, size)).abs().max() * math.sqrt(size)
    # A phase that was computed as 2πkn/N, with no reduction, is only this good.
    rounding = min(16 * size * torch.finfo(dictionary.dtype).eps, 1e-5)
    return bins if error <= rounding and len(bins.unique()) == len(bins) else None


def _double(x: Tensor) -> Tensor:
    return x.to(torch.complex128 if x.is_complex() else torch.float64)


def _checked_dtype(dictionary: Tensor, observations: Tensor) -> torch.dtype:
    for name, x in (("dictionary", dictionary), ("observations", observations)):
        if not isinstance(x, Tensor) or x.dtype not in _DTYPES:
            found = x.dtype if isinstance(x, Tensor) else type(x).__name__
            raise TypeError(f"{name} must be a single- or double-precision tensor, not {found}")
        check_finite(name, x)
    if dictionary.ndim != 2 or dictionary.numel() == 0:
        raise ValueError(f"dictionary must have shape [M, N], not {list(dictionary.shape)}")
    if observations.shape[-1:] != dictionary.shape[:1]:
        raise ValueError(
            f"observations must have shape [..., {len(dictionary)}], one value for each row of "
            f"the dictionary, not {list(observations.shape)}"
        )
    if has_values(dictionary) and not dictionary.any():
        raise ValueError("dictionary is all zeros")
    return torch.promote_types(dictionary.dtype, observations.dtype)


def _by_row(name: str, value: Tensor | float, shape: tuple[int, ...], like: Tensor) -> Tensor:
    """A non-negative argument in double precision, expanded to `shape`."""
    if isinstance(value, complex) or (isinstance(value, Tensor) and value.is_complex()):
        raise TypeError(f"{name} must be real")
    x = torch.as_tensor(value, dtype=torch.float64, device=like.device)
    check_finite(name, x)
    if has_values(x) and (x < 0).any():
        raise ValueError(f"{name} must not be negative")
    try:
        return x.expand(shape)
    except RuntimeError:
        raise ValueError(
            f"{name} has shape {list(x.shape)}, which does not broadcast to {list(shape)}"
        ) from None

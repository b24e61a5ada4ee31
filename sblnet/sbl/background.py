"""Gaussian noise whose variance is local in both time and frequency.

Tone k of symbol s has the variance d_k + a_s·B_k: a steady part, and a spectrum that comes and goes
with a level of its own in each symbol, as a burst that follows the mains does.
"""

from typing import NamedTuple

import torch
from torch import Tensor
from torch.nn.functional import avg_pool1d

POOLED = 12  # A tone's variance rests on about this many values, from its neighbours if need be.
LEAST_REACH = 2  # B is shared by at least this many tones to either side.
QUIET_SHARE = 0.25  # d starts from this quantile over the symbols.
FLOOR = 1e-9  # The least variance, as a share of the frame's power.
LEAST_LEVEL = 1e-6  # A level of zero could never grow back.


class Background(NamedTuple):
    """The variances of frames [frames, symbols, N].

    Attributes:
        steady: d, [frames, 1, N].
        level: a, [frames, symbols, 1].
        spectrum: B, [frames, 1, N].
    """

    steady: Tensor
    level: Tensor
    spectrum: Tensor

    def variance(self) -> Tensor:
        """d + a·B, [frames, symbols, N]."""
        return torch.addcmul(self.steady, self.level, self.spectrum)


def least_variance(y: Tensor) -> Tensor:
    """A floor [frames, 1, 1] under the variances of tones `y`; positive for a silent frame too."""
    parts = torch.view_as_real(y.resolve_conj())
    level = torch.linalg.vector_norm(parts, dim=(1, 2, 3))[:, None, None].square() / y[0].numel()
    return FLOOR * torch.where(level > 0, level, 1)


def reach(symbols: int) -> int:
    """How many tones to either side share a steady variance, in a frame of so many symbols."""
    return POOLED // (2 * symbols)


def start(energy: Tensor, floor: Tensor) -> Background:
    """From |y|² [frames, symbols, N]: d is that of the quieter symbols, and B the mean spectrum."""
    symbols = energy.shape[1]
    quiet = around(energy, LEAST_REACH).kthvalue(1 + int(QUIET_SHARE * symbols), 1, True).values
    spectrum = around(energy.mean(1, keepdim=True), reach(symbols)) + floor
    level = (energy / spectrum).mean(-1, keepdim=True) / 2
    return Background(around(quiet, reach(symbols)) + floor, level, spectrum)


def refit(
    old: Background, energy: Tensor, other: Tensor | float, floor: Tensor, pull: float = LEAST_LEVEL
) -> tuple[Background, Tensor]:
    """One step towards the likeliest d, a and B for |y|², whose variance has an `other` part too.

    It is MacKay's fixed point: each is scaled by how far y exceeds its forecast where it counts.
    Also returns 1/variance, as it stands between the step of a and that of d and B.
    """
    steady, level, spectrum = old.steady, refit_level(old, energy, other, pull), old.spectrum
    weight = (torch.addcmul(steady, level, spectrum) + other).reciprocal()
    both, tones = (weight * energy * weight, weight), reach(energy.shape[1])
    observed, expected = (around(steady * x.sum(1, keepdim=True), tones) for x in both)
    steady = steady * (observed / expected) + floor
    observed, expected = (around(spectrum * (level.mT @ x), max(tones, LEAST_REACH)) for x in both)
    return Background(steady, level, spectrum * (observed / expected) + floor), weight


def refit_level(
    old: Background, energy: Tensor, other: Tensor | float, pull: float = LEAST_LEVEL
) -> Tensor:
    """The step of a alone. `pull` is added to every symbol's, which draws them together."""
    weight = (old.variance() + other).reciprocal()
    observed = (weight * energy * weight) @ old.spectrum.mT  # In this order, float32 holds it.
    return old.level * (observed / (weight @ old.spectrum.mT)) + pull


def around(x: Tensor, reach: int) -> Tensor:
    """The circular mean of each value of [frames, rows, N] with `reach` neighbours on each side."""
    reach = min(reach, (x.shape[-1] - 1) // 2)
    if reach == 0:
        return x
    wrapped, size = torch.cat([x[..., -reach:], x, x[..., :reach]], -1), x.shape[-1]
    if reach > LEAST_REACH:
        return avg_pool1d(wrapped, 2 * reach + 1, 1)
    # Pooling is slow on the CPU, and these are the calls that take whole frames.
    total = wrapped[..., :size] + wrapped[..., 1 : size + 1]
    for at in range(2, 2 * reach + 1):
        total = total + wrapped[..., at : at + size]
    return total / (2 * reach + 1)


def median(x: Tensor, mask: Tensor) -> Tensor:
    """The median [..., 1] of the last axis of `x` where `mask` [N] holds; else NaN."""
    return torch.where(mask, x, torch.nan).nanmedian(-1, keepdim=True).values

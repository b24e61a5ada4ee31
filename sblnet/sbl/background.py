"""Gaussian noise whose variance is local in both time and frequency.

Tone k of symbol s has the variance d_k + a_s·B_k: a steady part, and a spectrum that comes and goes
with a level of its own in each symbol, as a burst that follows the mains does.
"""

from typing import NamedTuple

import torch
from torch import Tensor
from torch.nn.functional import avg_pool1d

from sblnet.core.tensors import power

POOLED = 24  # A tone's variance rests on about this many values, from its neighbours if need be.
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
    level = power(y).mean((1, 2), keepdim=True)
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
    old: Background, energy: Tensor, other: Tensor | float, floor: Tensor
) -> tuple[Background, Tensor]:
    """One step towards the likeliest d, a and B for |y|², whose variance has an `other` part too.

    It is MacKay's fixed point: each is scaled by how far y exceeds its forecast where it counts.
    Also returns 1/variance, as it stands between the step of a and that of d and B.
    """
    steady, level, spectrum = old
    weight = (old.variance() + other).reciprocal()
    # In this order, float32 holds the product.
    level = (
        level * ((weight * energy * weight) @ spectrum.mT / (weight @ spectrum.mT)) + LEAST_LEVEL
    )
    weight = (torch.addcmul(steady, level, spectrum) + other).reciprocal()
    both, tones = (weight * energy * weight, weight), reach(energy.shape[1])
    seen, due = (around(steady * x.sum(1, keepdim=True), tones) for x in both)
    steady = steady * (seen / due) + floor
    seen, due = (around(spectrum * (level.mT @ x), max(tones, LEAST_REACH)) for x in both)
    return Background(steady, level, spectrum * (seen / due) + floor), weight


def around(x: Tensor, reach: int) -> Tensor:
    """The circular mean of each value of [frames, rows, N] with `reach` neighbours on each side."""
    reach = min(reach, (x.shape[-1] - 1) // 2)
    if reach == 0:
        return x
    return avg_pool1d(torch.cat([x[..., -reach:], x, x[..., :reach]], -1), 2 * reach + 1, 1)

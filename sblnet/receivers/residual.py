"""Measuring the noise that is left on the tones."""

import torch
from torch import Tensor

from sblnet.core.tensors import constant, power
from sblnet.link.ofdm import Ofdm, data_gain

_REFINEMENTS = 8  # Steps of EM on the noise power, where no tone is known.
_HARD_DECISION = 1e-3  # At this variance over |h|², the LLRs' signs name the nearest point.


def without_pilots(ofdm: Ofdm, y: Tensor, h: Tensor) -> Tensor:
    """Tones [..., N] less the received pilots, so that every known tone holds noise alone."""
    return y - h * ofdm.pilots(y) if ofdm.pilot_tones else y


def noise_by_symbol(ofdm: Ofdm, y: Tensor, h: Tensor) -> Tensor:
    """The power [frames, symbols, 1] of white noise on tones [frames, symbols, N].

    It is read off the known tones. With none, it is the scatter about the constellation.
    """
    if known := ofdm.known_tones:
        bins = constant(known, y)
        return power(without_pilots(ofdm, y, h)[..., bins]).mean(-1, keepdim=True)
    return scatter_by_symbol(ofdm, y, h, _REFINEMENTS)


def scatter(ofdm: Ofdm, y: Tensor, h: Tensor) -> Tensor:
    """Each data tone's squared distance [frames, symbols, data tones] from the nearest point."""
    seen, gain, points = ofdm.data(y), data_gain(ofdm, h, y), ofdm.constellation
    sharp = above_rounding(_HARD_DECISION * power(gain), y).reciprocal()
    nearest = points.map(points.demap(seen * gain.conj() * sharp, power(gain) * sharp) > 0, y.dtype)
    return power(seen - gain * nearest)


def scatter_by_symbol(ofdm: Ofdm, y: Tensor, h: Tensor, refinements: int = 0) -> Tensor:
    """The power [frames, symbols, 1] of the data tones' scatter about the constellation.

    It is the distance to the nearest points. That understates strong noise, which steps of EM mend.
    """
    seen, gain, points = ofdm.data(y), data_gain(ofdm, h, y), ofdm.constellation
    matched, strength = seen * gain.conj(), power(gain)
    level = scatter(ofdm, y, h).mean(-1, keepdim=True)
    for _ in range(refinements):
        precision = above_rounding(level, y).reciprocal()
        mean, variance = points.posterior(matched * precision, strength * precision)
        level = (power(seen - gain * mean) + strength * variance).mean(-1, keepdim=True)
    return level


def noise_by_frame(ofdm: Ofdm, y: Tensor, h: Tensor) -> Tensor:
    """The power [frames, 1, 1] of white noise on tones [frames, symbols, N]."""
    return above_rounding(noise_by_symbol(ofdm, y, h).mean(1, keepdim=True), y)


def above_rounding(variance: Tensor, y: Tensor) -> Tensor:
    """`variance` at the precision of `y`, and no less than the rounding of a `y` of peak 1."""
    return variance.to(y.real.dtype).clamp_min(torch.finfo(y.dtype).eps ** 2)

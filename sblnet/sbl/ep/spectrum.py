"""Refitting the response G and the background d to a frame."""

import math
from typing import NamedTuple

import torch
from torch import Tensor

from sblnet.core.tensors import power
from sblnet.sbl.ep.constants import (
    HALF_STEP_EVIDENCE,
    HEADROOM,
    LARGEST_STEP,
    NARROW,
    ODDS_SLOPE,
    RIDGE,
    SIGNIFICANCE,
    TINY,
)
from sblnet.sbl.ep.state import Moments, Spectrum

_EQUIVALENT_WIDTH = 3.5  # A Gaussian mean is worth about 2√π independent terms for each deviation.


class ToneSteps(NamedTuple):
    """Offsets from the classic refit, each broadcastable to [frames, 1, N]. Zeros leave it as is.

    Attributes:
        evidence: added to the log odds that a tone has a background of its own.
        background: the log of a factor on that background d.
        own_fit: the step towards the G that fits this tone alone.
        smooth_fit: added to the step towards the G that fits the tones around it.
    """

    evidence: Tensor
    background: Tensor
    own_fit: Tensor
    smooth_fit: Tensor


class Fit(NamedTuple):
    """A regression of the residual z on the estimate Gu, [frames, 1, N].

    Attributes:
        coefficient: δ, complex; G·(1 + δ) would fit best.
        evidence: the gain in log likelihood that it brings; about 1 by chance.
    """

    coefficient: Tensor
    evidence: Tensor


def taper(like: Tensor, width: float) -> Tensor:
    """The transform [N] of a circular Gaussian whose deviation is `width` times the last axis."""
    size = like.shape[-1]
    lag = torch.arange(size, device=like.device, dtype=like.real.dtype)
    # Subnormal numbers are slow, so the tail ends at e⁻⁴⁰.
    return (-2 * (math.pi * width * lag.minimum(size - lag)) ** 2).clamp(min=-40).exp()


def smooth(x: Tensor, transform: Tensor) -> Tensor:
    """A circular Gaussian mean along the last axis, given its `taper`."""
    size = x.shape[-1]
    if x.is_complex():
        return torch.fft.ifft(torch.fft.fft(x) * transform)
    return torch.fft.irfft(torch.fft.rfft(x) * transform[..., : size // 2 + 1], size)


def span(size: int) -> float:
    """How many independent tones a narrow mean is worth."""
    return max(1.0, _EQUIVALENT_WIDTH * NARROW * size)


def out_of_band(
    y_power: Tensor, signal_power: Tensor, is_data: Tensor, floor: Tensor
) -> tuple[Tensor, Tensor]:
    """A level [frames, 1, 1] far above the noise on the signal, and the known tones' surplus.

    The surplus over it, [frames, 1, N], is not white. Taken for impulses, it would put errors
    on the signal that can lock in. `y_power` is |y|²; the other arguments are those of `Passes`.
    """
    symbols, count = y_power.shape[1], is_data.sum()
    spectrum, signal = y_power.mean(1, keepdim=True), signal_power.mean(1, keepdim=True)
    total = (spectrum * is_data).sum(-1, keepdim=True) / count
    # The margin is the error of a mean of powers, so that a weak noise is not taken for none.
    level = (total - signal.sum(-1, keepdim=True) / count).relu() + floor
    level = HEADROOM * (level + total * (symbols * count).rsqrt())
    odds = _odds(((spectrum + floor) / level).log(), symbols)
    return level, (1 - is_data) * odds.sigmoid() * (spectrum - level).relu()


def fits(moments: Moments, symbols: int, narrow: Tensor) -> tuple[Fit, Fit]:
    """Regress z on Gu: for each tone alone, and with those around it under the taper `narrow`."""
    own = torch.cat([moments.correlation, moments.estimate_power], 1)
    correlation, estimate_power = torch.stack([own, smooth(own, narrow)]).split(1, 2)
    estimate_power = estimate_power.real.relu() + RIDGE
    coefficient = correlation * estimate_power.reciprocal()
    explained = power(coefficient) * estimate_power
    counts = symbols, symbols * span(own.shape[-1])
    alone, around = (Fit(coefficient[at], counts[at] * explained[at]) for at in range(2))
    return alone, around


def refit(
    spectrum: Spectrum, moments: Moments, fitted: tuple[Fit, Fit], steps: ToneSteps, symbols: int
) -> Spectrum:
    """Give a tone a background, and move G, only as far as chance cannot explain."""
    excess = ((moments.observed + TINY) / (moments.predicted + TINY)).log()
    odds = _odds(excess, symbols) + steps.evidence
    background = (moments.observed - moments.predicted).relu() / moments.weight
    background = background * odds.sigmoid() * steps.background.exp()

    # G moves on evidence alone: under impulses 80 dB up it must be right to a part in 10⁴.
    own, around = fitted
    own_share, share = (fit.evidence / (fit.evidence + HALF_STEP_EVIDENCE) for fit in fitted)
    change = steps.own_fit * own_share.square() * own.coefficient
    change = change + share.addcmul(share, steps.smooth_fit) * around.coefficient
    response = spectrum.response * (1 + change * (LARGEST_STEP * (1 + power(change)).rsqrt()))
    size = power(response) + TINY**5
    return Spectrum(response * (size.clamp(TINY, 1 / TINY) / size).sqrt(), background)


def _odds(log_ratio: Tensor, symbols: int) -> Tensor:
    """The log odds that one mean of powers is truly above another."""
    return log_ratio * (ODDS_SLOPE * math.sqrt(symbols)) - ODDS_SLOPE * SIGNIFICANCE

"""Refitting the noise's spectrum to a frame."""

import math
from typing import NamedTuple

import torch
from torch import Tensor

from sblnet.core.tensors import power
from sblnet.sbl.ep.state import Spectrum, Survey

NARROW, WIDE = 0.015, 0.06
"""Widths of means over tones, as shares of them all. A response is smooth over the first."""

_HEADROOM = 50.0  # Pulses with a spectrum of their own stay under this, and are worth keeping.


class ToneSteps(NamedTuple):
    """Offsets from the classic refit, each broadcastable to [frames, 1, N]. Zeros leave it as is.

    Attributes:
        evidence: added to the log odds that a tone has a background of its own.
        background: the log of a factor on that background.
        own_fit: the step towards the shape that fits this tone alone.
        smooth_fit: added to the step towards the shape that fits the tones around it.
    """

    evidence: Tensor
    background: Tensor
    own_fit: Tensor
    smooth_fit: Tensor


class Fit(NamedTuple):
    """A least-squares correction of the shape, [frames, 1, N].

    Attributes:
        change: complex, relative to the shape.
        evidence: the gain in log likelihood that it brings; about 1 by chance.
    """

    change: Tensor
    evidence: Tensor


def taper(like: Tensor, width: float) -> Tensor:
    """The transform [N] of a circular Gaussian whose deviation is `width` times the last axis."""
    size = like.shape[-1]
    lag = torch.arange(size, device=like.device, dtype=like.real.dtype)
    return (-2 * (math.pi * width * lag.minimum(size - lag)) ** 2).clamp(min=-40).exp()


def smooth(x: Tensor, width: float) -> Tensor:
    """A circular Gaussian mean along the last axis."""
    size = x.shape[-1]
    if x.is_complex():
        return torch.fft.ifft(torch.fft.fft(x) * taper(x, width))
    return torch.fft.irfft(torch.fft.rfft(x) * taper(x, width)[: size // 2 + 1], size)


def span(size: int) -> float:
    """How many independent tones a narrow mean is worth."""
    return max(1.0, 3.5 * NARROW * size)


def out_of_band(
    seen: Tensor, signal: Tensor, unknown: Tensor, floor: Tensor
) -> tuple[Tensor, Tensor]:
    """A level [frames, 1, 1] far above the noise on the signal, and the known tones' surplus.

    The surplus over it, [frames, 1, N], is not white. Taken for impulses, it would put errors
    on the signal that can lock in. `seen` is |y|², and the other arguments are those of `Passes`.
    """
    symbols, count = seen.shape[1], unknown.sum()
    spectrum, signal = seen.mean(1, keepdim=True), signal.mean(1, keepdim=True)
    total = (spectrum * unknown).sum(-1, keepdim=True) / count
    # The margin is the error of a mean of powers, so that a weak noise is not taken for none.
    level = (total - signal.sum(-1, keepdim=True) / count).relu() + floor
    level = _HEADROOM * (level + total * (symbols * count).rsqrt())
    odds = _odds(((spectrum + floor) / level).log(), symbols)
    return level, (1 - unknown) * odds.sigmoid() * (spectrum - level).relu()


def fits(survey: Survey, symbols: int) -> tuple[Fit, Fit]:
    """Regress what is left on the noise estimate: for each tone alone, and with those around it."""

    def fit(overlap: Tensor, removed: Tensor, count: float) -> Fit:
        # An estimate far below the noise says nothing of the shape, and must not inflate it.
        removed = removed + 0.1
        change = overlap * removed.reciprocal()
        return Fit(change, count * power(change) * removed)

    tones = span(survey.seen.shape[-1])
    around = smooth(survey.overlap, NARROW), smooth(survey.removed, NARROW).relu()
    return fit(survey.overlap, survey.removed, symbols), fit(*around, symbols * tones)


def excess(survey: Survey) -> Tensor:
    """The log of the noise power left at each tone, over what the samples' noise accounts for."""
    return (survey.seen + 1e-6).log() - (survey.expected + 1e-6).log()


def refit(
    spectrum: Spectrum, survey: Survey, fitted: tuple[Fit, Fit], steps: ToneSteps, symbols: int
) -> Spectrum:
    """Give a tone a background, and move the shape, only as far as chance cannot explain."""
    odds = _odds(excess(survey), symbols) + steps.evidence
    background = (survey.seen - survey.expected).relu() / survey.weight
    background = background * odds.sigmoid() * steps.background.exp()

    # The shape moves on evidence alone: under impulses 80 dB up it must be right to a part in 10⁴.
    own, around = fitted
    own_trust, trust = (fit.evidence / (fit.evidence + 6) for fit in fitted)
    change = steps.own_fit * own_trust.square() * own.change
    change = change + (1 + steps.smooth_fit) * trust * around.change
    # The bounds keep the shape from overflow, and from zero, where it could never grow back.
    shape = spectrum.shape * (1 + change * (0.9 * (1 + power(change)).rsqrt()))
    size = power(shape) + 1e-30
    return Spectrum(shape * (size.clamp(1e-6, 1e6) / size).sqrt(), background)


def _odds(log_ratio: Tensor, symbols: int) -> Tensor:
    """The log odds that a mean power is above another; even at 3.5 standard deviations."""
    return 2 * (log_ratio * math.sqrt(symbols) - 3.5)

"""A capture as real samples at the band's own rate, read once from its start."""

import math
from collections.abc import Iterable
from fractions import Fraction
from functools import partial

import numpy as np

from sblnet.modem.bands import BANDS, FFT_SIZE, Band

MOST_OVERSAMPLED = 4096

_LARGEST_TERM = 2**16  # Of the ratio of rates. What rounding leaves is followed as a clock offset.
_STOPBAND_DB = 70
_NARROWEST_TRANSITION = 0.05  # As a share of the lower rate.


def holds(band: Band, sample_rate: float) -> bool:
    """Whether a capture at this rate has all of the band's tones below half of it."""
    return sample_rate > 2 * _top(band)


class Resampler:
    """Takes real blocks of any sizes to the band's rate, with no delay.

    Attributes:
        ratio: samples of the capture to one of the band.
    """

    def __init__(self, band: Band, sample_rate: float) -> None:
        self.ratio = ratio = _ratio(band, sample_rate)
        if ratio == 1:
            return
        from scipy import signal  # It takes half a second to load.

        down, up = ratio.numerator, ratio.denominator
        # The filter is as gentle as the tones allow, so that an impulse stays short.
        lower = min(band.sample_rate, sample_rate)
        transition = max(1 - 2 * _top(band) / lower, _NARROWEST_TRANSITION) / max(up, down)
        count, beta = signal.kaiserord(_STOPBAND_DB, 2 * transition)
        taps = signal.firwin(count | 1, 1 / max(up, down), window=("kaiser", beta))
        self._convert = partial(signal.resample_poly, up=up, down=down, window=taps)
        self._margin = math.ceil(count / 2 / up / down)  # In periods of `down` samples.
        self._waiting = np.zeros(self._margin * down)

    def __call__(self, block: np.ndarray, last: bool = False) -> np.ndarray:
        """The samples that `block` completes; after the `last`, all that are left."""
        if self.ratio == 1:
            return block
        down, up, margin = self.ratio.numerator, self.ratio.denominator, self._margin
        self._waiting = waiting = np.concatenate([self._waiting, block])
        periods = len(waiting) // down - 2 * margin
        if periods < 2 * margin and not last:
            return block[:0]
        self._waiting = waiting[periods * down :]
        return self._convert(waiting)[margin * up :][: None if last else periods * up]


class Tape:
    """Samples by their position, fetched as they are asked for. Outside the capture they are 0.

    Attributes:
        length: the samples fetched so far; all of them once `ended`.
    """

    def __init__(self, blocks: Iterable[np.ndarray]) -> None:
        self._blocks, self._held, self._first = iter(blocks), np.zeros(0), 0
        self.length, self.ended = 0, False

    def read(self, start: int, count: int) -> np.ndarray:
        """`count` samples from `start`, which has not been forgotten."""
        pieces = [self._held]
        while self.length < start + count and not self.ended:
            if (block := next(self._blocks, None)) is None:
                self.ended = True
            else:
                pieces.append(block)
                self.length += len(block)
        if len(pieces) > 1:
            self._held = np.concatenate(pieces)
        samples, lead = np.zeros(count), min(max(-start, 0), count)
        found = self._held[max(start, 0) - self._first :][: count - lead]
        samples[lead : lead + len(found)] = found
        return samples

    def forget(self, before: int) -> None:
        """Let go of the samples before this position."""
        dropped = min(max(before - self._first, 0), len(self._held))
        self._held, self._first = self._held[dropped:], self._first + dropped


def _ratio(band: Band, sample_rate: float) -> Fraction:
    ratio = sample_rate / band.sample_rate
    if not holds(band, sample_rate):
        fitting = [name for name, other in BANDS.items() if holds(other, sample_rate)]
        raise ValueError(
            f"a sample rate of {sample_rate:,.0f} Hz cannot hold {band.name}, whose tones reach "
            f"{_top(band):,.0f} Hz. "
            + "".join(f"The band {name} would fit. " for name in fitting)
            + "If the rate is wrong, give --sample-rate (sample_rate=)"
        )
    if ratio > MOST_OVERSAMPLED:
        raise ValueError(
            f"the sample rate of {sample_rate:,.0f} Hz is over the limit of {MOST_OVERSAMPLED} "
            f"times the band's {band.sample_rate:,.0f} Hz: decimate the capture first"
        )
    return Fraction(ratio).limit_denominator(_LARGEST_TERM // math.ceil(ratio))


def _top(band: Band) -> float:
    return (int(band.bins[-1]) + 0.5) * band.sample_rate / FFT_SIZE

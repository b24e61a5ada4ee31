"""The noise in one block of a capture, at the capture's own sample rate."""

import math
from fractions import Fraction
from typing import NamedTuple

import numpy as np
import torch
from scipy import signal

from sblnet.cleaning import untimed
from sblnet.cleaning.alignment import steadied
from sblnet.cleaning.bursts import BEYOND, add_bursts
from sblnet.cleaning.carriers import GENTLE, without_carriers
from sblnet.cleaning.grid import Grid
from sblnet.cleaning.numerology import find_mismatch
from sblnet.cleaning.out_of_band import loud_pulses
from sblnet.cleaning.saturation import overshoot
from sblnet.cleaning.spectra import mean_spectrum
from sblnet.cleaning.timed import SymbolCleaner
from sblnet.cleaning.timing import find_frames, levelled
from sblnet.core.convolution import sharp_lowpass
from sblnet.receivers.base import Receiver

TOGETHER = 64  # The most symbols that share their statistics; real lines change.
EMPTY = 0.2  # A band's power, over that of the quieter tones which resampling keeps.
NEGLIGIBLE = 0.2  # A change under this share of the quietest noise's amplitude is not made.


class Found(NamedTuple):
    """A block's `noise` [length], the `starts` of its symbols, and any `mismatch` of the layout."""

    noise: np.ndarray
    starts: np.ndarray
    mismatch: str | None


class BlockCleaner:
    """Cleans the blocks of one capture; in order, if it has a `grid`.

    Args:
        receiver: for the FFT windows of frames.
        ratio: samples of the capture to one of the receiver's layout.
        grid: the symbols, where they are given and not to be searched for.
    """

    def __init__(
        self, receiver: Receiver, ratio: Fraction, grid: Grid | None, device: torch.device
    ) -> None:
        self.ofdm, self.ratio, self.grid, self.device = receiver.ofdm, ratio, grid, device
        self.symbols = SymbolCleaner(receiver, device, exact=grid is not None)
        if ratio != 1:
            self.lowpass = sharp_lowpass(max(ratio.numerator, ratio.denominator))

    @torch.inference_mode()
    def __call__(self, samples: np.ndarray, first: int, check: bool) -> Found:
        """What is in `samples` [length]; with `check`, the layout is put to the test too.

        `first` is the block's place in the capture, a multiple of the ratio's numerator.
        """
        extra = overshoot(np.ascontiguousarray(samples), round(self.ofdm.fft_size * self.ratio))
        centred = samples + extra - samples.mean()
        unit = abs(centred).max() or 1
        centred = (centred / unit).astype(np.float32 if self.ofdm.real else np.complex64)
        up, down = self.ratio.denominator, self.ratio.numerator
        if self.ratio == 1:
            noise, starts, mismatch = self._at_layout_rate(centred, first, check)
        else:
            # Resampling smears impulses that are sharp in the capture, so those go first.
            noise = np.zeros_like(centred)
            if self._may_be_sharp(centred):
                noise = untimed.estimate(centred, self.ofdm, float(self.ratio), self.device).mean
            rest = signal.resample_poly(centred - noise, up, down, window=self.lowpass)
            more, starts, mismatch = self._at_layout_rate(
                rest.astype(centred.dtype), first * up // down, check
            )
            noise += signal.resample_poly(more, down, up, window=self.lowpass)[: len(samples)]
        starts = first + np.round(starts * down / up).astype(int)
        noise = noise.astype(samples.dtype) * unit - extra
        # What was added and not found again must not stay.
        clipped = np.flatnonzero(extra)
        noise[clipped] *= abs(samples[clipped] - noise[clipped]) < abs(samples[clipped])
        return Found(noise, starts, mismatch)

    def _may_be_sharp(self, samples: np.ndarray) -> bool:
        """Not if the band that resampling drops is empty, since nothing is then smeared."""
        spectrum = mean_spectrum(samples, min(8 * untimed.WINDOW, len(samples)))
        dropped = abs(np.fft.fftfreq(len(spectrum))) >= 0.5 / float(self.ratio)
        quiet = EMPTY * np.quantile(spectrum[~dropped], 0.25)
        return not dropped.any() or bool(np.median(spectrum[dropped]) > quiet)

    def _at_layout_rate(self, samples: np.ndarray, first: int, check: bool) -> Found:
        ofdm, whole = self.ofdm, samples
        samples = without_carriers(samples, ofdm, GENTLE)
        estimate = untimed.estimate(samples, ofdm, 1, self.device)
        rough = samples - estimate.mean
        level = levelled(rough, ofdm)
        frames = find_frames(level, ofdm)
        mismatch = find_mismatch(rough, level, frames, ofdm) if check else None
        if self.grid:
            frames = self.grid.within(first, len(samples), frames)
        # Room for a window before the first symbol and after the last.
        room = (BEYOND + 3) * ofdm.symbol_pitch
        samples = np.pad(samples, room)
        estimate = untimed.Estimate(*[np.pad(x, room) for x in estimate])
        noise = estimate.mean.copy()
        for frame in frames:
            for starts in np.array_split(frame + room, math.ceil(len(frame) / TOGETHER)):
                self.symbols(samples, estimate, noise, steadied(starts, ofdm))
            if self.symbols.is_robust:
                add_bursts(samples, noise, frame + room, ofdm, self.device)
        noise = noise[room:-room]
        noise += loud_pulses(whole - noise, ofdm)
        noise *= abs(noise) > NEGLIGIBLE * _quietest(whole - noise)
        return Found(noise, np.concatenate([np.zeros(0, int), *frames]), mismatch)


def _quietest(samples: np.ndarray) -> float:
    """The amplitude of white noise at the level of the quieter tones of `samples`."""
    return math.sqrt(np.quantile(mean_spectrum(samples, min(untimed.WINDOW, len(samples))), 0.1))

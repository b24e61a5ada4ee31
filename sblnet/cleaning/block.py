"""The impulses in one block of a capture, at the capture's own sample rate."""

import math
from collections.abc import Iterator
from fractions import Fraction

import numpy as np
import torch
from scipy import fft, signal

from sblnet.cleaning.carriers import without_carriers
from sblnet.cleaning.seams import in_seams
from sblnet.cleaning.timing import Grid, find_frames, phase_step, quietest_lead, steadied
from sblnet.cleaning.windows import Estimator
from sblnet.link.waveform import usable_prefix
from sblnet.receivers.base import Receiver

TOGETHER = 64  # The most symbols that share their statistics; real lines change.
LEAP = 2.5  # In amplitude, from one symbol to the next.


class BlockCleaner:
    """Cleans the blocks of one capture, in order.

    Args:
        receiver: for the FFT windows of frames.
        ratio: samples of the capture to one of the receiver's layout.
        grid: the symbols, where they are given and not to be searched for.
    """

    def __init__(
        self, receiver: Receiver, ratio: Fraction, grid: Grid | None, device: torch.device
    ) -> None:
        self.ofdm, self.ratio, self.grid = receiver.ofdm, ratio, grid
        self.timed = Estimator(receiver, device)
        self.untimed = Estimator.untimed(self.ofdm, 1, device)
        if ratio != 1:
            self.native = Estimator.untimed(self.ofdm, float(ratio), device)
            finer = max(ratio.numerator, ratio.denominator)
            self.lowpass = signal.firwin(64 * finer + 1, 1 / finer, window=("kaiser", 8))

    def __call__(self, samples: np.ndarray, first: int) -> tuple[np.ndarray, np.ndarray]:
        """The impulses in `samples` [length], and the starts of the symbols there.

        `first` is the block's place in the capture, a multiple of the ratio's numerator. Starts
        count from the capture's first sample.
        """
        centred = samples - samples.mean()
        unit = abs(centred).max() or 1
        centred = (centred / unit).astype(np.float32 if self.ofdm.real else np.complex64)
        up, down = self.ratio.denominator, self.ratio.numerator
        if self.ratio == 1:
            impulses, starts = self._at_layout_rate(centred, first)
        else:
            # Resampling smears impulses that are sharp in the capture, so those go first. Pulses
            # as narrow as the layout's band are sharp only afterwards.
            impulses = self.native.anywhere(centred) * self._may_be_sharp(centred)
            rest = signal.resample_poly(centred - impulses, up, down, window=self.lowpass)
            more, starts = self._at_layout_rate(rest.astype(centred.dtype), first * up // down)
            impulses += signal.resample_poly(more, down, up, window=self.lowpass)[: len(samples)]
        starts = first + np.round(starts * down / up).astype(int)
        return impulses.astype(samples.dtype) * unit, starts

    def _may_be_sharp(self, samples: np.ndarray) -> bool:
        """Not where only a thin, empty band is added: pulses then pass for sharp, but are not."""
        if not 1 < self.ratio < 1.5:
            return True
        spectrum = abs(fft.fft(samples)) ** 2
        added = abs(fft.fftfreq(len(samples))) >= 0.5 / float(self.ratio)
        return not added.any() or bool(np.median(spectrum[added]) > np.quantile(spectrum, 0.15))

    def _at_layout_rate(self, samples: np.ndarray, first: int) -> tuple[np.ndarray, np.ndarray]:
        ofdm = self.ofdm
        samples = without_carriers(samples, ofdm, 5, 0.95)
        impulses = self.untimed.anywhere(samples)
        rough = samples - impulses
        frames = find_frames(rough, ofdm)
        if self.grid:
            frames = self.grid.within(first, len(samples), frames)
        # Room for a window before the first symbol and after the last.
        room = 3 * ofdm.symbol_pitch
        samples, rough, impulses = (np.pad(x, room) for x in (samples, rough, impulses))
        for frame in frames:
            for starts in self._alike(rough, frame + room):
                self._refine(samples, rough, impulses, steadied(starts, ofdm))
        return impulses[room:-room], np.concatenate([np.zeros(0, int), *frames])

    def _alike(self, samples: np.ndarray, starts: np.ndarray) -> Iterator[np.ndarray]:
        """`starts` in runs that can share their statistics: short, and with no leap in level."""
        symbols = samples[starts[:, None] + np.arange(self.ofdm.symbol_pitch)]
        levels = np.median(abs(symbols - symbols.mean(1, keepdims=True)), 1)
        leaps = (levels[1:] > LEAP * levels[:-1]) | (levels[:-1] > LEAP * levels[1:])
        for run in np.split(starts, np.flatnonzero(leaps) + 1):
            yield from np.array_split(run, math.ceil(len(run) / TOGETHER))

    def _refine(
        self, samples: np.ndarray, rough: np.ndarray, impulses: np.ndarray, starts: np.ndarray
    ) -> None:
        """Replace `impulses` in the symbols at `starts` by what their timing reveals."""
        ofdm, pitch = self.ofdm, self.ofdm.symbol_pitch
        span = slice(starts[0] - pitch, starts[-1] + 2 * pitch)
        starts = starts - span.start
        turn = np.ones(span.stop - span.start, samples.dtype)
        if not ofdm.real and usable_prefix(ofdm):
            turn[:] = np.exp(1j * phase_step(rough[span], starts, ofdm) * np.arange(len(turn)))
        stretch, guess, found = (x[span] * turn.conj() for x in (samples, rough, impulses))

        guard = pitch - ofdm.fft_size
        windows = starts + (guard if self.grid else quietest_lead(guess, starts, ofdm))
        inside = windows[:, None] + np.arange(ofdm.fft_size)
        found[inside] = self.timed.impulses(stretch[inside])
        if guard:
            neighbours = np.concatenate([windows[:1] - pitch, windows, windows[-1:] + pitch])
            between, values = in_seams(stretch, stretch - found, neighbours, ofdm)
            found[between] = values
        impulses[span] = found * turn

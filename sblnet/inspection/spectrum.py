"""Spectra of a capture: its spectrogram, its carriers, and a filter that takes them out."""

from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft, ndimage, signal

_MOST_CARRIERS = 8
_LOBE = np.arange(-3, 4)  # The bins that one carrier fills.
_LONGEST_FRAME, _SHORTEST_FRAME = 4096, 64  # Samples, in the search for carriers.
_HEIGHT_DB, _PROMINENCE_DB = 6, 5  # Of a carrier: over the floor, and over the dips beside it.
_LEAST_SHARE = 1e-6
_FEWEST_TEETH = 5  # The evenly spaced lines that make a pulse train.
_IN_STEP = 0.7  # The share of their power that must show in the envelope at their spacing.


class Carrier(NamedTuple):
    """A narrow line in the spectrum.

    Attributes:
        frequency: Cycles a sample: from −½ to ½, or from 0 if the capture is real.
        share: Its part of the capture's power.
        height_db: How far it stands above the spectrum around it.
    """

    frequency: float
    share: float
    height_db: float


def power(x: np.ndarray) -> np.ndarray:
    """|x|², elementwise."""
    return x.real**2 + x.imag**2 if np.iscomplexobj(x) else x**2


def frame_size(length: int, frames: int, largest: int) -> int:
    """The power of two, from 8 to `largest`, of which `length` holds `frames` or more."""
    return int(np.clip(2 ** int(np.log2(max(length // frames, 1))), 8, largest))


def periodograms(runs: np.ndarray, size: int) -> np.ndarray:
    """[..., length] to [frames, size] in FFT order, of half-overlapping frames.

    The mean over all of it is the mean power of a sample.
    """
    window = signal.get_window("hann", size)
    frames = sliding_window_view(runs, size, axis=-1)[..., :: size // 2, :]
    return power(fft.fft(frames * window)).reshape(-1, size) / (window @ window)


def find_carriers(runs: np.ndarray) -> tuple[list[Carrier], float | None]:
    """The strongest carriers in `runs` [runs, length], which have unit power.

    Pulses that repeat make evenly spaced lines, which are no carriers. These are left out, and
    the period of the pulses, in samples, is returned too.
    """
    size = frame_size(runs.shape[1], max(4, 32 // len(runs)), _LONGEST_FRAME)
    if size < _SHORTEST_FRAME:
        return [], None
    # The median over time ignores impulses, and that over frequency ignores the carriers.
    spectra = periodograms(runs, size)
    spectrum = np.median(spectra, axis=0)
    spectrum += 1e-10 * spectrum.max() + np.finfo(float).tiny
    floor = ndimage.median_filter(spectrum, max(size // 32, 16) + 1, mode="wrap")
    height = 10 * np.log10(spectrum / floor)
    wrapped = np.tile(height, 3)
    peaks = signal.find_peaks(wrapped, _HEIGHT_DB, prominence=_PROMINENCE_DB, distance=4)[0] - size
    is_real = np.isrealobj(runs)
    carriers = []
    for at in peaks[(peaks >= 0) & (peaks < (size // 2 + 1 if is_real else size))]:
        lobe = (at + _LOBE) % size
        excess = (spectrum - floor)[lobe].clip(0)
        frequency = (at + _LOBE @ excess / excess.sum()) / size
        mirrored = is_real and 0 < at < size // 2
        share = (1 + mirrored) * excess.sum() / size
        frequency = (frequency + 0.5) % 1 - 0.5
        carriers.append(
            Carrier(*map(float, (abs(frequency) if is_real else frequency, share, height[at])))
        )
    carriers.sort(key=lambda carrier: -carrier.share)
    carriers, period = _without_comb([c for c in carriers if c.share > _LEAST_SHARE], runs, size)
    return _within_mean(carriers[:_MOST_CARRIERS], spectra.mean(axis=0), is_real), period


def _within_mean(carriers: list[Carrier], mean: np.ndarray, is_real: bool) -> list[Carrier]:
    """`carriers` with no more power than their bins have in the `mean` spectrum [size].

    The median finds a keyed carrier at the power that it has while it is on.
    """
    shares = []
    for carrier in carriers:
        lobe = round(carrier.frequency * len(mean)) + _LOBE
        bins = np.unique(np.r_[lobe, -lobe if is_real else lobe] % len(mean))
        shares.append(min(carrier.share, float(mean[bins].sum() / mean.sum())))
    total = max(1, sum(shares))  # Close lines share bins.
    return [c._replace(share=share / total) for c, share in zip(carriers, shares, strict=True)]


def _without_comb(
    lines: list[Carrier], runs: np.ndarray, size: int
) -> tuple[list[Carrier], float | None]:
    """`lines` less the comb of a pulse train, and the period of its pulses if there is one."""
    frequencies = np.array([line.frequency for line in lines])
    shares = np.array([line.share for line in lines])
    powers = power(runs[:, : runs.shape[1] // size * size]).reshape(-1, size)[:256]
    combs = []
    for anchor in frequencies[:3]:
        offsets = (frequencies - anchor + 0.5) % 1 - 0.5
        for guess in np.sort(abs(offsets))[1:7]:
            spacing, on = _teeth(offsets, guess, size)
            # Lines that add up to pulses beat in step; independent carriers do not.
            beat = abs(powers @ np.exp(2j * np.pi * spacing * np.arange(size))).mean() / size
            if on.sum() >= _FEWEST_TEETH and beat > _IN_STEP * shares[on].sum():
                combs.append((shares[on].sum(), spacing, on, offsets))
    if not combs:
        return lines, None
    total, spacing, on, offsets = max(combs, key=lambda comb: comb[0])
    # A carrier that happens to lie on a tooth towers over the teeth beside it.
    beside = on & (abs(abs(offsets[:, None] - offsets) / spacing - 1) < 0.25)
    on &= shares < 10 * (beside * shares).max(axis=1)
    # Pulses leave lesser lines too: half way if they alternate, anywhere if they alias.
    half_way = _teeth(offsets, spacing / 2, size)[1]
    on |= shares < np.where(half_way, 0.03, 0.01) * total
    return [line for line, drop in zip(lines, on, strict=True) if not drop], float(1 / spacing)


def _teeth(offsets: np.ndarray, spacing: float, size: int) -> tuple[float, np.ndarray]:
    """`spacing` refined, and which of `offsets` are multiples of it to within a bin."""
    for reach in (3, 12, np.inf):  # Each ring of teeth sharpens the spacing for the next.
        teeth = np.rint(offsets / spacing)
        on = (abs(offsets - teeth * spacing) * size < 0.75) & (abs(teeth) <= reach)
        if teeth[on].any():
            spacing = teeth[on] @ offsets[on] / (teeth[on] @ teeth[on])
    return spacing, on


def notches(carriers: list[Carrier], runs: np.ndarray) -> np.ndarray:
    """The taps of a filter that stops `carriers` and passes the rest, for samples like `runs`."""
    if not carriers:
        return np.ones(1)
    size, is_real = frame_size(runs.shape[1], 8, _LONGEST_FRAME), np.isrealobj(runs)
    frequencies = fft.fftfreq(size)
    gain = np.ones(size)
    for carrier in carriers:
        offset = (abs(frequencies) if is_real else frequencies) - carrier.frequency
        gain[abs((offset + 0.5) % 1 - 0.5) * size < len(_LOBE) / 2] = 0
    taps = fft.fftshift(fft.ifft(gain)) * signal.get_window("blackman", size)
    return taps.real if is_real else taps


class Spectrogram:
    """The mean power in a fixed grid of frequencies and times, however long the capture."""

    def __init__(self, length: int, columns: int = 600) -> None:
        self.size = frame_size(length, 48, 512)
        self._frames = length // (self.size // 2) - 1
        self._sums = np.zeros((min(columns, self._frames), self.size))
        self._counts = np.zeros(len(self._sums))
        self._rest = np.zeros(0)

    def add(self, block: np.ndarray) -> None:
        """Take in the next samples."""
        self._rest = np.concatenate([self._rest, block])
        if len(self._rest) < self.size:
            return
        spectra = periodograms(self._rest, self.size)
        self._rest = self._rest[len(spectra) * self.size // 2 :]
        frames = int(self._counts.sum()) + np.arange(len(spectra))
        columns, starts, counts = np.unique(
            frames * len(self._sums) // self._frames, return_index=True, return_counts=True
        )
        self._sums[columns] += np.add.reduceat(spectra, starts)
        self._counts[columns] += counts

    def result(self, is_complex: bool) -> np.ndarray:
        """[frequencies, times]; frequencies rise from −½ cycle a sample, or from 0 if real."""
        mean = (self._sums / self._counts[:, None]).T
        return fft.fftshift(mean, axes=0) if is_complex else mean[: self.size // 2]

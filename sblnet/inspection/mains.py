"""Whether the power of a capture rises and falls with the mains."""

from typing import NamedTuple

import numpy as np
from scipy import fft, special

SHORTEST = 0.08  # Seconds. Less holds too few half cycles to tell 100 Hz from 120.
LOWEST_RATE = 400.0
_LONGEST = 20.0  # Seconds. Over more, the mains frequency wanders.
_CELL_RATE = 4000.0  # Hz, of the envelope.
_FALSE_ALARM = 1e-5
_PADDING = 16  # Points a bin in the envelope's spectrum.
_TOLERANCE = 0.01  # Of the mains frequency.
_HARMONICS = 8
_PHASES = 20  # The parts of a half cycle, of which the loudest and the quietest give the depth.


class Mains(NamedTuple):
    """Power that repeats every half cycle of the mains.

    Attributes:
        nominal: 50 or 60 Hz.
        frequency: The mains frequency as measured, in Hz.
        depth_db: The loudest part of the cycle over the quietest.
        share: The part of the power, carriers aside, that comes and goes with the cycle.
    """

    nominal: int
    frequency: float
    depth_db: float
    share: float


class Envelope:
    """The mean power in short cells of time, over the first seconds of a capture."""

    def __init__(self, length: int, sample_rate: float) -> None:
        self._step = max(1, round(sample_rate / _CELL_RATE))
        self.rate = sample_rate / self._step
        self.cells = np.zeros(min(length // self._step, int(_LONGEST * self.rate)))
        self._done = 0

    def add(self, powers: np.ndarray) -> None:
        """Take in the powers of the next samples."""
        powers = powers[: len(self.cells) * self._step - self._done]
        first, skip = divmod(self._done, self._step)
        sums = np.bincount((skip + np.arange(len(powers))) // self._step, powers)
        self.cells[first : first + len(sums)] += sums / self._step
        self._done += len(powers)


def find_mains(cells: np.ndarray, rate: float) -> Mains | None:
    """The mains periodicity of the powers `cells` at `rate` Hz, if chance cannot explain it."""
    if not len(cells) or not cells.std() > 1e-6 * cells.mean():
        return None
    # The logarithm keeps a few huge impulses from drowning the many.
    level = np.log(cells + np.median(cells) + 1e-6 * cells.mean())
    spectrum = abs(fft.rfft(level - level.mean(), _PADDING * len(level))) ** 2
    resolution = rate / len(level)
    found = []
    for nominal in (50, 60):
        harmonics = np.arange(1, int(min(_HARMONICS, rate / 2 / (2 * nominal) - 0.5)) + 1)
        if not len(harmonics):
            continue
        reach = round(_TOLERANCE * 2 * nominal / resolution * _PADDING)
        trials = 2 * nominal + np.arange(-reach, reach + 1) * resolution / _PADDING
        scores = np.array(
            [
                _significance(spectrum, k * trials / resolution, nominal / resolution)
                for k in harmonics
            ]
        )
        totals = scores.cumsum(axis=0)
        chances = special.gammaincc(harmonics[:, None], totals).min(axis=0)
        # A faster rhythm, such as a symbol rate, can meet a harmonic but leaves the first empty.
        bins = np.rint(trials / resolution * _PADDING).astype(int)
        strongest = spectrum[int(0.6 * bins[0]) : 9 * bins[0]].max()
        chances[spectrum[bins] < 0.1 * strongest] = 1
        significant = chances * len(trials) * len(harmonics) < _FALSE_ALARM
        if significant.any():
            best = int(np.argmax(totals[-1] * significant))
            found.append((totals[-1, best], nominal, float(trials[best])))
    if not found:
        return None
    _, nominal, repeat = max(found)
    parts = int(min(_PHASES, rate / repeat))
    phase = (np.arange(len(cells)) * repeat / rate % 1 * parts).astype(int)
    profile = np.bincount(phase, cells) / np.bincount(phase)
    quietest = max(profile.min(), 1e-12 * profile.max())
    depth = 10 * np.log10(profile.max() / quietest)
    return Mains(nominal, repeat / 2, float(depth), float(1 - quietest / profile.mean()))


def _significance(spectrum: np.ndarray, bins: np.ndarray, reach: float) -> np.ndarray:
    """−log of the chance that noise stands as high at `bins` over the median within `reach`.

    `spectrum` is padded. For exponential powers the chance is exact, however few
    the neighbours are.
    """
    centre = round(float(bins.mean()) * _PADDING)
    offsets = np.arange(1, int(min(1.8 * reach, 200)) + 1) * _PADDING
    around = np.r_[centre - offsets, centre + offsets]
    neighbours = np.sort(spectrum[around[around < len(spectrum)]])
    count, rank = len(neighbours), len(neighbours) // 2
    floor = neighbours[rank] + 1e-12 * spectrum.max()
    ratio = spectrum[np.rint(bins * _PADDING).astype(int)] / floor
    return np.log1p(ratio[:, None] / (count - np.arange(rank + 1))).sum(axis=1)

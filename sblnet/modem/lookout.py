"""Noticing that a capture holds another band than the one it was said to."""

import numpy as np

from sblnet.modem import sync
from sblnet.modem.bands import PREAMBLE, Band
from sblnet.modem.stream import Resampler

_BATCH = 2**17
_UNMISTAKABLE = 2 * sync.CERTAIN  # One band's preamble, at the other's rate, stays under this.


class Lookout:
    """Searches a capture's blocks for the preamble of `band`, until it has `seen` one."""

    def __init__(self, band: Band, sample_rate: float | None) -> None:
        self.band, self.seen = band, False
        self._resample = Resampler(band, sample_rate or band.sample_rate)
        self._waiting = np.zeros(0)

    def __call__(self, block: np.ndarray, last: bool = False) -> None:
        if self.seen:
            return
        self._waiting = waiting = np.concatenate([self._waiting, self._resample(block, last)])
        if last or len(waiting) >= _BATCH:
            found = sync.search(self.band, np.pad(waiting, (0, PREAMBLE)))
            self.seen = any(preamble.strength > _UNMISTAKABLE for preamble in found)
            self._waiting = waiting[-PREAMBLE:]

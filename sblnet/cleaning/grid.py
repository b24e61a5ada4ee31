"""Symbols whose start the user gives."""

from dataclasses import dataclass, field

import numpy as np

from sblnet.link.ofdm import Ofdm
from sblnet.link.waveform import usable_prefix


@dataclass
class Grid:
    """Symbols from a given start. They move only to follow a drifting clock.

    Attributes:
        upcoming: the start of the next symbol, in samples from the capture's first.
        left: the symbols still to come.
    """

    ofdm: Ofdm
    upcoming: int
    left: int
    placed: list[int] = field(default_factory=list)

    def within(self, first: int, length: int, found: list[np.ndarray]) -> list[np.ndarray]:
        """The frame in a block of `length` samples from `first`, given what was `found` there.

        Blocks come in order. As in `find_frames`, starts count from the block's first sample.
        """
        pitch, slack = self.ofdm.symbol_pitch, usable_prefix(self.ofdm)
        starts = first + np.concatenate([[-pitch], *found])
        self.placed = [start for start in self.placed if start >= first]
        while self.left and self.upcoming + pitch <= first + length:
            self.placed.append(self.upcoming)
            late = starts[abs(starts - self.upcoming).argmin()] - self.upcoming
            # Echoes make symbols look late, and an early window is the safer one.
            slip = int(late > slack // 3 + 1) - int(late < -1) if abs(late) <= 2 * slack else 0
            self.upcoming += pitch + slip
            self.left -= 1
        return [np.array(self.placed) - first] if self.placed else []

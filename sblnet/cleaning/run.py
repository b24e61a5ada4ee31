"""One pass over a capture: its blocks cleaned in order, counted, and warned about."""

import math
import warnings
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from sblnet.captures import pipe
from sblnet.captures.source import Source
from sblnet.cleaning.block import BlockCleaner
from sblnet.cleaning.report import Tally
from sblnet.cleaning.stream import Block, overlapping, side_by_side

BLOCK, PIPE_BLOCK = 2**17, 2**15  # Samples, at most; a pipe's is most of its delay.
PATIENCE = 4  # Blocks of a pipe after which it is said that no frame has been found.
MARGIN = 12  # Symbols read on each side of a block, so that a frame across its edge is found.

_UNTIMED = "no OFDM frame has been found, so only what shows without symbol timing is removed"


@dataclass
class Cleaning:
    """The cleaned blocks of `source`, whose samples before `begin` stay as they are."""

    source: Source | pipe.Reader
    cleaner: BlockCleaner
    tally: Tally
    begin: int
    allow_no_frame: bool

    def blocks(self, progress: Callable[[int, Any], object]) -> Iterator[np.ndarray]:
        tally, said = self.tally, set()

        def say(message: str) -> None:
            if message not in said:
                said.add(message)
                warnings.warn(message, stacklevel=1)

        for done, (block, after, starts, mismatch) in enumerate(self._cleaned(), 1):
            tally.add_symbols(starts[starts < block.first + len(after) + tally.pitch / 2])
            tally.add_samples(block.first, block.wide[block.own], after)
            if mismatch and not tally.mismatch:
                tally.mismatch = mismatch
            if tally.mismatch and (tally.frames or self.allow_no_frame):
                say(f"the numerology may be wrong: {tally.mismatch}")
            if tally.length is None and done == PATIENCE and not tally.frames:
                say(_UNTIMED)
            progress(block.first + len(after), tally.length)
            yield after
        if not tally.frames and self.allow_no_frame:
            say(_UNTIMED)
        elif not tally.frames:
            cause = f": {tally.mismatch}" if tally.mismatch else ""
            raise ValueError(
                f"no OFDM frame was found{cause}. Check the FFT size, prefix, tones and sample "
                "rate, give the first symbol's sample with --start (start=), or clean without "
                "timing with --allow-no-frame (allow_no_frame=)"
            )

    def _cleaned(self) -> Iterator[tuple[Block, np.ndarray, np.ndarray, str | None]]:
        source, step = self.source, self.cleaner.ratio.numerator
        margin = step * math.ceil(MARGIN * self.tally.pitch / step)
        if isinstance(source, pipe.Reader):
            size = step * math.ceil(max(PIPE_BLOCK, margin) / step)
            return map(self._clean, overlapping(source, size, margin))
        size = max(BLOCK, 3 * margin)
        if source.length > max(size // 2, 6 * margin):  # An even number of equal blocks.
            size = math.ceil(source.length / (2 * math.ceil(source.length / (2 * size))))
        size = step * math.ceil(size / step)
        blocks = overlapping(source.blocks(size + 2 * margin), size, margin)
        # A grid follows the clock from one block to the next.
        alone = self.cleaner.grid or source.length <= size or self.cleaner.device.type != "cpu"
        return (map if alone else side_by_side)(self._clean, blocks)

    def _clean(self, block: Block) -> tuple[Block, np.ndarray, np.ndarray, str | None]:
        first, wide, own = block
        after = wide[own].copy()
        low = max(self.begin - first, 0)
        if low >= min(self._end() - first, len(after)):
            return block, after, np.zeros(0, int), None
        noise, starts, mismatch = self.cleaner(wide, first - own.start, check=self.tally.unsettled)
        high = max(int(min(self._end() - first, len(after))), low)
        after[low:high] -= noise[own][low:high]
        return block, after, starts, mismatch

    def _end(self) -> float:
        """Where cleaning stops. With a drifting clock, that is known at the last symbol only."""
        grid = self.cleaner.grid
        if grid is None or grid.left:
            return math.inf
        return round((grid.upcoming + grid.ofdm.overlap) * self.cleaner.ratio)

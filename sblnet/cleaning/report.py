"""What cleaning a capture did."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from sblnet.cleaning.spectra import mean_spectrum

SPANS = 1500  # The envelope's resolution.
SETTLED = 200  # Symbols in frames of some length, after which the layout is no longer checked.
SLIP = 0.05  # In symbols: how far from its place the next symbol of a frame may be.


class Frame(NamedTuple):
    """`symbols` in a row; `start` is the first sample of the first one's prefix."""

    start: int
    symbols: int


@dataclass(eq=False)
class Denoised:
    """The outcome of `denoise`. In the pairs, row 0 is before cleaning and row 1 after.

    Attributes:
        samples: the cleaned capture [length]; None if it went to a file.
        frames: the frames that were found or given.
        changed: how many samples differ.
        removed: the energy of what was subtracted, over the capture's.
        envelope: [2, spans], the largest magnitude in each equal span of the capture.
        spectrum: [2, bins], the mean power in FFT order.
    """

    length: int
    sample_rate: float | None
    samples: np.ndarray | None = field(repr=False)
    frames: list[Frame]
    changed: int
    removed: float
    envelope: np.ndarray = field(repr=False)
    spectrum: np.ndarray = field(repr=False)

    def __str__(self) -> str:
        count = len(self.frames)
        listed = ", ".join(f"{symbols} at sample {start}" for start, symbols in self.frames[:4])
        before, after = self.envelope.max(1)
        frames = (
            f"{count:,}, of {sum(frame.symbols for frame in self.frames):,} symbols"
            f"{' in all' if count > 1 else ''} ({listed}{', ...' if count > 4 else ''})"
        )
        return (
            f"frames   {frames if count else 'none'}\n"
            f"changed  {self.changed:,} of {self.length:,} samples "
            f"({100 * self.changed / self.length:.3g} %)\n"
            f"removed  {100 * self.removed:.3g} % of the capture's energy\n"
            f"peak     {before:.4g} before, {after:.4g} after"
        )


class Tally:
    """Gathers a `Denoised` block by block, where symbols are `pitch` samples apart.

    Attributes:
        length: the capture's, or None for a pipe.
        mismatch: the first thing that a block said against the layout.
    """

    def __init__(self, length: int | None, rate: float | None, pitch: float, bins: int) -> None:
        self.length, self.rate, self.pitch = length, rate, pitch
        self.frames: list[Frame] = []
        self.mismatch: str | None = None
        self.latest = -np.inf
        self.done = self.changed = self.chained = 0
        self.energies = np.zeros(2)
        self.covered = length or SPANS  # The samples that the envelope has room for.
        self.envelope = np.zeros((2, min(SPANS, self.covered)))
        self.spectrum = np.zeros((2, min(bins, length or bins)))

    @property
    def unsettled(self) -> bool:
        """Whether the layout has been neither borne out nor faulted."""
        return self.chained < SETTLED and self.mismatch is None

    def add_symbols(self, starts: np.ndarray) -> None:
        """Take rising `starts`; a symbol that two blocks saw counts once."""
        for start in starts.tolist():
            steps = (start - self.latest) / self.pitch
            if steps < 0.5:
                continue
            if abs(steps - 1) < SLIP:
                self.frames[-1] = Frame(self.frames[-1].start, self.frames[-1].symbols + 1)
                self.chained += self.frames[-1].symbols > 2
            else:
                self.frames.append(Frame(max(start, 0), 1))
            self.latest = start

    def add_samples(self, first: int, before: np.ndarray, after: np.ndarray) -> None:
        """Take the samples from `first` on."""
        self.done = first + len(before)
        self.changed += int(np.count_nonzero(before != after))
        wide = before.astype(np.result_type(before, np.float64))
        self.energies += [np.einsum("i,i", x.conj(), x).real for x in (wide, wide - after)]
        while self.done > self.covered:
            halved = self.envelope.reshape(2, -1, 2).max(-1)
            self.envelope, self.covered = np.hstack([halved, 0 * halved]), 2 * self.covered
        spans = self.envelope.shape[1]
        reached = np.arange(
            first * spans // self.covered, (self.done - 1) * spans // self.covered + 1
        )
        edges = (-(-reached * self.covered // spans) - first).clip(0)
        for row, samples in enumerate((before, after)):
            peaks = np.maximum.reduceat(abs(samples), edges)
            self.envelope[row, reached] = np.maximum(self.envelope[row, reached], peaks)
            if len(samples) >= (bins := self.spectrum.shape[1]):
                self.spectrum[row] += mean_spectrum(samples, bins) * len(samples)

    def outcome(self, samples: np.ndarray | None) -> Denoised:
        removed = float(self.energies[1] / self.energies[0]) if self.energies[0] else 0.0
        envelope = self.envelope[:, : -(-self.done * self.envelope.shape[1] // self.covered)]
        spectrum = self.spectrum / self.done
        return Denoised(
            self.done, self.rate, samples, self.frames, self.changed, removed, envelope, spectrum
        )

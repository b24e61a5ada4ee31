"""What cleaning a capture did."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from scipy import signal

from sblnet.captures.source import Source

SPANS = 1500  # The envelope's resolution.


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
        return (
            f"frames   {count:,}, of {sum(frame.symbols for frame in self.frames):,} symbols"
            f"{' in all' if count > 1 else ''} ({listed}{', ...' if count > 4 else ''})\n"
            f"changed  {self.changed:,} of {self.length:,} samples "
            f"({100 * self.changed / self.length:.3g} %)\n"
            f"removed  {100 * self.removed:.3g} % of the capture's energy\n"
            f"peak     {before:.4g} before, {after:.4g} after"
        )


class Tally:
    """Gathers a `Denoised` block by block, where symbols are `pitch` samples apart."""

    def __init__(self, source: Source, pitch: float, bins: int) -> None:
        self.source, self.pitch = source, pitch
        self.frames: list[Frame] = []
        self.latest = -np.inf
        self.changed = 0
        self.energies = np.zeros(2)
        self.envelope = np.zeros((2, min(SPANS, source.length)))
        self.spectrum = np.zeros((2, min(bins, source.length)))

    def add_symbols(self, starts: np.ndarray) -> None:
        """Take rising `starts`; a symbol that two blocks saw counts once."""
        for start in starts.tolist():
            steps = (start - self.latest) / self.pitch
            if steps < 0.5:
                continue
            if abs(steps - 1) < 0.05:
                self.frames[-1] = Frame(self.frames[-1].start, self.frames[-1].symbols + 1)
            else:
                self.frames.append(Frame(max(start, 0), 1))
            self.latest = start

    def add_samples(self, first: int, before: np.ndarray, after: np.ndarray) -> None:
        """Take the samples from `first` on."""
        pair = np.stack([before, after]).astype(np.result_type(before, np.float64))
        self.changed += int(np.count_nonzero(before != after))
        self.energies += [np.vdot(x, x).real for x in (pair[0], pair[0] - pair[1])]
        spans = (first + np.arange(len(before))) * self.envelope.shape[1] // self.source.length
        reached, edges = np.unique(spans, return_index=True)
        peaks = np.maximum.reduceat(abs(pair), edges, axis=1)
        self.envelope[:, reached] = np.maximum(self.envelope[:, reached], peaks)
        if len(before) >= (bins := self.spectrum.shape[1]):
            density = signal.welch(pair, nperseg=bins, detrend=False, return_onesided=False)[1]
            self.spectrum += density * (len(before) / self.source.length)

    def outcome(self, samples: np.ndarray | None) -> Denoised:
        removed = float(self.energies[1] / self.energies[0]) if self.energies[0] else 0.0
        length, rate = self.source.length, self.source.sample_rate
        return Denoised(
            length, rate, samples, self.frames, self.changed, removed, self.envelope, self.spectrum
        )

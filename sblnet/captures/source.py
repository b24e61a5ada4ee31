"""A capture in memory, and one that is read piece by piece."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from sblnet.captures.coding import Coding
from sblnet.captures.options import checked_rate

BLOCK = 2**18
Blocks = Iterator[np.ndarray]


@dataclass(frozen=True, eq=False)
class Capture:
    """One channel of a file: `samples` [length], real or complex, and `sample_rate` in Hz."""

    samples: np.ndarray
    sample_rate: float | None = None
    metadata: dict[str, Any] = field(default_factory=dict)


@dataclass(frozen=True, eq=False)
class Source:
    """One channel of a file, to be read in any order. It holds no open file.

    Attributes:
        length: The number of samples.
        sample_rate: Hz, or None where unknown.
        metadata: What else the file says.
        channels: The names of all the channels in the file; `channel` is this one's position.
    """

    length: int
    coding: Coding
    fetch: Callable[[int, int], np.ndarray] = field(repr=False)
    sample_rate: float | None = None
    metadata: dict[str, Any] = field(default_factory=dict, repr=False)
    channels: tuple[str, ...] = ("0",)
    channel: int = 0
    path: Path | None = None
    format: str = "array"
    # Variables that lie beside this one in the file.
    others: tuple[str, ...] = ()
    # Writes a copy of the file with this channel's samples, and the rate, replaced.
    rewrite: Callable[[Path, Blocks, float | None], None] | None = field(default=None, repr=False)
    # A check that reads the whole file, and so waits until its size has been accepted.
    verify: Callable[[], None] | None = field(default=None, repr=False)

    @classmethod
    def of(cls, samples: np.ndarray, sample_rate: float | None = None) -> "Source":
        """A source over `samples` [length] that are already in memory."""
        array = np.asarray(samples)
        if array.ndim != 1:
            raise ValueError(f"samples must have one axis, not the shape {array.shape}")
        coding = Coding.of(array.dtype)
        rate = None if sample_rate is None else checked_rate(sample_rate)
        return cls(len(array), coding, lambda at, n: array[at : at + n].astype(coding.dtype), rate)

    @property
    def is_complex(self) -> bool:
        return self.coding.is_complex

    @property
    def dtype(self) -> np.dtype:
        """float32, float64, complex64 or complex128."""
        return self.coding.dtype

    def read(self, start: int, count: int) -> np.ndarray:
        """A new array of `count` samples from `start`; fewer where the capture ends."""
        if start < 0 or count < 0:
            raise ValueError(f"start and count must not be negative, but are {start} and {count}")
        count = min(count, self.length - start)
        return self.fetch(int(start), int(count)) if count > 0 else np.empty(0, self.dtype)

    def blocks(self, size: int = BLOCK) -> Blocks:
        """The whole capture, `size` samples at a time."""
        return (self.read(start, size) for start in range(0, self.length, size))

    def check(self) -> None:
        """Raise a ValueError if the capture is empty, damaged or not finite."""
        if not self.length:
            raise ValueError("there are no samples")
        if self.verify:
            self.verify()
        if self.coding.kind == "f":
            for start in range(0, self.length, BLOCK):
                check_finite(self.read(start, BLOCK), start)


def check_finite(block: np.ndarray, start: int) -> None:
    """Raise a ValueError if `block`, which begins at sample `start`, holds NaN or infinity."""
    if not (finite := np.isfinite(block)).all():
        at = int(finite.argmin())
        raise ValueError(f"sample {start + at} is {block[at]}: NaN and infinite values are refused")

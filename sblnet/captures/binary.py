"""Samples at known places in a binary file: read, and replaced, in constant memory."""

import shutil
import warnings
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import IO, Any, BinaryIO

import numpy as np

from sblnet.captures.coding import Coding
from sblnet.captures.limits import check_channels
from sblnet.captures.options import Options, numbered
from sblnet.captures.source import Blocks, Source

Extents = Sequence[tuple[int, int]]  # The first byte and the size of each run of samples.
_READ_BYTES = 2**22


class Layout:
    """The samples that lie `at` bytes into each frame of `stride` bytes, in `extents` of a file.

    A frame that the end of the last extent cuts short is left out, with a warning.
    """

    def __init__(
        self, path: Path, extents: Extents, coding: Coding, stride: int = 0, at: int = 0
    ) -> None:
        self.path, self.coding = path.absolute(), coding
        self.stride, self.columns = stride or coding.size, slice(at, at + coding.size)
        spare = [count % self.stride for _, count in extents]
        fault = f"a sample of {self.stride} bytes: the file is truncated, or not {coding.datatype}"
        if any(spare[:-1]) or (len(extents) == 1 and 0 < extents[0][1] < self.stride):
            raise ValueError(f"a run of samples ends inside {fault}")
        if any(spare):
            warnings.warn(f"the last {spare[-1]} bytes are left out of {fault}", stacklevel=2)
        self.extents = [(first, count - count % self.stride) for first, count in extents]
        self.starts = np.cumsum([0, *(count // self.stride for _, count in extents)])

    def source(self, **fields: Any) -> Source:
        """The samples as a Source, with any further `fields` of one."""
        source = Source(int(self.starts[-1]), self.coding, self.read, rewrite=self.copy)
        return replace(source, **fields)

    def read(self, start: int, count: int) -> np.ndarray:
        """Samples [count]. Plain reads, since the pages of a memory map stay resident."""
        samples = np.empty(count, self.coding.dtype)
        with self.path.open("rb") as file:
            for _, part, frames in self._runs(file, start, count):
                samples[part] = self.coding.decode(frames[:, self.columns])
        return samples

    def copy(self, path: Path, blocks: Blocks, _rate: float | None = None) -> None:
        """Write the file to `path` byte for byte, but for this channel's samples."""
        shutil.copyfile(self.path, path)
        with path.open("r+b") as file:
            self.patch(file, blocks)

    def patch(self, file: BinaryIO, blocks: Blocks, shift: int = 0) -> None:
        """Put `blocks` into a copy of the file, whose samples lie `shift` bytes later."""
        for offset, frames in self.replaced(blocks):
            file.seek(offset + shift)
            file.write(frames.data)

    def replaced(self, blocks: Blocks) -> Iterator[tuple[int, np.ndarray]]:
        """All the frames, in pieces with their offsets, with `blocks` as this channel's samples."""
        start = 0
        with self.path.open("rb") as file:
            for octets in self.coding.encode(blocks):
                for offset, part, frames in self._runs(file, start, len(octets)):
                    frames[:, self.columns] = octets[part]
                    yield offset, frames
                start += len(octets)

    def _runs(
        self, file: BinaryIO, start: int, count: int
    ) -> Iterator[tuple[int, slice, np.ndarray]]:
        """Each stretch of a range: its offset, its part of the range, and uint8 [n, stride]."""
        done = 0
        while done < count:
            at = start + done
            extent = int(self.starts.searchsorted(at, "right")) - 1
            n = min(count - done, int(self.starts[extent + 1]) - at, _READ_BYTES // self.stride + 1)
            offset = int(self.extents[extent][0] + (at - self.starts[extent]) * self.stride)
            frames = np.empty((n, self.stride), np.uint8)
            file.seek(offset)
            if file.readinto(frames.data) != frames.size:  # type: ignore[attr-defined]
                raise OSError(f"{self.path} was truncated while it was being read")
            yield offset, slice(done, done + n), frames
            done += n


def interleaved(
    path: Path,
    extents: Extents,
    coding: Coding,
    options: Options,
    channels: int,
    marked_iq: bool = False,
) -> tuple[Layout, Source]:
    """The chosen one of `channels` channels, of which real ones may be I and Q in turn."""
    if options.pairs(check_channels(channels), coding.is_complex, marked_iq):
        coding, channels = coding.paired(), channels // 2
    channel = options.choose(names := numbered(channels))
    options.mention_unread(channels, coding.is_complex)
    layout = Layout(path, extents, coding, channels * coding.size, channel * coding.size)
    return layout, layout.source(channels=names, channel=channel)


def write_samples(file: IO[bytes], blocks: Blocks, coding: Coding, strict: bool = False) -> None:
    """Append `blocks` to `file` in `coding`."""
    for octets in coding.encode(blocks, strict=strict):
        file.write(octets.tobytes())


def copy_bytes(path: Path, first: int, size: int, sink: Callable[[bytes], object]) -> None:
    """Pass `size` bytes of a file, from byte `first`, to `sink` in pieces."""
    with path.open("rb") as file:
        file.seek(first)
        for done in range(0, size, _READ_BYTES):
            sink(file.read(min(_READ_BYTES, size - done)))

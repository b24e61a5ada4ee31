"""Samples at known places in a binary file: read, and replaced, in constant memory."""

import shutil
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import IO, Any, BinaryIO

import numpy as np

from sblnet.captures.coding import Coding
from sblnet.captures.options import Options, numbered
from sblnet.captures.source import Blocks, Source

_READ_BYTES = 2**22
_MAX_CHANNELS = 2**16


class Layout:
    """One of `channels` interleaved channels, in `extents` of (first byte, bytes) of a file.

    Real channels are taken in pairs where the options, or else `marked_iq`, say so.
    """

    def __init__(
        self,
        path: Path,
        extents: Sequence[tuple[int, int]],
        coding: Coding,
        options: Options,
        channels: int = 1,
        marked_iq: bool = False,
    ) -> None:
        if not 1 <= channels <= _MAX_CHANNELS:
            raise ValueError(f"{channels} channels are declared; the limit is 1 to {_MAX_CHANNELS}")
        if options.pairs(channels, coding.is_complex, marked_iq):
            coding, channels = replace(coding, is_complex=True), channels // 2
        self.path, self.coding = path.absolute(), coding
        self.names = numbered(channels)
        self.channel = options.choose(self.names)
        self.stride = channels * coding.size
        self.columns = slice(self.channel * coding.size, (self.channel + 1) * coding.size)

        size = path.stat().st_size
        for first, count in extents:
            if count < 0 or first + count > size:
                raise ValueError(
                    f"the file is truncated: it has {size:,} bytes, "
                    f"and its samples should reach byte {first + abs(count):,}"
                )
            if count % self.stride:
                raise ValueError(
                    f"the file is truncated, or not {coding.datatype}: {count:,} bytes "
                    f"are not a whole number of samples of {self.stride} bytes"
                )
        self.offsets = np.array([first for first, _ in extents])
        self.starts = np.cumsum([0, *(count // self.stride for _, count in extents)])

    def source(self, **fields: Any) -> Source:
        """The channel as a Source, with any further `fields` of one."""
        source = Source(int(self.starts[-1]), self.coding, self.read, rewrite=self.copy)
        return replace(source, channels=self.names, channel=self.channel, **fields)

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
        self.patch(path, blocks)

    def patch(self, path: Path, blocks: Blocks, shift: int = 0) -> None:
        """Replace the samples in a copy at `path`, where they lie `shift` bytes further on."""
        start = 0
        with self.path.open("rb") as old, path.open("r+b") as new:
            for octets in self.coding.encode(blocks):
                for offset, part, frames in self._runs(old, start, len(octets)):
                    frames[:, self.columns] = octets[part]
                    new.seek(offset + shift)
                    new.write(frames.data)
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
            offset = int(self.offsets[extent] + (at - self.starts[extent]) * self.stride)
            frames = np.empty((n, self.stride), np.uint8)
            file.seek(offset)
            if file.readinto(frames.data) != frames.size:  # type: ignore[attr-defined]
                raise OSError(f"{self.path} was truncated while it was being read")
            yield offset, slice(done, done + n), frames
            done += n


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

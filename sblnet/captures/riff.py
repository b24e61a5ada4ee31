"""The chunks of a WAV file, whose sizes are wrong if the recorder was stopped, piped or overran."""

import re
import struct
import warnings
from collections.abc import Iterator
from typing import BinaryIO

from sblnet.captures.limits import MAX_CHUNKS, check_number_of

UNKNOWN = 0xFFFFFFFF  # A size in RF64, where `ds64` holds the true one.
_NAME = re.compile(rb"[ -~]{4}")
_COMMON = {b"data", b"fmt ", b"LIST", b"JUNK", b"kiwi", b"auxi", b"fact", b"cue ", b"bext", b"id3 "}
_CHAIN = 8  # So many chunks in a row are no chance.
# What taggers, and `cat`, append to a finished file.
_APPENDED = re.compile(rb"APETAGEX|RIFF....WAVE", re.S)


class Chunks:
    """Iterating gives the name, first byte and size of each chunk, with `file` at that byte.

    A `data` chunk ends where its size says only if chunks, or nothing, follow there. Otherwise
    the samples go on, and a warning says so.

    Attributes:
        start, end: The bytes that the chunks take up, without `ds64`.
        faults: What was wrong with the sizes.
    """

    def __init__(self, file: BinaryIO, size: int) -> None:
        head = file.read(12)
        if head[:4] not in (b"RIFF", b"RIFX", b"RF64", b"BW64") or head[8:] != b"WAVE":
            raise ValueError("this is not a WAV file, or it is truncated")
        self._file, self.size, self.order = file, size, ">" if head[:4] == b"RIFX" else "<"
        (self._declared,) = struct.unpack(f"{self.order}I", head[4:8])
        self.start = self.end = 12
        self.faults: list[str] = []

    def __iter__(self) -> Iterator[tuple[bytes, int, int]]:
        long_size, runs, seen = None, 0, 0
        while self.end < self.size:
            check_number_of("chunks", seen := seen + 1, MAX_CHUNKS)
            (name, count), first = self._tag(self.end), self.end + 8
            if name not in _COMMON and self._is_appended(self.end):
                break
            if name == b"data":
                count = long_size if count == UNKNOWN and long_size is not None else count
                count, runs = self._data_size(first, count, is_first=not runs), runs + 1
            elif not name or first + count > self.size:
                is_cut = bool(name) or first > self.size
                if not runs or (not is_cut and self.end < self._declared):
                    raise ValueError(f"the file is truncated or damaged at byte {self.end:,}")
                break
            self._file.seek(first)
            if name == b"ds64" and self.end == 12:
                long_size = int.from_bytes(self._file.read(16)[8:], "little")
                self.start = first + count
            else:
                yield name, first, count
            self.end = self._next(first, count)
        if self.end < self.size and not self._is_tag(self.end):
            self.faults.append(f"its last {self.size - self.end:,} bytes are not read")
        # Some writers count the first eight bytes too.
        elif not self.faults and self.size < self._declared and long_size is None:
            self.faults.append(f"it has {self.size:,} bytes, and states {self._declared + 8:,}")
        if self.faults:
            warnings.warn(
                f"the recording was cut off, piped or ran past 4 GiB: {'; '.join(self.faults)}",
                stacklevel=2,
            )

    def _data_size(self, first: int, stated: int, is_first: bool) -> int:
        left = self.size - first
        if not is_first and stated <= left and self._read(first + stated, 4) in _COMMON:
            return stated
        # A size that has wrapped is short by a multiple of 4 GiB.
        sizes = reversed(range(stated, left + 1, 2**32))
        size = next((n for n in sizes if self._ends_chunk(self._next(first, n))), None)
        if size is None:
            size = left if is_first or not stated else min(stated, left)
        if size != stated:
            self.faults.append(
                f"its header states {stated:,} bytes of samples; all {size:,} are read"
            )
        return size

    def _next(self, first: int, count: int) -> int:
        """Where the next chunk begins. Some writers leave out the pad after an odd size."""
        end = first + count
        return end + 1 if count % 2 and self._read(end, 4) not in _COMMON else end

    def _ends_chunk(self, at: int) -> bool:
        """Whether chunks follow from `at`. Samples spell one name by chance, but not a chain."""
        for _ in range(_CHAIN):
            if at >= self.size or self._read(at, 4) in _COMMON or self._is_appended(at):
                return at <= self.size + 1
            name, count = self._tag(at)
            if not name:
                return False
            at = self._next(at + 8, count)
        return True

    def _tag(self, at: int) -> tuple[bytes, int]:
        """The name and size of the chunk at `at`; no name if there is none."""
        tag = self._read(at, 8)
        if len(tag) < 8 or not _NAME.match(tag):
            return b"", 0
        return tag[:4], struct.unpack(f"{self.order}I", tag[4:])[0]

    def _is_appended(self, at: int) -> bool:
        return bool(_APPENDED.match(self._read(at, 12))) or self._is_tag(at)

    def _is_tag(self, at: int) -> bool:
        """Whether ID3 begins at `at`: version 1 is the last 128 bytes."""
        head = self._read(at, 4)
        is_old = head.startswith(b"TAG") and self.size - at == 128
        return is_old or head in (b"ID3\2", b"ID3\3", b"ID3\4")

    def _read(self, at: int, count: int) -> bytes:
        self._file.seek(at)
        return self._file.read(count)


def heads(others: int, size: int, frames: int, order: str) -> tuple[bytes, bytes]:
    """How a file begins, and its last `data` chunk, of `size` bytes beside `others` of chunks."""
    total = 12 + others + size + size % 2
    if total < UNKNOWN or order == ">":
        name = b"RIFX" if order == ">" else b"RIFF"
        head = struct.pack(f"{order}4sI4s", name, min(total, UNKNOWN), b"WAVE")
        return head, struct.pack(f"{order}4sI", b"data", min(size, UNKNOWN))
    head = struct.pack("<4sI4s", b"RF64", UNKNOWN, b"WAVE")
    head += struct.pack("<4sIQQQI", b"ds64", 28, total + 36, size, frames, 0)
    return head, struct.pack("<4sI", b"data", UNKNOWN)

"""Raw samples through a pipe, as they arrive."""

import sys
import warnings
from collections.abc import Iterable
from typing import IO, Any

import numpy as np

from sblnet.captures.coding import Coding
from sblnet.captures.formats import header_format
from sblnet.captures.options import Options, option
from sblnet.captures.source import BLOCK, Blocks, check_finite


def is_pipe(name: object) -> bool:
    """Whether `name` is "-", which stands for standard input or output."""
    return isinstance(name, str) and name == "-"


class Reader:
    """The samples of a binary stream: iterating gives each block [n ≥ 1] as soon as it arrives.

    Iterating raises a ValueError if the stream is empty or begins with a file's header, and at
    the first sample that is not finite, once those before it have been given. A sample that the
    end of the stream cuts short is dropped, with a warning.

    Args:
        stream: By default, standard input.
        options: Those of `open_capture`. `datatype` is needed; `sample_rate` and `iq` apply.

    Attributes:
        sample_rate: Hz, or None.
        length: The number of samples given so far.
    """

    def __init__(self, stream: IO[bytes] | None = None, **options: Any) -> None:
        given = Options(**options)
        self._stream = _checked(stream, sys.stdin, "input")
        if given.datatype is None:
            raise ValueError(
                "a pipe does not say how its samples are stored. Give "
                f"{option('datatype', 'cf32_le')} for GNU Radio's complex samples, "
                "or rf32_le, ri16_le, ci16_le, cu8, ..."
            )
        given.refuse_unused("raw")
        given.choose(["0"])
        coding = Coding.parse(given.datatype)
        self.coding = coding.paired() if given.iq else coding
        self.is_complex, self.dtype = self.coding.is_complex, self.coding.dtype
        self.sample_rate = given.sample_rate
        self.length = 0

    def __iter__(self) -> Blocks:
        # A buffered stream's `read` would wait for the full count.
        read = getattr(self._stream, "read1", self._stream.read)
        size, pending = self.coding.size, b""
        while arrived := read(BLOCK * size - len(pending)):
            pending += arrived
            if not self.length and (name := header_format(pending)):
                raise ValueError(f"a pipe takes raw samples, but this one has a {name} header")
            whole = len(pending) - len(pending) % size
            block = self.coding.decode(np.frombuffer(bytearray(pending[:whole]), np.uint8))
            pending = pending[whole:]
            finite = np.isfinite(block)
            good = len(block) if finite.all() else int(finite.argmin())
            if good:
                self.length += good
                yield block[:good]
            check_finite(block[good:], self.length)
        if not self.length:
            raise ValueError("the pipe ended before its first sample")
        if pending:
            warnings.warn(
                f"the pipe ended {len(pending)} bytes into a {self.coding.datatype} sample of "
                f"{size}, which is dropped",
                stacklevel=2,
            )


class Writer:
    """Samples to a binary stream, by default standard output, in a `datatype` such as "ci16_le"."""

    def __init__(self, datatype: str, stream: IO[bytes] | None = None) -> None:
        self.coding = Coding.parse(datatype)
        self._stream = _checked(stream, sys.stdout, "output")

    def write(self, blocks: Iterable[np.ndarray]) -> None:
        """Write and flush each of `blocks` [n] before asking for the next.

        Integers, whose full scale is ±1, are rounded and saturate; a warning at the end counts
        the values that did.
        """
        for octets in self.coding.encode(self._finite(blocks)):
            unsent = octets.tobytes()
            while unsent:  # An unbuffered stream may take only a part.
                unsent = unsent[self._stream.write(unsent) :]
            self._stream.flush()

    def _finite(self, blocks: Iterable[np.ndarray]) -> Blocks:
        done = 0
        for block in map(np.asarray, [blocks] if isinstance(blocks, np.ndarray) else blocks):
            if np.iscomplexobj(block) and not self.coding.is_complex:
                raise ValueError(f"{self.coding.datatype} cannot hold complex samples")
            check_finite(block, done)
            done += len(block)
            yield block


def _checked(stream: IO[bytes] | None, standard: Any, way: str) -> IO[bytes]:
    if stream is None and standard is None:
        raise ValueError(f"standard {way} is closed")
    stream = standard.buffer if stream is None else stream
    if stream.isatty():
        raise ValueError(f"'-' is for a pipe of raw samples, but standard {way} is a terminal")
    return stream

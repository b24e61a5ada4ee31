"""Text files that are compressed by gzip, bzip2 or xz."""

import bz2
import gzip
import lzma
import re
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO, Any

from sblnet.captures.limits import MAX_SLOW_TEXT_BYTES, MAX_TEXT_BYTES, STREAM_IT, check_size

_MAGIC: dict[bytes, Any] = {rb"\x1f\x8b\x08": gzip, rb"BZh\d1AY&SY": bz2, rb"\xfd7zXZ\0": lzma}
SUFFIXES = (".gz", ".bz2", ".xz")


def packer(head: bytes) -> Any:
    """The module that unpacks a file which begins with `head`, or None."""
    return next((module for magic, module in _MAGIC.items() if re.match(magic, head)), None)


def inner_suffix(name: str) -> str:
    """The extension of a file's `name` in lower case: ".csv" for "a.CSV" and for "a.csv.gz"."""
    path = Path(name.lower())
    return Path(path.stem).suffix if path.suffix in SUFFIXES else path.suffix


@contextmanager
def reading(path: Path) -> Iterator[IO[bytes]]:
    """The file's bytes, unpacked if they are compressed."""
    with path.open("rb") as file:
        if not (module := packer(file.peek(16))):
            yield file
            return
        try:
            with module.open(file) as unpacked:
                yield unpacked
        except (EOFError, OSError, zlib.error, lzma.LZMAError) as error:
            raise ValueError(f"the compressed file is truncated or damaged: {error}") from None


def read_unpacked(path: Path) -> bytes:
    """All the bytes of a text file. They are counted first, since a header may understate them."""
    check_size("the text", path.stat().st_size, MAX_TEXT_BYTES)
    with reading(path) as file:
        is_slow = isinstance(file, bz2.BZ2File | lzma.LZMAFile)
        limit = MAX_SLOW_TEXT_BYTES if is_slow else MAX_TEXT_BYTES
        if file.seek(limit) == limit and file.read(1):
            advice = "Unpack the file first" if is_slow else STREAM_IT
            raise ValueError(f"unpacked, the text is over the limit of {limit >> 20} MiB. {advice}")
        file.seek(0)
        return file.read()


@contextmanager
def writing(path: Path) -> Iterator[IO[bytes]]:
    """A new file, compressed if its extension says so."""
    with path.open("wb") as file:
        if (suffix := path.suffix.lower()) not in SUFFIXES:
            yield file
        elif suffix == ".gz":  # Without the scratch file's name in its header.
            with gzip.GzipFile("", "wb", 6, file, mtime=0) as packed:
                yield packed  # type: ignore[misc]
        else:
            with (bz2 if suffix == ".bz2" else lzma).open(file, "wb") as packed:
                yield packed

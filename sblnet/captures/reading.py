"""Opening a capture in any format."""

from collections.abc import Callable
from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import Any

from sblnet.captures import formats
from sblnet.captures.limits import MAX_ARRAY_BYTES, MAX_SAMPLES, check_size
from sblnet.captures.options import Options
from sblnet.captures.source import Capture, Source


def open_capture(path: str | PathLike[str], **options: Any) -> Source:
    """One channel of a file, checked from end to end, to be read piece by piece.

    Raw, SigMF, WAV and .npy files are streamed; the others are held in memory. Integer samples of
    raw, SigMF and WAV files read as fractions of full scale, and all others as they are.

    Args:
        path: SigMF (either file, their stem, or an archive), WAV, raw, .npy, .npz, .mat, HDF5,
            or text, which may be compressed.
        channel: A position, counted from 0, or a column's name. By default the first.
        sample_rate: Hz. It overrides the file's.
        iq: Whether real channels are I and Q in turn. By default, where the file says so.
        variable: The array to read from a .npz, .mat or HDF5 file that has several.
        datatype: The samples of a raw file, as SigMF names them: "cf32_le", "ri16_le", ...
        decimal: The decimal mark of a text file, "." or ",".
        time_column: Whether the first column of a table is time or an index, not samples.

    Raises:
        ValueError: The file is empty, damaged, not finite, too large or ambiguous.
    """
    return _open(Path(path), Options(**options), lambda source: None)


def read_capture(path: str | PathLike[str], **options: Any) -> Capture:
    """One channel of a file, in memory. The options are those of `open_capture`."""

    def fits(source: Source) -> None:
        size = source.length * source.dtype.itemsize
        check_size("the channel", size, MAX_ARRAY_BYTES, "Read it in pieces with open_capture")

    source = _open(Path(path), Options(**options), fits)
    return Capture(source.read(0, source.length), source.sample_rate, source.metadata)


def _open(path: Path, options: Options, accept: Callable[[Source], None]) -> Source:
    path = path.expanduser()
    if not path.is_file() and (meta := Path(f"{path}.sigmf-meta")).is_file():
        path = meta
    if not path.exists():
        raise FileNotFoundError(f"{path}: no such file")
    if not path.is_file():
        raise OSError(f"{path} is a folder, a pipe or a device, not a file")
    try:
        if not path.stat().st_size:
            raise ValueError("the file is empty")
        name = formats.detect(path, options)
        options.refuse_unused(name)
        source = formats.module(name).open_file(path, options)
        if source.length > MAX_SAMPLES:
            raise ValueError(f"{source.length:,} samples are over the limit of {MAX_SAMPLES:,}")
        accept(source)
        source.check()
    except ValueError as error:
        raise ValueError(f"{path}: {error}") from None
    rate = options.sample_rate or source.sample_rate
    return replace(source, sample_rate=rate, path=path, format=name)

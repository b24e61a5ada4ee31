"""NumPy's .npy, streamed. Pickled objects are never loaded."""

import math
import warnings
from dataclasses import replace
from pathlib import Path
from tokenize import TokenError
from typing import IO

import numpy as np
from numpy.lib import format as npy_format

from sblnet.captures import arrays
from sblnet.captures.binary import Layout, write_samples
from sblnet.captures.coding import Coding
from sblnet.captures.labels import Label
from sblnet.captures.limits import MAX_ARRAY_BYTES, check_size
from sblnet.captures.options import Options
from sblnet.captures.source import Blocks, Source
from sblnet.captures.timing import Axis, sample_rate

_HEAD_VALUES = 2**22  # Of all columns together, so that a wide array is judged by fewer rows.


def read_header(file: IO[bytes]) -> tuple[tuple[int, ...], bool, np.dtype]:
    """(shape, whether in Fortran order, dtype), leaving `file` at the first value."""
    try:
        if npy_format.read_magic(file) == (1, 0):
            return npy_format.read_array_header_1_0(file)
        return npy_format.read_array_header_2_0(file)
    except (ValueError, SyntaxError, TokenError, TypeError) as error:
        raise ValueError(f"this is not a NumPy array, or it is truncated: {error!s:.80}") from None


def open_file(path: Path, options: Options) -> Source:
    source, axes = _open(path, options)
    return replace(source, sample_rate=options.sample_rate or sample_rate(axes, {}))


def _open(path: Path, options: Options) -> tuple[Source, list[Axis]]:
    with path.open("rb") as file:
        shape, fortran, dtype = read_header(file)
        first = file.tell()
    if not arrays.is_numeric(dtype):
        raise ValueError(f"the array holds {dtype}, not numbers")
    size = math.prod(shape) * dtype.itemsize
    if (spare := path.stat().st_size - first - size) < 0:
        raise ValueError(f"the file is truncated: it lacks {-spare:,} bytes of its array")
    length, width, time_first = arrays.table_shape(shape)
    if spare:
        warnings.warn(f"{spare:,} bytes after the first array are not read", stacklevel=2)
    is_interleaved = time_first != fortran
    if dtype.names or (options.iq and width > 1 and dtype.kind != "c" and not is_interleaved):
        check_size("the array", size, MAX_ARRAY_BYTES, "Save the samples as one plain vector")
        return arrays.array_source({"": np.load(path)}, options, _save)

    def layout(at: int, coding: Coding) -> Layout:
        if is_interleaved:
            return Layout(
                path, [(first, size)], coding, width * dtype.itemsize, at * dtype.itemsize
            )
        return Layout(path, [(first + at * size // width, size // width)], coding)

    rows = min(length, arrays.HEAD, _HEAD_VALUES // width) if width > 1 else 1
    with path.open("rb") as file:
        if is_interleaved:
            heads = list(np.fromfile(file, dtype, rows * width, offset=first).reshape(rows, -1).T)
        else:
            heads = []
            for at in range(width):
                file.seek(first + at * size // width)
                heads.append(np.fromfile(file, dtype, rows))
    choice, axes = arrays.choose_columns([Label()] * width, heads, options)
    coding = Coding.of(dtype).paired() if len(choice.columns) == 2 else Coding.of(dtype)
    source = layout(choice.columns[0], coding).source(channels=choice.names, channel=choice.channel)
    return source, axes


def _save(path: Path, changed: arrays.Arrays) -> None:
    with path.open("wb") as file:
        np.save(file, changed[""])


def write_array(file: IO[bytes], blocks: Blocks, like: Source) -> None:
    dtype = arrays.array_dtype(like)
    header = {"descr": dtype.str, "fortran_order": False, "shape": (like.length,)}
    npy_format.write_array_header_1_0(file, header)
    write_samples(file, blocks, Coding.of(dtype))


def write(path: Path, blocks: Blocks, like: Source) -> None:
    with path.open("wb") as file:
        write_array(file, blocks, like)

"""NumPy's .npy, streamed. Pickled objects are never loaded."""

import math
from dataclasses import replace
from pathlib import Path
from tokenize import TokenError
from typing import IO

import numpy as np
from numpy.lib import format as npy_format

from sblnet.captures.arrays import Arrays, array_source, table_shape
from sblnet.captures.binary import Layout, write_samples
from sblnet.captures.coding import Coding
from sblnet.captures.limits import MAX_ARRAY_BYTES, check_size
from sblnet.captures.options import Options, numbered
from sblnet.captures.source import Blocks, Source


def read_header(file: IO[bytes]) -> tuple[tuple[int, ...], bool, np.dtype]:
    """(shape, whether in Fortran order, dtype), leaving `file` at the first value."""
    try:
        if npy_format.read_magic(file) == (1, 0):
            return npy_format.read_array_header_1_0(file)
        return npy_format.read_array_header_2_0(file)
    except (ValueError, SyntaxError, TokenError) as error:
        raise ValueError(f"this is not a NumPy array, or it is truncated: {error}") from None


def open_file(path: Path, options: Options) -> Source:
    with path.open("rb") as file:
        shape, fortran, dtype = read_header(file)
        first = file.tell()
    coding = Coding.of(dtype)
    length, channels, time_first = table_shape(shape)
    size = math.prod(shape) * dtype.itemsize
    if not coding.is_complex:
        options.mention_pair(channels)
    if channels == 1 or time_first != fortran:
        return Layout(path, [(first, size)], coding, options, channels).source()

    # The channels lie one after another.
    Layout(path, [(first, size)], coding, Options())  # Refuses a truncated file.
    if options.pairs(channels, coding.is_complex):
        check_size("an array with I and Q apart", size, MAX_ARRAY_BYTES, "Save it as complex")
        return array_source({"": np.load(path)}, options, _save)
    names = numbered(channels)
    channel, each = options.choose(names), length * dtype.itemsize
    source = Layout(path, [(first + channel * each, each)], coding, Options()).source()
    return replace(source, channels=names, channel=channel)


def _save(path: Path, arrays: Arrays) -> None:
    with path.open("wb") as file:
        np.save(file, arrays[""])


def array_dtype(like: Source) -> np.dtype:
    """The type that holds the samples as they read: real counts stay integers."""
    counts = not like.coding.scaled and not like.is_complex
    return like.coding.stored.newbyteorder("=") if counts else like.dtype


def write_array(file: IO[bytes], blocks: Blocks, like: Source) -> None:
    dtype = array_dtype(like)
    header = {"descr": dtype.str, "fortran_order": False, "shape": (like.length,)}
    npy_format.write_array_header_1_0(file, header)
    write_samples(file, blocks, Coding.of(dtype))


def write(path: Path, blocks: Blocks, like: Source) -> None:
    with path.open("wb") as file:
        write_array(file, blocks, like)

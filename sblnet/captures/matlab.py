"""MATLAB files: v4 through SciPy, v5 to v7 by their elements, and v7.3 as HDF5."""

import struct
from pathlib import Path

import numpy as np
import scipy.io

from sblnet.captures import formats, mat5
from sblnet.captures.arrays import Arrays, array_dtype, as_array, check_fits
from sblnet.captures.limits import MAX_ARRAY_BYTES, MAX_VARIABLES, check_number_of, check_size
from sblnet.captures.options import Options
from sblnet.captures.source import Blocks, Source
from sblnet.captures.variables import variable_source

check = check_fits
_V73_HEADER = 512  # The bytes before its HDF5.
_V4_BYTES = dict(enumerate([8, 4, 4, 2, 2, 1]))  # Of a value, by the tens of a variable's type.


def open_file(path: Path, options: Options) -> Source:
    with path.open("rb") as file:
        head = file.read(_V73_HEADER + len(formats.HDF5))
    if head.startswith(formats.HDF5) or head[_V73_HEADER:] == formats.HDF5:
        return formats.module("hdf5").open_file(path, options)
    check_size("the file", path.stat().st_size, MAX_ARRAY_BYTES)
    if 0 in head[:4]:  # A small number, where later versions have text.
        return _open_v4(path, options)
    stored = mat5.File(path.read_bytes())
    return variable_source(stored.shapes, stored.load, stored.save, options, unread=stored.unread)


def _check_v4(path: Path) -> None:
    """Walk the variables' headers, since SciPy allocates whatever they state."""
    at, count, size = 0, 0, path.stat().st_size
    with path.open("rb") as file:
        while len(head := file.read(20)) == 20:
            check_number_of("variables", count := count + 1, MAX_VARIABLES)
            order = ">" if any(head[2:4]) else "<"
            kind, rows, columns, is_complex, name = struct.unpack(f"{order}5I", head)
            values = rows * columns * (2 if is_complex else 1)
            if (at := at + 20 + name + values * _V4_BYTES.get(kind // 10 % 10, 8)) > size:
                raise mat5.damaged("a variable runs past the end")
            file.seek(at)


def _open_v4(path: Path, options: Options) -> Source:
    _check_v4(path)
    try:
        variables = scipy.io.loadmat(path, appendmat=False)
    except Exception as error:  # SciPy raises a dozen kinds.
        raise mat5.damaged(error) from None

    def save(target: Path, arrays: Arrays) -> None:
        scipy.io.savemat(target, variables | arrays, appendmat=False, format="4")

    shapes = {
        name: value.shape
        for name, value in variables.items()
        if isinstance(value, np.ndarray) and value.dtype.kind in "iufc"
    }
    return variable_source(shapes, variables.__getitem__, save, options)


def write(path: Path, blocks: Blocks, like: Source) -> None:
    samples = as_array(blocks, array_dtype(like))[:, None]
    rate = {"sample_rate": like.sample_rate} if like.sample_rate else {}
    scipy.io.savemat(path, {"samples": samples} | rate, appendmat=False)

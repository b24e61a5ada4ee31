"""MATLAB files: v4 through SciPy, v5 to v7 by their elements, and v7.3 as HDF5."""

import math
from pathlib import Path

import numpy as np
import scipy.io

from sblnet.captures import formats, mat5
from sblnet.captures.arrays import Arrays, array_dtype, as_array, check_fits
from sblnet.captures.limits import MAX_ARRAY_BYTES, check_size
from sblnet.captures.options import Options
from sblnet.captures.source import Blocks, Source
from sblnet.captures.variables import variable_source

check = check_fits


def open_file(path: Path, options: Options) -> Source:
    with path.open("rb") as file:
        head = file.read(520)
    if formats.HDF5 in (head[:8], head[512:]):
        return formats.module("hdf5").open_file(path, options)
    check_size("the file", path.stat().st_size, MAX_ARRAY_BYTES)
    if 0 in head[:4]:
        return _open_v4(path, options)
    stored = mat5.File(path.read_bytes())
    return variable_source(stored.shapes, stored.load, stored.save, options)


def _open_v4(path: Path, options: Options) -> Source:
    try:
        listed = scipy.io.whosmat(path, appendmat=False)
        full = sum(math.prod(map(int, shape)) for _, shape, kind in listed if kind != "sparse")
        if full > path.stat().st_size:
            raise EOFError("a variable runs past the end")
        variables = scipy.io.loadmat(path, appendmat=False)
    except Exception as error:  # SciPy raises a dozen kinds.
        raise ValueError(f"this is not a MATLAB file, or it is truncated: {error}") from None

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

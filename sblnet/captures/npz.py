"""NumPy's .npz. Pickled objects are never loaded."""

import math
import shutil
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from zipfile import BadZipFile, ZipFile

import numpy as np
from numpy.lib import format as npy_format

from sblnet.captures import npy
from sblnet.captures.arrays import Arrays, check_fits, variable_source
from sblnet.captures.limits import MAX_ARRAY_BYTES, check_size
from sblnet.captures.options import Options
from sblnet.captures.source import Blocks, Source


@contextmanager
def _opened(path: Path) -> Iterator[ZipFile]:
    try:
        with ZipFile(path) as archive:
            yield archive
    except (BadZipFile, EOFError, RuntimeError, zlib.error) as error:
        raise ValueError(f"this is not a .npz archive, or it is truncated: {error}") from None


def open_file(path: Path, options: Options) -> Source:
    path, shapes = path.absolute(), {}
    with _opened(path) as archive:
        size = sum(member.file_size for member in archive.infolist())
        for member in archive.namelist():
            if member.endswith(".npy"):
                with archive.open(member) as file:
                    shape, _, dtype = npy.read_header(file)
                if dtype.kind in "iufc":
                    shapes[member.removesuffix(".npy")] = shape
                    size = max(size, math.prod(shape) * dtype.itemsize)
    check_size("unpacked, the archive", size, MAX_ARRAY_BYTES)

    def load(name: str) -> np.ndarray:
        with _opened(path) as archive, archive.open(f"{name}.npy") as file:
            return npy_format.read_array(file, allow_pickle=False)

    def save(target: Path, arrays: Arrays) -> None:
        with _opened(path) as old, ZipFile(target, "w", old.infolist()[0].compress_type) as new:
            for member in old.namelist():
                if member.removesuffix(".npy") not in arrays:
                    with old.open(member) as kept, new.open(member, "w") as copy:
                        shutil.copyfileobj(kept, copy)
            for name, array in arrays.items():
                with new.open(f"{name}.npy", "w") as file:
                    npy_format.write_array(file, array, allow_pickle=False)

    return variable_source(shapes, load, save, options)


def check(path: Path, like: Source) -> None:
    check_fits(path, like)


def write(path: Path, blocks: Blocks, like: Source) -> None:
    with ZipFile(path, "w") as archive:
        with archive.open("samples.npy", "w") as file:
            npy.write_array(file, blocks, like)
        if like.sample_rate:
            with archive.open("sample_rate.npy", "w") as file:
                npy_format.write_array(file, np.array(like.sample_rate))

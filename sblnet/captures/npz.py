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
from sblnet.captures.arrays import Arrays, check_fits, is_numeric
from sblnet.captures.limits import MAX_ARRAY_BYTES, MAX_VARIABLES, check_number_of, check_size
from sblnet.captures.options import Options
from sblnet.captures.source import Blocks, Source
from sblnet.captures.variables import variable_source

check = check_fits


@contextmanager
def _opened(path: Path) -> Iterator[ZipFile]:
    try:
        with ZipFile(path) as archive:
            yield archive
    except PermissionError:
        raise
    except (BadZipFile, EOFError, OSError, RuntimeError, zlib.error) as error:
        raise ValueError(f"this is not a .npz archive, or it is truncated: {error!s:.80}") from None


def open_file(path: Path, options: Options) -> Source:
    path, shapes, unread = path.absolute(), {}, 0
    with _opened(path) as archive:
        size = sum(member.file_size for member in archive.infolist())
        check_number_of("variables", len(archive.infolist()), MAX_VARIABLES)
        for member in archive.namelist():
            if member.endswith(".npy"):
                with archive.open(member) as file:
                    shape, _, dtype = npy.read_header(file)
                if is_numeric(dtype):
                    shapes[member.removesuffix(".npy")] = shape
                    size = max(size, math.prod(shape) * dtype.itemsize)
                elif dtype.hasobject:
                    unread = max(unread, archive.getinfo(member).file_size)
    check_size("unpacked, the archive", size, MAX_ARRAY_BYTES)

    def load(name: str) -> np.ndarray:
        with _opened(path) as archive, archive.open(f"{name}.npy") as file:
            return npy_format.read_array(file, allow_pickle=False)

    def save(target: Path, arrays: Arrays) -> None:
        with ZipFile(path) as old, ZipFile(target, "w", old.infolist()[0].compress_type) as new:
            for member in dict.fromkeys([*old.namelist(), *(f"{name}.npy" for name in arrays)]):
                with new.open(member, "w") as file:
                    if (name := member.removesuffix(".npy")) in arrays:
                        npy_format.write_array(file, arrays[name], allow_pickle=False)
                    else:
                        with old.open(member) as kept:
                            shutil.copyfileobj(kept, file)

    return variable_source(shapes, load, save, options, unread=unread)


def write(path: Path, blocks: Blocks, like: Source) -> None:
    with ZipFile(path, "w") as archive:
        with archive.open("samples.npy", "w") as file:
            npy.write_array(file, blocks, like)
        if like.sample_rate:
            with archive.open("sample_rate.npy", "w") as file:
                npy_format.write_array(file, np.array(like.sample_rate))

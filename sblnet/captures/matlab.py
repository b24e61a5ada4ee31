"""MATLAB files: v4 to v7 through SciPy, and v7.3, which is HDF5, through h5py.

The fields of a structure count as variables, named "structure.field".
"""

import math
import shutil
import struct
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, BinaryIO

import h5py
import numpy as np
import scipy.io

from sblnet.captures.arrays import Arrays, check_fits, variable_source
from sblnet.captures.coding import Coding
from sblnet.captures.limits import MAX_ARRAY_BYTES, check_size
from sblnet.captures.npy import array_dtype
from sblnet.captures.options import Options
from sblnet.captures.source import Blocks, Source

_CLASSES = {"double": "f8", "single": "f4"}
_CLASSES |= {f"{u}int{8 * n}": f"{u or 'i'}{n}" for u in ("", "u") for n in (1, 2, 4, 8)}
_HEADER, _COMPRESSED = 128, 15


def open_file(path: Path, options: Options) -> Source:
    path = path.absolute()
    return _open_hdf5(path, options) if h5py.is_hdf5(path) else _open_classic(path, options)


def check(path: Path, like: Source) -> None:
    check_fits(path, like)


def write(path: Path, blocks: Blocks, like: Source) -> None:
    dtype = array_dtype(like)
    samples = np.concatenate(list(Coding.of(dtype).encode(blocks))).view(dtype)
    rate = {"sample_rate": like.sample_rate} if like.sample_rate else {}
    scipy.io.savemat(path, {"samples": samples} | rate, appendmat=False)


@contextmanager
def _damage_named() -> Iterator[None]:
    try:
        yield
    except (MemoryError, PermissionError):
        raise
    except Exception as error:  # The two libraries raise a dozen kinds between them.
        raise ValueError(f"this is not a MATLAB file, or it is truncated: {error}") from None


def _elements(file: BinaryIO) -> Iterator[tuple[int, int]]:
    """The type and size of each variable of a v5 file, with `file` at the variable's bytes."""
    order = {b"IM": "<", b"MI": ">"}.get(file.read(_HEADER)[-2:])
    while order and len(tag := file.read(8)) == 8:
        kind, size = struct.unpack(f"{order}II", tag)
        end = file.tell() + size
        yield kind, size
        file.seek(end)


def _unpacked_size(path: Path) -> int:
    """The bytes of all variables, from the tag with which each compressed one begins."""
    total = path.stat().st_size
    with path.open("rb") as file:
        order = "little" if file.read(_HEADER).endswith(b"IM") else "big"
        file.seek(0)
        for kind, size in _elements(file):
            if file.tell() + size > path.stat().st_size:
                raise EOFError("a variable runs past the end")
            if kind == _COMPRESSED:
                tag = zlib.decompressobj().decompress(file.read(min(size, 4096)), 8)
                total += int.from_bytes(tag[4:], order) - size  # type: ignore[arg-type]
    return total


def _open_classic(path: Path, options: Options) -> Source:
    with _damage_named():
        size = _unpacked_size(path)
    check_size("unpacked, the file", size, MAX_ARRAY_BYTES)
    with _damage_named():
        listed = scipy.io.whosmat(path, appendmat=False)
    # MATLAB stores doubles that are whole as smaller integers.
    size = sum(8 * math.prod(shape) for _, shape, kind in listed if kind == "double")
    check_size("unpacked, the file", size, MAX_ARRAY_BYTES)
    classes = {name: kind for name, _, kind in listed if kind in (*_CLASSES, "struct")}

    def read() -> dict[str, Any]:
        with _damage_named():
            loaded = scipy.io.loadmat(path, appendmat=False, variable_names=list(classes))
        return {name: _as_class(loaded[name], kind) for name, kind in classes.items()}

    def save(target: Path, arrays: Arrays) -> None:
        variables = read()
        for name, array in arrays.items():
            top, *fields = name.split(".")
            holder, key = variables, top
            for field in fields:
                holder, key = holder[key][0, 0], field
            holder[key] = array
        changed = {name.split(".")[0] for name in arrays}
        with path.open("rb") as old:
            is_native = old.read(_HEADER).endswith(b"IM")
        saved = {name: variables[name] for name in variables if name in changed or not is_native}
        scipy.io.savemat(target, saved, appendmat=False, long_field_names=True)
        if is_native:
            _append_others(path, target, [name not in changed for name, _, _ in listed])

    arrays = dict(_numeric_fields(read()))
    return variable_source(
        {n: a.shape for n, a in arrays.items()}, arrays.__getitem__, save, options
    )


def _as_class(array: np.ndarray, kind: str) -> np.ndarray:
    is_packed = array.dtype.kind in "iu" and kind in ("double", "single")
    return array.astype(_CLASSES[kind]) if is_packed else array


def _numeric_fields(
    variables: dict[str, Any], prefix: str = ""
) -> Iterator[tuple[str, np.ndarray]]:
    for name, value in variables.items():
        if not isinstance(value, np.ndarray):
            continue
        if value.dtype.names and value.shape == (1, 1):
            fields = {field: value[0, 0][field] for field in value.dtype.names}
            yield from _numeric_fields(fields, f"{prefix}{name}.")
        elif value.dtype.kind in "iufc":
            # Within a structure SciPy does not tell integers from doubles that were packed.
            yield (
                prefix + name,
                value.astype(float) if prefix and value.dtype.kind in "iu" else value,
            )


def _append_others(path: Path, target: Path, keep: list[bool]) -> None:
    """Copy variables as bytes, so that those SciPy cannot write survive too."""
    with path.open("rb") as old, target.open("ab") as new:
        for (kind, size), wanted in zip(_elements(old), keep, strict=False):
            if wanted:
                new.write(struct.pack("<II", kind, size) + old.read(size))


def _open_hdf5(path: Path, options: Options) -> Source:
    shapes, sizes = {}, {}

    def note(name: str, item: Any) -> None:
        if not isinstance(item, h5py.Dataset) or name.startswith("#"):
            return
        kind = np.asarray(item.attrs.get("MATLAB_class", "double")).astype(str).item()
        is_numeric = item.dtype.kind in "iufc" or item.dtype.names == ("real", "imag")
        is_here = not item.external and not item.is_virtual
        if is_numeric and is_here and kind in _CLASSES and "MATLAB_empty" not in item.attrs:
            shapes[name.replace("/", ".")] = item.shape
            sizes[name.replace("/", ".")] = item.nbytes

    with _damage_named(), h5py.File(path) as file:
        file.visititems(note)

    def load(name: str) -> np.ndarray:
        check_size(f"unpacked, the variable {name!r}", sizes[name], MAX_ARRAY_BYTES)
        with _damage_named(), h5py.File(path) as file:
            array = np.asarray(file[name.replace(".", "/")])
        return array["real"] + 1j * array["imag"] if array.dtype.names else array

    def save(target: Path, arrays: Arrays) -> None:
        shutil.copyfile(path, target)
        with h5py.File(target, "r+") as file:
            for name, array in arrays.items():
                if name not in shapes:
                    file[name] = array.reshape(1, 1)
                    file[name].attrs["MATLAB_class"] = np.bytes_("double")
                    continue
                dataset = file[name.replace(".", "/")]
                if dataset.dtype.names:
                    coding = Coding.of(dataset.dtype["real"])
                    parts = array.astype(complex).ravel().view(float)
                    array = next(coding.encode([parts])).ravel().view(dataset.dtype)
                dataset[...] = array.reshape(dataset.shape)

    return variable_source(shapes, load, save, options)

"""HDF5, which MATLAB v7.3 is too. Datasets are variables, and attributes are settings."""

import math
import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import islice
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from sblnet.captures.arrays import Arrays, array_dtype, as_array, check_fits, is_numeric
from sblnet.captures.limits import MAX_ARRAY_BYTES, MAX_VARIABLES, check_number_of, check_size
from sblnet.captures.options import Options
from sblnet.captures.source import Blocks, Source
from sblnet.captures.variables import scalar, variable_source

check = check_fits
_OWN_ATTRIBUTES = ("MATLAB_", "OCTAVE_", "H5PATH", "DIMENSION_", "REFERENCE_LIST", "_Netcdf")
_SINGLE = ((), (1,), (1, 1))  # The shapes of one value.
_SCALAR_BYTES = 2**16  # One value may lie in a chunk of any size, which is unpacked whole.


@contextmanager
def _opened(path: Path) -> Iterator[h5py.File]:
    try:
        with h5py.File(path) as file:
            yield file
    except PermissionError:
        raise
    except (OSError, KeyError, RuntimeError, TypeError) as error:
        raise ValueError(f"this is not an HDF5 file, or it is truncated: {error}") from None


def _places(file: h5py.File) -> list[str]:
    """The path of each dataset and group, outside MATLAB's store of cells and objects."""
    places: list[str] = []

    def add(place: bytes) -> None:
        if not place.startswith(b"#"):
            places.append(place.decode())
            check_number_of("datasets and groups", len(places), MAX_VARIABLES)

    h5py.h5o.visit(file.id, add)
    return places


def _holds_numbers(item: Any) -> bool:
    if not isinstance(item, h5py.Dataset) or item.external or item.is_virtual:
        return False
    kind = np.asarray(item.attrs.get("MATLAB_class", "double")).astype(str).item()
    is_number = kind in ("double", "single") or kind.lstrip("u").startswith("int")
    is_empty = item.shape is None or "MATLAB_empty" in item.attrs
    return is_number and not is_empty and is_numeric(item.dtype)


def _attributes(item: Any, owner: str) -> Iterator[tuple[str, Any]]:
    for key in item.attrs:
        if not str(key).startswith(_OWN_ATTRIBUTES) and item.attrs.get_id(key).shape in _SINGLE:
            value = scalar(np.asarray(item.attrs[key]))
            value = value.decode(errors="replace") if isinstance(value, bytes) else value
            if isinstance(value, str | int | float):
                yield f"{owner}.{key}".lstrip("."), value


def open_file(path: Path, options: Options) -> Source:
    path = path.absolute()
    places, shapes, sizes, scalars = {}, {}, {}, {}
    attributes: dict[str, Any] = {}

    def note(place: str, item: Any) -> None:
        # Octave makes each variable a group, with a type and a value.
        is_octave = "OCTAVE_NEW_FORMAT" in item.parent.attrs
        name = place.replace("/value", "") if is_octave or "/value/" in place else place
        name = name.replace("/", ".")
        attributes.update(_attributes(item, name))
        if _holds_numbers(item):
            places[name], shapes[name] = place, item.shape
            sizes[name] = max(item.size, math.prod(item.chunks or ())) * item.dtype.itemsize
            if item.size == 1 and sizes[name] < _SCALAR_BYTES:
                scalars[name] = np.asarray(item)

    with _opened(path) as file:
        attributes.update(_attributes(file, ""))
        for place in _places(file):
            note(place, file[place])
        objects = islice(file.get("#refs#", {}).values(), MAX_VARIABLES)
        unread = max((getattr(item, "nbytes", 0) for item in objects), default=0)

    def load(name: str) -> np.ndarray:
        if name in scalars:
            return scalars[name]
        check_size(f"unpacked, the variable {name!r}", sizes[name], MAX_ARRAY_BYTES)
        with _opened(path) as file:
            return np.asarray(file[places[name]])

    def save(target: Path, arrays: Arrays) -> None:
        shutil.copyfile(path, target)
        with h5py.File(target, "r+") as file:
            for name, array in arrays.items():
                if name in places:
                    file[places[name]][...] = array
                elif file.userblock_size and path.suffix.lower() == ".mat":
                    file[name] = array.reshape(1, 1)
                    file[name].attrs["MATLAB_class"] = np.bytes_("double")
                else:
                    file.attrs[name] = array

    return variable_source(shapes, load, save, options, attributes, unread)


def write(path: Path, blocks: Blocks, like: Source) -> None:
    with h5py.File(path, "w") as file:
        file["samples"] = as_array(blocks, array_dtype(like))
        if like.sample_rate:
            file["samples"].attrs["sample_rate"] = like.sample_rate

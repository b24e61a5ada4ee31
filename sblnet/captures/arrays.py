"""An array as a table: its longest axis is time, and its other axis or its fields are columns."""

import math
import warnings
from collections.abc import Callable
from dataclasses import replace
from numbers import Integral
from pathlib import Path

import numpy as np

from sblnet.captures.coding import Coding
from sblnet.captures.columns import Choice, choose
from sblnet.captures.labels import Label, split_unit
from sblnet.captures.limits import MAX_ARRAY_BYTES, check_channels, check_size
from sblnet.captures.options import Options, option
from sblnet.captures.source import BLOCK, Blocks, Source
from sblnet.captures.timing import Axis

Arrays = dict[str, np.ndarray]
Save = Callable[[Path, Arrays], None]
HEAD = 2**20  # The rows of an array from which its columns and its rate are judged.
# How MATLAB stores complex numbers in HDF5.
_COMPLEX = {np.dtype([("real", real), ("imag", real)]): both for real, both in ("fF", "dD")}
_H5PY_PARTS = {"r": "real", "i": "imag"}  # And how h5py names them, whole numbers too.


def is_numeric(dtype: np.dtype) -> bool:
    """Whether an array holds numbers, or records with numbers among their fields."""
    return not dtype.hasobject and (dtype.kind in "iufc" or bool(_fields(dtype)))


def _fields(dtype: np.dtype) -> list[str]:
    return [name for name in dtype.names or () if dtype[name].kind in "iufc"]


def table_shape(shape: tuple[int, ...]) -> tuple[int, int, bool]:
    """(length, columns, whether time is the first axis)."""
    if math.prod(shape) <= 0:
        raise ValueError("there are no samples")
    axes = [n for n in shape if n != 1] or [1]
    if len(axes) > 2:
        raise ValueError(f"the array has the shape {shape}; a capture has one axis, or two")
    return max(axes), check_channels(math.prod(axes) // max(axes)), axes[0] == max(axes)


def _columns(arrays: Arrays) -> tuple[list[Label], list[np.ndarray]]:
    """A label and a view [length] for each column. Two arrays are an I and a Q, by their names."""
    labels, columns = [], []
    for name, array in arrays.items():
        _, width, time_first = table_shape(array.shape)
        flat = array.squeeze()
        flat = flat.view(_COMPLEX.get(flat.dtype, flat.dtype))
        fields = _fields(flat.dtype)
        titles = _H5PY_PARTS.values() if fields == list(_H5PY_PARTS) else fields
        own = [Label(*split_unit(title)) for title in titles]
        for column in [np.atleast_1d(flat)] if width == 1 else flat.T if time_first else flat:
            labels += own or [Label(name if len(arrays) > 1 else "")]
            columns += [column[field] for field in fields] or [column]
    return labels, columns


def choose_columns(
    labels: list[Label], heads: list[np.ndarray], options: Options
) -> tuple[Choice, list[Axis]]:
    """The channel among the columns of an array, which begin with `heads`, and its axes."""
    # An array shows no names, so whoever gives a position may or may not have counted its times.
    is_counted = isinstance(options.channel, Integral) and options.time_column is None
    if is_counted and not labels[0].name and not options.iq:
        found = choose(labels, heads, replace(options, channel=0))
        if found.axes and options.channel:
            channel = options.channel
            if channel == len(labels) - 1:  # Only a count that includes the times gets so far.
                channel = len(found.names) - 1
            options = replace(options, channel=channel)
            warnings.warn(
                f"the array's first column holds times, so column "
                f"{choose(labels, heads, options).columns[0]} is read. Give "
                f"{option('time_column', True)} to count the channels after it, or "
                f"{option('time_column', False)} to count it too",
                stacklevel=2,
            )
    choice = choose(labels, heads, options)
    if not choice.axes and choice.names[0] == "0":
        is_complex = len(choice.columns) == 2 or np.iscomplexobj(heads[0])
        options.mention_unread(len(choice.names), is_complex)
    return choice, [Axis(labels[at], heads[at].real) for at in choice.axes]


def array_source(arrays: Arrays, options: Options, save: Save) -> tuple[Source, list[Axis]]:
    """A channel of `arrays`, and its axes. `save` writes the arrays back, changed."""
    labels, columns = _columns(arrays)
    choice, axes = choose_columns(labels, [column[:HEAD] for column in columns], options)
    parts = [columns[at] for at in choice.columns]
    coding = Coding.of(np.result_type(*parts))
    coding = coding.paired() if len(parts) == 2 else coding

    def fetch(start: int, count: int) -> np.ndarray:
        samples = parts[0][start : start + count].astype(coding.dtype)
        if len(parts) == 2:
            samples.imag = parts[1][start : start + count]
        return samples

    def rewrite(path: Path, blocks: Blocks, _rate: float | None) -> None:
        changed = {name: array.copy(order="K") for name, array in arrays.items()}
        targets, samples = _columns(changed)[1], np.concatenate(list(blocks))
        new = (samples.real, samples.imag) if len(parts) == 2 else (samples,)
        for at, values in zip(choice.columns, new, strict=True):
            pieces = (values[start : start + BLOCK] for start in range(0, len(values), BLOCK))
            targets[at][:] = as_array(pieces, targets[at].dtype)
        save(path, changed)

    source = Source(len(parts[0]), coding, fetch, rewrite=rewrite)
    return replace(source, channels=choice.names, channel=choice.channel), axes


def as_array(blocks: Blocks, dtype: np.dtype) -> np.ndarray:
    """All of `blocks` as one array [length] of `dtype`, rounded and saturated if it is whole."""
    return np.concatenate(list(Coding.of(dtype).encode(blocks))).view(dtype).ravel()


def array_dtype(like: Source) -> np.dtype:
    """The type that holds the samples as they read: real counts stay integers."""
    counts = not like.coding.scaled and not like.is_complex
    return like.coding.stored.newbyteorder("=") if counts else like.dtype


def check_fits(path: Path, like: Source) -> None:
    """Refuse to write a file that is read whole, if it would be too large to read again."""
    check_size(f"{path}: the capture", like.length * like.dtype.itemsize, MAX_ARRAY_BYTES)

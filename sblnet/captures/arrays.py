"""Which array of a file holds the samples, and which of its axes is time."""

import math
from collections.abc import Callable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from sblnet.captures.axis import even_rate
from sblnet.captures.coding import Coding
from sblnet.captures.labels import (
    TIME_NAME,
    iq_names,
    rate_from_settings,
    rate_setting,
    split_unit,
    states_timing,
    tidy,
    unit,
)
from sblnet.captures.limits import MAX_ARRAY_BYTES, check_size
from sblnet.captures.options import Options, numbered, option
from sblnet.captures.source import Blocks, Source
from sblnet.core.names import check_name

Arrays = dict[str, np.ndarray]
Shapes = Mapping[str, tuple[int, ...]]


def table_shape(shape: tuple[int, ...]) -> tuple[int, int, bool]:
    """(length, channels, whether time is the first axis): time is the longest axis."""
    if not math.prod(shape):
        raise ValueError("there are no samples")
    axes = [n for n in shape if n != 1] or [1]
    if len(axes) > 2:
        raise ValueError(f"the array has the shape {shape}; a capture has one axis, or two")
    return max(axes), math.prod(axes) // max(axes), axes[0] == max(axes)


def _as_table(array: np.ndarray) -> np.ndarray:
    """A view [length, channels]."""
    _, channels, time_first = table_shape(array.shape)
    flat = array.squeeze()
    return flat.reshape(-1, 1) if channels == 1 else flat if time_first else flat.T


def array_source(arrays: Arrays, options: Options, save: Callable[[Path, Arrays], None]) -> Source:
    """A channel of one array, or of an I and a Q array. `save` writes them back, changed."""
    coding = Coding.of(np.result_type(*arrays.values()))
    columns = [column for array in arrays.values() for column in _as_table(array).T]
    width = 2 if options.pairs(len(columns), coding.is_complex, len(arrays) == 2) else 1
    if width == 1 and not coding.is_complex:
        options.mention_pair(len(columns))
    names = numbered(len(columns) // width)
    channel = options.choose(names)
    chosen = slice(channel * width, (channel + 1) * width)
    coding = replace(coding, is_complex=coding.is_complex or width == 2)

    def fetch(start: int, count: int) -> np.ndarray:
        parts = [column[start : start + count] for column in columns[chosen]]
        return (parts[0] + 1j * parts[1] if width == 2 else parts[0]).astype(coding.dtype)

    def rewrite(path: Path, blocks: Blocks, _rate: float | None) -> None:
        changed = {name: array.copy(order="K") for name, array in arrays.items()}
        targets = [column for array in changed.values() for column in _as_table(array).T][chosen]
        stored, start = np.result_type(*arrays.values()), 0
        for octets in coding.encode(blocks):
            for target, values in zip(targets, octets.view(stored).T, strict=True):
                target[start : start + len(values)] = values
            start += len(octets)
        save(path, changed)

    return Source(len(columns[0]), coding, fetch, channels=names, channel=channel, rewrite=rewrite)


def variable_source(
    shapes: Shapes,
    load: Callable[[str], np.ndarray],
    save: Callable[[Path, Arrays], None],
    options: Options,
) -> Source:
    """The capture among named numeric variables, with its rate from a scalar or a time vector.

    `save` writes a copy of the file with the given variables replaced or added.
    """
    scalars: dict[str, Any] = {
        name: load(name).item() for name, shape in shapes.items() if math.prod(shape) == 1
    }
    vectors = [name for name, shape in shapes.items() if math.prod(shape) > 1]
    times = [name for name in vectors if TIME_NAME.fullmatch(split_unit(name)[0].split(".")[-1])]
    times = [name for name in times if _rises(load(name).ravel())]
    names = _signal_names(shapes, [name for name in vectors if name not in times], options)
    source = array_source(
        {name: load(name) for name in names},
        options,
        lambda path, changed: save(path, changed | rates),
    )

    settings = {name: str(value) for name, value in scalars.items()}
    rate = options.sample_rate or rate_from_settings(settings)
    times = [n for n in times if n not in names and math.prod(shapes[n]) == source.length]
    if rate is None and times:
        seconds = (unit(split_unit(times[0])[1]) or ("s", 1.0))[1]
        rate = tidy(even_rate(load(times[0]).ravel(), f"the variable {times[0]!r}") / seconds)
    rates: Arrays = {}
    if options.sample_rate:
        stated = [name for name in scalars if states_timing(name)] or ["sample_rate"]
        rates = {
            name: np.full(shapes.get(name, ()), rate_setting(name, options.sample_rate))
            for name in stated
        }
    return replace(
        source,
        sample_rate=rate,
        metadata=scalars,
        others=tuple(name for name in vectors if name not in (*names, *times)),
    )


def _rises(values: np.ndarray) -> bool:
    return np.isrealobj(values) and bool((values[1:] >= values[:-1]).mean() > 0.99)


def _signal_names(shapes: Shapes, signals: list[str], options: Options) -> list[str]:
    if options.variable is not None:
        return [check_name("variable", options.variable, shapes)]
    if not signals:
        raise ValueError("the file holds no numeric array of samples")
    # Short vectors beside a long one are settings: limits, filter taps and the like.
    longest = max(math.prod(shapes[name]) for name in signals)
    signals = [n for n in signals if math.prod(shapes[n]) > min(16, longest // 16)]
    if len(signals) == 2 and options.iq is not False:
        for i, q in (signals, signals[::-1]):
            is_vector = max(shapes[i]) == math.prod(shapes[i])
            if iq_names(i, q) and shapes[i] == shapes[q] and is_vector:
                return [i, q]
    if len(signals) > 1:
        listed = ", ".join(f"{name} {shapes[name]}" for name in signals)
        raise ValueError(f"the file holds several arrays: {listed}. Choose by {option('variable')}")
    return signals


def check_fits(path: Path, like: Source) -> None:
    """Refuse to write a file that is read whole, if it would be too large to read again."""
    check_size(f"{path}: the capture", like.length * like.dtype.itemsize, MAX_ARRAY_BYTES)

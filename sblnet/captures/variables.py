"""Which of a file's named variables is the signal, and which give its rate.

The fields of a structure and the members of a group are variables named "owner.name".
"""

import math
import warnings
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from sblnet.captures.arrays import HEAD, Arrays, Save, array_source
from sblnet.captures.axis import rises
from sblnet.captures.labels import Label, iq_names, split_unit, stated_unit, timing_setting
from sblnet.captures.options import Options, checked_rate, option
from sblnet.captures.settings import agree, stated_rate
from sblnet.captures.source import Blocks, Source
from sblnet.captures.timing import SPECTRUM, Axis, sample_rate, warn_of_rate
from sblnet.core.names import check_name

Shapes = Mapping[str, tuple[int, ...]]
# A copy keeps the user's variables, so a rate that was given against them needs a name of its own.
OVERRIDE = "sblnet_sample_rate"
_SHORT = 16  # Values. A vector of no more, beside a far longer one, is a setting.
_LISTED = 12  # Arrays, in a message.
_OBJECT_BYTES = 2**12  # A string or a date takes less than this, and holds no capture.


def variable_source(
    shapes: Shapes,
    load: Callable[[str], np.ndarray],
    save: Save,
    options: Options,
    attributes: Mapping[str, Any] | None = None,
    unread: int = 0,
) -> Source:
    """The capture among numeric variables of the given `shapes`.

    Args:
        save: Writes a copy of the file with the given variables replaced, or added at the top.
        attributes: Further settings, numbers or text, named like variables.
        unread: The bytes of the largest cell, table or other object, which are not read.
    """
    scalars = {name: scalar(load(name)) for name, shape in shapes.items() if math.prod(shape) == 1}
    scalars = dict(attributes or {}) | scalars
    vectors = [name for name, shape in shapes.items() if math.prod(shape) > 1]
    axes = {name: axis for name in vectors if (axis := _as_axis(name, shapes, load, scalars))}
    signals = [name for name in vectors if name not in axes]
    # A ramp on its own is the signal, unless it is called time.
    lone = [name for name, axis in axes.items() if not axis.label.is_time]
    names = _signal_names(shapes, signals or lone, options)
    added: Arrays = {}
    source, own_axes = array_source(
        {name: load(name) for name in names}, options, lambda path, new: save(path, new | added)
    )
    is_dwarfed = unread > max(2 * source.length * source.coding.size, _OBJECT_BYTES)
    if is_dwarfed and options.variable is None:
        warnings.warn(
            f"reading {names[0]!r}, but a larger cell, table or other object is not read. Give "
            f"{option('variable')} if that is right, or save the samples as a plain array",
            stacklevel=2,
        )
    rivals = [name for name in signals if name not in names and math.prod(shapes[name]) > _SHORT]
    places = {name: _distance(name, names[0], rivals) for name in (*scalars, *axes)}
    beside = {
        name: axes[name]
        for name in sorted(axes, key=places.__getitem__)
        if name not in names and math.prod(shapes[name]) == source.length
    }
    times = {n: a for n, a in beside.items() if not (a.label.is_index or a.label.is_frequency)}
    frequencies = [name for name, axis in beside.items() if axis.label.is_frequency]
    if frequencies and options.variable is None and not times and not own_axes:
        raise ValueError(
            f"{frequencies[0]!r} is a frequency: {SPECTRUM}. "
            f"If it is not, give {option('variable')}"
        )

    def own_rate() -> float | None:
        if OVERRIDE in scalars:
            return checked_rate(scalars[OVERRIDE])
        return _rate(own_axes, times, {name: str(v) for name, v in scalars.items()}, places)

    def rewrite(path: Path, blocks: Blocks, new_rate: float | None) -> None:
        added.clear()
        old_rate: float | None = math.nan
        with suppress(ValueError), warnings.catch_warnings(action="ignore"):
            old_rate = own_rate()
        if new_rate and new_rate != old_rate:
            is_free = old_rate is None and "sample_rate" not in (*shapes, *scalars)
            added["sample_rate" if is_free else OVERRIDE] = np.array(float(new_rate))
        assert source.rewrite
        source.rewrite(path, blocks, new_rate)

    return replace(
        source,
        sample_rate=options.sample_rate or own_rate(),
        metadata=scalars,
        others=tuple(name for name in vectors if name not in (*names, *times)),
        rewrite=rewrite,
    )


def scalar(array: np.ndarray) -> Any:
    """The one value in `array`. In single precision 2.5e-6 is that, and not 2.49999994e-6."""
    return float(str(array.ravel()[0])) if array.dtype.char == "f" else array.item()


def _is_vector(shape: tuple[int, ...]) -> bool:
    return max(shape) == math.prod(shape)


def _as_axis(
    name: str, shapes: Shapes, load: Callable[[str], np.ndarray], scalars: Mapping[str, Any]
) -> Axis | None:
    """A vector whose name suits time, an index or a frequency, if it also rises."""
    own, spelled = split_unit(name.rpartition(".")[2])
    label = Label(own, spelled or stated_unit(name, scalars))
    suits = label.may_be_time or label.is_index or label.is_frequency or own in ("x", "X")
    if not suits or not _is_vector(shapes[name]):
        return None
    values = load(name).ravel()[:HEAD].copy()
    return Axis(label, values) if values.dtype.kind in "iuf" and rises(values) else None


def _signal_names(shapes: Shapes, signals: list[str], options: Options) -> list[str]:
    if options.variable is not None:
        name = options.variable
        name = name if name in shapes else name.strip("/").replace("/", ".")
        return [check_name("variable", name, shapes)]
    if not signals:
        raise ValueError(
            "the file holds no numeric array of samples. Cells, tables and other objects are not "
            "read: save the samples as a plain array"
        )
    # Short vectors beside a long one are settings: limits, filter taps and the like.
    longest = max(math.prod(shapes[name]) for name in signals)
    signals = [n for n in signals if math.prod(shapes[n]) > min(_SHORT, longest // _SHORT)]
    if len(signals) == 2 and options.iq is not False:
        for i, q in (signals, signals[::-1]):
            if iq_names(i, q) and shapes[i] == shapes[q] and _is_vector(shapes[i]):
                return [i, q]
    if len(signals) > 1:
        listed = ", ".join(f"{name} {shapes[name]}" for name in signals[:_LISTED])
        listed += ", ..." if len(signals) > _LISTED else ""
        raise ValueError(f"the file holds several arrays: {listed}. Choose by {option('variable')}")
    return signals


def _distance(name: str, signal: str, rivals: list[str]) -> float:
    """The steps up from `signal` to an owner of `name`, and a half for going down another branch.

    It is infinite if that branch holds one of the `rivals`, the other signals.
    """
    owners, path = name.split(".")[:-1], signal.split(".")
    shared = 0
    while shared < min(len(owners), len(path)) and owners[shared] == path[shared]:
        shared += 1
    if shared == len(owners):
        return len(path) - shared
    branch = ".".join(owners[: shared + 1]) + "."
    is_taken = any(f"{rival}.".startswith(branch) for rival in rivals)
    return math.inf if is_taken else len(path) - shared + 0.5


def _rate(
    own_axes: list[Axis], times: dict[str, Axis], scalars: dict[str, str], places: dict[str, float]
) -> float | None:
    """The rate from the array's own axes, the nearest vector of `times`, or the `scalars`."""
    near = {name: text for name, text in scalars.items() if places[name] < math.inf}
    stated = None
    with suppress(ValueError):
        stated = stated_rate(near, places)
    # Times that lie farther off than a plain setting are some other signal's.
    reach = max(places[stated.name], 1) if stated and not stated.is_loose else math.inf
    nearest = min([reach, *(places[name] for name in times)])
    first, *others = [name for name in times if places[name] == nearest < math.inf] or [""]
    try:
        rate = sample_rate(own_axes + ([times[first]] if first else []), near, places)
    except ValueError:
        if own_axes or not stated:
            raise
        warn_of_rate(stated.rate, repr(stated.name), f"the times in {first!r} do not rise evenly")
        return stated.rate
    for name in others:
        with suppress(ValueError):
            if rate and (other := sample_rate([times[name]], {})) and not agree(rate, other):
                warn_of_rate(rate, repr(first), f"{name!r} gives {other:.9g} Hz")
    if rate:
        return rate
    # Another signal's steps are its own, but a converter's rate or a time axis is often shared.
    far = {n: text for n, text in scalars.items() if (timing_setting(n) or (0, ""))[1] == "Hz"}
    with suppress(ValueError):
        if rate := sample_rate(list(times.values()), far):
            warn_of_rate(rate, "another structure", "that holds samples of its own")
    return rate

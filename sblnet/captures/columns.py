"""Which columns of a table are time, and which the signal: one rule for text and for arrays."""

import warnings
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from sblnet.captures.axis import counts, is_ramp, rises
from sblnet.captures.labels import Label, iq_names
from sblnet.captures.options import Options, numbered, option
from sblnet.captures.timing import SPECTRUM

Columns = Sequence[np.ndarray]
_FEWEST_FLAGS = 32  # In fewer rows, a signal may be all 0 and 1 by chance.


class Choice(NamedTuple):
    """What the columns of a table are, by their positions.

    Attributes:
        axes: The columns of times or an index, the nearest on the channel's left first.
        names: Those of all the channels, of which `channel` is the one to read.
        columns: Its one column, or its I and its Q.
    """

    axes: list[int]
    names: tuple[str, ...]
    channel: int
    columns: list[int]


def choose(labels: Sequence[Label], columns: Columns, options: Options) -> Choice:
    """Sort `columns`, each [rows] with NaN where blank, into axes and channels, and pick one."""
    axes = _find_axes(labels, columns, options)
    signals = [at for at in range(len(labels)) if at not in axes]
    if not signals:
        raise ValueError("the file has times or an index, but no samples")
    groups = _group(signals, labels, np.iscomplexobj(columns[signals[0]]), options)
    names = tuple(labels[group[0]].name for group in groups)
    if not all(names) or len(set(names)) < len(names):
        names = numbered(len(names))
    channel = options.choose(names)
    if options.channel is None:
        flags = (is_flag(labels[group[0]], columns[group[0]]) for group in groups)
        if channel := next((at for at, flag in enumerate(flags) if not flag), 0):
            warnings.warn(
                f"reading {names[channel]!r}, since the columns before it are constant or hold "
                f"only 0 and 1. Give {option('channel')} to choose",
                stacklevel=2,
            )
    chosen = groups[channel]
    if level := labels[chosen[0]].decibels:
        warnings.warn(f"the values are levels in {level}, as in a spectrum", stacklevel=2)
    axes.sort(key=lambda at: (at > chosen[0], abs(at - chosen[0])))
    return Choice(axes, names, channel, chosen)


def is_flag(label: Label, column: np.ndarray) -> bool:
    """Whether a named column is a trigger, a strobe or a constant, as logic analysers save them."""
    if not label.name or label.is_signal or len(column) < _FEWEST_FLAGS:
        return False
    return bool(((column == 0) | (column == 1)).all() or (column == column[0]).all())


def _find_axes(labels: Sequence[Label], columns: Columns, options: Options) -> list[int]:
    axes: list[int] = []
    for at, (label, column) in enumerate(zip(labels, columns, strict=True)):
        if at == 0 and options.time_column is not None:
            is_axis = options.time_column
        elif label.is_signal:
            is_axis = False
        elif len(labels) == 1:
            is_axis = label.is_time and rises(column)
        elif label.is_time:
            is_axis = not axes or rises(column)
        elif at == 0:
            is_paired = options.iq and not label.name and len(labels) % 2 == 0
            is_axis = not is_paired and rises(column)
        elif at == len(labels) - 1 and not (axes or label.name or options.settles_pairs):
            is_axis = options.time_column is None and is_ramp(column)
        else:
            # Times after an index, as a table's row numbers are; or the same axis again.
            follows = axes == [0] and at == 1 < len(labels) - 1 and counts(columns[0])
            is_same = bool(axes) and np.array_equal(column, columns[axes[0]])
            is_named = label.is_index or label.may_be_time
            is_axis = (follows or is_same or is_named) and rises(column)
        if is_axis and label.is_frequency and options.time_column is None:
            raise ValueError(f"the column {label.name or label.unit!r} is a frequency: {SPECTRUM}")
        if is_axis:
            axes.append(at)
    return axes


def _group(
    signals: list[int], labels: Sequence[Label], is_complex: bool, options: Options
) -> list[list[int]]:
    """The one column of each channel, or its I and its Q."""

    def is_pair(i: int, q: int) -> bool:
        return iq_names(labels[i].name, labels[q].name)

    turns = signals[::-1] if len(signals) == 2 and is_pair(*signals[::-1]) else signals
    marked = len(turns) % 2 == 0 and all(map(is_pair, turns[::2], turns[1::2]))
    # Among other columns, I and Q are joined too; but a given position counts single columns.
    among = not marked and not is_complex and options.iq is not False
    if among and (options.iq or options.channel is None):
        groups: list[list[int]] = []
        for at in signals:
            last = groups[-1] if groups else []
            if len(last) == 1 and (is_pair(last[0], at) or is_pair(at, last[0])):
                last.insert(is_pair(last[0], at), at)
            else:
                groups.append([at])
        if len(groups) < len(signals):
            return groups
    if options.pairs(len(turns), is_complex, marked):
        return [turns[at : at + 2] for at in range(0, len(turns), 2)]
    return [[at] for at in signals]

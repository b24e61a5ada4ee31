"""The sample rate of a table or an array: from its times, or else from its settings."""

import math
import re
import warnings
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from sblnet.captures.axis import counts, even_rate, tidy
from sblnet.captures.labels import TIME_UNIT, Label, base_unit, unit, words
from sblnet.captures.options import option
from sblnet.captures.settings import SLOWEST, Stated, agree, roughly_agree, stated_rate

SPECTRUM = "this is a spectrum, not a capture of samples in time"
_OTHER_UNITS = re.compile(r"min(ute)?s?|h|hrs?|hours?|days?|ticks?|cycles?", re.I)


class Axis(NamedTuple):
    """Times or an index, `values` [n], which are off by `rounding` at most."""

    label: Label
    values: np.ndarray
    rounding: float = 0.0


def sample_rate(
    axes: Sequence[Axis], settings: Mapping[str, str], distances: Mapping[str, float] | None = None
) -> float | None:
    """The rate in Hz, from the first of `axes` that is time, or else as `stated_rate` gives it."""
    for axis in axes:
        label, times = axis.label, axis.values
        if len(times) < 2:
            continue
        what = repr(label.name) if label.name else "the first column"
        spelled = _own_unit(label)
        if base_unit(either := spelled or _setting_of_unit(settings)) == "Hz":
            raise ValueError(f"the axis is in {either}: {SPECTRUM}")
        if label.is_index or (counts(times) and not (spelled and label.is_time)):
            even_rate(times, what)
            continue
        try:
            stated = stated_rate(settings, distances)
        except ValueError:  # The times themselves will tell.
            stated = None
        spelled = spelled or _unit_of_times(settings, times, stated, what)
        if rate := _rate_of_times(axis, spelled, stated, what):
            return rate
        break
    if (stated := stated_rate(settings, distances)) and stated.doubt:
        warn_of_rate(stated.rate, repr(stated.name), stated.doubt)
    return stated.rate if stated else None


def warn_of_rate(rate: float, origin: str, doubt: str) -> None:
    warnings.warn(
        f"the sample rate is taken as {rate:.9g} Hz from {origin}, but {doubt}. "
        f"Give {option('sample_rate')} to settle it",
        stacklevel=3,
    )


def _own_unit(label: Label) -> str:
    """The unit of an axis, which may be any word of its name, as in "msSinceStart"."""
    found = (w for w in words(label.name) if base_unit(w) == "s" or _OTHER_UNITS.fullmatch(w))
    return label.unit or (label.name if unit(label.name) else next(found, ""))


def _rate_of_times(axis: Axis, spelled: str, stated: Stated | None, what: str) -> float | None:
    """The rate of times in the unit `spelled`; None where the settings know better."""
    times = axis.values
    base, factor = unit(spelled or "s") or ("", 1.0)
    if base != "s":
        if stated:
            return None
        raise ValueError(
            f"{what} is in {spelled!r}, which is no known unit of time. "
            f"Give {option('sample_rate')}"
        )
    is_whole = not spelled and (times == np.rint(times)).all() and times.any()
    if is_whole and not stated:
        return None  # Ticks of some clock: seconds would be a guess.
    try:
        likely = stated.rate * factor if stated else None
        rate = tidy(even_rate(times, what, axis.rounding, likely) / factor)
    except ValueError as error:
        if axis.label.is_time:
            raise
        raise ValueError(
            f"{error}; or {option('time_column', False)} if they are samples"
        ) from None
    if not spelled and not stated and rate < SLOWEST:
        warn_of_rate(rate, what, "that has no unit, and may be no time in seconds")
    if spelled or not stated or agree(rate, stated.rate):
        return rate
    # Seconds were only assumed. The stated rate may show that they are ms, µs, ns or ticks.
    if is_whole or any(math.isclose(rate * k, stated.rate, rel_tol=1e-3) for k in (1e3, 1e6, 1e9)):
        return None
    if not stated.is_loose and not roughly_agree(rate, stated.rate):
        warn_of_rate(rate, f"the times in {what}", f"{stated.name!r} gives {stated.rate:.9g} Hz")
    return rate


def _setting_of_unit(settings: Mapping[str, str]) -> str:
    named = (value for key, value in settings.items() if TIME_UNIT.fullmatch(key.split(".")[-1]))
    return next(named, "")


def _unit_of_times(
    settings: Mapping[str, str], times: np.ndarray, stated: Stated | None, what: str
) -> str:
    """The unit of `times` that a setting gives, unless the `stated` rate shows them as seconds.

    On some instruments, that setting is the unit of the screen's scale and not of the file.
    """
    spelled = _setting_of_unit(settings)
    base, factor = unit(spelled) or ("", 1.0)
    if base != "s" or factor == 1 or not stated:
        return spelled
    periods = stated.rate * (float(times[-1]) - float(times[0])) / (len(times) - 1)
    # A rate of a few Hz is rather an interval that is written in the same unit as the times.
    if abs(periods - 1) < 0.1:
        return "s" if stated.rate > 10 else spelled
    if periods > 0 and abs(periods * factor - 1) > 0.1:
        raise ValueError(
            f"{what} may be in {spelled!r} or in seconds, and neither fits the stated rate of "
            f"{stated.rate:.6g} Hz. Give {option('sample_rate')}"
        )
    return spelled

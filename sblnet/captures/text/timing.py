"""Which columns of a text file count time, and the sample rate that follows."""

import re
from collections.abc import Sequence
from contextlib import suppress

import numpy as np

from sblnet.captures.axis import even_rate
from sblnet.captures.labels import TIME_NAME, TIME_UNIT, rate_from_settings, tidy, unit
from sblnet.captures.options import Options, option
from sblnet.captures.text.header import Label

_INDEX = re.compile(
    r"#|n|no\.?|nr\.?|num(ber)?|idx|index|id|row|seq(uence)?|(samples?|points?)([ _]?(no\.?|#|"
    r"number|index))?|unnamed: 0",
    re.I,
)


def find_axes(labels: list[Label], values: np.ndarray, options: Options) -> list[int]:
    """The columns of `values` [rows, columns] that hold times or an index, and not samples."""
    axes: list[int] = []
    for at, label in enumerate(labels):
        column = values[:, at]
        column = column[~np.isnan(column)]
        steps = np.diff(column.real)
        rises = not column.imag.any() and len(steps) > 1 and _rises(steps)
        base = (unit(label.unit) or unit(label.name) or ("", 1))[0]
        if at == 0 and options.time_column is not None:
            is_axis = options.time_column
        elif base in ("V", "A") or re.match(r"(?i)ch(an(nel)?)?[\W_]*(\d|[a-d]\b)", label.name):
            is_axis = False
        elif len(labels) == 1:
            is_axis = _names_time(label) and rises
        elif _names_time(label):
            is_axis = rises or not axes
        elif at == 0 and base == "Hz" and rises:
            raise ValueError("the first column is a frequency: this is a spectrum, not a capture")
        elif at == 0:
            is_axis = rises
        else:
            # After an index, as a table's row numbers are; or the same axis again.
            is_time = axes == [0] and _counts(values[:, 0]) and at == 1 < len(labels) - 1
            is_same = bool(axes) and np.array_equal(values[:, at], values[:, axes[0]])
            is_axis = rises and (is_time or is_same or _names_index(label))
        if is_axis:
            axes.append(at)
    return axes


def _rises(steps: np.ndarray) -> bool:
    """Whether a column goes up as no signal does; a few faults are for `even_rate` to name."""
    if len(steps) < 8:
        return bool(steps[0] > 0 and np.allclose(steps, steps[0], rtol=0.01, atol=0))
    up, down = (steps > 0).sum(), (steps < 0).sum()
    return bool(up >= 4 and down <= up / 200 + (up > 16) and up > len(steps) / 100)


def _counts(column: np.ndarray) -> bool:
    return bool((column == np.rint(column.real)).all() and np.median(np.diff(column.real)) == 1)


def _names_index(label: Label) -> bool:
    return bool(_INDEX.fullmatch(label.unit or label.name))


def _names_time(label: Label) -> bool:
    base = (unit(label.unit) or unit(label.name) or ("", 1))[0]
    return base == "s" or bool(TIME_NAME.fullmatch(label.name))


def sample_rate(
    axes: Sequence[tuple[Label, np.ndarray, list[str]]], settings: dict[str, str]
) -> float | None:
    """The rate in Hz, from the first axis that is time, or else from the settings.

    Args:
        axes: Each with its label, its values [rows], and some of these as they were written.
    """
    for label, times, written in axes:
        if len(times) < 2:
            continue
        spelled = label.unit or (label.name if unit(label.name) else "")
        what = f"the column {label.name!r}" if label.name else "the first column"
        if _names_index(label) or (_counts(times) and not (spelled and _names_time(label))):
            even_rate(times, what)
            continue
        stated = None
        with suppress(ValueError):  # The times themselves will tell.
            stated = rate_from_settings(settings)
        spelled = spelled or _unit_of_settings(settings, times, stated, what)
        if not spelled and stated is None and (times == np.rint(times)).all() and times.any():
            return None  # Ticks of some clock: seconds would be a guess.
        base, factor = unit(spelled or "s") or ("", 1.0)
        if base != "s":
            if stated:
                return stated
            raise ValueError(
                f"{what} is in {spelled!r}, which is no known unit of time. "
                f"Give {option('sample_rate')}"
            )
        try:
            likely = stated and stated * factor
            return tidy(even_rate(times, what, _rounding(times, written), likely) / factor)
        except ValueError as error:
            if _names_time(label):
                raise
            raise ValueError(
                f"{error}; or {option('time_column', False)} if they are samples"
            ) from None
    return rate_from_settings(settings)


def _unit_of_settings(
    settings: dict[str, str], times: np.ndarray, stated: float | None, what: str
) -> str:
    """The unit of `times` that a setting gives, unless the `stated` rate shows them as seconds.

    On some instruments, that setting is the unit of the screen's scale and not of the file.
    """
    spelled = next((value for key, value in settings.items() if TIME_UNIT.fullmatch(key)), "")
    base, factor = unit(spelled) or ("", 1.0)
    if base != "s" or factor == 1 or not stated:
        return spelled
    periods = stated * (times[-1] - times[0]) / (len(times) - 1)
    # A rate of a few Hz is rather an interval that is written in the same unit as the times.
    if abs(periods - 1) < 0.1:
        return "s" if stated > 10 else spelled
    if periods > 0 and abs(periods * factor - 1) > 0.1:
        raise ValueError(
            f"{what} may be in {spelled!r} or in seconds, and neither fits the stated rate of "
            f"{stated:.6g} Hz. Give {option('sample_rate')}"
        )
    return spelled


def _rounding(times: np.ndarray, written: list[str]) -> float:
    """Half the last digit of the largest time, whether decimals or significant digits are fixed."""
    digits, places = [1], []
    for cell in written:
        if match := re.match(r"\D?(\d*)[.,]?(\d*)(?:[eEdD]([-+]?\d+))?$", cell):
            digits.append(len((match[1] + match[2]).lstrip("0")))
            places.append(int(match[3] or 0) - len(match[2]))
    if not places:
        return 0.0
    leading = np.floor(np.log10(abs(times).max())) if times.any() else -np.inf
    return 0.5 * 10.0 ** max(min(places), leading - max(digits) + 1)

"""Lists and ranges of numbers as people write them: 3, -10:10:0.5, 23-58 and [0 2 4]."""

import math
import re
import warnings
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

from sblnet.core.options import as_number
from sblnet.core.text import shown

# A dash after a digit or a unit ends a number. Any other is a sign.
_TO = re.compile(r":|\.\.|(?<=[\dBb]) ?[-–]")
_GAP = re.compile(r"(?<=\d) (?=[-+−]?\.?\d)")


def numbers(name: str, value: Any, most: int, unit: str = "") -> list[float]:
    """The finite numbers that `value` lists, in its order, or a ValueError past `most` of them.

    It is a number, a range, or several in a sequence or between commas. A range is FIRST:LAST,
    FIRST-LAST or FIRST:LAST:STEP, and includes both ends.
    """
    found: list[float] = []
    for part in _parts(value):
        first, last, step = _span(name, part, unit)
        count = int(min((last - first) / step + 1e-9, most)) + 1
        if len(found) + count > most:
            raise ValueError(f"{name} holds more than {most} values")
        found += [first + n * step for n in range(count)]
    return found


def ends(value: Any) -> Any:
    """The two ends of a range such as "-10:0", or a single value twice. A list stays as it is."""
    parts = list(_parts(value))
    if len(parts) != 1:
        return parts
    written = _fields(parts[0])
    return written * 2 if len(written) == 1 else written


def _parts(value: Any) -> Iterator[Any]:
    if isinstance(value, str):
        value = " ".join(value.split())
        bracketed = value[:1] + value[-1:] == "[]"
        yield from _parts([value[1:-1]]) if bracketed else value.split(",")
    elif isinstance(value, Mapping | bytes) or getattr(value, "ndim", None) == 0:
        yield value
    elif isinstance(value, Iterable):
        for item in value:
            if isinstance(item, str):  # In brackets, spaces also part the items, as in MATLAB.
                yield from _GAP.sub(",", " ".join(item.split())).split(",")
            else:
                yield from item if isinstance(item, range) else [item]
    else:
        yield value


def _fields(part: Any) -> list[Any]:
    return _TO.split(part) if isinstance(part, str) else [part]


def _span(name: str, part: Any, unit: str) -> tuple[float, float, float]:
    """The first value, the last and the step of a number or a range."""
    given = [as_number(field, unit) for field in _fields(part)]
    hint = ""
    if len(given) <= 3 and all(map(math.isfinite, given)):
        first, last, step = given[0], given[:2][-1], [*given[2:], 1][0]
        rises = first <= last and step > 0
        # Read as FIRST:STEP:LAST, it would hold more values, or is the only way to hold any.
        if len(given) == 3 and last > 0 and step > first and (step > last or not rises):
            hint = f". For MATLAB's {first:g}:{last:g}:{step:g}, write {first:g}:{step:g}:{last:g}"
        if rises:
            if hint:
                warnings.warn(f"{name} is read as FIRST:LAST:STEP{hint}", stacklevel=2)
            return first, last, step
    raise ValueError(
        f"{name} takes numbers and rising ranges FIRST:LAST or FIRST:LAST:STEP, "
        f"not {shown(part)}{hint}"
    )

"""Options, checked and converted. Use the value that each check returns.

A number may be text, with an SI prefix and the option's own unit: "1e-3", "20k", "400 kHz".
"""

import math
import re
from contextlib import suppress
from numbers import Integral
from typing import Any

from sblnet.core.text import shown

_QUANTITY = re.compile(r"([-+]?(?:\d+(?:\.\d*)?|\.\d+))(?:[eE]([-+]?\d{1,3}))? ?(\D*)")
_LARGE = {"": 0, "k": 3, "K": 3, "M": 6, "G": 9}
_SMALL = {"m": -3, "u": -6, "µ": -6, "μ": -6, "n": -9}
_RATE = re.compile(r"([kmg]?)(hz|sps|sa?/s)", re.IGNORECASE)


def as_number(value: Any, unit: str = "") -> float:
    """`value` as a float in `unit`, such as "Hz", "s", "m" or "dB"; NaN if it is no such number."""
    if isinstance(value, str):
        value = " ".join(value.replace("−", "-").split())
        if (match := _QUANTITY.fullmatch(value)) and (power := _power(match[3], unit)) is not None:
            return float(f"{match[1]}e{int(match[2] or 0) + power}")  # 1.1 * 1000 is not 1100.
    try:
        return math.nan if isinstance(value, bool) else float(value)
    except (TypeError, ValueError, OverflowError):
        return math.nan


def _power(suffix: str, unit: str) -> int | None:
    """The power of ten that the letters after a number stand for, if they suit `unit`."""
    if unit == "dB":
        return 0 if suffix.lower() in ("", "db") else None
    if unit == "Hz" and (rate := _RATE.fullmatch(suffix)):
        # "mhz" has lost its capitals. "mHz" has not, and no rate on a line is in millihertz.
        return None if rate[1] == "m" and not suffix.islower() else _LARGE[rate[1].upper()]
    if unit and suffix.endswith(unit):
        return (_LARGE | _SMALL).get(suffix.removesuffix(unit))
    return _LARGE.get(suffix)  # A bare m may as well be metres, minutes or a million.


def check_number(
    name: str, value: Any, low: float, high: float = math.inf, strict: bool = False, unit: str = ""
) -> float:
    """`value` as a finite float from `low` (above it, if `strict`) to `high`, or a ValueError."""
    number = as_number(value, unit)
    if not (math.isfinite(number) and low <= number <= high) or (strict and number == low):
        span = f"{'above' if strict else 'from'} {low:g}" + f" up to {high:g}" * (high < math.inf)
        span += f" {unit}" * bool(unit)
        raise ValueError(f"{name} must be a finite number {span}, not {shown(value)}")
    return number


def check_positive(name: str, value: Any, unit: str = "") -> float:
    """`value` as a finite float above 0, or a ValueError."""
    if not 0 < (number := as_number(value, unit)) < math.inf:
        of_unit = f" of {unit}" * bool(unit)
        raise ValueError(f"{name} must be a positive number{of_unit}, not {shown(value)}")
    return number


def check_count(name: str, value: Any, least: int = 0, most: float = math.inf) -> int:
    """`value`, such as 1e5 or "100k", as an int from `least` to `most`, or a ValueError."""
    if isinstance(value, str):
        with suppress(ValueError):
            value = int(value)  # A float would round a long seed.
    number = as_number(value)
    if not (number.is_integer() and least <= number <= most):
        span = f"from {least} " + (f"to {most}" if most < math.inf else "up")
        raise ValueError(f"{name} must be a whole number {span}, not {shown(value)}")
    return int(value) if isinstance(value, Integral) else int(number)


def check_flag(name: str, value: Any) -> bool:
    """`value` as a bool, or a ValueError: text such as "false" would count as true."""
    if value not in (True, False):
        raise ValueError(f"{name} must be true or false, not {shown(value)}")
    return bool(value)

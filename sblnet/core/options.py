"""Options, checked and converted. Use the value that each check returns."""

import math
from numbers import Integral
from typing import Any


def as_number(value: Any) -> float:
    """`value` as a float, or NaN if it is no number. Text counts: most YAML reads 1e-3 as text."""
    try:
        return math.nan if isinstance(value, bool) else float(value)
    except (TypeError, ValueError, OverflowError):
        return math.nan


def check_number(
    name: str, value: Any, low: float, high: float = math.inf, strict: bool = False
) -> float:
    """`value` as a finite float from `low` (above it, if `strict`) to `high`, or a ValueError."""
    number = as_number(value)
    if not (math.isfinite(number) and low <= number <= high) or (strict and number == low):
        span = f"{'above' if strict else 'from'} {low:g}" + f" up to {high:g}" * (high < math.inf)
        raise ValueError(f"{name} must be a finite number {span}, not {value!r}")
    return number


def check_positive(name: str, value: Any) -> float:
    """`value` as a finite float above 0, or a ValueError."""
    if not 0 < (number := as_number(value)) < math.inf:
        raise ValueError(f"{name} must be a positive number, not {value!r}")
    return number


def check_count(name: str, value: Any, least: int = 0, most: float = math.inf) -> int:
    """`value`, which may be written 1e5, as an int from `least` to `most`, or a ValueError."""
    number = math.nan if isinstance(value, str) else as_number(value)
    if not (number.is_integer() and least <= number <= most):
        span = f"from {least} " + (f"to {most}" if most < math.inf else "up")
        raise ValueError(f"{name} must be a whole number {span}, not {value!r}")
    return int(value) if isinstance(value, Integral) else int(number)


def check_flag(name: str, value: Any) -> bool:
    """`value` as a bool, or a ValueError: text such as "false" would count as true."""
    if value not in (True, False):
        raise ValueError(f"{name} must be true or false, not {value!r}")
    return bool(value)

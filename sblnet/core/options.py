"""Errors for numeric options that are out of range."""

import math
from numbers import Integral, Real


def check_count(name: str, value: int, least: int = 0) -> int:
    """Return `value`, or raise a ValueError unless it is a whole number from `least` up."""
    if isinstance(value, bool) or not isinstance(value, Integral) or value < least:
        raise ValueError(f"{name} must be a whole number from {least} up, not {value!r}")
    return int(value)


def check_positive(name: str, value: float) -> float:
    """Return `value`, or raise a ValueError unless it is a finite number above 0."""
    if isinstance(value, bool) or not isinstance(value, Real) or not 0 < value < math.inf:
        raise ValueError(f"{name} must be a positive number, not {value!r}")
    return float(value)

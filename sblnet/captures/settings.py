"""The sample rate that a file's settings state: in a header, as scalars or as attributes."""

import math
import re
from collections.abc import Mapping
from typing import NamedTuple

from sblnet.captures.axis import tidy
from sblnet.captures.labels import LOOSE, PREFIXES, split_unit, timing_setting, unit
from sblnet.captures.options import option

_QUANTITY = re.compile(r"(?<!\w)([-+]?(?:\d+[.,]?\d*|[.,]\d+)(?:[eE][-+]?\d+)?)\s*(\w+:|\S*)")
_THOUSANDS = re.compile(r"(?<![\d.,])[1-9]\d{0,2}((?:[.,]\d{3}){2,}|(?:['’\s]\d{3})+)(?!\d)")
_MAYBE_THOUSANDS = re.compile(r"[1-9]\d{0,2},\d{3}")
_FASTEST_SYMBOLS = 1e5  # Hz. Powerline symbols are slower, so a faster `Ts` or `rate` is samples'.


class Stated(NamedTuple):
    """A `rate` in Hz, the setting that gives it, and any reason to doubt it."""

    rate: float
    name: str
    is_loose: bool
    doubt: str = ""


def agree(first: float, second: float) -> bool:
    """Whether two rates are the same, but for the digits that a header leaves out."""
    return math.isclose(first, second, rel_tol=1e-4)


def stated_rate(
    settings: Mapping[str, str], distances: Mapping[str, float] | None = None
) -> Stated | None:
    """The rate that settings such as {"Sample Interval": "2 ns"} state, if any.

    A plain name goes before a loose one, then a setting near the samples, by `distances`, before
    a far one, and then the better name. Equals that disagree raise a ValueError.
    """
    ranked = [
        ((kind[0] >= LOOSE, (distances or {}).get(name, 0), kind[0]), name, kind[1])
        for name in settings
        if (kind := timing_setting(name))
    ]
    best, best_rank = None, (False, 0.0, 0)
    for rank, name, base in sorted(ranked):
        if best and rank[:2] != best_rank[:2]:
            break
        try:
            value = _quantity(name, settings[name], base)
        except ValueError:
            if best and rank != best_rank:
                continue
            raise
        is_code_rate = value and rank[0] and base == "Hz" and value <= 1
        if not value or is_code_rate:
            continue
        rate = value if base == "Hz" else tidy(1 / value)
        if not best:
            is_slow = rank[0] and rate < _FASTEST_SYMBOLS
            best = Stated(rate, name, rank[0], "it may describe symbols or bits" * is_slow)
            best_rank = rank
        elif not agree(rate, best.rate):
            if rank == best_rank:
                raise ValueError(
                    f"the file states several sample rates, in {best.name!r} and {name!r}. "
                    f"Give {option('sample_rate')}"
                )
            if not math.isclose(rate, best.rate, rel_tol=0.01):  # An interval may be rounded.
                best = best._replace(doubt=f"{name!r} gives {rate:.9g} Hz")
    return best


def _quantity(label: str, text: str, base: str) -> float | None:
    """A setting's positive value in the unit `base`, which its label or text may prefix."""
    text = _THOUSANDS.sub(lambda grouped: re.sub(r"\D", "", grouped[0]), text)
    if not (match := _QUANTITY.search(text)):
        return None
    if _MAYBE_THOUSANDS.fullmatch(match[1]):
        raise ValueError(
            f"the comma in {label!r}, {match[1]}, may be a decimal mark or may group thousands. "
            f"Give {option('sample_rate')}"
        )
    value, spelled = float(match[1].replace(",", ".")), match[2].strip("()[],;")
    if spelled.endswith(":"):  # The next channel's name, as in "CH1:2e-9 CH2:2e-9".
        spelled = ""
    if spelled in PREFIXES and spelled:
        spelled += base
    spelled = spelled or split_unit(label)[1]
    found = unit(spelled) if spelled else (base, 1.0)
    if not found or found[0] != base or not 1e-100 < value < 1e100:
        return None
    return tidy(value * found[1])

"""The sample rate that a file's settings state: in a header, as scalars or as attributes."""

import math
import re
from collections.abc import Mapping
from typing import NamedTuple

from sblnet.captures.axis import LARGEST, tidy
from sblnet.captures.labels import LOOSE, PREFIXES, split_unit, stated_unit, timing_setting, unit
from sblnet.captures.options import option

_QUANTITY = re.compile(r"(?<!\w)([-+]?(?:\d+[.,]?\d*|[.,]\d+)(?:[eE][-+]?\d+)?)\s*(\w+:|\S*)")
_THOUSANDS = re.compile(r"(?<![\d.,])[1-9]\d{0,2}((?:[.,]\d{3}){2,}|(?:['’\s]\d{3})+)(?!\d)")
_MAYBE_THOUSANDS = re.compile(r"[1-9]\d{0,2},\d{3}")
SLOWEST = 1.0  # Hz. A rate below it rather comes from a number whose unit was not given.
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


def roughly_agree(first: float, second: float) -> bool:
    """Whether two rates are the same, if one of them comes from an interval of a few digits."""
    return math.isclose(first, second, rel_tol=0.01)


class _Rank(NamedTuple):
    """Of a setting. The least is believed."""

    is_loose: bool
    distance: float
    name_rank: int


def stated_rate(
    settings: Mapping[str, str], distances: Mapping[str, float] | None = None
) -> Stated | None:
    """The rate that settings such as {"Sample Interval": "2 ns"} state, if any.

    A plain name goes before a loose one, then a setting near the samples, by `distances`, before
    a far one, and then the better name. Equals that disagree raise a ValueError.
    """
    ranked = [
        (_Rank(kind[0] >= LOOSE, (distances or {}).get(name, 0), kind[0]), name, kind[1])
        for name in settings
        if (kind := timing_setting(name))
    ]
    best, best_rank = None, _Rank(False, 0, 0)
    for rank, name, base in sorted(ranked):
        if best and (rank.is_loose, rank.distance) != (best_rank.is_loose, best_rank.distance):
            break
        try:
            value = _quantity(name, settings, base)
        except ValueError:
            if best and rank != best_rank:
                continue
            raise
        if not value or (rank.is_loose and base == "Hz" and value <= 1):  # A code rate.
            continue
        rate = value if base == "Hz" else tidy(1 / value)
        if not best:
            best, best_rank = Stated(rate, name, rank.is_loose, _doubt(rate, rank.is_loose)), rank
        elif rank == best_rank and not agree(rate, best.rate):
            raise ValueError(
                f"the file states several sample rates, in {best.name!r} and {name!r}. "
                f"Give {option('sample_rate')}"
            )
        elif not roughly_agree(rate, best.rate):
            best = best._replace(doubt=f"{name!r} gives {rate:.9g} Hz")
    return best


def _doubt(rate: float, is_loose: bool) -> str:
    if is_loose and rate < _FASTEST_SYMBOLS:
        return "it may describe symbols or bits"
    return "that is too slow for a capture" if rate < SLOWEST else ""


def _quantity(label: str, settings: Mapping[str, str], base: str) -> float | None:
    """A setting's positive value in the unit `base`, which its label or text may prefix."""
    text = _THOUSANDS.sub(lambda grouped: re.sub(r"\D", "", grouped[0]), settings[label])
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
    spelled = spelled or split_unit(label)[1] or stated_unit(label, settings)
    found = unit(spelled) if spelled else (base, 1.0)
    if not found or found[0] != base or not 1 / LARGEST < value < LARGEST:
        return None
    return tidy(value * found[1])

"""Times as text spells them: rounded to some digits, or as the time of day."""

import re

import numpy as np

from sblnet.captures.axis import even_rate

_CLOCK = re.compile(r"(?<!\d)(\d\d?):(\d\d):(\d\d?)(?:\.|,(?=\d+[\t;\"]))(\d{1,12})")
_CLOCK_ROWS = 2**16
_SOME = 199  # A prime, which falls in with no period of the rows.


def some(rows: np.ndarray) -> np.ndarray:
    """Enough of `rows`, from all over, to show how a column is spelled."""
    return rows[np.linspace(0, len(rows) - 1, min(len(rows), _SOME)).astype(int)]


def rounding(times: np.ndarray, written: list[str]) -> float:
    """Half the last digit of the largest time, whether decimals or significant digits are fixed."""
    digits, places = [1], []
    for cell in written:
        if match := re.match(r"\D?(\d*)[.,]?(\d*)(?:[eEdD]([-+]?\d+))?$", cell):
            digits.append(len((match[1] + match[2]).lstrip("0")))
            places.append(int(match[3] or 0) - len(match[2]))
    if not places:
        return 0.0
    leading = np.floor(np.log10(abs(times).max())) if times.any() else -np.inf
    return 0.5 * 10.0 ** min(max(min(places), leading - max(digits) + 1), 300)


def clock_rate(lines: list[str], rows: np.ndarray) -> float | None:
    """The rate of stamps such as 12:00:00.001 in the first `rows`, if they rise evenly."""
    ticks, places = [], 0
    for row in rows[:_CLOCK_ROWS]:
        if not (stamp := _CLOCK.search(lines[row])):
            return None
        hours, minutes, seconds, fraction = stamp.groups()
        whole = (int(hours) * 60 + int(minutes)) * 60 + int(seconds)
        ticks.append(whole * 10**12 + int(fraction.ljust(12, "0")))
        places = max(places, len(fraction))
    elapsed = (np.array(ticks) - ticks[0]) % (86400 * 10**12) / 1e12
    try:
        return even_rate(elapsed, "the stamps", 0.5 * 10.0**-places) if len(ticks) > 2 else None
    except ValueError:  # A computer's clock as the rows arrived, which says little of the samples.
        return None

"""Confidence intervals for error rates, and the SNR at which a curve meets a target.

Frames are independent and bits are not, so every interval is built from counts by frame.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

from scipy import special

TAIL = 0.025
"""The probability left outside each end of an interval: they are 95 % intervals."""


class Estimate(NamedTuple):
    """A value and its 95 % interval. An end that the data do not bound is infinite."""

    value: float
    low: float
    high: float

    def minus(self, other: "Estimate") -> "Estimate":
        """The difference, with the margins added in quadrature.

        That is exact for independent estimates, and cautious for two made on the same noise.
        """
        value = self.value - other.value
        below = math.hypot(self.value - self.low, other.high - other.value)
        above = math.hypot(self.high - self.value, other.value - other.low)
        return Estimate(value, value - below, value + above)


def proportion(hits: int, trials: int) -> Estimate:
    """The exact (Clopper-Pearson) interval of a binomial proportion."""
    low = special.betaincinv(hits, trials - hits + 1, TAIL) if hits else 0
    high = special.betaincinv(hits + 1, trials - hits, 1 - TAIL) if hits < trials else 1
    return Estimate(hits / trials, float(low), float(high))


def scatter(total: int, squares: int, frames: int) -> float:
    """The variance of a `total` of counts by frame, from the sum of their `squares`.

    It is never less than that of independent errors. One frame is taken to be one burst.
    """
    spread = (frames * squares - total**2) / (frames - 1) if frames > 1 else squares
    return max(spread, total)


def bursty_total(total: int, variance: float, burst: float, frames: int) -> Estimate:
    """The interval of an error count that comes in bursts.

    This is the gamma interval of Fay and Feuer (Statistics in Medicine 16, 1997): gamma laws of the
    count's mean and `variance`, the upper one with room for one more `burst` that chance left out.
    For independent errors it is the exact Poisson interval.
    """
    # Few frames give a rough variance; Student's t says how much wider that makes the interval.
    widen = (special.stdtrit(max(frames - 1, 2), TAIL) / special.ndtri(TAIL)) ** 2

    def quantile(mean: float, variance: float, level: float) -> float:
        return float(special.gammaincinv(mean**2 / variance, level) * variance / mean)

    low = quantile(total, widen * variance, TAIL) if total else 0.0
    return Estimate(total, low, quantile(total + burst, widen * variance + burst**2, 1 - TAIL))


def crossing(snr_db: Sequence[float], ber: Sequence[Estimate], target: float) -> Estimate | None:
    """The SNR from which the BER stays at or under `target`; None unless two points bracket it.

    log BER is interpolated, and a point without errors stands at its upper limit. The interval runs
    between the crossings of the lower and the upper limits.
    """
    value = _last_crossing(snr_db, [rate.value or rate.high for rate in ber], target)
    if not math.isfinite(value):
        return None
    low = _last_crossing(snr_db, [rate.low for rate in ber], target)
    return Estimate(value, low, _last_crossing(snr_db, [rate.high for rate in ber], target))


def _last_crossing(snr_db: Sequence[float], ber: Sequence[float], target: float) -> float:
    above = [at for at, rate in enumerate(ber) if rate > target]
    if not above:
        return -math.inf
    if (at := above[-1]) == len(ber) - 1:
        return math.inf
    share = math.log(ber[at] / target) / math.log(ber[at] / ber[at + 1]) if ber[at + 1] else 0
    return snr_db[at] + share * (snr_db[at + 1] - snr_db[at])

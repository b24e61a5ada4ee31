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

    log BER is interpolated. A point without errors stands at its upper limit, and says nothing if
    that is over the target. The interval runs between the crossings of the lower and upper limits.
    """
    points = [
        pair for pair in zip(snr_db, ber, strict=True) if pair[1].value or pair[1].high <= target
    ]
    values = [(snr, rate.value or rate.high) for snr, rate in points]
    lows = [(snr, rate.low) for snr, rate in points]
    highs = [(snr, rate.high) for snr, rate in points]
    last = _last_over(values, target)
    if not 0 <= last < len(points) - 1:
        return None
    surely_over = _last_over(lows, target)
    surely_under = next((at for at in range(last, len(points)) if highs[at][1] <= target), None)
    return Estimate(
        _between(values[last], values[last + 1], target),
        _between(lows[surely_over], lows[surely_over + 1], target)
        if surely_over >= 0
        else -math.inf,
        _between(highs[surely_under - 1], highs[surely_under], target)
        if surely_under
        else math.inf,
    )


def _last_over(curve: Sequence[tuple[float, float]], target: float) -> int:
    return max((at for at, (_, ber) in enumerate(curve) if ber > target), default=-1)


def _between(over: tuple[float, float], under: tuple[float, float], target: float) -> float:
    share = math.log(over[1] / target) / math.log(over[1] / under[1]) if under[1] else 0
    return over[0] + share * (under[0] - over[0])

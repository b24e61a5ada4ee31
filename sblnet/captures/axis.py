"""Whether numbers are an axis, and its rate if they were rounded when they were stored."""

import numpy as np

from sblnet.captures.options import option

LARGEST = 1e100  # Of a time or a rate, and of its inverse, so that their products stay finite.
_JITTER = 0.05  # Of a step. A missing row moves its neighbours by half a step or more.
_FEWEST_UNEVEN = 8  # Steps. Fewer rise by chance too, so they must also be equal.
_FEWEST_RAMP = 16  # Rows.
_DIGITS = 14  # Those of a double that a division leaves right.


def rises(column: np.ndarray) -> bool:
    """Whether `column` [n] goes up as no signal does; a few faults are for `even_rate` to name."""
    column = column[np.isfinite(column)]
    steps = np.diff(column.real.astype(float))
    if len(steps) < 2 or column.imag.any():
        return False
    if len(steps) < _FEWEST_UNEVEN:
        return bool(steps[0] > 0 and np.allclose(steps, steps[0], rtol=0.01, atol=0))
    # A long axis may step back now and then, and coarse stamps repeat up to a hundred times.
    up, down = (steps > 0).sum(), (steps < 0).sum()
    return bool(up >= 4 and down <= up / 200 + (up > 16) and up > len(steps) / 100)


def is_ramp(column: np.ndarray) -> bool:
    """Whether `column` [n] rises in equal steps, for long enough that it is no chance."""
    if len(column) < _FEWEST_RAMP or not rises(column):
        return False
    steps = np.diff(column.real.astype(float))
    return bool(np.ptp(steps) <= _JITTER * steps.mean())


def counts(column: np.ndarray) -> bool:
    """Whether `column` [n] is an index: whole numbers that go up in ones."""
    return bool((column == np.rint(column.real)).all() and np.median(np.diff(column.real)) == 1)


def tidy(value: float) -> float:
    """`value` without the rounding error of the division or the prefix that gave it."""
    return float(f"{value:.{_DIGITS}g}")


def even_rate(
    times: np.ndarray, what: str, rounding: float = 0.0, likely: float | None = None
) -> float:
    """Samples per unit of `times` [n], each of which may be off by `rounding`.

    Of the rates that fit, this is `likely`, or else the one with the fewest digits in it or in
    its step. A ValueError about `what` is raised if none fits.
    """
    is_single = times.dtype == np.float32
    if not (abs(times) < np.float64(LARGEST)).all():
        raise ValueError(f"the times in {what} are not all finite. Give {option('sample_rate')}")
    if times.dtype.kind in "iu":  # Nanoseconds since 1970 have more digits than a double.
        times = times.astype(np.int64) - times[0].astype(np.int64)
    times = times.astype(float)
    precision = np.finfo(np.float32 if is_single else float).eps * abs(times).max()
    rounding += precision
    elapsed = times - times[0]
    index = np.arange(len(times)) - (len(times) - 1) / 2
    step = float(index @ elapsed / (index @ index))

    def misfit(step: float) -> float:
        return float(np.ptp(elapsed - step * index)) / 2

    if likely and misfit(1 / likely) <= min(1.01 * rounding, 2 * misfit(step) + rounding / 2):
        return likely
    steps = np.diff(elapsed)
    usual = float(np.median(steps))
    # Rounding disturbs many steps, and a lost or repeated row only one.
    odd = abs(steps - usual) > 0.5 * usual
    has_gaps = usual > 0 and 0 < odd.sum() <= max(1, 0.02 * len(steps))
    is_too_coarse = rounding > elapsed[-1] / 8 and np.ptp(steps) > _JITTER * step
    if (
        min(step, elapsed[-1]) < 1 / LARGEST
        or has_gaps
        or is_too_coarse
        or misfit(step) > _JITTER * step + 1.2 * rounding
    ):
        at = int(abs(steps - usual).argmax())
        raise ValueError(
            f"the times in {what} do not rise evenly: sample {at} is at {times[at]:.12g} and the "
            f"next at {times[at + 1]:.12g}. Resample the capture, or give "
            f"{option('sample_rate')} to take its samples as evenly spaced"
        )
    # Stamps that are off at all were often computed in single precision.
    doubt = 2 * misfit(step) / elapsed[-1] + (1e-7 if misfit(step) > 8 * precision else 1e-14)
    for digits in range(_DIGITS):
        if abs((rate := float(f"{1 / step:.{digits}e}")) * step - 1) <= doubt:
            return rate
        if abs((short := float(f"{step:.{digits}e}")) / step - 1) <= doubt:
            return tidy(1 / short)
    return 1 / step

"""The rate of a time axis whose stamps were rounded when they were stored."""

import numpy as np

from sblnet.captures.labels import tidy
from sblnet.captures.options import option

_JITTER = 0.05  # Of a step. A missing row moves its neighbours by half a step or more.


def even_rate(
    times: np.ndarray, what: str, rounding: float = 0.0, likely: float | None = None
) -> float:
    """Samples per unit of `times` [n], each of which may be off by `rounding`.

    Of the rates that fit, this is `likely`, or else the one with the fewest digits in it or in
    its step. A ValueError about `what` is raised if none fits.
    """
    is_single = times.dtype == np.float32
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
    if step <= 0 or has_gaps or is_too_coarse or misfit(step) > _JITTER * step + 1.2 * rounding:
        at = int(abs(steps - usual).argmax())
        raise ValueError(
            f"the times in {what} do not rise evenly: sample {at} is at {times[at]:.12g} and the "
            f"next at {times[at + 1]:.12g}. Resample the capture, or give "
            f"{option('sample_rate')} to take its samples as evenly spaced"
        )
    # Stamps that are off at all were often computed in single precision.
    doubt = 2 * misfit(step) / elapsed[-1] + (1e-7 if misfit(step) > 8 * precision else 1e-14)
    for digits in range(14):
        if abs((rate := float(f"{1 / step:.{digits}e}")) * step - 1) <= doubt:
            return rate
        if abs((short := float(f"{step:.{digits}e}")) / step - 1) <= doubt:
            return tidy(1 / short)
    return 1 / step

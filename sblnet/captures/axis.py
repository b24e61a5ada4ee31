"""The step of a time axis whose stamps were rounded when they were stored."""

import numpy as np

from sblnet.captures.options import option

_JITTER = 0.05  # Of a step. A missing row moves its neighbours by half a step or more.


def even_rate(times: np.ndarray, what: str, rounding: np.ndarray | float = 0.0) -> float:
    """Samples per unit of `times` [n], each of which may be off by `rounding`.

    Of the rates that fit, the one with the fewest digits in it, or in its step, is returned.
    """
    # Stamps are often computed in single precision, however they are stored.
    single = np.finfo(np.float32).eps * abs(times).max()
    rounding = rounding + (single if (times.astype(np.float32) == times).all() else 0.0)
    elapsed = times.astype(float) - float(times[0])
    index = np.arange(len(times)) - (len(times) - 1) / 2
    step = float(index @ elapsed / (index @ index))
    residual = abs(elapsed - elapsed.mean() - step * index)
    slack = _JITTER * step + np.max(rounding) * 1.5
    if not step > 0 or residual.max() > slack or np.max(rounding) > elapsed[-1] / 4:
        at = int(abs(np.diff(elapsed) - np.median(np.diff(elapsed))).argmax())
        raise ValueError(
            f"the times in {what} do not rise evenly: sample {at} is at {times[at]:.12g} and the "
            f"next at {times[at + 1]:.12g}. Resample the capture, or give "
            f"{option('sample_rate')} to take its samples as evenly spaced"
        )
    doubt = 2 * residual.max() / elapsed[-1] + 1e-13
    for digits in range(15):
        rate = float(f"{1 / step:.{digits}e}")
        if abs(rate * step - 1) <= doubt:
            return rate
        if abs((short := float(f"{step:.{digits}e}")) / step - 1) <= doubt:
            return float(f"{1 / short:.14g}")
    return 1 / step

"""Pulses that the converter clipped. They look smaller than they were, but show by their level."""

import numpy as np
from scipy import special
from scipy.ndimage import maximum_filter1d, uniform_filter1d

FEWEST = 8  # Samples at the highest or lowest value, for it to be a rail of the converter.
REPEAT = 0.02  # Of the rail: a neighbour that differs less, one FFT size away, is a preamble's.
SURPLUS = 2.0  # Rails are pulses where this many times as common as Gaussian tails explain.
DEVIATION = 1.33  # Over the mean size of what did not clip: √(π/2), raised for the tails that did.
RESTORED = 3.0  # The factor by which such a sample is taken to have exceeded the limit.


def overshoot(samples: np.ndarray, size: int) -> np.ndarray:
    """What to add to `samples` [length] so that clipped pulses stand out again; mostly zeros.

    `size` is that of the FFT, in these samples.
    """
    parts = samples.view(samples.real.dtype)  # I and Q clip apart.
    span, high, low = size * len(parts) // len(samples), parts.max(), parts.min()
    railed = np.zeros(len(parts), bool)
    for rail in (high, low) if high > 0 > low else ():
        at = np.flatnonzero(parts == rail)
        for lag in (-span, span):
            moved = [
                parts.take(at + lag + step, mode="clip") - parts.take(at + step, mode="clip")
                for step in range(-2, 3)
            ]
            at = at[np.abs(moved).max(0) > REPEAT * abs(rail)]
        railed[at] = len(at) >= FEWEST
    if not railed.any():
        return np.zeros_like(samples)
    share = uniform_filter1d(railed.astype(float), 4 * span)
    unclipped = uniform_filter1d(1.0 - railed, span).clip(0.1)
    mean_size = uniform_filter1d(abs(parts) * ~railed, span) / unclipped
    deviation = DEVIATION * maximum_filter1d(mean_size, 4 * span) + 1e-30
    expected = special.erfc(min(high, -low) / deviation / 2**0.5)
    return ((RESTORED - 1) * parts * (railed & (share > SURPLUS * expected))).view(samples.dtype)

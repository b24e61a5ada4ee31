"""What an inspection finds, as plain data."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from sblnet.captures import Source
from sblnet.inspection.mains import LOWEST_RATE, SHORTEST, Mains
from sblnet.inspection.spectrum import Carrier


@dataclass(frozen=True, eq=False)
class Findings:
    """What noise is in a capture.

    Attributes:
        source: The capture, with its length, rate and channels.
        offset: The mean of a real capture, which is taken out before all else. That of a
            complex one is a carrier, and stays.
        rms, peak: In the capture's own units.
        kurtosis: E|x|⁴ / (E|x|²)². Gaussian noise has 3 if real, and 2 if complex.
        impulse_share: The share of samples which, without the carriers, are larger than all but
            one in 100,000 of a Gaussian background with the same median.
        impulse_power: Those samples' part of the power.
        pulse_period: Samples from pulse to pulse, where they repeat quickly and evenly.
        mains: None unless the periodicity is significant.
        carriers: The strongest first.
        spectrogram: Power over the mean power, [frequencies, times]. Frequencies rise to ½ cycle
            a sample from −½, or from 0 if the capture is real.
        model: The fitted noise, as a recipe and `noise_model` take it.
    """

    source: Source
    offset: float
    rms: float
    peak: float
    kurtosis: float
    impulse_share: float
    impulse_power: float
    pulse_period: float | None
    mains: Mains | None
    carriers: list[Carrier]
    spectrogram: np.ndarray = field(repr=False)
    model: dict[str, Any]


def mains_obstacle(source: Source) -> str | None:
    """Why a mains periodicity cannot be looked for in `source`, if it cannot."""
    if source.sample_rate is None:
        return "the sample rate is not known"
    if source.sample_rate < LOWEST_RATE:
        return f"the sample rate is under {LOWEST_RATE:g} Hz"
    if source.length < SHORTEST * source.sample_rate:
        return f"the capture is shorter than {SHORTEST * 1e3:g} ms"
    return None

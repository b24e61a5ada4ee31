"""Turning down hum and carriers in a working copy, since their leakage hides all else."""

from typing import NamedTuple

import numpy as np
from scipy import fft
from scipy.ndimage import percentile_filter

from sblnet.cleaning.spectra import mean_spectrum
from sblnet.link.ofdm import Ofdm

# A line is one of a comb unless it is this far above this percentile of an eighth of the band.
COMB_HEADROOM, COMB_RANK = 30.0, 85


class Ceiling(NamedTuple):
    """`headroom` times the quantile `rank` of the spectrum over the used tones.

    With `combs`, lines stay that have others like them nearby, since those are a train of pulses.
    """

    headroom: float
    rank: float
    combs: bool


GENTLE = Ceiling(5, 0.95, combs=True)  # For finding pulses, which must keep their shape.
STRICT = Ceiling(3, 0.5, combs=False)  # For finding frames, where any line might pass for a prefix.


def without_carriers(samples: np.ndarray, ofdm: Ofdm, limit: Ceiling) -> np.ndarray:
    """`samples` [length], filtered so that their spectrum stays under the `limit`."""
    span = min(4 * ofdm.fft_size, len(samples))
    frequencies, spectrum = fft.fftfreq(span), mean_spectrum(samples, span)
    band = spectrum[np.array(ofdm.used_tones) * span // ofdm.fft_size]
    ceiling = limit.headroom * np.quantile(band, limit.rank) + 1e-10 * spectrum.max()
    if limit.combs and spectrum.max() > ceiling:
        nearby = percentile_filter(spectrum, COMB_RANK, max(span // 8, 1), mode="wrap")
        ceiling = np.maximum(ceiling, COMB_HEADROOM * nearby)
    if (spectrum <= ceiling).all():
        return samples
    # Mirrored ends keep the filter's transients away from the samples.
    padded = np.pad(samples, 2 * span, mode="reflect")
    size, real = fft.next_fast_len(len(padded), ofdm.real), ofdm.real
    grid = (fft.rfftfreq if real else fft.fftfreq)(size)
    gains = np.sqrt(ceiling / np.maximum(spectrum, ceiling))
    gain = np.interp(grid, frequencies, gains, period=1).astype(samples.real.dtype)
    forward, back = (fft.rfft, fft.irfft) if real else (fft.fft, fft.ifft)
    return back(forward(padded, size) * gain, size)[2 * span : 2 * span + len(samples)]

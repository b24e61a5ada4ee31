"""Turning down hum and carriers in a working copy, since their leakage hides all else."""

import numpy as np
from scipy import fft, signal

from sblnet.link.ofdm import Ofdm


def without_carriers(samples: np.ndarray, ofdm: Ofdm, headroom: float, rank: float) -> np.ndarray:
    """`samples` [length], filtered so that their spectrum stays under a ceiling.

    The ceiling is `headroom` times the quantile `rank` of the spectrum over the used tones.
    """
    span = min(4 * ofdm.fft_size, len(samples))
    frequencies, spectrum = signal.welch(
        samples, nperseg=span, detrend=False, return_onesided=False
    )
    band = spectrum[np.array(ofdm.used_tones) * span // ofdm.fft_size]
    ceiling = headroom * np.quantile(band, rank) + 1e-10 * spectrum.max()
    if spectrum.max() <= ceiling:
        return samples
    # Mirrored ends keep the filter's transients away from the samples.
    padded = np.pad(samples, 2 * span, mode="reflect")
    size = fft.next_fast_len(len(padded))
    gains = np.sqrt(ceiling / spectrum.clip(ceiling))
    gain = np.interp(fft.fftfreq(size), frequencies, gains, period=1)
    filtered = fft.ifft(fft.fft(padded, size) * gain)[2 * span : 2 * span + len(samples)]
    return (filtered.real if ofdm.real else filtered).astype(samples.dtype)

"""Power spectra of samples, and where a layout's tones lie in them."""

import math

import numpy as np
from scipy import fft

from sblnet.link.ofdm import Ofdm


def mean_spectrum(samples: np.ndarray, size: int) -> np.ndarray:
    """The power density [size] of `samples` [length ≥ size] in FFT order, by Hann windows."""
    unit, window = float(abs(samples).max()) or 1.0, np.hanning(size + 2)[1:-1]
    windows = samples[: len(samples) // size * size].reshape(-1, size) / unit
    windows *= (window / np.linalg.norm(window)).astype(windows.real.dtype)
    return (abs(fft.fft(windows)) ** 2).mean(0, float) * unit**2


def tone_powers(samples: np.ndarray, windows: np.ndarray, ofdm: Ofdm) -> np.ndarray:
    """The mean power [N] of each tone in the FFT windows that begin at `windows`."""
    at = windows[:, None] + np.arange(ofdm.fft_size)
    return (abs(fft.fft(samples.take(at, mode="clip"))) ** 2).mean(0)


def occupied_bins(ofdm: Ofdm, ratio: float, size: int) -> np.ndarray:
    """Which bins [size] of another DFT the layout's tones reach, at `ratio` times its rate."""
    used = np.fft.fftfreq(ofdm.fft_size)[list(ofdm.used_tones)] / ratio * size
    used = np.concatenate([used, -used]) if ofdm.real else used
    reach = 0.5 * size / (ofdm.fft_size * ratio) + 0.5
    occupied = np.zeros(size, bool)
    for offset in np.linspace(-reach, reach, 2 * math.ceil(reach) + 1):
        occupied[np.trunc(used + offset + size + 0.5).astype(int) % size] = True
    return occupied

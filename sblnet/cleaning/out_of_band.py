"""Pulses that are far louder beside the band than the signal is in it.

They cost an FFT nothing, but they mislead a modem's gain control and its search for frames.
"""

from typing import Any

import numpy as np
import torch
from scipy.ndimage import grey_opening, maximum_filter1d, uniform_filter1d

from sblnet.cleaning.spectra import occupied_bins
from sblnet.link.ofdm import Ofdm

SIZE = 64  # Of the short-time transform, whose windows overlap by half.
GUARD = 2  # Bins beside the band that the window's main lobe reaches.
# A bin is a pulse's above this many times both the signal's level and its own steady one.
LOUD = 4.0
SHORTEST_STEADY = 3  # Symbols. What lasts as long is a carrier, or another signal, and stays.


def loud_pulses(samples: np.ndarray, ofdm: Ofdm) -> np.ndarray:
    """The part of `samples` [length] that such pulses are; zeros if there are none."""
    if len(samples) < 2 * SIZE:
        return np.zeros_like(samples)
    options: dict[str, Any] = {"n_fft": SIZE, "hop_length": SIZE // 2, "onesided": ofdm.real}
    window = torch.hann_window(SIZE)
    cells = torch.stft(torch.from_numpy(samples), **options, window=window, return_complex=True)
    power = abs(cells.numpy()) ** 2
    used = occupied_bins(ofdm, 1, SIZE)
    beside = ~maximum_filter1d(used, 2 * GUARD + 1, mode="wrap")[: len(power)]
    span = 2 * SHORTEST_STEADY * ofdm.symbol_pitch // SIZE + 1
    signal = maximum_filter1d(uniform_filter1d(power[used[: len(power)]].mean(0), span), 8 * span)
    rows = np.flatnonzero(beside & (power.mean(1) > signal.mean() / LOUD))
    if not len(rows):
        return np.zeros_like(samples)
    steady = grey_opening(uniform_filter1d(power[rows], 3), (1, span))
    ceiling, shares = LOUD * np.maximum(steady, signal), np.zeros_like(power)
    shares[rows] = (1 - ceiling / (power[rows] + 1e-30)).clip(0)
    pulses = cells * torch.from_numpy(shares)
    return torch.istft(
        pulses, **options, window=window, length=len(samples), return_complex=not ofdm.real
    ).numpy()

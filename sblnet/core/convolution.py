"""Filtering long runs, with the same rounding on any number of threads."""

import numpy as np
import scipy.fft
import torch
from torch import Tensor

from sblnet.core.draws import product


def filtered(source: Tensor, taps: Tensor) -> Tensor:
    """The settled part of a convolution: [..., L + T − 1] with [..., T] gives [..., L]."""
    size = scipy.fft.next_fast_len(source.shape[-1])
    spectrum = product(long_fft(source, size), long_fft(taps, size))
    result = long_fft(spectrum, size, inverse=True)[..., taps.shape[-1] - 1 : source.shape[-1]]
    return result if source.is_complex() or taps.is_complex() else result.real


def long_fft(x: Tensor, size: int, inverse: bool = False) -> Tensor:
    """The DFT, or its inverse, of `size` points along the last axis."""
    if not x.is_cpu:
        return (torch.fft.ifft if inverse else torch.fft.fft)(x, size)
    # torch splits a long transform over its threads, which changes the rounding with their number.
    return torch.from_numpy((scipy.fft.ifft if inverse else scipy.fft.fft)(x.numpy(), size))


def sharp_lowpass(factor: int) -> np.ndarray:
    """Taps for resampling by `factor`. Its transition is about a twelfth of the lower rate wide."""
    from scipy import signal  # It takes half a second to load.

    return signal.firwin(64 * factor + 1, 1 / factor, window=("kaiser", 8))

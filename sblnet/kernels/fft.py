"""The unitary FFT, in place on a complex array of vectors [N]: one transform in each lane.

The transforms save a pass by keeping tone k at position `scrambled(N)[k]`. Samples are in natural
order.
"""

import math
from functools import cache
from typing import Any

import numpy as np
import torch

from sblnet.kernels.backend import is_kernel_size
from sblnet.kernels.simd.ir import Complex
from sblnet.kernels.simd.jit import helper
from sblnet.kernels.simd.vector import traced

_BLOCK = 128  # Vectors that stay in the first-level cache while all their passes are made.


@cache
def scrambled(size: int) -> np.ndarray:
    """The bit-reversal permutation [N], which is its own inverse."""
    digits = size.bit_length() - 1
    return np.arange(size).reshape((2,) * digits).T.flatten()


@cache
def twiddles(size: int, dtype: torch.dtype) -> np.ndarray:
    """The second argument of every transform: exp(−j2πk/N) [N], at the precision of `dtype`."""
    if not is_kernel_size(size):
        raise ValueError(f"the FFT kernel takes powers of two from 4 up, not {size}")
    double = dtype in (torch.float64, torch.complex128)
    return np.exp(-2j * np.pi * np.arange(size) / size).astype("c16" if double else "c8")


@helper
def forward_scrambled(x: Any, twiddles: Any) -> None:
    """Samples to tones in bit-reversed order: radix 4, decimating in frequency, depth first."""
    size = len(x)
    block, scale = min(size, _BLOCK), 1 / math.sqrt(size)
    for start in range(0, size, block):
        span, stride = size, 1
        while span > 8:
            q = span >> 2
            if start & (span - 1) == 0:
                for group in range(start, start + block, span):
                    for k in range(q):
                        n, t = group + k, k * stride
                        a, b, c, d = _split(x[n], x[n + q], x[n + 2 * q], x[n + 3 * q])
                        x[n], x[n + q] = a, b * twiddles[2 * t]
                        x[n + 2 * q], x[n + 3 * q] = c * twiddles[t], d * twiddles[3 * t]
            span, stride = q, 4 * stride
        for n in range(start, start + block, span):
            if span == 4:
                a, b, c, d = _split(x[n], x[n + 1], x[n + 2], x[n + 3])
            else:
                a, b, c, d, e, f, g, h = _split(
                    x[n], x[n + 1], x[n + 2], x[n + 3], x[n + 4], x[n + 5], x[n + 6], x[n + 7]
                )
                x[n + 4], x[n + 5], x[n + 6], x[n + 7] = e * scale, f * scale, g * scale, h * scale
            x[n], x[n + 1], x[n + 2], x[n + 3] = a * scale, b * scale, c * scale, d * scale


@helper
def inverse_scrambled(x: Any, twiddles: Any) -> None:
    """Tones in bit-reversed order to samples: the steps of `forward_scrambled`, backwards."""
    size = len(x)
    block, scale = min(size, _BLOCK), 1 / math.sqrt(size)
    leaf = 4 if size & 0x5555555555555555 else 8  # 4 for the powers of four
    for start in range(0, size, block):
        stop = start + block
        for n in range(start, stop, leaf):
            if leaf == 4:
                a, b, c, d = _merge(x[n], x[n + 1], x[n + 2], x[n + 3])
            else:
                a, b, c, d, e, f, g, h = _merge(
                    x[n], x[n + 1], x[n + 2], x[n + 3], x[n + 4], x[n + 5], x[n + 6], x[n + 7]
                )
                x[n + 4], x[n + 5], x[n + 6], x[n + 7] = e * scale, f * scale, g * scale, h * scale
            x[n], x[n + 1], x[n + 2], x[n + 3] = a * scale, b * scale, c * scale, d * scale
        q = leaf
        while q < size and stop & (4 * q - 1) == 0:
            stride = size // (4 * q)
            for group in range(stop - max(block, 4 * q), stop, 4 * q):
                for k in range(q):
                    n, t = group + k, k * stride
                    x[n], x[n + q], x[n + 2 * q], x[n + 3 * q] = _merge(
                        x[n],
                        x[n + q] * twiddles[2 * t].conjugate(),
                        x[n + 2 * q] * twiddles[t].conjugate(),
                        x[n + 3 * q] * twiddles[3 * t].conjugate(),
                    )
            q *= 4


def _turned(x: Complex, eighths: int) -> Complex:
    """x·exp(j2π·eighths/8), for −3 to 3 eighths, with no needless products."""
    if eighths < 0:
        return _turned(x.conjugate(), -eighths).conjugate()
    if eighths >= 2:
        x = Complex(-x.imag, x.real)
    return Complex(x.real - x.imag, x.real + x.imag) * math.sqrt(0.5) if eighths % 2 else x


@traced
def _split(*x: Complex) -> tuple[Complex, ...]:
    """The unscaled DFT of up to 8 values, in bit-reversed order."""
    if (half := len(x) // 2) == 0:
        return x
    sums = [x[k] + x[k + half] for k in range(half)]
    differences = [_turned(x[k] - x[k + half], -4 * k // half) for k in range(half)]
    return _split(*sums) + _split(*differences)


@traced
def _merge(*x: Complex) -> tuple[Complex, ...]:
    """The unscaled inverse of `_split`."""
    if (half := len(x) // 2) == 0:
        return x
    odd = [_turned(value, 4 * k // half) for k, value in enumerate(_merge(*x[half:]))]
    pairs = list(zip(_merge(*x[:half]), odd, strict=True))
    return (*(a + b for a, b in pairs), *(a - b for a, b in pairs))

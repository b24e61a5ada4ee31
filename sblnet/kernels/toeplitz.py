"""The E-step on one run of K ≤ N/2 tones, a symbol in each lane: the twin of `sbl.toeplitz`."""

import math
from functools import lru_cache
from typing import Any

import numpy as np

from sblnet.kernels import fft
from sblnet.kernels.simd import lanes
from sblnet.kernels.simd.jit import helper


@lru_cache(maxsize=64)
def schedule(size: int, first: int, count: int) -> tuple[np.ndarray, np.ndarray]:
    """Where a scrambled FFT keeps bins 0 to K − 1 [K], and each place's bin above `first` [N]."""
    place = fft.scrambled(size)
    return place[:count].astype(np.uint32), (place - first) % size


@helper
def workspace(plan: Any, like: Any, size: int) -> Any:
    """The scratch arrays of `solve`."""
    return lanes.complex_zeros((2, len(plan[0]) + 1), like), lanes.complex_zeros((2, size), like)


@helper
def solve(spread: Any, q: Any, s: Any, plan: Any, twiddles: Any, work: Any, stray: bool) -> None:
    """Turn the samples in `q` into FᴴC⁻¹F·q, and put diag(FᴴC⁻¹F) in `s`; C = F·diag(spread)·Fᴴ.

    `stray` says that `q` holds other tones too.
    """
    place, height = plan
    lags, predictor, response, spare = work[0][0], work[0][1], work[1][0], work[1][1]
    size, count = len(q), len(place)
    if stray:
        _pass(q, height, np.int64(0), count, twiddles)
    for n in range(size):
        spare[n] = spread[n] * (1 / math.sqrt(size))
    fft.forward_scrambled(spare, twiddles)
    for m in range(count):
        lags[m] = spare[place[m]]
    inverse = 1 / _levinson(lags, predictor, count)
    for n in range(size):
        response[n], spare[n] = 0, 0
    for m in range(count):
        response[place[m]], spare[place[m]] = predictor[m], predictor[m] * (count - 2 * m)
    fft.inverse_scrambled(response, twiddles)
    fft.inverse_scrambled(spare, twiddles)
    for n in range(size):
        u = response[n]
        s[n] = (u.real * spare[n].real + u.imag * spare[n].imag) * inverse
        spare[n], q[n] = u * q[n], lanes.conj(u) * q[n]
    _pass(spare, height, count, 2 * count - 1, twiddles)
    _pass(q, height, np.int64(0), count, twiddles)
    for n in range(size):
        q[n] = (response[n] * q[n] - lanes.conj(response[n]) * spare[n]) * (inverse * size)


@helper
def _levinson(lags: Any, predictor: Any, count: int) -> Any:
    """Find the `predictor` a with a₀ = 1 and C·a = E·e₁, and return E."""
    predictor[0] = 1
    error = lags[0].real
    for order in range(1, count):
        excess = lags[order]
        for j in range(1, order):
            excess += predictor[j] * lags[np.uint64(order - j)]
        reflection = excess * (-1 / error)
        error *= 1 - lanes.power(reflection)
        predictor[order] = reflection
        for j in range(1, order // 2 + 1):
            mirror = np.uint64(order - j)
            a, b = predictor[j], predictor[mirror]
            predictor[j] = a + reflection * lanes.conj(b)
            predictor[mirror] = b + reflection * lanes.conj(a)
    return error


@helper
def _pass(x: Any, height: Any, low: int, high: int, twiddles: Any) -> None:
    """Keep the tones of `x` whose `height` is in [low, high)."""
    fft.forward_scrambled(x, twiddles)
    for k in range(len(x)):
        if not low <= height[k] < high:
            x[k] = 0
    fft.inverse_scrambled(x, twiddles)

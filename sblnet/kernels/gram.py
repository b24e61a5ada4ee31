"""The E-step on any set of K tones in R runs, in O(R·K² + R·N log N), a symbol in each lane.

C is the Gram matrix of the monomials z^k under the weight γ + σ² on the unit circle. They are made
orthogonal one at a time, the runs taking turns and all ending together. Multiplying by z keeps
inner products, so z times a run's last polynomial lacks only orthogonality to one backward
polynomial for each run. With one run this is Levinson's recursion.
"""

import math
from functools import lru_cache
from typing import Any

import numpy as np

from sblnet.kernels import fft
from sblnet.kernels.simd import lanes
from sblnet.kernels.simd.jit import helper


@lru_cache(maxsize=64)
def schedule(size: int, runs: tuple[tuple[int, int], ...]) -> tuple[np.ndarray, ...]:
    """The order in which to take the tones of `runs`, each (first bin, length), as index tables.

    Returns:
        For each tone [K]: its run; the tone below it in that run, or K if none; its place in a
        scrambled FFT; its exponent. For each run: its first tone [R], and the place of the lag
        from there to each tone [R, K].
    """
    runs = tuple(sorted(runs, key=lambda run: -run[1]))
    tones = [
        (run, first + length - left)
        for left in range(runs[0][1] if runs else 0, 0, -1)
        for run, (first, length) in enumerate(runs)
        if left <= length
    ]
    order = {tone: at for at, tone in enumerate(tones)}
    owner, bins = np.array(tones, np.int64).reshape(-1, 2).T.copy()
    below = np.array([order.get((run, k - 1), len(tones)) for run, k in tones], np.uint32)
    heads = np.array([order[run, first] for run, (first, _) in enumerate(runs)], np.int64)
    place = fft.scrambled(size).astype(np.uint32)
    exponents = bins - (bins.mean() if runs else 0.0)
    return (
        owner,
        below,
        place[bins % size],
        exponents,
        heads,
        place[(bins[heads, None] - bins) % size],
    )


@helper
def workspace(plan: Any, like: Any, size: int) -> Any:
    """The scratch arrays of `solve`."""
    runs, count = plan[5].shape
    return (
        lanes.complex_zeros((2 * runs + 2, count + 1), like),
        lanes.zeros(2 * runs, like),
        lanes.complex_zeros(runs, like),
        lanes.complex_zeros(size, like),
    )


@helper
def solve(spread: Any, q: Any, s: Any, plan: Any, twiddles: Any, work: Any) -> Any:
    """Turn the samples in `q` into FᴴC⁻¹F·q, and put diag(FᴴC⁻¹F) in `s`; C = F·diag(spread)·Fᴴ.

    Returns how far Σ spread·s, the trace of C⁻¹C, is from K. The recursion is less stable than a
    factorisation, and this shows when a burst of very strong samples has upset it.
    """
    _, _, place, exponents, heads, _ = plan
    polynomials, energy, _, spare = work
    size, count, runs = len(q), len(place), len(heads)
    z, x = 2 * runs, 2 * runs + 1
    least = spread[0]
    for n in range(size):
        spare[n] = spread[n] * (1 / math.sqrt(size))
        least = lanes.minimum(least, spread[n])
        s[n] = 0
    fft.forward_scrambled(spare, twiddles)
    fft.forward_scrambled(q, twiddles)
    for j in range(count):
        polynomials[z, j] = q[place[j]]
    _orthogonalise(least, plan, work)

    # Christoffel and Darboux: the sum of |polynomial|² over all K follows from the last 2R.
    for row in range(2 * runs):
        _clear(q)
        _clear(spare)
        for j in range(count):
            q[place[j]] = polynomials[row, j]
            spare[place[j]] = polynomials[row, j] * (exponents[j] + (row < runs))
        fft.inverse_scrambled(q, twiddles)
        fft.inverse_scrambled(spare, twiddles)
        weight = (1.0 if row < runs else -1.0) / energy[row]
        for n in range(size):
            s[n] += weight * (q[n].real * spare[n].real + q[n].imag * spare[n].imag)
    _clear(q)
    for j in range(count):
        q[place[j]] = polynomials[x, j]
    fft.inverse_scrambled(q, twiddles)
    trace = spread[0] * s[0]
    for n in range(1, size):
        trace += spread[n] * s[n]
    return abs(trace - count)


@helper
def _orthogonalise(least: Any, plan: Any, work: Any) -> None:
    """Fill the rows of `polynomials`: R forward ones, R backward ones, and after z, x = C⁻¹z.

    `spare` holds C's lags. No squared norm in `energy` can be below the `least` weight. Until a run
    begins, its backward row holds what the polynomials so far leave of its first monomial.
    """
    owner, below, _, _, heads, lag = plan
    rows, energy, excess, lags = work
    runs, count = lag.shape
    z, x = 2 * runs, 2 * runs + 1
    for row in range(2 * runs + 2):
        if row != z:
            _clear(rows[row])
    for run in range(runs):
        rows[runs + run, heads[run]] = 1
        energy[runs + run] = lags[0].real
    begun = 0
    for tone in range(count):
        own, terms = owner[tone], tone + 1
        if own == begun:
            begun += 1
            for j in range(terms):
                rows[own, j] = rows[runs + own, j]
            norm = energy[runs + own]
        else:
            for j in range(tone, -1, -1):
                rows[own, j] = rows[own, below[j]]
            norm = energy[own]
            for run in range(begun):
                total = rows[own, 0] * lags[lag[run, 0]]
                for j in range(1, terms):
                    total += rows[own, j] * lags[lag[run, j]]
                excess[run] = total
            for back in range(runs, runs + begun):
                overlap = lanes.conj(rows[back, heads[0]]) * excess[0]
                for run in range(1, begun):
                    overlap += lanes.conj(rows[back, heads[run]]) * excess[run]
                ahead, behind = overlap * (1 / energy[back]), lanes.conj(overlap) * (1 / norm)
                kept = 1 - (ahead * behind).real
                for j in range(terms):
                    a, b = rows[own, j], rows[back, j]
                    rows[own, j], rows[back, j] = a - ahead * b, b - behind * a
                norm = lanes.maximum(norm * kept, least)
                energy[back] = lanes.maximum(energy[back] * kept, least)
        energy[own], inverse = norm, 1 / norm
        for run in range(begun, runs):
            total = rows[own, 0] * lags[lag[run, 0]]
            for j in range(1, terms):
                total += rows[own, j] * lags[lag[run, j]]
            part = lanes.conj(total) * inverse
            for j in range(terms):
                rows[runs + run, j] -= part * rows[own, j]
            energy[runs + run] = lanes.maximum(energy[runs + run] - (part * total).real, least)
        part = lanes.conj(rows[own, 0]) * rows[z, 0]
        for j in range(1, terms):
            part += lanes.conj(rows[own, j]) * rows[z, j]
        part = part * inverse
        for j in range(terms):
            rows[x, j] += part * rows[own, j]


@helper
def _clear(x: Any) -> None:
    for n in range(len(x)):
        x[n] = 0

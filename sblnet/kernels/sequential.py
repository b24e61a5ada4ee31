"""Sequential SBL on known tones by rank-one updates: the twin of `sbl.sequential`.

Each symbol takes its own path, so the vectors run along its samples and not across symbols.
Changing γ_n by δ takes c·ppᴴ off P = FᴴC⁻¹F, where p is column n of P and c = δ/(1 + δs_n).
Those terms are kept, so nothing is inverted. A new σ² voids them, and they are built afresh.
"""

import math
from typing import Any

import numpy as np
import torch
from torch import Tensor

from sblnet.kernels.simd.jit import helper, kernel
from sblnet.kernels.simd.threads import run


def grow(
    samples: Tensor,
    level: Tensor,
    noise: Tensor,
    lags: Tensor,
    count: int,
    floor: float,
    tolerance: float,
    learn_noise: bool,
    limit: int,
) -> tuple[Tensor, ...]:
    """γ, σ², q, s and the misfit, after at most `limit` steps from an empty model.

    Args:
        samples: Fᴴz, complex128 or float64 [rows, N].
        level: P, [rows, 1].
        noise: the first σ², [rows, 1].
        lags: the first column of FᴴF, [N].
        count: M, the observed tones.
        floor: the least σ², relative to P + mean γ.
        tolerance: the least gain for which a step is taken.
    """
    q = samples.to(torch.complex128, copy=True, memory_format=torch.contiguous_format)
    gamma, s = torch.zeros(2, *q.shape, dtype=torch.float64)
    noise, misfit = noise.clone(memory_format=torch.contiguous_format), torch.empty_like(level)
    twice = torch.stack([lags.real, lags.imag]).repeat(1, 2)
    options = (count, floor, tolerance, learn_noise, limit)
    run(_grow, len(q), level.contiguous(), twice, gamma, noise, q, s, misfit, *options, grain=16)
    return gamma, noise, q if samples.is_complex() else q.real, s, misfit


@kernel
def _grow(
    start: int,
    stop: int,
    levels: Any,
    lags: Any,
    gammas: Any,
    noises: Any,
    qs: Any,
    ss: Any,
    misfits: Any,
    count: int,
    floor: float,
    tolerance: float,
    learn_noise: bool,
    limit: int,
) -> None:
    size = qs.shape[1]
    room = min(limit, size) + 1
    columns, weights, q = np.empty((room, 2, size)), np.empty(room), np.empty((2, size))
    for row in range(start, stop):
        gamma, s, samples, noise = gammas[row], ss[row], qs[row], noises[row, 0]
        model = (lags, q, s, columns, weights)
        terms, total = _rebuild(model, samples, gamma, noise), 0.0
        for _ in range(limit):
            best, change, gain = _best_step(gamma, q, s, noise)
            if not gain > tolerance:
                break
            gamma[best] += change
            total += change
            _update(model, terms, best, change, noise)
            terms += 1
            wanted = noise
            if learn_noise:
                misfit, used = _totals(gamma, q, s, noise)
                wanted = misfit / max(count - used, 1.0)
            wanted = max(wanted, floor * (levels[row, 0] + total / size))
            if wanted != noise or terms == room:
                noise = wanted
                terms = _rebuild(model, samples, gamma, noise)
        noises[row, 0], misfits[row, 0] = noise, _totals(gamma, q, s, noise)[0]
        for n in range(size):
            samples[n] = complex(q[0, n], q[1, n])


@helper
def _best_step(gamma: Any, q: Any, s: Any, noise: float) -> tuple[int, float, float]:
    """The sample, the change of its γ and the gain of the step that gains most."""
    largest = 0.0
    for n in range(len(s)):
        largest = max(largest, gamma[n])
    least = 1e-6 / (largest + noise)
    best, step, most, record = 0, 0.0, 0.0, 1.0
    for n in range(len(s)):
        fit, spread = q[0, n] ** 2 + q[1, n] ** 2, max(s[n], least)
        # Outside the model the gain rises with |q|²/s, so only a record needs its logarithm.
        if gamma[n] == 0:
            if fit <= record * spread:
                continue
            record = fit / spread
        change = max((fit / spread - 1) / spread, -gamma[n])
        growth = max(1 + change * spread, 1e-30)
        gain = change * fit / growth - math.log(growth)
        if gain > most:
            best, step, most = n, change, gain
    return best, step, most


@helper
def _totals(gamma: Any, q: Any, s: Any, noise: float) -> tuple[float, float]:
    """The misfit, and how many weights the data determine."""
    energy = used = 0.0
    for n in range(len(s)):
        energy += q[0, n] ** 2 + q[1, n] ** 2
        used += min(max(gamma[n] * s[n], 0.0), 1.0)
    return energy * noise * noise, used


@helper
def _rebuild(model: Any, samples: Any, gamma: Any, noise: float) -> int:
    """Set q and s for an empty model, add each basis, and return their number."""
    lags, q, s, _, _ = model
    precision, terms = 1 / noise, 0
    for n in range(len(s)):
        q[0, n], q[1, n] = samples[n].real * precision, samples[n].imag * precision
        s[n] = lags[0, 0] * precision
    for n in range(len(s)):
        if gamma[n] > 0:
            _update(model, terms, n, gamma[n], noise)
            terms += 1
    return terms


@helper
def _update(model: Any, terms: int, at: int, change: float, noise: float) -> None:
    """Move γ[at] by `change` in q and s, and store that as term number `terms`."""
    lags, q, s, columns, weights = model
    size, precision = len(s), 1 / noise
    real, imag = columns[terms, 0], columns[terms, 1]
    lag_real, lag_imag = lags[0, size - at :], lags[1, size - at :]
    for n in range(size):
        real[n], imag[n] = lag_real[n] * precision, lag_imag[n] * precision
    for term in range(terms):
        u, v = columns[term, 0], columns[term, 1]
        a, b = weights[term] * u[at], -weights[term] * v[at]
        for n in range(size):
            real[n], imag[n] = real[n] - a * u[n] + b * v[n], imag[n] - a * v[n] - b * u[n]
    own, a, b = s[at], q[0, at], q[1, at]
    shrink = 1 / max(1 + change * own, 1e-30)
    weights[terms] = weight = change * shrink
    for n in range(size):
        q[0, n] -= weight * (a * real[n] - b * imag[n])
        q[1, n] -= weight * (a * imag[n] + b * real[n])
        s[n] -= weight * (real[n] ** 2 + imag[n] ** 2)
    # The subtraction cancels at the sample itself, where a product is exact.
    s[at], q[0, at], q[1, at] = own * shrink, a * shrink, b * shrink

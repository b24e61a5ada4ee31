"""EM on known tones, all its iterations in one pass over memory: the twin of `sbl.em.step`."""

import math
from collections.abc import Iterable
from typing import Any

import numpy as np
import torch
from torch import Tensor

from sblnet.kernels import fft, gram, learned_rule, toeplitz
from sblnet.kernels.backend import is_kernel_size
from sblnet.kernels.simd import lanes
from sblnet.kernels.simd.jit import kernel
from sblnet.kernels.simd.threads import run

# The most that `gram.solve` may be off, summed over the iterations. Ordinary noise stays below it.
_DRIFT = 1e-4

# Weights with no layers, shaped so that one compiled kernel serves classic and learned steps.
_UNLEARNED = tuple(np.zeros((0,) * axes, np.float32) for axes in (2, 3, 2, 3, 2, 3, 3, 3))


def supports(size: int, runs: tuple[tuple[int, int], ...]) -> bool:
    """Whether the kernel takes this layout; its polynomials must fit in some tens of MB."""
    return is_kernel_size(size) and len(runs) * sum(length for _, length in runs) <= 2**17


def iterate(
    samples: Tensor,
    level: Tensor,
    state: tuple[Tensor, ...],
    runs: tuple[tuple[int, int], ...],
    inverted: bool,
    count: int,
    floor: float,
    iterations: int = 0,
    hyperprior: tuple[Tensor, Tensor] | None = None,
    learn_noise: bool = True,
    learned: tuple[Tensor, ...] = (),
    layout: tuple[float, float] = (0.0, 0.0),
) -> tuple[Tensor, ...]:
    """γ, σ², q, s and the misfit after `iterations` steps; with none, after one E-step.

    A row whose recursion lost accuracy has a misfit of NaN, and must be solved another way.

    Args:
        samples: Fᴴz, complex128 or float64 [rows, N].
        level: P, [rows, 1].
        state: γ and σ²; for any steps, also q, s and the misfit at them.
        runs: (first bin, length) of the observed tones, or of all the others if `inverted`.
        count: M, the observed tones.
        floor: the least σ², relative to P + mean γ.
        learned, layout: a learned rule for each step, as `learned_rule.correct` takes them.
    """
    rows, size = samples.shape
    gamma, noise = (x.contiguous() for x in state[:2])
    q = torch.empty(rows, size, dtype=torch.complex128, device="cpu")
    new = [gamma, noise, q, torch.empty_like(gamma), torch.empty_like(noise)]
    old = list(new)
    if iterations:
        old[2:] = (x.contiguous() for x in (state[2].to(q.dtype), *state[3:]))
        new[:2] = torch.empty_like(gamma), torch.empty_like(noise)
    prior = [gamma[:0]] * 2
    if hyperprior is not None:
        shape, rate = hyperprior
        prior = [x.expand(rows, size).contiguous() for x in (rate, 1 / (1 + 2 * shape))]
    band = toeplitz.schedule(size, *(runs[0] if len(runs) == 1 else (0, 0)))
    run(
        _iterate,
        rows,
        *(samples.to(q.dtype).contiguous(), level.contiguous(), _arrays(old), _arrays(new)),
        *(_arrays(prior), _arrays(learned) or _UNLEARNED, layout),
        *(gram.schedule(size, runs), band, fft.twiddles(size, q.dtype)),
        *(inverted, count, floor, iterations, learn_noise),
        grain=lanes.WIDEST,
    )
    return *new[:2], q if samples.is_complex() else q.real, *new[3:]


def _arrays(tensors: Iterable[Tensor]) -> tuple[Any, ...]:
    return tuple(x.numpy(force=True) for x in tensors)


@kernel
def _iterate(
    start: int,
    stop: int,
    samples: Any,
    levels: Any,
    old: Any,
    new: Any,
    prior: Any,
    learned: Any,
    layout: Any,
    plan: Any,
    band: Any,
    twiddles: Any,
    inverted: bool,
    count: int,
    floor: float,
    iterations: int,
    learn_noise: bool,
) -> None:
    size = samples.shape[1]
    r, q = lanes.complex_zeros(size, samples), lanes.complex_zeros(size, samples)
    real = lanes.zeros((5, size), samples)
    gamma, s, spread, rate, shrink = real[0], real[1], real[2], real[3], real[4]
    work, band_work = gram.workspace(plan, samples, size), toeplitz.workspace(band, samples, size)
    is_learned = len(learned[0]) > 0
    learned_work = learned_rule.workspace(learned, size if is_learned else learned_rule.STRETCH)
    features = learned_work[0]
    for n in range(size):
        shrink[n] = 1
    for first in range(start, stop, lanes.width(samples)):
        lanes.read_rows(samples, first, r)
        lanes.read_rows(old[0], first, gamma)
        level, noise = lanes.read_column(levels, first, 0), lanes.read_column(old[1], first, 0)
        misfit = lanes.read_column(old[4], first, 0)
        if iterations:
            lanes.read_rows(old[2], first, q)
            lanes.read_rows(old[3], first, s)
        if len(prior[0]):
            lanes.read_rows(prior[0], first, rate)
            lanes.read_rows(prior[1], first, shrink)
        drift = lanes.splat(0.0, level)
        for layer in range(max(iterations, 1)):
            if iterations:
                used = total = lanes.splat(0.0, level)
                for n in range(size):
                    determined, fit = lanes.clamp(gamma[n] * s[n], 0, 1), lanes.power(q[n])
                    moment = gamma[n] * (gamma[n] * fit + (1 - determined))
                    if is_learned:
                        learned_rule.observe(features, n, gamma[n], moment, fit, s[n], noise)
                    gamma[n] = (moment + 2 * rate[n]) * shrink[n]
                    used += determined
                before = noise
                if learn_noise:
                    noise = (misfit + noise * used) / count
                if is_learned:
                    growth = noise / before
                    noise *= learned_rule.correct(
                        learned, layer, layout, gamma, growth, learned_work
                    )
                for n in range(size):
                    total += gamma[n]
                noise = lanes.maximum(noise, floor * (level + total / size))
            for n in range(size):
                if inverted:
                    spread[n] = 1 / (gamma[n] + noise)
                    q[n] = r[n] * spread[n]
                else:
                    spread[n], q[n] = gamma[n] + noise, r[n]
            if len(band[0]):
                toeplitz.solve(spread, q, s, band, twiddles, band_work, inverted)
            else:
                drift += gram.solve(spread, q, s, plan, twiddles, work)
            misfit = lanes.splat(0.0, level)
            for n in range(size):
                if inverted:
                    q[n], s[n] = (r[n] - q[n]) * spread[n], spread[n] * (1 - spread[n] * s[n])
                misfit += lanes.power(q[n])
            misfit *= noise * noise
        if iterations:
            lanes.write_rows(gamma, new[0], first)
            lanes.write_column(noise, new[1], first, 0)
        lanes.write_rows(q, new[2], first)
        lanes.write_rows(s, new[3], first)
        lanes.write_column(lanes.where(drift < _DRIFT, misfit, math.nan), new[4], first, 0)

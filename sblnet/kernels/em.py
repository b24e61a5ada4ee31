"""EM on known tones, all its iterations in one pass over memory: the twin of `sbl.em.step`."""

import math
from typing import Any

import torch
from torch import Tensor

from sblnet.kernels import fft, gram, toeplitz
from sblnet.kernels.simd import lanes
from sblnet.kernels.simd.jit import kernel
from sblnet.kernels.simd.threads import run

# The most that `gram.solve` may be off, summed over the iterations. Ordinary noise stays below it.
_DRIFT = 1e-4


def supports(size: int, runs: tuple[tuple[int, int], ...]) -> bool:
    """Whether the kernel takes this layout; its polynomials must fit in some tens of MB."""
    return fft.supports(size) and len(runs) * sum(length for _, length in runs) <= 2**17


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
    """
    rows, size = samples.shape
    given = [x.contiguous() for x in state]
    gamma, noise = (x.clone() if iterations else x for x in given[:2])
    q = torch.empty(rows, size, dtype=torch.complex128)
    s, misfit = torch.empty_like(gamma), torch.empty_like(noise)
    if iterations:
        for out, x in zip((q, s, misfit), given[2:], strict=True):
            out.copy_(x)
    prior = gamma.new_empty(0, rows, size)
    if hyperprior is not None:
        shape, rate = (x.expand(rows, size) for x in hyperprior)
        prior = torch.stack([2 * rate, 1 / (1 + 2 * shape)])
    band = toeplitz.schedule(size, *(runs[0] if len(runs) == 1 else (0, 0)))
    run(
        _iterate,
        rows,
        *(samples.to(q.dtype).contiguous(), level.contiguous(), gamma, noise, q, s, misfit, prior),
        *(gram.schedule(size, runs), band, fft.twiddles(size, q.dtype)),
        *(inverted, count, floor, iterations, learn_noise),
        grain=lanes.WIDEST,
    )
    return gamma, noise, q if samples.is_complex() else q.real, s, misfit


@kernel
def _iterate(
    start: int,
    stop: int,
    samples: Any,
    levels: Any,
    gammas: Any,
    noises: Any,
    qs: Any,
    ss: Any,
    misfits: Any,
    prior: Any,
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
    gamma, s, spread, offset, shrink = real[0], real[1], real[2], real[3], real[4]
    work, band_work = gram.workspace(plan, samples, size), toeplitz.workspace(band, samples, size)
    for n in range(size):
        shrink[n] = 1
    for first in range(start, stop, lanes.width(samples)):
        lanes.read_rows(samples, first, r)
        lanes.read_rows(gammas, first, gamma)
        level, noise = lanes.read_column(levels, first, 0), lanes.read_column(noises, first, 0)
        misfit = lanes.read_column(misfits, first, 0)
        if iterations:
            lanes.read_rows(qs, first, q)
            lanes.read_rows(ss, first, s)
        if len(prior):
            lanes.read_rows(prior[0], first, offset)
            lanes.read_rows(prior[1], first, shrink)
        drift = lanes.splat(0.0, level)
        for _ in range(max(iterations, 1)):
            if iterations:
                used = total = lanes.splat(0.0, level)
                for n in range(size):
                    determined = lanes.minimum(lanes.maximum(gamma[n] * s[n], 0), 1)
                    moment = gamma[n] * (gamma[n] * lanes.power(q[n]) + (1 - determined))
                    gamma[n] = (moment + offset[n]) * shrink[n]
                    used += determined
                    total += gamma[n]
                if learn_noise:
                    noise = (misfit + noise * used) / count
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
            lanes.write_rows(gamma, gammas, first)
            lanes.write_column(noise, noises, first, 0)
        lanes.write_rows(q, qs, first)
        lanes.write_rows(s, ss, first)
        lanes.write_column(lanes.where(drift < _DRIFT, misfit, math.nan), misfits, first, 0)

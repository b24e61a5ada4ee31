"""The response G through which pulses reach the tones, learned from a frame by regression."""

import torch
from torch import Tensor

from sblnet.core.tensors import power
from sblnet.sbl.background import around

WIDTH = 1 / 55  # G is taken to be smooth over this share of the tones to either side.
RIDGE = 0.1  # An estimate far below the noise says nothing of G, and must not inflate it.
HALF_STEP_EVIDENCE = 4.0  # In nats; chance gives about 1.
FLAT_EVIDENCE = 2.0  # G stays flat unless the typical tone has more nats than this against that.
LARGEST_STEP = 0.9  # Under 1, so that G never reaches zero, where it could not grow back.
TINY = 1e-20


def reach(size: int) -> int:
    """The tones to either side in each of the two means that smooth the regression."""
    return max(1, round(WIDTH * size))


def refit(response: Tensor, residual: Tensor, estimate: Tensor, weight: Tensor) -> Tensor:
    """G [frames, 1, N], moved as far as the `residual` resembles the `estimate` of the pulses.

    All but G are [frames, symbols, N]. The estimate includes G, and `weight` is 1/variance.
    """
    symbols, size = residual.shape[1:]
    tones = reach(size)
    count = 3 * tones * symbols  # The independent values that the two means are worth.

    weighted = estimate.conj() * weight
    likeness, energy = ((x * weighted).mean(1, keepdim=True) for x in (residual, estimate))
    terms = torch.cat([likeness.real, likeness.imag, energy.real], 1)
    real, imaginary, energy = around(around(terms, tones), tones).split(1, 1)
    energy = energy + RIDGE
    slope = torch.complex(real, imaginary) / energy
    evidence = power(slope) * energy * count
    step = slope * (evidence / (evidence + HALF_STEP_EVIDENCE))
    precision = (energy - RIDGE).relu() * count / power(response) + TINY
    response = response * (1 + step * (LARGEST_STEP * (1 + power(step)).rsqrt()))
    flat = (response * precision).sum(-1, keepdim=True) / precision.sum(-1, keepdim=True)
    evidence = (power(response - flat) * precision).mean(-1, keepdim=True)
    return response + (flat - response) * (1 + (evidence / FLAT_EVIDENCE) ** 2).reciprocal()

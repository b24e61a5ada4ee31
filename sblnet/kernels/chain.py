"""The twin of `link.differential.chain`, with a chain of differential PSK points in each lane."""

from typing import Any

import torch
from torch import Tensor

from sblnet.kernels.simd import lanes
from sblnet.kernels.simd.jit import helper, inline, kernel
from sblnet.kernels.simd.threads import run

_GRAIN_POINTS = 2**13


def forward_backward(matched: Tensor, steps: Tensor, slip: float) -> tuple[Tensor, Tensor]:
    """`matched` [chains, length] and `steps` [chains, length, bits] to two like `steps`."""
    order = 2 ** steps.shape[-1]
    circle = (2j * torch.pi / order * torch.arange(order).double()).exp()
    rows = steps.flatten(1).contiguous()
    points, extrinsic = torch.empty_like(rows), torch.empty_like(rows)
    grain = lanes.WIDEST * -(-_GRAIN_POINTS // (lanes.WIDEST * matched.shape[1]))
    arguments = matched.resolve_conj().contiguous(), rows, circle.to(matched.dtype), slip
    run(_forward_backward, len(rows), *arguments, points, extrinsic, grain=grain)
    return points.view(steps.shape), extrinsic.view(steps.shape)


@inline
def _is_one(place: int, bit: int, bits: int) -> bool:
    """Whether the Gray label of a place round the circle has this bit, counted from the highest."""
    return (place ^ place >> 1) >> (bits - 1 - bit) & 1 == 1


@inline
def _normalise(x: Any) -> None:
    total = x[0]
    for place in range(1, len(x)):
        total += x[place]
    scale = 1 / total
    for place in range(len(x)):
        x[place] *= scale


@inline
def _likelihoods(matched: Any, circle: Any, seen: Any) -> None:
    best = matched.real
    for place in range(len(circle)):
        seen[place] = (matched * circle[place].conjugate()).real
        best = lanes.maximum(best, seen[place])
    for place in range(len(circle)):
        seen[place] = lanes.exp(2 * (seen[place] - best))


@inline
def _step_chances(llr: Any, chances: Any, turns: Any) -> None:
    """Each bit's chances of being 0 and 1, and from them the chance of each step."""
    bits = len(llr)
    for bit in range(bits):
        chances[bit, 0], chances[bit, 1] = lanes.sigmoid(-llr[bit]), lanes.sigmoid(llr[bit])
    for place in range(len(turns)):
        turns[place] = 1
        for bit in range(bits):
            turns[place] *= chances[bit, int(_is_one(place, bit, bits))]


@inline
def _label_llr(weights: Any, bit: int, bits: int) -> Any:
    zero = one = 0 * weights[0]
    for place in range(len(weights)):
        if _is_one(place, bit, bits):
            one += weights[place]
        else:
            zero += weights[place]
    return lanes.log(one / zero)


@inline
def _carry(source: Any, turns: Any, direction: int, slip: float, target: Any) -> None:
    """The chances of the neighbouring point, one step in this `direction` along the chain."""
    order = len(turns)
    for place in range(order):
        total = 0 * source[0] + slip
        for turn in range(order):
            total += turns[turn] * source[(place - direction * turn) & (order - 1)]
        target[place] = total


@helper
def _sweep(matched: Any, llr: Any, circle: Any, slip: float, points: Any, extrinsic: Any) -> None:
    length, order = len(matched), len(circle)
    bits = len(llr) // length
    seen, turns = lanes.zeros((length, order), llr), lanes.zeros((length, order), llr)
    ahead, before = lanes.zeros((length, order), llr), lanes.zeros((length + 1, order), llr)
    chances = lanes.zeros((length, bits, 2), llr)
    behind, here = lanes.zeros(order, llr), lanes.zeros(order, llr)
    by_turn, weights = lanes.zeros(order, llr), lanes.zeros(order, llr)
    before[0, 0] = 1
    for n in range(length):
        _likelihoods(matched[n], circle, seen[n])
        _step_chances(llr[n * bits : (n + 1) * bits], chances[n], turns[n])
        _carry(before[n], turns[n], 1, slip, ahead[n])
        for place in range(order):
            before[n + 1, place] = ahead[n, place] * seen[n, place]
        _normalise(before[n + 1])
    for place in range(order):
        behind[place] = 1
    for n in range(length - 1, -1, -1):
        for place in range(order):
            weights[place] = ahead[n, place] * behind[place]
            here[place] = seen[n, place] * behind[place]
        _normalise(here)
        for bit in range(bits):
            points[n * bits + bit] = _label_llr(weights, bit, bits)
        _carry(here, before[n], -1, slip, by_turn)
        for bit in range(bits):
            for turn in range(order):
                weights[turn] = by_turn[turn]
                for other in range(bits):
                    if other != bit:
                        weights[turn] *= chances[n, other, int(_is_one(turn, other, bits))]
            extrinsic[n * bits + bit] = _label_llr(weights, bit, bits)
        _carry(here, turns[n], -1, slip, behind)


@kernel
def _forward_backward(
    start: int,
    stop: int,
    matched: Any,
    steps: Any,
    circle: Any,
    slip: float,
    points: Any,
    extrinsic: Any,
) -> None:
    tones, llr = lanes.complex_zeros(matched.shape[1], matched), lanes.zeros(steps.shape[1], steps)
    of_points, of_steps = lanes.zeros(len(llr), llr), lanes.zeros(len(llr), llr)
    for first in range(start, stop, lanes.width(steps)):
        lanes.read_rows(matched, first, tones)
        lanes.read_rows(steps, first, llr)
        _sweep(tones, llr, circle, slip, of_points, of_steps)
        lanes.write_rows(of_points, points, first)
        lanes.write_rows(of_steps, extrinsic, first)

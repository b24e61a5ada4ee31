"""The learned M-step of `unfolded-null`, a symbol in each lane: the twin of `sbl.learned_rule`.

The network is in single precision, and takes a stretch of 8 samples of all 8 symbols at once: each
weight that is fetched then serves four registers.
"""

from typing import Any

import numpy as np

from sblnet.kernels.simd import lanes
from sblnet.kernels.simd.ir import Real
from sblnet.kernels.simd.jit import helper, inline
from sblnet.kernels.simd.vector import traced

STRETCH = 8
"""N must be a multiple of this many samples."""

_REACH = 10.0  # As in the twin.
_SYMBOLS = 8
_WIDE = STRETCH * _SYMBOLS
_EDGE = 2 * _SYMBOLS  # A feature's row repeats two samples beyond each end, for the neighbours.


@helper
def workspace(weights: Any, size: int) -> Any:
    """The scratch arrays of `correct`."""
    features = np.zeros((4, size * _SYMBOLS + 2 * _EDGE), np.float32)
    wide, hidden = lanes.load(features[0], 0, _WIDE), weights[1].shape[1]
    return (
        features,
        np.zeros(size * _SYMBOLS, np.float32),
        lanes.zeros((size // STRETCH, hidden), wide),
        lanes.zeros((3, hidden + 10), wide),
    )


@inline
def observe(features: Any, n: int, gamma: Any, new: Any, fit: Any, s: Any, noise: Any) -> None:
    """Note the ratios of sample `n`, where EM takes γ to `new`, and `fit` is |q|²."""
    at = _EDGE + n * _SYMBOLS
    lanes.store(_single(new / lanes.maximum(gamma, 1e-100)), features[0], at)
    lanes.store(_single(fit / lanes.maximum(s, 1e-6 / (gamma + noise))), features[1], at)
    lanes.store(_single(lanes.clamp(gamma * s, 0, 1)), features[2], at)
    lanes.store(_single(gamma * (1 / noise)), features[3], at)


@helper
def correct(weights: Any, layer: int, layout: Any, gamma: Any, growth: Any, work: Any) -> Any:
    """Scale EM's `gamma` [N] in place, and return the factor for its σ², which grew by `growth`.

    `weights` are those of `sbl.learned_rule.stacked`, and `layout` is its `layout_features`.
    """
    steps, first, first_bias, pooled, pooled_bias, second, sample_head, symbol_head = weights
    features, factors, hidden, scratch = work
    stride, fit, determined, strength = features[0], features[1], features[2], features[3]
    inputs, means, context, step = scratch[0], scratch[1], scratch[2], steps[layer]
    units, length = first.shape[1], len(factors)
    for at in range(_EDGE, _EDGE + length, _WIDE):
        lanes.store(lanes.log(lanes.maximum(lanes.load(stride, at, _WIDE), 1e-3)), stride, at)
        lanes.store(lanes.log((lanes.load(fit, at, _WIDE) + 0.02) * (1 / 1.02)), fit, at)
        lanes.store(lanes.log(lanes.load(strength, at, _WIDE) + 1e-3) * 0.25, strength, at)
    for k in range(3):
        lanes.store(lanes.load(features[k], length, _EDGE), features[k], 0)
        lanes.store(lanes.load(features[k], _EDGE, _EDGE), features[k], _EDGE + length)

    for unit in range(units):
        means[unit] = 0
    for stretch in range(len(hidden)):
        at = _EDGE + stretch * _WIDE
        for k in range(3):
            inputs[k] = lanes.load(features[k], at, _WIDE)
            inputs[4 + k] = _larger_neighbour(features[k], at, _SYMBOLS)
            inputs[7 + k] = _larger_neighbour(features[k], at, 2 * _SYMBOLS)
        inputs[3] = lanes.load(strength, at, _WIDE)
        for unit in range(units):
            hidden[stretch, unit] = _dot(first[layer], unit, inputs) + first_bias[layer, unit]
        for unit in range(units):
            hidden[stretch, unit] = _silu(hidden[stretch, unit])
            means[unit] += hidden[stretch, unit]

    noise_stride = _repeated(lanes.log(lanes.maximum(_single(growth), 1e-3)))
    noise_change = step[4] * noise_stride + step[5]
    for unit in range(units):
        means[unit] = _repeated(_summed(means[unit])) * (1 / len(gamma))
    means[units], means[units + 1], means[units + 2] = noise_stride, layout[0], layout[1]
    for unit in range(units):
        context[unit] = _dot(pooled[layer], unit, means) + pooled_bias[layer, unit]
        noise_change += symbol_head[layer, 0, unit] * _silu(context[unit])

    for stretch in range(len(hidden)):
        at = _EDGE + stretch * _WIDE
        change = step[0] * lanes.load(stride, at, _WIDE) + step[1] * lanes.load(fit, at, _WIDE)
        change += step[2] * lanes.load(determined, at, _WIDE) + step[3]
        for unit in range(units):
            inputs[unit] = _dot(second[layer], unit, hidden[stretch]) + context[unit]
        for unit in range(units):
            change += sample_head[layer, 0, unit] * _silu(inputs[unit])
        lanes.store(_factor(change), factors, stretch * _WIDE)
    for n in range(len(gamma)):
        gamma[n] *= _double(lanes.load(factors, n * _SYMBOLS, _SYMBOLS))
    return _double(_factor(noise_change))


_single = traced(lambda x: x.resized(double=False))
_double = traced(lambda x: x.take(range(_SYMBOLS)).resized(double=True))
_repeated = traced(lambda x: x.take([*range(_SYMBOLS)] * STRETCH))


@traced
def _summed(x: Real) -> Real:
    """Each symbol's sum over a stretch."""
    while len(x) > _SYMBOLS:
        x = Real.__add__(*x.halves())
    return x


@inline
def _larger_neighbour(row: Any, at: int, away: int) -> Any:
    return lanes.maximum(lanes.load(row, at - away, _WIDE), lanes.load(row, at + away, _WIDE))


@inline
def _dot(matrix: Any, row: int, x: Any) -> Any:
    total = x[0] * matrix[row, 0]
    for column in range(1, matrix.shape[1]):
        total += x[column] * matrix[row, column]
    return total


@traced
def _silu(x: Real) -> Real:
    return x / (1 + lanes.exp(-x))


@inline
def _factor(change: Any) -> Any:
    return lanes.exp(_REACH * lanes.tanh(change * (1 / _REACH)))

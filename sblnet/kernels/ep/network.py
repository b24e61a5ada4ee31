"""The twins of `sblnet.sbl.ep.network` and `features`, with symbols or tones in the lanes."""

import math
from typing import Any

import numpy as np

from sblnet.kernels.ep import layout as at
from sblnet.kernels.simd import lanes
from sblnet.kernels.simd.jit import helper, inline


@helper
def block(weights: Any, layer: int, features: Any, memory: Any, work: Any, outputs: Any) -> None:
    """`Block.forward` up to its outputs. It adds the last hidden layer to the sums in `work`."""
    first, recall, layer_bias, second, second_bias, last, _ = weights
    present, (one, two, sums) = work
    _product(first, features, one)
    for unit in range(len(first)):
        bias = layer_bias[layer, unit]
        for index in range(len(memory)):
            bias += recall[unit, index] * memory[index]
        one[unit] = lanes.maximum(one[unit] + bias, 0)
    _product(second, one, two)
    for unit in range(len(second)):
        two[unit] = lanes.maximum(two[unit] + second_bias[unit], 0)
        sums[unit] += present * two[unit]
    _product(last, two, outputs)


@helper
def remember(weights: Any, sums: Any, rows: int, memory: Any) -> None:
    """The rest of `Block.forward`, once all its rows are in `sums`, which it clears."""
    matrix, learned = weights[-1], np.zeros(len(memory))
    for unit in range(len(sums)):
        mean, sums[unit] = lanes.total(sums[unit]) / rows, 0
        for index in range(len(memory)):
            learned[index] += matrix[index, unit] * mean
    for index in range(len(memory)):
        memory[index] = at.MEMORY_DECAY * memory[index] + math.tanh(learned[index])


@helper
def symbol_features(own: Any, seen: Any, frame: Any, shared: Any, tuned: Any, out: Any) -> None:
    """`features.symbol_features`, followed by the symbols' memory.

    Args:
        seen: the `ToneSummary`, the new v_r and the signal's power.
        frame: π, whether a round has been made, and the means of log σ² and log v_u.
        shared: the features of the layout.
    """
    (precision, curvature, score_power, change), r_variance, signal = seen
    frame_rate, started, noise_level, u_level = frame
    noise, u_variance, rate = own[at.NOISE], own[at.U_VARIANCE], own[at.RATE]
    variance, per_impulse = r_variance + noise, 1 / (rate + 0.01)
    out[0], out[1] = variance / noise, u_variance / noise
    out[2], out[3] = variance / (own[at.R_VARIANCE] + noise), precision * u_variance
    out[4], out[5] = score_power / curvature, 0.01 + change / variance
    out[6], out[7] = 0.01 + signal * precision, 1.001 - curvature / precision
    out[8] = frame_rate
    for index in range(9):
        out[index] = lanes.log(out[index] + tuned.tiny) / 2
    out[9], out[10] = (lanes.log(noise) - noise_level) / 2, (lanes.log(u_variance) - u_level) / 2
    out[11], out[12], out[13] = own[at.CURVATURE], 4 * rate, 4 * frame_rate * started
    out[14] = own[at.QUIET_POWER] / (1.1 - rate)
    out[15], out[16] = own[at.LOG_POWER] * per_impulse / 4, 2 * own[at.CLUSTERING] * per_impulse
    count = 17 + len(shared)
    for index in range(count):
        feature = out[index] if index < 17 else 0 * noise + shared[index - 17]
        out[index] = bounded(feature, tuned.largest_feature)
    for index in range(at.MEMORY):
        out[count + index] = own[at.SYMBOL_MEMORY + index]


@helper
def tone_features(
    tone: Any, excess: Any, fits: Any, symbols: int, rate: Any, tuned: Any, out: Any
) -> None:
    """`features.tone_features`, from the rows of `layout` at a vector of tones."""
    (own, own_evidence), (around, evidence) = fits
    out[0], out[1], out[2] = excess / 2, tone[at.MISFIT] / 2, tone[at.RESIDUAL] / 2
    for index in range(4):
        out[3 + index] = tone[at.NEAR_MISFIT + index] / 2
    out[7] = tone[at.LOG_RESPONSE] / 2
    out[8] = lanes.log(tone[at.TONE_SIGNAL] * tone[at.WEIGHT] + 0.01) / 3
    out[9] = lanes.log(tone[at.ESTIMATE_POWER] + tuned.ridge) / 3
    out[10], out[11] = tone[at.LOG_ESTIMATE] / 2, 2 * tone[at.SYMBOL_VARIANCE]
    out[12] = 4 * (tone[at.STATIONARITY] - 1 / (1 + tone[at.OBSERVED]))
    out[13], out[14] = own.real, around.real
    out[15], out[16] = lanes.log(1 + own_evidence) / 3, lanes.log(1 + evidence) / 3
    out[17], out[18] = tone[at.IS_DATA], tone[at.DATA_DENSITY]
    out[19], out[20] = 2 / math.sqrt(symbols), math.log(rate) / 4
    for index in range(21):
        out[index] = bounded(out[index], tuned.largest_feature)


@inline
def bounded(x: Any, limit: float) -> Any:
    """`features.bounded`."""
    return limit * lanes.tanh(x * (1 / limit))


@helper
def _product(matrix: Any, x: Any, out: Any) -> None:
    """out = matrix·x. Six rows at once share each load of x, and hide the latency of their sums."""
    last = len(matrix) - 1
    for row in range(0, len(matrix), 6):
        r1, r2, r3 = min(row + 1, last), min(row + 2, last), min(row + 3, last)
        r4, r5 = min(row + 4, last), min(row + 5, last)
        a = b = c = d = e = f = lanes.splat(0.0, matrix)
        for index in range(matrix.shape[1]):
            value = x[index]
            a += value * matrix[row, index]
            b += value * matrix[r1, index]
            c += value * matrix[r2, index]
            d += value * matrix[r3, index]
            e += value * matrix[r4, index]
            f += value * matrix[r5, index]
        out[row], out[r1], out[r2], out[r3], out[r4], out[r5] = a, b, c, d, e, f

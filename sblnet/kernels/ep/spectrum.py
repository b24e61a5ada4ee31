"""The twin of `sblnet.sbl.ep.spectrum`, on a frame's rows of `layout`, with tones in lanes."""

import math
from typing import Any

import numpy as np

from sblnet.kernels import fft
from sblnet.kernels.ep import layout as at
from sblnet.kernels.ep import network
from sblnet.kernels.simd import lanes
from sblnet.kernels.simd.jit import helper, inline


@helper
def refit(
    table: Any, frame: Any, symbols: int, smoothing: Any, rule: Any, tuned: Any, work: Any
) -> None:
    """Update the response and the background in `table`, and the memory in `frame`.

    Args:
        smoothing: twiddles; the tapers [N], in scrambled order, with that of row NEAR_REAL + l in
            lane l; and how many tones the narrow one spans.
        rule: the layer, its tone steps, and the weights of the tones' block.
        work: scratch space.
    """
    twiddles, tapers, span = smoothing
    layer, offsets, weights = rule
    x, tone, features, steps, hidden = work
    size, by_tone, learned = table.shape[1], table.T, len(weights[0]) > 0
    if learned:
        _take_logs(table, tone, tuned)
    _smooth(table, twiddles, tapers, x)
    for first in range(0, size, lanes.width(table)):
        lanes.read_rows(by_tone, first, tone)
        observed, predicted = tone[at.OBSERVED], tone[at.PREDICTED]
        excess = lanes.log(observed + tuned.tiny) - lanes.log(predicted + tuned.tiny)
        correlation = complex(tone[at.CORRELATION_REAL], tone[at.CORRELATION_IMAG])
        own = _fit(correlation, tone[at.ESTIMATE_POWER] + tuned.ridge, symbols)
        correlation = complex(tone[at.NEAR_REAL], tone[at.NEAR_IMAG])
        estimate_power = lanes.maximum(tone[at.NEAR_ESTIMATE], 0)
        around = _fit(correlation, estimate_power + tuned.ridge, symbols * span)
        if learned:
            rate, memory = frame[at.FRAME_RATE], frame[at.FRAME_MEMORY :]
            network.tone_features(tone, excess, (own, around), symbols, rate, tuned, features)
            present = lanes.where(lanes.lane_numbers(observed) < size - first, 1.0, 0.0)
            network.block(weights, layer, features, memory, (present, hidden), steps)
        for index in range(4):  # The fields of `ToneSteps`, in their order.
            step = (steps[index] if learned else 0 * observed) + offsets[index]
            bounded = network.bounded(step, tuned.largest_tone_step)
            steps[index] = bounded if index else tuned.evidence_scale * step

        odds = tuned.odds_slope * (excess * math.sqrt(symbols) - tuned.significance) + steps[0]
        background = lanes.maximum(observed - predicted, 0) / tone[at.WEIGHT]
        background = background * lanes.sigmoid(odds) * lanes.exp(steps[1])
        own_share = own[1] / (own[1] + tuned.half_step_evidence)
        share = around[1] / (around[1] + tuned.half_step_evidence)
        change = steps[2] * own_share * own_share * own[0] + (1 + steps[3]) * share * around[0]
        response = complex(tone[at.RESPONSE_REAL], tone[at.RESPONSE_IMAG])
        response += response * change * (tuned.largest_step / lanes.sqrt(1 + lanes.power(change)))
        strength = lanes.power(response) + tuned.tiny**5
        response *= lanes.sqrt(lanes.clamp(strength, tuned.tiny, 1 / tuned.tiny) / strength)
        lanes.write_column(response.real, by_tone, first, at.RESPONSE_REAL)
        lanes.write_column(response.imag, by_tone, first, at.RESPONSE_IMAG)
        lanes.write_column(background, by_tone, first, at.BACKGROUND)
    if learned:
        network.remember(weights, hidden[2], size, frame[at.FRAME_MEMORY :])


@inline
def _fit(correlation: Any, estimate_power: Any, count: float) -> Any:
    delta = correlation * (1 / estimate_power)
    return delta, count * lanes.power(delta) * estimate_power


@helper
def _take_logs(table: Any, tone: Any, tuned: Any) -> None:
    """The rows from MISFIT to LOG_ESTIMATE; all but the first are centred."""
    size, by_tone = table.shape[1], table.T
    for first in range(0, size, lanes.width(table)):
        lanes.read_rows(by_tone[:, : at.MISFIT], first, tone)
        misfit, weight = lanes.log(tone[at.OBSERVED] + tuned.tiny), lanes.log(tone[at.WEIGHT])
        response = lanes.power(complex(tone[at.RESPONSE_REAL], tone[at.RESPONSE_IMAG]))
        response = lanes.log(response + tuned.tiny)
        estimate = lanes.log(tone[at.ESTIMATE_POWER] + tuned.ridge)
        for index, value in enumerate((misfit, misfit - weight, response, estimate - weight)):
            lanes.write_column(value, by_tone, first, at.MISFIT + index)
    for row in range(at.RESIDUAL, at.LOG_ESTIMATE + 1):
        mean = np.mean(table[row])
        for k in range(size):
            table[row, k] -= mean


_SMOOTHED = (
    at.CORRELATION_REAL,
    at.CORRELATION_IMAG,
    at.ESTIMATE_POWER,
    at.MISFIT,
    at.RESIDUAL,
    at.MISFIT,
    at.RESIDUAL,
)


@helper
def _smooth(table: Any, twiddles: Any, tapers: Any, x: Any) -> None:
    """The rows from NEAR_REAL on, each in a lane of one pair of transforms."""
    rows, size = table[at.NEAR_REAL :], table.shape[1]
    for row, source in enumerate(_SMOOTHED):
        for k in range(size):
            rows[row, k] = table[source, k]
    for k in range(size):
        value = lanes.read_column(rows, 0, k)
        x[k] = complex(value, 0 * value)
    fft.forward_scrambled(x, twiddles)
    for k in range(size):
        x[k] *= tapers[k]
    fft.inverse_scrambled(x, twiddles)
    for k in range(size):
        lanes.write_column(x[k].real, rows, 0, k)

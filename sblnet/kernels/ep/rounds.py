"""The twin of `sblnet.sbl.ep.step`: whole rounds on a frame, which stays in the cache meanwhile."""

import math
from typing import Any

import numpy as np

from sblnet.kernels.ep import layout as at
from sblnet.kernels.ep import network, passes, spectrum
from sblnet.kernels.simd import lanes
from sblnet.kernels.simd.jit import helper, kernel


@kernel
def rounds(
    start: int,
    stop: int,
    layers: tuple[int, int],
    state: Any,
    layout: Any,
    symbols: Any,
    smoothing: Any,
    rule: Any,
    classic: Any,
) -> None:
    """Make rounds `range(*layers)` on frames `range(start, stop)`, in place.

    Args:
        state: y, u and r [frames, S, N], and each frame's three arrays of `layout`.
        layout: whether the signal is real; twiddles; scrambled order; and each tone's place among
            the D data tones [N], which is −1 if it is known and D more for a mirror image.
        symbols: the gain [frames, S or 1, D]; prior LLRs [frames, S, D·bits or 0]; the points; and
            the levels of an axis, for square QAM.
        smoothing: the tapers [7, N] and the span, as `ep_spectrum.refit` has them.
        rule: the symbol steps and tone steps of each layer; the weights of the two blocks and of
            the sample net, all of width 0 for none; the features of the layout; and
            `Network.frozen`.
        classic: the damping logit, threshold, its slope, in-band temperature, the two least
            curvatures, and the inflation of the first rounds.
    """
    y, u, r, by_symbol, by_frame, by_tone = state
    gains, priors, points, levels = symbols
    symbol_steps, tone_steps, symbol_block, tone_block, sample_net, described, frozen = rule
    inner, sample_bias, outer = sample_net
    count, size, width = y.shape[1], y.shape[2], lanes.width(y)
    vectors, learned, step_count = -(-count // width), len(inner) > 0, symbol_steps.shape[1]

    held = lanes.complex_zeros((3, vectors, size), y)
    gain = lanes.complex_zeros((vectors, gains.shape[2]), y)
    prior = lanes.zeros((vectors, priors.shape[2]), y)
    columns, presence = lanes.zeros((vectors, at.SYMBOL_COLUMNS), y), lanes.zeros(vectors, y)
    fresh, score = lanes.complex_zeros(size, y), lanes.complex_zeros(size, y)
    sums, scores = lanes.zeros((size, at.MOMENT_TERMS), y), lanes.zeros(len(points), y)
    scratch, tapers = lanes.zeros((5, size + 8), y), lanes.zeros(size, y)
    sample_work = classic[5], (scratch[0], scratch[1], scratch[2], scratch[3]), scratch[4]
    features = lanes.zeros(max(symbol_block[0].shape[1], tone_block[0].shape[1]), y)
    steps = lanes.zeros(step_count + at.MEMORY + len(inner), y)
    context = steps[step_count + at.MEMORY :]
    units = lanes.zeros((3, len(symbol_block[0])), y)
    hidden = units[0], units[1], units[2]
    tone_work = fresh, lanes.zeros(at.TONE_ROWS, y), features, steps, hidden
    silent = np.zeros_like(outer)
    lanes.read_rows(smoothing[0], 0, tapers)
    for index in range(vectors):
        inside = lanes.lane_numbers(presence[index]) < count - index * width
        presence[index] = lanes.where(inside, 1.0, 0.0)

    for frame in range(start, stop):
        shared, table = by_frame[frame], by_tone[frame]
        for index in range(vectors):
            for which, message in enumerate((y, u, r)):
                lanes.read_rows(message[frame], index * width, held[which, index])
            lanes.read_rows(gains[frame], index * width, gain[index])
            lanes.read_rows(priors[frame], index * width, prior[index])
            lanes.read_rows(by_symbol[frame], index * width, columns[index])
        for layer in range(*layers):
            rate, memory = shared[at.FRAME_RATE], shared[at.FRAME_MEMORY :]
            free = 0.0 if layer < frozen else 1.0
            noise_level = _mean(columns, at.NOISE, presence, count, learned)
            u_level = _mean(columns, at.U_VARIANCE, presence, count, learned)
            for index in range(vectors):
                own, present = columns[index], presence[index]
                own_y, own_u, own_r = held[0, index], held[1, index], held[2, index]
                summary = passes.tones(
                    (own_y, own_u, own_r, fresh),
                    own,
                    table,
                    shared[at.FLOOR],
                    layout,
                    (gain[index], prior[index], points, levels),
                    (classic[4], learned, present, sums, score, scores),
                )
                r_variance = lanes.maximum(1 / summary[1] - own[at.U_VARIANCE], 0)
                if learned:
                    pooled = rate, layer > 0, noise_level, u_level
                    network.symbol_features(own, summary, r_variance, pooled, described, features)
                    network.block(symbol_block, layer, features, memory, (present, hidden), steps)
                    for entry in range(at.MEMORY):
                        own[at.SYMBOL_MEMORY + entry] = lanes.tanh(steps[step_count + entry])
                    for unit in range(len(context)):
                        context[unit] += sample_bias[unit]
                for entry in range(step_count):
                    offset = steps[entry] if learned else 0 * present
                    steps[entry] = network.bounded(offset + symbol_steps[layer, entry], 3) * free
                judged = _sample_prior(own, r_variance, steps, rate, layer, classic)
                net = inner, context, outer if free else silent
                passes.samples((fresh, own_r, own_u), own, judged, layout, net, sample_work)
                _update_noise(own, judged[1], steps, shared[at.FLOOR], layer, classic)

            found = _mean(columns, at.RATE, presence, count, False)
            shared[at.FRAME_RATE] = min(max(found, 1e-4), 0.35)
            if learned:
                network.remember(symbol_block, hidden[2], count, memory)
            for k in range(size):
                for term in range(at.MOMENT_TERMS):
                    table[at.MOMENTS + term, k] = lanes.total(sums[k, term]) / count
                    sums[k, term] = 0
            tone_rule = layer, tone_steps[layer], tone_block
            blur = layout[1], tapers, smoothing[1]
            spectrum.refit(table, shared, count, blur, tone_rule, tone_work)
        for index in range(vectors):
            lanes.write_rows(held[1, index], u[frame], index * width)
            lanes.write_rows(held[2, index], r[frame], index * width)
            lanes.write_rows(columns[index], by_symbol[frame], index * width)


# The places of the fields of `SymbolSteps`.
_DAMPING, _R_VARIANCE, _U_VARIANCE, _NOISE, _AMBIGUITY, _NOISE_STEP = range(6)
_THRESHOLD, _TAIL_CURVATURE, _TEMPERATURE, _IN_BAND, _INFLATION = range(6, 11)


@helper
def _sample_prior(
    own: Any, r_variance: Any, steps: Any, rate: Any, layer: int, classic: Any
) -> Any:
    """Damp r's variance, and return the `SamplePrior`."""
    damping = lanes.sigmoid(classic[0] + steps[_DAMPING]) if layer else lanes.splat(1.0, r_variance)
    damped = (1 - damping) * own[at.R_VARIANCE] + damping * r_variance
    own[at.R_VARIANCE] = damped * lanes.exp(steps[_R_VARIANCE])
    threshold = classic[1] - classic[2] * math.log(rate / (1 - rate)) + steps[_THRESHOLD]
    variance = own[at.R_VARIANCE] + own[at.NOISE]
    return damping, variance, threshold, lanes.exp(steps[_AMBIGUITY]), steps[_TAIL_CURVATURE]


@helper
def _update_noise(
    own: Any, variance: Any, steps: Any, floor: Any, layer: int, classic: Any
) -> None:
    """The new u_variance, σ² and temperature."""
    noise, inflation = own[at.NOISE], classic[6][layer] if layer < len(classic[6]) else 0.0
    from_impulses = (
        variance * (1 / own[at.CURVATURE] - 1) * lanes.exp(inflation + steps[_INFLATION])
    )
    own[at.U_VARIANCE] = (noise + from_impulses) * lanes.exp(steps[_U_VARIANCE])
    level = (own[at.QUIET_POWER] + 1e-3) / (1 - own[at.RATE] + 1e-3)
    growth = 1 + (level - 1) * noise / variance + 1e-6
    growth *= lanes.exp(lanes.clamp(steps[_NOISE] + steps[_NOISE_STEP] * lanes.log(level), -8, 8))
    own[at.NOISE] = noise * growth + floor
    own[at.TEMPERATURE], own[at.IN_BAND_TEMPERATURE] = (
        steps[_TEMPERATURE],
        classic[3] + steps[_IN_BAND],
    )


@helper
def _mean(columns: Any, column: int, presence: Any, count: int, of_log: bool) -> Any:
    """The mean over a frame's symbols of one column, or of its logarithm."""
    total = 0 * presence[0]
    for index in range(len(columns)):
        value = columns[index, column]
        total += presence[index] * (lanes.log(value) if of_log else value)
    return lanes.total(total) / count

"""The twin of `sblnet.sbl.ep.step`: whole rounds on a frame, which stays in the cache meanwhile."""

import math
from typing import Any

import numpy as np

from sblnet.kernels.ep import layout as at
from sblnet.kernels.ep import network, passes, spectrum
from sblnet.kernels.simd import lanes
from sblnet.kernels.simd.jit import helper, kernel

# The places of the fields of `SymbolSteps`.
_DAMPING, _R_VARIANCE, _U_VARIANCE, _NOISE, _AMBIGUITY, _NOISE_STEP = range(6)
_THRESHOLD, _TAIL_CURVATURE, _TEMPERATURE, _IN_BAND, _INFLATION = range(6, 11)


@kernel
def rounds(
    start: int,
    stop: int,
    frames: Any,
    layers: tuple[int, int, int],
    inputs: Any,
    priors: Any,
    state: Any,
    layout: Any,
    weights: Any,
    shared_features: Any,
    tuned: Any,
) -> None:
    """Make rounds on `frames[start:stop]`, in place. The tuples are those of `layout`.

    Args:
        layers: the first round, the one after the last, and the one that follows `start`, or −1.
        priors: LLRs [F, S, D·bits or 0].
        shared_features: those of `features.layout_features`.
    """
    if start == stop:
        return
    y, gains, symbol_powers, tone_powers, floors = inputs
    u, r, responses, backgrounds, by_symbol, by_frame = state
    symbol_steps, tone_steps, symbol_block, tone_block, sample_net, frozen, corrected = weights
    inner, sample_bias, outer = sample_net
    count, size, width = y.shape[1], y.shape[2], lanes.width(y)
    vectors, learned, step_count = -(-count // width), len(inner) > 0, symbol_steps.shape[1]

    held = lanes.complex_zeros((3, vectors, size), y)
    gain = lanes.complex_zeros((vectors if gains.shape[1] > 1 else 1, gains.shape[2]), y)
    prior = lanes.zeros((vectors, priors.shape[2]), y)
    columns, presence = lanes.zeros((vectors, at.SYMBOL_COLUMNS), y), lanes.zeros(vectors, y)
    fresh, score = lanes.complex_zeros(size, y), lanes.complex_zeros(size, y)
    sums, scores = lanes.zeros((size, at.MOMENT_TERMS), y), lanes.zeros(len(layout.points), y)
    scratch, tapers = lanes.zeros((5, size + 8), y), lanes.zeros(size, y)
    by_sample = scratch[0], scratch[1], scratch[2], scratch[3]
    features = lanes.zeros(max(symbol_block[0].shape[1], tone_block[0].shape[1]), y)
    steps = lanes.zeros(step_count + at.MEMORY + len(inner), y)
    context = steps[step_count + at.MEMORY :]
    units = lanes.zeros((3, len(symbol_block[0])), y)
    hidden = units[0], units[1], units[2]
    tone_work = fresh, lanes.zeros(at.TONE_ROWS, y), features, steps, hidden
    table = np.empty((at.TONE_ROWS, size), floors.dtype)
    transform = layout.real, layout.twiddles, layout.order, layout.places
    alphabet = layout.points, layout.levels, scores
    lanes.read_rows(layout.tapers, 0, tapers)
    for index in range(vectors):
        inside = lanes.lane_numbers(presence[index]) < count - index * width
        presence[index] = lanes.where(inside, 1.0, 0.0)

    for frame in frames[start:stop]:
        shared, floor, signal = by_frame[frame], floors[frame], symbol_powers[frame : frame + 1].T
        for k in range(size):
            table[at.RESPONSE_REAL, k] = responses[frame, k].real
            table[at.RESPONSE_IMAG, k] = responses[frame, k].imag
            table[at.BACKGROUND, k] = backgrounds[frame, k]
            table[at.TONE_SIGNAL, k] = tone_powers[frame, k]
            table[at.IS_DATA, k] = layout.places[k] >= 0
            table[at.DATA_DENSITY, k] = layout.density[k]
        for index in range(vectors):
            for which, message in enumerate((y, u, r)):
                lanes.read_rows(message[frame], index * width, held[which, index])
            if index < len(gain):
                lanes.read_rows(gains[frame], index * width, gain[index])
            lanes.read_rows(priors[frame], index * width, prior[index])
            lanes.read_rows(by_symbol[frame], index * width, columns[index])

        for layer in range(layers[0], layers[1]):
            rate, memory = shared[at.FRAME_RATE], shared[at.FRAME_MEMORY :]
            free, started = layer >= frozen, layer != layers[2]
            noise_level = _total_log(columns, at.NOISE, presence) / count
            u_level = _total_log(columns, at.U_VARIANCE, presence) / count
            rates = 0 * presence[0]
            sample_work = learned, corrected and started, by_sample, scratch[4]
            for index in range(vectors):
                own, present = columns[index], presence[index]
                own_y, own_u, own_r = held[0, index], held[1, index], held[2, index]
                summary = passes.tones(
                    (own_y, own_u, own_r, fresh),
                    own,
                    table,
                    floor,
                    transform,
                    (gain[min(index, len(gain) - 1)], prior[index], alphabet),
                    (tuned.least_tone_curvature, learned, present, sums, score),
                )
                r_variance = lanes.maximum(1 / summary[1] - own[at.U_VARIANCE], 0)
                if learned:
                    seen = summary, r_variance, lanes.read_column(signal, index * width, 0)
                    pooled = rate, started, noise_level, u_level
                    network.symbol_features(own, seen, pooled, shared_features, tuned, features)
                    network.block(symbol_block, layer, features, memory, (present, hidden), steps)
                    for entry in range(at.MEMORY):
                        own[at.SYMBOL_MEMORY + entry] = lanes.tanh(steps[step_count + entry])
                    for unit in range(len(context)):
                        context[unit] += sample_bias[unit]
                for entry in range(step_count):
                    offset = (steps[entry] if learned else 0 * present) + symbol_steps[layer, entry]
                    steps[entry] = network.bounded(offset, tuned.largest_symbol_step) * free
                judged = _sample_prior(own, r_variance, steps, rate, started, tuned)
                net = inner[: len(inner) * free], context, outer
                messages = fresh, own_r, own_u
                passes.samples(messages, own, judged, transform, net, tuned, sample_work)
                _update_noise(own, judged[1], steps, floor, layer, tuned)
                rates += present * own[at.RATE] * (1 - (1 - own[at.SHRINKAGE]) / count)

            found = lanes.total(rates) / count
            shared[at.FRAME_RATE] = min(max(found, tuned.least_rate), tuned.most_rate)
            if learned:
                network.remember(symbol_block, hidden[2], count, memory)
            for k in range(size):
                for term in range(at.MOMENT_TERMS):
                    table[at.MOMENTS + term, k] = lanes.total(sums[k, term]) * (1 / count)
                    sums[k, term] = 0
            smoothing = layout.twiddles, tapers, layout.span
            tone_rule = layer, tone_steps[layer], tone_block
            spectrum.refit(table, shared, count, smoothing, tone_rule, tuned, tone_work)

        for k in range(size):
            responses[frame, k] = complex(table[at.RESPONSE_REAL, k], table[at.RESPONSE_IMAG, k])
            backgrounds[frame, k] = table[at.BACKGROUND, k]
        for index in range(vectors):
            lanes.write_rows(held[1, index], u[frame], index * width)
            lanes.write_rows(held[2, index], r[frame], index * width)
            lanes.write_rows(columns[index], by_symbol[frame], index * width)


@helper
def _sample_prior(
    own: Any, r_variance: Any, steps: Any, rate: Any, started: bool, tuned: Any
) -> Any:
    """Damp v_r, and return the `SamplePrior`."""
    damping = lanes.splat(1.0, r_variance)
    if started:
        damping = lanes.sigmoid(tuned.damping_logit + steps[_DAMPING])
    damped = (1 - damping) * own[at.R_VARIANCE] + damping * r_variance
    own[at.R_VARIANCE] = damped * lanes.exp(steps[_R_VARIANCE])
    variance = own[at.R_VARIANCE] + own[at.NOISE]
    threshold = tuned.threshold - tuned.threshold_slope * math.log(rate / (1 - rate))
    ambiguity = lanes.exp(steps[_AMBIGUITY])
    return damping, variance, threshold + steps[_THRESHOLD], ambiguity, steps[_TAIL_CURVATURE]


@helper
def _update_noise(own: Any, variance: Any, steps: Any, floor: Any, layer: int, tuned: Any) -> None:
    """The new v_u, σ² and temperature."""
    noise, small, largest = own[at.NOISE], tuned.small_share, tuned.largest_exponent
    inflation = tuned.inflation[layer] if layer < len(tuned.inflation) else 0.0
    from_impulses = variance * (1 / own[at.CURVATURE] - 1)
    from_impulses *= lanes.exp(inflation + steps[_INFLATION])
    own[at.U_VARIANCE] = (noise + from_impulses) * lanes.exp(steps[_U_VARIANCE])
    quiet_rho = (own[at.QUIET_POWER] + small) / (1 - own[at.RATE] + small)
    growth = 1 + (quiet_rho - 1) * noise / variance + tuned.tiny
    exponent = steps[_NOISE] + steps[_NOISE_STEP] * lanes.log(quiet_rho)
    own[at.NOISE] = noise * growth * lanes.exp(lanes.clamp(exponent, -largest, largest)) + floor
    own[at.TEMPERATURE] = steps[_TEMPERATURE]
    own[at.IN_BAND_TEMPERATURE] = tuned.in_band_temperature + steps[_IN_BAND]


@helper
def _total_log(columns: Any, column: int, presence: Any) -> Any:
    """The sum over a frame's symbols of the logarithm of one column."""
    total = 0 * presence[0]
    for index in range(len(columns)):
        total += presence[index] * lanes.log(columns[index, column])
    return lanes.total(total)

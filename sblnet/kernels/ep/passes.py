"""The twins of `sblnet.sbl.ep.passes`, on one vector of a frame's symbols."""

from typing import Any

from sblnet.kernels import fft
from sblnet.kernels.ep import layout as at
from sblnet.kernels.simd import lanes
from sblnet.kernels.simd.jit import helper, inline


@helper
def tones(
    messages: Any, own: Any, table: Any, floor: Any, layout: Any, symbols: Any, work: Any
) -> Any:
    """Fill the new r, add to the moments' sums, and return the `ToneSummary`.

    Args:
        messages: y, u, the last r and the new r, [N] each.
        own, table: the symbols' columns and the frame's rows of `layout`.
        layout: as for `ep.rounds`.
        symbols: the gain [D], prior LLRs [D·bits or 0], the points, and the levels of an axis.
        work: the least share of the curvature; whether a network will read the results; 1 in the
            lanes that hold a symbol; the sums [N, MOMENT_TERMS]; and scratch space.
    """
    y, u, last, fresh = messages
    real, twiddles, order, places = layout
    gain, prior, points, levels = symbols
    least, learned, present, sums, score, scores = work
    size, data = len(y), len(gain)
    bits, u_variance = len(prior) // data, own[at.U_VARIANCE]
    uniform, in_band = own[at.TEMPERATURE], own[at.IN_BAND_TEMPERATURE]
    zero = precision = lost = score_power = change = lanes.splat(0.0, floor)
    for k in range(size):
        response = complex(zero + table[at.RESPONSE_REAL, k], zero + table[at.RESPONSE_IMAG, k])
        estimate, predicted = u[k] * response, u_variance * lanes.power(response)
        weight = 1 / (predicted + (table[at.BACKGROUND, k] + floor))
        tone_precision = weight * lanes.power(response)
        z, symbol_variance = y[k] - estimate, zero
        if places[k] >= 0:
            mirror = places[k] >= data
            place = places[k] - data * mirror
            tempered = weight * lanes.exp(-uniform - in_band * table[at.DATA_DENSITY, k])
            strength = lanes.power(gain[place])
            matched = (lanes.conj(z) if mirror else z) * lanes.conj(gain[place]) * tempered
            a, b, sure = matched.real, matched.imag, strength * tempered
            low, high = place * bits, (place + 1) * bits
            if len(levels) == 2:  # QPSK has a closed form.
                a = lanes.tanh(2 * a * levels[0] - (prior[low] / 2 if bits else zero))
                b = lanes.tanh(2 * b * levels[0] - (prior[low + 1] / 2 if bits else zero))
                mean = complex(a, b) * levels[0]
                spread = lanes.maximum(1 - lanes.power(mean), 0)
            elif len(levels):
                a, spread = _posterior(a, 0, sure, levels, prior, (low, high, 2), scores)
                b, other = _posterior(b, 0, sure, levels, prior, (low + 1, high, 2), scores)
                mean, spread = complex(a, b), spread + other
            else:
                mean, spread = _posterior(a, b, sure, points, prior, (low, high, 1), scores)
            z -= lanes.conj(gain[place] * mean) if mirror else gain[place] * mean
            symbol_variance = strength * spread * weight
            lost += tone_precision * spread * sure
        z_power, counted = lanes.power(z) * weight, present * weight
        score[k] = z * lanes.conj(response) * weight
        precision += tone_precision
        observed, correlation = z_power + symbol_variance, z * lanes.conj(estimate)
        sums[k, at.WEIGHT - at.MOMENTS] += counted
        sums[k, at.OBSERVED - at.MOMENTS] += present * observed
        sums[k, at.PREDICTED - at.MOMENTS] += counted * predicted
        sums[k, at.ESTIMATE_POWER - at.MOMENTS] += counted * lanes.power(estimate)
        sums[k, at.CORRELATION_REAL - at.MOMENTS] += counted * correlation.real
        sums[k, at.CORRELATION_IMAG - at.MOMENTS] += counted * correlation.imag
        if learned:
            score_power += z_power * tone_precision
            sums[k, at.SYMBOL_VARIANCE - at.MOMENTS] += present * symbol_variance
            sums[k, at.STATIONARITY - at.MOMENTS] += present / (1 + observed)

    curvature = lanes.maximum(precision - lost, least * precision) / size
    step = 1 / curvature
    for k in range(size):
        fresh[order[k]] = u[k] + score[k] * step
    fft.inverse_scrambled(fresh, twiddles)
    for n in range(size if real or learned else 0):
        if real:
            fresh[n] = complex(fresh[n].real, zero)
        change += lanes.power(fresh[n] - last[n])
    return precision / size, curvature, score_power / size, change / size


@inline
def _posterior(
    a: Any, b: Any, precision: Any, values: Any, prior: Any, bits: Any, scores: Any
) -> Any:
    """`Constellation.posterior` at a + jb, for `values` labelled by `prior` over `range(*bits)`."""
    zero = best = lanes.splat(0.0, a)
    for label in range(len(values)):
        x, y, mask = values[label].real, values[label].imag, len(values)
        score = 2 * (a * x + b * y) - precision * (x * x + y * y)
        for bit in range(*bits):
            mask >>= 1
            if label & mask:
                score += prior[bit]
        scores[label], best = score, score if label == 0 else lanes.maximum(best, score)
    total, mean, spread = zero, zero * values[0], zero
    for label in range(len(values)):
        scores[label] = lanes.exp(scores[label] - best)
        total += scores[label]
        mean += scores[label] * values[label]
    share = 1 / total
    mean *= share
    for label in range(len(values)):
        spread += scores[label] * lanes.power(mean - values[label])
    return mean, spread * share


@helper
def samples(messages: Any, own: Any, prior: Any, layout: Any, net: Any, work: Any) -> None:
    """Update r and u, and put the `SampleSummary` in `own`.

    Args:
        messages: the new r, which is used up; the last r; and u, [N] each.
        prior: a `SamplePrior`.
        net: a `SampleNet`, of width 0 for none.
        work: the least share of the curvature, and scratch space.
    """
    fresh, r, u = messages
    damping, variance, threshold, ambiguity, tail_curvature = prior
    real, twiddles, order, _ = layout
    inner, context, outer = net
    least, (ratios, kappa, odds, extra_curvatures), levels = work
    size, precision, learned = len(r), 1 / variance, len(inner) > 0
    # Short loops let the processor overlap one sample's divisions and exponentials with the next.
    for n in range(size):
        r[n] += damping * (fresh[n] - r[n])
        ratio = ratios[n] = lanes.power(r[n]) * precision
        kappa[n], odds[n] = 1 / (1 + ratio), (0.5 * ratio if real else ratio) - threshold
    if learned:
        for n in range(size):
            levels[n + 4] = lanes.log(1 + ratios[n])
        for n in range(4):
            levels[n], levels[size + 4 + n] = levels[size + n], levels[4 + n]
        for n in range(size):
            bias, kappa[n], extra_curvatures[n] = _sample_net(
                inner, context, outer, levels, n, kappa[n]
            )
            odds[n] += bias
        for n in range(size):
            kappa[n] = 1 / (1 + ratios[n] * lanes.exp(lanes.clamp(kappa[n], -8, 8)))
    chances = odds
    for n in range(size):
        chances[n] = lanes.sigmoid(odds[n])

    weight = slope = rate = quiet_power = strength = clustering = lanes.splat(0.0, variance)
    gains = ratios
    for n in range(size):
        p = chances[n]
        gain, quiet = p * (1 - kappa[n]), (1 - p) * ratios[n]
        gains[n] = gain
        weight += 1 - gain
        slope += p * tail_curvature * kappa[n] - ambiguity * quiet * gain * (1 - kappa[n])
        rate += p
        quiet_power += quiet
        if learned:
            slope += extra_curvatures[n] * gain
            strength += p * levels[n + 4]
            clustering += p * chances[n - 1 if n else size - 1]
    curvature = lanes.clamp(lanes.maximum(weight + slope, least * weight) / size, 1e-3, 1)
    own[at.CURVATURE], own[at.RATE], own[at.QUIET_POWER] = (
        curvature,
        rate / size,
        quiet_power / size,
    )
    own[at.LOG_POWER], own[at.CLUSTERING] = strength / size, clustering / size

    step = 1 / curvature
    for n in range(size):
        fresh[n] = r[n] * (1 + (gains[n] - 1) * step)
    fft.forward_scrambled(fresh, twiddles)
    for k in range(size):
        u[k] = fresh[order[k]]


@inline
def _sample_net(inner: Any, context: Any, outer: Any, levels: Any, n: int, kappa: Any) -> Any:
    level, before, after = levels[n + 4], levels[n + 3], levels[n + 5]
    near = levels[n + 2] + levels[n + 6]
    far = levels[n] + levels[n + 1] + levels[n + 7] + levels[n + 8]
    bias = scale = curvature = lanes.splat(0.0, kappa)
    for unit in range(len(inner)):
        hidden = context[unit] + level * inner[unit, 0] + kappa * inner[unit, 1]
        hidden = hidden + before * inner[unit, 2] + after * inner[unit, 3]
        hidden = lanes.maximum(hidden + near * inner[unit, 4] + far * inner[unit, 5], 0)
        bias += hidden * outer[0, unit]
        scale += hidden * outer[1, unit]
        curvature += hidden * outer[2, unit]
    return bias, scale, curvature

"""The twins of `sblnet.sbl.ep.passes`, on one vector of a frame's symbols."""

from typing import Any

from sblnet.kernels import fft
from sblnet.kernels.ep import constellation
from sblnet.kernels.ep import layout as at
from sblnet.kernels.simd import lanes
from sblnet.kernels.simd.jit import helper, inline


@helper
def tones(
    messages: Any, own: Any, table: Any, floor: Any, transform: Any, symbols: Any, work: Any
) -> Any:
    """Fill the new r, add to the sums of the `Moments`, and return the `ToneSummary`.

    Args:
        messages: y, u, the last r and the new r, [N] each.
        own, table: the symbols' columns and the frame's rows of `layout`.
        transform: the first four fields of the `Layout`.
        symbols: the gain [D], prior LLRs [D·bits or 0], and the alphabet of `constellation`.
        work: the least share of the curvature; whether a network will read the results; 1 in the
            lanes that hold a symbol; the sums [N, MOMENT_TERMS]; and scratch space.
    """
    y, u, last, fresh = messages
    real, twiddles, order, places = transform
    gain, prior, alphabet = symbols
    least, learned, present, sums, score = work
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
            mean, variance = constellation.posterior(
                matched, strength * tempered, alphabet, prior, (place * bits, (place + 1) * bits)
            )
            z -= lanes.conj(gain[place] * mean) if mirror else gain[place] * mean
            symbol_variance = strength * variance * weight
            lost += tone_precision * variance * (strength * tempered)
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


@helper
def samples(
    messages: Any, own: Any, prior: Any, transform: Any, net: Any, tuned: Any, work: Any
) -> None:
    """Update r and u, and put the `SampleSummary` in `own`.

    Args:
        messages: the new r, which is used up; the last r; and u, [N] each.
        prior: a `SamplePrior`.
        net: a `SampleNet`, of width 0 for none.
        work: whether a network will read the results, whether to shrink u, and scratch space.
    """
    fresh, r, u = messages
    damping, variance, threshold, ambiguity, tail_curvature = prior
    real, twiddles, order, _ = transform
    inner, context, outer = net
    learned, shrink, (rho, kappa, odds, extra_curvature), levels = work
    size, weight, largest = len(r), 1 / variance, tuned.largest_exponent
    # Short loops let the processor overlap one sample's divisions and exponentials with the next.
    for n in range(size):
        r[n] += damping * (fresh[n] - r[n])
        ratio = rho[n] = lanes.power(r[n]) * weight
        kappa[n], odds[n] = 1 / (1 + ratio), (0.5 * ratio if real else ratio) - threshold
    if learned:
        for n in range(size):
            levels[n + 4] = lanes.log(1 + rho[n])
    if len(inner):
        for n in range(4):
            levels[n], levels[size + 4 + n] = levels[size + n], levels[4 + n]
        for n in range(size):
            outputs = _sample_net(inner, context, outer, levels, n, kappa[n])
            odds[n], kappa[n], extra_curvature[n] = odds[n] + outputs[0], outputs[1], outputs[2]
        for n in range(size):
            kappa[n] = 1 / (1 + rho[n] * lanes.exp(lanes.clamp(kappa[n], -largest, largest)))
    p = odds
    for n in range(size):
        p[n] = lanes.sigmoid(odds[n])

    precision = slope = rate = quiet_power = log_power = clustering = lanes.splat(0.0, variance)
    gains = kappa
    for n in range(size):
        gain, quiet = p[n] * (1 - kappa[n]), (1 - p[n]) * rho[n]
        precision += 1 - gain
        slope += p[n] * tail_curvature * kappa[n] - ambiguity * quiet * gain * (1 - kappa[n])
        rate += p[n]
        quiet_power += quiet
        if len(inner):
            slope += extra_curvature[n] * gain
        if learned:
            log_power += p[n] * levels[n + 4]
            clustering += p[n] * p[n - 1 if n else size - 1]
        gains[n] = gain
    curvature = lanes.maximum(precision + slope, tuned.least_sample_curvature * precision) / size
    own[at.CURVATURE] = curvature = lanes.clamp(curvature, tuned.small_share, 1)
    own[at.RATE], own[at.QUIET_POWER] = rate / size, quiet_power / size
    own[at.LOG_POWER], own[at.CLUSTERING] = log_power / size, clustering / size

    step, passed = 1 / curvature, gains
    overlap = message_power = by_chance = lanes.splat(0.0, variance)
    for n in range(size):
        dropped = (1 - gains[n]) * step
        passed[n] = share = 1 - dropped
        overlap += rho[n] * share
        message_power += rho[n] * share * share
        by_chance += rho[n] * dropped * dropped
    shrinkage = lanes.splat(1.0, variance)
    if shrink:
        overlap = lanes.maximum(overlap / size, tuned.tiny)
        by_chance *= tuned.shrinkage_evidence * (1 + real) / (size * size)
        shrinkage = overlap / (message_power / size + tuned.tiny) - by_chance / overlap
    own[at.SHRINKAGE] = shrinkage = lanes.clamp(shrinkage, 0, 1)
    for n in range(size):
        fresh[n] = r[n] * (passed[n] * shrinkage)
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

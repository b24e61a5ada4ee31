"""The two passes of expectation propagation, with a frame's symbols in the lanes.

The arithmetic and the names are those of `sblnet.sbl.ep.passes`. Work is shared out in segments of
`SEGMENT` symbols: segment i is part i % parts of frame i // parts.
"""

from typing import Any

from sblnet.kernels import fft, lanes
from sblnet.kernels.jit import inline, kernel

SEGMENT = 8 * lanes.WIDEST


@kernel
def tone_pass(
    start: int,
    stop: int,
    messages: Any,
    spectrum: Any,
    layout: Any,
    symbols: Any,
    settings: Any,
    least: float,
    summary: Any,
    survey: Any,
) -> None:
    """Decide the symbols, and send what is left to the samples.

    Args:
        messages: y, u, the last r and the new r, complex [frames, S, N].
        spectrum: the shape and the background, its floor included, [frames, N].
        layout: whether the signal is real; twiddles; scrambled order; inland [N]; and each tone's
            place among the D data tones [N], which is −1 if it is known and D more for a mirror.
        symbols: the gain [frames, S or 1, D]; the points; the levels of an axis, for square QAM;
            and prior LLRs [frames, S, D·bits], or [frames, S, 0] for none.
        settings: u_variance and the two cautions, [frames, S, 3].
        least: the least share of the precision that the curvature keeps.
        summary: filled with a `ToneSummary`, [frames, S, 4].
        survey: filled with the sums of a `Survey` over each segment, [frames, parts, 8, N].
    """
    y, u, last, fresh = messages
    shapes, backgrounds = spectrum
    real, twiddles, order, inland, places = layout
    gains, points, levels, priors = symbols
    count, size, data, parts = y.shape[1], y.shape[2], gains.shape[2], survey.shape[1]
    x, mean_u = lanes.complex_zeros(size, y), lanes.complex_zeros(size, y)
    score, gain = lanes.complex_zeros(size, y), lanes.complex_zeros(data, y)
    prior, scores = lanes.zeros(priors.shape[2], y), lanes.zeros(len(points), y)
    sums, bits = lanes.zeros((size, 8), y), priors.shape[2] // data
    for segment in range(start, stop):
        frame, part = divmod(segment, parts)
        for first in range(part * SEGMENT, min(count, (part + 1) * SEGMENT), lanes.width(y)):
            lanes.read_rows(y[frame], first, x)
            lanes.read_rows(u[frame], first, mean_u)
            lanes.read_rows(gains[frame], first, gain)
            lanes.read_rows(priors[frame], first, prior)
            u_variance = lanes.read_column(settings[frame], first, 0)
            everywhere = lanes.read_column(settings[frame], first, 1)
            by_inland = lanes.read_column(settings[frame], first, 2)
            present = lanes.where(lanes.lane_numbers(u_variance) < count - first, 1.0, 0.0)
            precision = lost = energy = lanes.splat(0.0, y)
            for k in range(size):
                shape = shapes[frame, k]
                shape_power = shape.real * shape.real + shape.imag * shape.imag
                estimate, expected = mean_u[k] * shape, u_variance * shape_power
                weight = 1 / (expected + backgrounds[frame, k])
                tone_precision = weight * shape_power
                left, doubt = x[k] - estimate, lanes.splat(0.0, y)
                if places[k] >= 0:
                    mirror = places[k] >= data
                    at = places[k] - data * mirror
                    cautious = weight * lanes.exp(-everywhere - by_inland * inland[k])
                    strength = lanes.power(gain[at])
                    matched = (lanes.conj(left) if mirror else left) * lanes.conj(gain[at])
                    a, b, sure = (
                        matched.real * cautious,
                        matched.imag * cautious,
                        strength * cautious,
                    )
                    low, high = at * bits, (at + 1) * bits
                    if len(levels) == 2:  # QPSK has a closed form.
                        a = _sign(a * levels[0], prior[low] if bits else 0 * a) * levels[0]
                        b = _sign(b * levels[0], prior[low + 1] if bits else 0 * b) * levels[0]
                        mean, spread = complex(a, b), lanes.maximum(1 - a * a - b * b, 0)
                    elif len(levels):
                        a, spread = _posterior(a, 0, sure, levels, prior, low, high, 2, scores)
                        b, other = _posterior(b, 0, sure, levels, prior, low + 1, high, 2, scores)
                        mean, spread = complex(a, b), spread + other
                    else:
                        mean, spread = _posterior(a, b, sure, points, prior, low, high, 1, scores)
                    left -= lanes.conj(gain[at] * mean) if mirror else gain[at] * mean
                    doubt = strength * spread * weight
                    lost += tone_precision * spread * sure
                weighted, left_power = left * weight, lanes.power(left) * weight
                score[k] = weighted * shape.conjugate()
                precision += tone_precision
                energy += left_power * tone_precision
                seen, overlap = left_power + doubt, weighted * lanes.conj(estimate)
                sums[k, 0] += present * weight
                sums[k, 1] += present * seen
                sums[k, 2] += present * expected * weight
                sums[k, 3] += present * doubt
                sums[k, 4] += present / (1 + seen)
                sums[k, 5] += present * lanes.power(estimate) * weight
                sums[k, 6] += present * overlap.real
                sums[k, 7] += present * overlap.imag

            curvature = lanes.maximum(precision - lost, least * precision) / size
            step, change = 1 / curvature, lanes.splat(0.0, y)
            for k in range(size):
                x[order[k]] = mean_u[k] + score[k] * step
            fft.inverse_scrambled(x, twiddles)
            lanes.read_rows(last[frame], first, score)
            for n in range(size):
                if real:
                    x[n] = complex(x[n].real, lanes.splat(0.0, y))
                change += lanes.power(x[n] - score[n])
            lanes.write_rows(x, fresh[frame], first)
            for column, value in enumerate(
                (precision / size, curvature, energy / size, change / size)
            ):
                lanes.write_column(value, summary[frame], first, column)

        for k in range(size):
            for term in range(8):
                survey[frame, part, term, k] = lanes.total(sums[k, term])
                sums[k, term] = 0


@inline
def _sign(matched: Any, prior: Any) -> Any:
    """The posterior mean of a bit's sign: tanh(2·matched − prior/2)."""
    return 2 / (1 + lanes.exp(prior - 4 * matched)) - 1


@inline
def _posterior(
    a: Any,
    b: Any,
    precision: Any,
    values: Any,
    prior: Any,
    low: int,
    high: int,
    step: int,
    scores: Any,
) -> Any:
    """`Constellation.posterior` at a + jb, for `values` labelled by `prior[low:high:step]`."""
    zero = best = lanes.splat(0.0, a)
    for label in range(len(values)):
        x, y, mask = values[label].real, values[label].imag, len(values)
        score = 2 * (a * x + b * y) - precision * (x * x + y * y)
        for bit in range(low, high, step):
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


@kernel
def sample_pass(
    start: int,
    stop: int,
    messages: Any,
    layout: Any,
    priors: Any,
    net: Any,
    least: float,
    summary: Any,
) -> None:
    """Damp the new message, weigh its samples, and send the result to the tones.

    Args:
        messages: the new r; the last r, which is updated; and u, which is filled; [frames, S, N].
        layout: whether the signal is real; twiddles; scrambled order.
        priors: a `SamplePrior`, [frames, S, 5].
        net: a `SampleNet`; one of width 0 for none.
        least: the least share of the mean weight that the curvature keeps.
        summary: filled with a `SampleSummary`, [frames, S, 5].
    """
    fresh, last, u = messages
    real, twiddles, order = layout
    inner, contexts, outer = net
    count, size = u.shape[1], u.shape[2]
    parts = (count + SEGMENT - 1) // SEGMENT
    x, r = lanes.complex_zeros(size, u), lanes.complex_zeros(size, u)
    ratios, cuts = lanes.zeros(size, u), lanes.zeros(size, u)
    levels, context = lanes.zeros(size + 8, u), lanes.zeros(len(inner), u)
    for segment in range(start, stop):
        frame, part = divmod(segment, parts)
        for first in range(part * SEGMENT, min(count, (part + 1) * SEGMENT), lanes.width(u)):
            lanes.read_rows(fresh[frame], first, x)
            lanes.read_rows(last[frame], first, r)
            lanes.read_rows(contexts[frame], first, context)
            damping = lanes.read_column(priors[frame], first, 0)
            precision = 1 / lanes.read_column(priors[frame], first, 1)
            threshold = lanes.read_column(priors[frame], first, 2)
            sharpness = lanes.read_column(priors[frame], first, 3)
            heaviness = lanes.read_column(priors[frame], first, 4)
            for n in range(size):
                r[n] += damping * (x[n] - r[n])
                ratios[n] = lanes.power(r[n]) * precision
                levels[n + 4] = lanes.log(1 + ratios[n])
            for n in range(4):
                levels[n], levels[size + 4 + n] = levels[size + n], levels[4 + n]
            lanes.write_rows(r, last[frame], first)

            weight = slope = rate = calm = strength = pairs = p = opening = lanes.splat(0.0, u)
            for n in range(size):
                ratio, bend = ratios[n], lanes.splat(0.0, u)
                kept, odds = 1 / (1 + ratio), (0.5 * ratio if real else ratio) - threshold
                if len(inner):
                    bias, scale, bend = _sample_net(inner, context, outer, levels, n, kept)
                    scale = lanes.minimum(lanes.maximum(scale, -8), 8)
                    odds, kept = odds + bias, 1 / (1 + ratio * lanes.exp(scale))
                before, p = p, 1 / (1 + lanes.exp(-odds))
                opening = p if n == 0 else opening
                cut, quiet = p * (1 - kept), (1 - p) * ratio
                cuts[n] = cut
                weight += 1 - cut
                slope += p * heaviness * kept - sharpness * quiet * cut * (1 - kept) + bend * cut
                rate += p
                calm += quiet
                strength += p * levels[n + 4]
                pairs += p * before
            pairs += opening * p

            curvature = lanes.maximum(weight + slope, least * weight) / size
            curvature = lanes.minimum(lanes.maximum(curvature, 1e-3), 1)
            step = 1 / curvature
            for n in range(size):
                r[n] *= 1 + (cuts[n] - 1) * step
            fft.forward_scrambled(r, twiddles)
            for k in range(size):
                x[k] = r[order[k]]
            lanes.write_rows(x, u[frame], first)
            lanes.write_column(curvature, summary[frame], first, 0)
            for column, total in enumerate((rate, calm, strength, pairs)):
                lanes.write_column(total / size, summary[frame], first, column + 1)


@inline
def _sample_net(inner: Any, context: Any, outer: Any, levels: Any, n: int, kept: Any) -> Any:
    level, before, after = levels[n + 4], levels[n + 3], levels[n + 5]
    near = levels[n + 2] + levels[n + 6]
    far = levels[n] + levels[n + 1] + levels[n + 7] + levels[n + 8]
    bias = scale = bend = lanes.splat(0.0, kept)
    for unit in range(len(inner)):
        hidden = context[unit] + level * inner[unit, 0] + kept * inner[unit, 1]
        hidden = hidden + before * inner[unit, 2] + after * inner[unit, 3]
        hidden = lanes.maximum(hidden + near * inner[unit, 4] + far * inner[unit, 5], 0)
        bias += hidden * outer[0, unit]
        scale += hidden * outer[1, unit]
        bend += hidden * outer[2, unit]
    return bias, scale, bend

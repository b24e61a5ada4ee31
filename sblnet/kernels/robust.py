"""The twin of `sblnet.sbl.robust.impulses.step`: whole rounds on a frame, its symbols in lanes."""

import math
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor
from torch.utils._pytree import tree_leaves, tree_map

from sblnet.kernels import fft
from sblnet.kernels.simd import lanes
from sblnet.kernels.simd.jit import helper, inline, kernel
from sblnet.kernels.simd.threads import run

# The rows of a frame's sums over its symbols, at each tone.
_OBSERVED, _EXPECTED, _LEVEL_OBSERVED, _LEVEL_EXPECTED = range(4)
_LIKE_REAL, _LIKE_IMAG, _ESTIMATE = range(4, 7)
_V, _WHITE, _LEVEL, _MISFIT = range(4)  # A symbol's own numbers.


class Constants(NamedTuple):
    """Those of `sblnet.sbl`, which no kernel may import.

    They are the fields of `impulses.Tuning`, that module's limits on a share, and the constants
    of `background` and `response`. A reach is in tones to either side.
    """

    held: int
    bold: int
    bold_contrast: float
    contrast: float
    damping: float
    white_step: float
    most_slope: float
    usual_odds: float
    odds_slope: float
    neighbours: int
    most_clustering: float
    most_rate: float
    least_share: float
    most_share: float
    least_level: float
    steady_reach: int
    spectrum_reach: int
    response_reach: int
    ridge: float
    half_step_evidence: float
    largest_step: float
    flat_evidence: float


def advance(y: Tensor, floor: Tensor, state: Any, plan: Any, tuning: Constants) -> Any:
    """The `State` after the rounds of `plan`: the first, the end, and the `Mode`."""
    state = tree_map(lambda x: x.clone(memory_format=torch.contiguous_format), state)
    arrays = [x.numpy(force=True) for x in (y.contiguous(), floor, *tree_leaves(state))]
    transform = fft.scrambled(y.shape[-1]), fft.twiddles(y.shape[-1], y.dtype)
    run(_rounds, len(y), tuple(arrays), transform, plan, tuning)
    return state


@kernel
def _rounds(start: int, stop: int, arrays: Any, transform: Any, plan: Any, tuning: Any) -> None:
    ys, floors, us, vs, whites, responses, steadies, levels, spectra = arrays[:9]
    impulses, rates, all_shares, all_sizes = arrays[9:]
    (begin, end, real, learn, steady_white), (order, twiddles) = plan, transform
    damping = tuning.damping
    symbols, size, width = ys.shape[1], ys.shape[2], lanes.width(ys)
    blocks = -(-symbols // width)
    # Tones are in natural order here, and scrambled only in x, which the transforms work on.
    y, u = lanes.complex_zeros((blocks, size), ys), lanes.complex_zeros((blocks, size), ys)
    near, own = lanes.zeros((blocks, size), ys), lanes.zeros((blocks, 4), ys)
    x, found = lanes.complex_zeros(size, ys), lanes.complex_zeros(size, ys)
    work, sums = lanes.zeros((2, size), ys), lanes.zeros((7, size), ys)
    totals, moments, scratch = np.zeros((7, size)), np.zeros(7), np.zeros(size)
    for frame in range(start, stop):
        noise = responses[frame, 0], steadies[frame, 0], spectra[frame, 0]
        shares, sizes = all_shares[frame, :, 0, 0], all_sizes[frame, :, 0, 0]
        columns, mix = (vs[frame], whites[frame], levels[frame]), (0.0, 1.0)
        for block in range(blocks):
            lanes.read_rows(ys[frame], block * width, y[block])
            lanes.read_rows(us[frame], block * width, u[block])
            lanes.read_rows(rates[frame], block * width, near[block])
            for i in range(3):
                own[block, i] = lanes.read_column(columns[i], block * width, 0)
        for done in range(begin, end):
            refit = learn and done >= tuning.held
            contrast = tuning.bold_contrast if done < tuning.bold else tuning.contrast
            moments[:] = 0
            for block in range(blocks):
                present = lanes.lane_numbers(own[0, 0]) < symbols - block * width
                counted = lanes.where(present, 1.0, 0 * own[0, 0])
                steps = refit, tuning.least_level
                variance = _tones(
                    y[block], u[block], own[block], noise, steps, counted, work, sums, x, order
                )
                fft.inverse_scrambled(x, twiddles)
                prior = shares, sizes, mix, contrast, real
                slope = _samples(
                    x, variance, near[block], prior, tuning, counted, work[0], found, moments
                )
                scale = damping / (1 - slope)
                for n in range(size):
                    x[n] = (found[n] - x[n] * slope) * scale
                fft.forward_scrambled(x, twiddles)
                for k in range(size):
                    u[block, k] = u[block, k] * (1 - damping) + x[order[k]]
                own[block, _V] = own[block, _V] * (1 - damping) + variance * slope * scale
                moments[6] += lanes.total(own[block, _MISFIT] * counted) / symbols
                if done == end - 1:
                    lanes.write_rows(found, impulses[frame], block * width)
            for i in range(7):
                for k in range(size):
                    totals[i, k], sums[i, k] = lanes.total(sums[i, k]), 0
            if refit:
                _refit_background(totals, noise, floors[frame, 0, 0], tuning, scratch)
                for block in range(blocks):
                    misfit = lanes.splat(moments[6], ys) if steady_white else own[block, _MISFIT]
                    own[block, _WHITE] *= lanes.exp(tuning.white_step * lanes.log(misfit))
            if learn:
                _refit_response(totals, noise[0], symbols, tuning, scratch)
            mix = _refit_prior(moments, symbols * size, shares, sizes, tuning)
        for block in range(blocks):
            for n in range(size):
                near[block, n] = _rate(near[block, n], mix, tuning)
            lanes.write_rows(u[block], us[frame], block * width)
            lanes.write_rows(near[block], rates[frame], block * width)
            for i in range(3):
                lanes.write_column(own[block, i], columns[i], block * width, 0)


@helper
def _tones(
    y: Any,
    u: Any,
    own: Any,
    noise: Any,
    steps: Any,
    counted: Any,
    work: Any,
    sums: Any,
    x: Any,
    order: Any,
) -> Any:
    """Put the message to the samples in `x`, still as tones, and return its variance."""
    (gain, steady, spectrum), (refit, least_level) = noise, steps
    size, energy, weights = len(y), work[0], work[1]
    v, white, level = own[_V], own[_WHITE], own[_LEVEL]
    observed = expected = 0 * v
    for k in range(size):
        energy[k] = lanes.power(y[k] - u[k] * gain[k])
        if refit:
            weight = 1 / (level * spectrum[k] + steady[k] + (v + white) * _strength(gain[k]))
            observed, expected = (
                observed + weight * energy[k] * weight * spectrum[k],
                expected + weight * spectrum[k],
            )
    if refit:
        level = level * (observed / expected) + least_level
    observed = expected = 0 * v
    for k in range(size):
        strength = _strength(gain[k])
        weight = 1 / (level * spectrum[k] + steady[k] + (v + white) * strength)
        surprise = weight * energy[k] * weight
        observed, expected = observed + surprise * strength, expected + weight * strength
        if refit:
            sums[_OBSERVED, k] += surprise * counted
            sums[_EXPECTED, k] += weight * counted
            sums[_LEVEL_OBSERVED, k] += surprise * (level * counted)
            sums[_LEVEL_EXPECTED, k] += weight * (level * counted)
    v *= lanes.maximum(observed / expected, 1)
    own[_V], own[_LEVEL], own[_MISFIT] = v, level, observed / expected

    observed = expected = share = 0 * v
    for k in range(size):
        strength = _strength(gain[k])
        variance = level * spectrum[k] + steady[k] + white * strength
        weights[k] = weight = 1 / (variance + v * strength)
        observed, expected = (
            observed + weight * energy[k] * weight * strength,
            expected + weight * strength,
        )
        share += weight * variance
    scale = size / expected
    for k in range(size):
        estimate = u[k] * gain[k]
        weighted = (y[k] - estimate) * weights[k]
        x[order[k]] = u[k] + weighted * gain[k].conjugate() * scale
        likeness = weighted * lanes.conj(estimate) * counted
        sums[_LIKE_REAL, k] += likeness.real
        sums[_LIKE_IMAG, k] += likeness.imag
        sums[_ESTIMATE, k] += lanes.power(estimate) * weights[k] * counted
    return share / expected * lanes.maximum(observed / expected, 1)


@inline
def _strength(gain: Any) -> Any:
    return gain.real * gain.real + gain.imag * gain.imag


@helper
def _samples(
    r: Any,
    variance: Any,
    near: Any,
    prior: Any,
    tuning: Any,
    counted: Any,
    presence: Any,
    found: Any,
    moments: Any,
) -> Any:
    """Put the impulses in `found` and their neighbours' presence in `near`; return the slope."""
    shares, sizes, mix, contrast, real = prior
    size, half, total = len(r), 0.5 if real else 1.0, shares[0] + shares[1]
    odds = math.log(total / (1 - total))
    rarity = math.exp(tuning.odds_slope * min(odds - tuning.usual_odds, 0)) / total
    gain_a, prior_a = _component(sizes[0], shares[0] * rarity, variance, contrast, real)
    gain_b, prior_b = _component(sizes[1], shares[1] * rarity, variance, contrast, real)
    inverse = 1 / variance
    slope = count_a = count_b = size_a = size_b = 0 * variance
    for n in range(size):
        if real:
            r[n] = complex(r[n].real, 0 * variance)
        energy = lanes.power(r[n])
        ratio = energy * inverse
        fit_a, fit_b = half * gain_a * ratio, half * gain_b * ratio
        lesser = lanes.exp(lanes.maximum(-abs(fit_a - fit_b), -40))
        rate = _rate(near[n], mix, tuning)
        a = rate * prior_a * lanes.where(fit_a < fit_b, lesser, 1)
        b = rate * prior_b * lanes.where(fit_a < fit_b, 1, lesser)
        none = (1 - rate) * lanes.exp(lanes.maximum(-lanes.maximum(fit_a, fit_b), -40))
        scale = 1 / (a + b + none)
        a, b = a * scale, b * scale
        presence[n], count_a, count_b = a + b, count_a + a, count_b + b
        a, b = a * gain_a, b * gain_b
        kept = a + b
        slope += kept + lanes.maximum(a * gain_a + b * gain_b - kept * kept, 0) * ratio
        size_a += a * (gain_a * energy + variance)
        size_b += b * (gain_b * energy + variance)
        found[n] = r[n] * kept
    reach, both, square = min(tuning.neighbours, (size - 1) // 2), 0 * variance, 0 * variance
    for n in range(size):
        beside = 0 * variance
        for m in range(1, reach + 1):
            beside += presence[(n - m) & (size - 1)] + presence[(n + m) & (size - 1)]
        near[n] = beside = beside * (0.5 / reach)
        both, square = both + presence[n] * beside, square + beside * beside
    for i, value in enumerate((count_a, count_b, size_a, size_b, both, square)):
        moments[i] += lanes.total(value * counted)
    return lanes.minimum(slope * (1 / size), tuning.most_slope)


@inline
def _component(size: float, share: float, variance: Any, contrast: float, real: bool) -> Any:
    spread = lanes.maximum(variance * contrast, size)
    width = variance / (spread + variance)
    return spread / (spread + variance), share * (lanes.sqrt(width) if real else width)


@inline
def _rate(near: Any, mix: Any, tuning: Any) -> Any:
    return lanes.clamp(near * mix[1] + mix[0], tuning.least_share / 10, tuning.most_rate)


@helper
def _refit_prior(moments: Any, samples: int, shares: Any, sizes: Any, tuning: Any) -> Any:
    """Update the shares and sizes. A sample's rate is the first result plus the second × near."""
    least, most = tuning.least_share, tuning.most_share
    for i in range(2):
        shares[i] = min(max(moments[i] / samples, least), most)
        sizes[i] = moments[2 + i] / moments[i]
    mean = (moments[0] + moments[1]) / samples
    both, square = moments[4] / samples - mean * mean, moments[5] / samples - mean * mean
    clustering = min(max(both / (square + least**2), 0), tuning.most_clustering)
    return (1 - clustering) * (shares[0] + shares[1]), clustering


@helper
def _refit_background(totals: Any, noise: Any, floor: float, tuning: Any, scratch: Any) -> None:
    for row, values, reach in (
        (_OBSERVED, noise[1], tuning.steady_reach),
        (_LEVEL_OBSERVED, noise[2], tuning.spectrum_reach),
    ):
        for i in (row, row + 1):
            for k in range(len(values)):
                totals[i, k] *= values[k]
            _around(totals[i], reach, scratch)
        for k in range(len(values)):
            values[k] = values[k] * (totals[row, k] / totals[row + 1, k]) + floor


@helper
def _refit_response(totals: Any, gain: Any, symbols: int, tuning: Any, scratch: Any) -> None:
    reach, ridge = tuning.response_reach, tuning.ridge
    for i in (_LIKE_REAL, _LIKE_REAL, _LIKE_IMAG, _LIKE_IMAG, _ESTIMATE, _ESTIMATE):
        _around(totals[i], reach, scratch)
    flat, total = 0j, 0.0
    for k in range(len(gain)):
        energy = max(totals[_ESTIMATE, k], 0) + ridge * symbols
        slope = complex(totals[_LIKE_REAL, k], totals[_LIKE_IMAG, k]) * (1 / energy)
        evidence = _strength(slope) * energy * (3 * reach)
        step = slope * (evidence / (evidence + tuning.half_step_evidence))
        precision = (energy - ridge * symbols) * (3 * reach) / _strength(gain[k]) + 1e-20
        scratch[k] = precision
        gain[k] *= 1 + step * (tuning.largest_step / math.sqrt(1 + _strength(step)))
        flat, total = flat + gain[k] * precision, total + precision
    flat, evidence = flat * (1 / total), 0.0
    for k in range(len(gain)):
        evidence += _strength(gain[k] - flat) * scratch[k] / len(gain)
    for k in range(len(gain)):
        gain[k] += (flat - gain[k]) * (1 / (1 + (evidence / tuning.flat_evidence) ** 2))


@helper
def _around(x: Any, reach: int, scratch: Any) -> None:
    """Replace `x` [N] by its circular means over `reach` neighbours on each side."""
    size = len(x)
    reach, total = min(reach, (size - 1) // 2), 0.0
    for k in range(size):
        scratch[k] = x[k] * (1 / (2 * reach + 1))
    for k in range(-reach, reach + 1):
        total += scratch[k & (size - 1)]
    for k in range(size):
        x[k] = total
        total += scratch[(k + reach + 1) & (size - 1)] - scratch[(k - reach) & (size - 1)]

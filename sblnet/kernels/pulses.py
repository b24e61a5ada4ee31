"""Matched filters and the joint fit of ringing pulses: the twins of those in `sbl.pulses.ringing`.

Symbols are in the lanes, so a vector of them costs as much as its fullest one.
"""

import math
from typing import Any

import numpy as np
import torch
from torch import Tensor

from sblnet.kernels import fft
from sblnet.kernels.simd import lanes
from sblnet.kernels.simd.jit import helper, inline, kernel
from sblnet.kernels.simd.threads import run

_UNKNOWNS = 5
_PEAK_COLUMNS = 5  # The evidence, the onset, the filter, and both parts of the amplitude.
# A pulse's terms: its three factors, s, e^s, e^(s·length), the turn of a tone by t, and its length.
_POLE, _RATIO, _TAIL, _TURN, _LENGTH, _TERMS = range(3, 9)
_TOGETHER = 4  # Filters that run side by side, so that none waits for its own last step.
_FORGOTTEN = 18.0  # Decays after which a filter's memory is under the rounding of float32.


def match(
    residual: Tensor,
    weight: Tensor,
    response: Tensor,
    ratios: Tensor,
    norms: Tensor,
    count: int,
    apart: int,
) -> tuple[Tensor, ...]:
    """The twin of `_match`, for filters of these `ratios` e^s; it returns `count` peaks."""
    frames, symbols, size = residual.shape
    padded = torch.arange(-(-len(ratios) // _TOGETHER) * _TOGETHER).clamp(max=len(ratios) - 1)
    found = weight.new_empty(frames * symbols, count, _PEAK_COLUMNS)
    rows = _rows(residual, residual, weight, response)
    tables = ratios[padded].numpy(), norms[:, padded].permute(1, 2, 0).contiguous().numpy()
    transform = fft.scrambled(size), fft.twiddles(size, residual.dtype)
    run(_match, len(found), *rows, tables, transform, apart, found.flatten(1), grain=lanes.WIDEST)
    evidence, onset, which, *amplitude = found.unflatten(0, (frames, symbols)).unbind(-1)
    return evidence, onset, padded[which.long()], torch.complex(*amplitude)


def solve(
    pole: Tensor,
    onset: Tensor,
    factors: Tensor,
    y: Tensor,
    weight: Tensor,
    response: Tensor,
    real: bool,
    jitter: float,
    leverage: bool,
) -> tuple[Tensor, Tensor, Tensor, Tensor | None]:
    """The twin of `_solve`."""
    size, room = y.shape[-1], pole.shape[-1]
    length = size - onset
    turn = torch.polar(torch.ones_like(onset), -math.tau / size * onset)
    terms = torch.stack([pole, pole.exp(), (pole * length).exp(), turn, length + 0j], -1)
    terms = torch.cat([factors, terms], -1).view(-1, room * _TERMS)
    # Symbols with as many pulses share a vector, and those with none are left out.
    taken = (factors[..., 0].real > 0).flatten(0, 1)
    counts = taken.sum(-1)
    order = counts.argsort(descending=True, stable=True)[: int(counts.count_nonzero())]
    rows = [x.index_select(0, order) for x in (terms, *_rows(y, y, weight))]
    rows.append(response[:, 0].resolve_conj().index_select(0, order // y.shape[1]))
    posterior = onset.new_ones(len(terms), 2, room * _UNKNOWNS)
    posterior[:, 0] = 0
    mean, share = y.new_zeros(len(terms), size), weight.new_zeros(len(terms), size * leverage)
    outputs = posterior.flatten(1), mean, share
    found = [x.new_empty(len(order), x.shape[1]) for x in outputs]
    twiddles, most = fft.twiddles(size, y.dtype), int(taken.any(0).sum())
    run(_solve, len(order), *rows, twiddles, real, jitter, most, *found, grain=lanes.WIDEST)
    for whole, part in zip(outputs, found, strict=True):
        whole.index_copy_(0, order, part)
    step, variance = posterior.view(*pole.shape[:2], 2, room, _UNKNOWNS).unbind(2)
    return step, variance, mean.view(y.shape), share.view(y.shape) if leverage else None


def _rows(like: Tensor, *tensors: Tensor) -> list[Tensor]:
    return [x.expand_as(like).resolve_conj().contiguous().flatten(0, 1) for x in tensors]


@kernel
def _match(
    start: int,
    stop: int,
    residuals: Any,
    weights: Any,
    responses: Any,
    tables: Any,
    transform: Any,
    apart: int,
    found: Any,
) -> None:
    (ratios, norms), (order, twiddles), size = tables, transform, residuals.shape[1]
    complexes, reals = lanes.complex_zeros((3, size), found), lanes.zeros((4, size), found)
    q, response, amplitude = complexes[0], complexes[1], complexes[2]
    gain, best, which, peaks = reals[0], reals[1], reals[2], reals[3]
    for first in range(start, stop, lanes.width(found)):
        lanes.read_rows(residuals, first, amplitude)
        lanes.read_rows(responses, first, response)
        lanes.read_rows(weights, first, gain)
        for k in range(size):
            q[order[k]] = amplitude[k] * lanes.conj(response[k]) * gain[k]
            gain[k] *= lanes.power(response[k])
            best[k] = -1
        fft.inverse_scrambled(q, twiddles)
        for j in range(0, len(ratios), _TOGETHER):
            pa, za, ia = _prime(q, gain, ratios[j], norms[j])
            pb, zb, ib = _prime(q, gain, ratios[j + 1], norms[j + 1])
            pc, zc, ic = _prime(q, gain, ratios[j + 2], norms[j + 2])
            pd, zd, id_ = _prime(q, gain, ratios[j + 3], norms[j + 3])
            for n in range(size - 1, -1, -1):
                za, zb, zc, zd = q[n] + pa * za, q[n] + pb * zb, q[n] + pc * zc, q[n] + pd * zd
                lead = _better((best[n], which[n], amplitude[n]), za, ia, j)
                lead = _better(_better(_better(lead, zb, ib, j + 1), zc, ic, j + 2), zd, id_, j + 3)
                best[n], which[n], amplitude[n] = lead
        for n in range(size):
            rival = best[n]
            for m in range(max(n - apart, 0), min(n + apart + 1, size)):
                rival = lanes.maximum(rival, best[m])
            peaks[n] = lanes.where(best[n] >= rival, best[n], 0)
        for column in range(0, found.shape[1], _PEAK_COLUMNS):
            top, onset, filter_, value = peaks[0], 0 * peaks[0], which[0], amplitude[0]
            for n in range(1, size):
                higher = peaks[n] > top
                top, onset = lanes.where(higher, peaks[n], top), lanes.where(higher, n, onset)
                filter_ = lanes.where(higher, which[n], filter_)
                value = lanes.where(higher, amplitude[n], value)
            for n in range(size):
                peaks[n] = lanes.where(abs(onset - n) < 0.5, 0, peaks[n])
            for offset, x in enumerate((top, onset, filter_, value.real, value.imag)):
                lanes.write_column(x, found, first, column + offset)


@helper
def _prime(q: Any, gain: Any, ratio: Any, norms: Any) -> Any:
    """A filter's factor, its state as it comes round from the window's start, and 1/energy."""
    size, factor = len(q), lanes.splat(ratio.conjugate(), q)
    state = 0 * q[0]
    for n in range(min(size, int(-_FORGOTTEN / math.log(abs(ratio))) + 1) - 1, -1, -1):
        state = q[n] + factor * state
    energy = real = imaginary = 0 * gain[0]
    for k in range(size):
        energy += gain[k] * norms[k, 0]
        real += gain[k] * norms[k, 1]
        imaginary += gain[k] * norms[k, 2]
    energy *= 1 + lanes.sqrt(lanes.power(complex(real, imaginary) * (1 / energy)))
    return factor, state * lanes.splat(1 / (1 - ratio.conjugate() ** size), q), 1 / energy


@inline
def _better(lead: Any, matched: Any, inverse: Any, index: int) -> Any:
    amplitude = matched * inverse
    evidence = amplitude.real * matched.real + amplitude.imag * matched.imag
    wins = evidence > lead[0]
    return (
        lanes.where(wins, evidence, lead[0]),
        lanes.where(wins, index, lead[1]),
        lanes.where(wins, amplitude, lead[2]),
    )


@kernel
def _solve(
    start: int,
    stop: int,
    pulses: Any,
    ys: Any,
    weights: Any,
    responses: Any,
    twiddles: Any,
    real: bool,
    jitter: float,
    fullest: int,
    posteriors: Any,
    means: Any,
    shares: Any,
) -> None:
    size, room = ys.shape[1], pulses.shape[1] // _TERMS
    bins, most = size // 2 + 1 if real else size, room * _UNKNOWNS
    terms, complexes = lanes.complex_zeros(room * _TERMS, ys), lanes.complex_zeros((2, size), ys)
    y, response, root = complexes[0], complexes[1], lanes.zeros(size, ys)
    design, lower = lanes.zeros((fullest, 2 * bins, _UNKNOWNS), ys), lanes.zeros((most, most), ys)
    posterior, work = lanes.zeros(2 * most, ys), lanes.zeros((2, most), ys)
    used = np.zeros(room, np.intp)
    for first in range(start, stop, lanes.width(ys)):
        lanes.read_rows(pulses, first, terms)
        lanes.read_rows(ys, first, y)
        lanes.read_rows(responses, first, response)
        lanes.read_rows(weights, first, root)
        for k in range(bins):
            root[k] = lanes.sqrt(root[k] * (1 if real and 2 * k % size == 0 else 2))
            y[k], response[k] = y[k] * root[k], response[k] * root[k]
        count = 0
        for place in range(room):
            if lanes.lane_bits(terms[_TERMS * place].real > 0):
                _design(terms[_TERMS * place :], response, twiddles, real, design[count])
                used[count], count = place, count + 1
        _gram(design[:count], y, jitter, lower, work[0])
        _invert_factor(lower, count * _UNKNOWNS)
        _posterior(lower, used[:count], work, posterior)
        lanes.write_rows(posterior, posteriors, first)

        for k in range(bins):
            y[k] = 0
        for p in range(count):
            for k in range(bins):
                total = y[k]
                for i in range(_UNKNOWNS):
                    column = complex(design[p, 2 * k, i], design[p, 2 * k + 1, i])
                    total += column * work[0, p * _UNKNOWNS + i]
                y[k] = total
        for k in range(size):
            y[k] = y[k] * (1 / root[k]) if k < bins else lanes.conj(y[size - k])
        lanes.write_rows(y, means, first)
        if shares.shape[1]:
            for k in range(size):
                root[k] = _leverage(lower, design[:count], k) if k < bins else root[size - k]
            lanes.write_rows(root, shares, first)


@helper
def _design(terms: Any, response: Any, twiddles: Any, real: bool, out: Any) -> None:
    """One pulse's columns [2·bins, UNKNOWNS], real and imaginary parts by turns."""
    size, head = len(response), 0 * terms[0] + 1
    for k in range(size // 2 + 1):
        radians = 2 * math.pi * k / size
        a, b, c = _derivatives(terms, head, twiddles[k], radians)
        d, e, f = _derivatives(terms, lanes.conj(head), twiddles[k].conjugate(), -radians)
        if real:
            d, e, f, half = lanes.conj(d), lanes.conj(e), lanes.conj(f), 0.5 * response[k]
            _store((a + d, a - d, b + e, b - e, c + f), half, out, k)
        else:
            if 2 * k < size:
                _store((a, a, b, b, c), response[k], out, k)
            if k > 0:
                _store((d, d, e, e, f), response[size - k], out, size - k)
        head *= terms[_TURN]


@inline
def _derivatives(terms: Any, head: Any, twiddle: Any, radians: float) -> Any:
    pole, ratio = terms[_POLE], terms[_RATIO] * twiddle
    tail, length = terms[_TAIL], terms[_LENGTH].real
    resonance = lanes.conj(1 - ratio) * (1 / lanes.power(1 - ratio))
    pulse = (head - tail) * resonance
    by_pole = (pulse * ratio - tail * length) * resonance
    by_onset = (pole * tail + complex(head.imag, -head.real) * radians) * resonance
    return terms[0] * pulse, terms[1] * by_pole, terms[2] * by_onset


@inline
def _store(columns: Any, response: Any, out: Any, k: int) -> None:
    for i in range(_UNKNOWNS):
        x = columns[i] * response
        # The second of each pair of unknowns is an imaginary part.
        out[2 * k, i], out[2 * k + 1, i] = (-x.imag, x.real) if i % 2 else (x.real, x.imag)


@helper
def _gram(design: Any, y: Any, jitter: float, gram: Any, matched: Any) -> None:
    """The lower triangle of the posterior's precision, and each column's match with `y`."""
    zero = 0 * y[0].real
    blank = (zero, zero, zero, zero, zero)
    for p in range(len(design)):
        mine, at, sums = design[p], p * _UNKNOWNS, blank
        for k in range(len(mine) // 2):
            sums = _added(_added(sums, y[k].real, mine, 2 * k), y[k].imag, mine, 2 * k + 1)
        for i in range(_UNKNOWNS):
            matched[at + i] = sums[i]
        for other in range(p + 1):
            theirs, a, b, c, d, e = design[other], blank, blank, blank, blank, blank
            for k in range(len(mine)):
                a, b = _added(a, mine[k, 0], theirs, k), _added(b, mine[k, 1], theirs, k)
                c, d = _added(c, mine[k, 2], theirs, k), _added(d, mine[k, 3], theirs, k)
                e = _added(e, mine[k, 4], theirs, k)
            for j in range(_UNKNOWNS):
                for i, x in enumerate((a[j], b[j], c[j], d[j], e[j])):
                    gram[at + i, other * _UNKNOWNS + j] = x
        for i in range(at, at + _UNKNOWNS):
            gram[i, i] += 1 + jitter * gram[i, i]


@inline
def _added(sums: Any, x: Any, rows: Any, k: int) -> Any:
    return (
        sums[0] + x * rows[k, 0],
        sums[1] + x * rows[k, 1],
        sums[2] + x * rows[k, 2],
        sums[3] + x * rows[k, 3],
        sums[4] + x * rows[k, 4],
    )


@helper
def _invert_factor(matrix: Any, count: int) -> None:
    """Replace the lower triangle of `matrix[:count, :count]` by its Cholesky factor's inverse."""
    for i in range(count):
        for j in range(i + 1):
            rest = matrix[i, j]
            for k in range(j):
                rest -= matrix[i, k] * matrix[j, k]
            matrix[i, j] = rest * matrix[j, j] if j < i else 1 / lanes.sqrt(rest)
    for i in range(count):
        for j in range(i):
            total = 0 * matrix[i, i]
            for k in range(j, i):
                total -= matrix[i, k] * matrix[k, j]
            matrix[i, j] = total * matrix[i, i]


@helper
def _posterior(inverse: Any, used: Any, work: Any, out: Any) -> None:
    """Means and then variances by place in `out`; `work[0]` turns from matches into means."""
    count, most = len(used) * _UNKNOWNS, len(out) // 2
    for i in range(most):
        out[i], out[most + i] = 0, 1
    for i in range(count):
        work[1, i] = 0
        for j in range(i + 1):
            work[1, i] += inverse[i, j] * work[0, j]
    for j in range(count):
        mean = variance = 0 * work[1, 0]
        for i in range(j, count):
            mean += inverse[i, j] * work[1, i]
            variance += lanes.power(inverse[i, j])
        at = used[j // _UNKNOWNS] * _UNKNOWNS + j % _UNKNOWNS
        work[0, j], out[at], out[most + at] = mean, mean, variance


@helper
def _leverage(inverse: Any, design: Any, k: int) -> Any:
    total = lanes.splat(0.0, inverse[0, 0])
    for i in range(len(design) * _UNKNOWNS):
        real = imaginary = 0 * total
        for p in range(i // _UNKNOWNS + 1):
            for j in range(min(_UNKNOWNS, i + 1 - p * _UNKNOWNS)):
                real += inverse[i, p * _UNKNOWNS + j] * design[p, 2 * k, j]
                imaginary += inverse[i, p * _UNKNOWNS + j] * design[p, 2 * k + 1, j]
        total += real * real + imaginary * imaginary
    return 0.5 * total

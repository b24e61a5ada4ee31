"""Viterbi and BCJR with the 64 states in the lanes, so that a single frame is as quick as many.

They are the twins of `link.trellis`, with the interleaver built in. A step's `weights` are four
numbers: those of a 0 and a 1 as its first coded bit, and then as its second.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor

from sblnet.kernels.butterflies import (
    CERTAIN,
    HALF,
    IMPOSSIBLE,
    LABELS,
    MEMORY,
    MODERATE,
    RECENTRE,
    STATES,
)
from sblnet.kernels.simd import lanes
from sblnet.kernels.simd.ir import Real
from sblnet.kernels.simd.jit import helper, kernel
from sblnet.kernels.simd.threads import run
from sblnet.kernels.simd.vector import traced

_GRAIN_BITS = 2**14
_SEGMENT = 32  # Forward metrics are kept once a segment and recomputed, so they stay in the cache.
_RUN = 8  # Steps handled at once where they do not depend on each other.
_RUN_BITS, _RUN_LANES = 2 * _RUN, 4 * _RUN

# The probability of the best state. The products that count then span at most 32 moderate LLRs,
# which float64 holds.
_TOP = math.exp(340)
_FAR = 14.0  # A path this much less likely than another adds under 1e-6 to its metric.


def viterbi(llr: Tensor, positions: np.ndarray) -> Tensor:
    """Interleaved LLRs [frames, n] to information bits; bit i of the word is at `positions[i]`."""
    bits = llr.new_empty(len(llr), len(positions) // 2 - MEMORY, dtype=torch.uint8)
    run(_viterbi, len(llr), llr.contiguous(), positions, bits, grain=_grain(llr))
    return bits


def bcjr(llr: Tensor, positions: np.ndarray, wanted: int) -> tuple[Tensor, Tensor]:
    """Interleaved LLRs [frames, n] to their extrinsic LLRs, and `wanted` information bits' LLRs."""
    llr, grain = llr.contiguous(), _grain(llr)
    out, left = (llr.new_empty(llr.shape), llr.new_empty(len(llr), wanted)), np.ones(len(llr), bool)
    if len(positions) >= 4 * MEMORY:  # Shorter words can have bits whose probability is 0.
        run(_bcjr_by_probability, len(llr), llr, positions, *out, left, grain=grain)
    if len(frames := left.nonzero()[0]):
        run(_bcjr_by_logarithm, len(frames), llr, positions, *out, frames, grain=grain)
    return out


def _grain(llr: Tensor) -> int:
    return -(-_GRAIN_BITS // llr.shape[1])


class _Arithmetic(NamedTuple):
    """How the weights of paths combine, in one representation."""

    times: Callable[[Real, Real], Real]
    plus: Callable[[Real, Real], Real]
    recentred: Callable[[Real, Real], Real]  # given the best
    log_ratio: Callable[[Real, Real], Real]
    certain: float
    impossible: float

    def edges(self, weights: Real) -> tuple[Real, Real]:
        """The weights of the straight and of the crossed edges, by butterfly."""
        pairs = self.times(weights.take([0, 0, 1, 1]), weights.take([2, 3, 2, 3]))
        return pairs.take(LABELS), pairs.take([3 - label for label in LABELS])

    def arrivals(self, metric: Real, weights: Real) -> list[tuple[Real, Real]]:
        """The paths from the low and the high state into the even, then the odd, states."""
        (low, high), (straight, crossed) = metric.halves(), self.edges(weights)
        ways = (straight, crossed), (crossed, straight)
        return [(self.times(low, a), self.times(high, b)) for a, b in ways]

    def forward(self, metric: Real, weights: Real) -> Real:
        even, odd = (self.plus(*paths) for paths in self.arrivals(metric, weights))
        return even.interleave(odd)

    def backward(self, metric: Real, weights: Real) -> Real:
        after, (straight, crossed) = _even_and_odd(metric), self.edges(weights)
        return _joined(self.dot(after, (straight, crossed)), self.dot(after, (crossed, straight)))

    def dot(self, a: tuple[Real, Real], b: tuple[Real, Real]) -> Real:
        return self.plus(self.times(a[0], b[0]), self.times(a[1], b[1]))

    def recentre(self, metric: Real) -> Real:
        return self.recentred(metric, lanes.fold(metric, lanes.maximum).take([0] * STATES))

    def by_label(self, before: Real, after: Real) -> Real:
        """For each pair of coded bits, the weight of its paths without that of this step."""
        even, odd = _even_and_odd(after)
        x = _joined(self.dot(before.halves(), (even, odd)), self.dot(before.halves(), (odd, even)))
        labels = [*LABELS, *(3 - label for label in LABELS)]
        while len(labels) > 4:
            # The code is linear: if lane k has label 0, lanes j and j ^ k share theirs. A multiple
            # of 8 pairs whole registers, and needs no shuffle.
            k = min((k for k in range(1, len(labels)) if labels[k] == 0), key=lambda k: (k % 8, -k))
            kept = [j for j in range(len(labels)) if j < j ^ k]
            x = self.plus(x.take(kept), x.take([j ^ k for j in kept]))
            labels = [labels[j] for j in kept]
        return x.take([labels.index(label) for label in range(4)])

    def oldest_bit(self, before: Real, after: Real) -> Real:
        """The LLR, in one lane, of the input six steps ago: it tells low states from high ones."""
        zero, one = (lanes.fold(half, self.plus) for half in self.times(before, after).halves())
        return lanes.maximum(lanes.minimum(self.log_ratio(one, zero), CERTAIN), -CERTAIN)

    def extrinsic(self, by_label: Real, weights: Real) -> Real:
        """The LLRs of a run of steps: each bit's pairs are weighted by the other bit alone."""

        def each(x: Real, first: int, second: int) -> Real:
            return x.take([at + k for at in range(0, len(x), 4) for k in (first, second)])

        other = each(weights, 2, 0), each(weights, 3, 1)
        zero = self.dot((each(by_label, 0, 0), each(by_label, 1, 2)), other)
        one = self.dot((each(by_label, 2, 1), each(by_label, 3, 3)), other)
        return lanes.maximum(lanes.minimum(self.log_ratio(one, zero), CERTAIN), -CERTAIN)


def _even_and_odd(x: Real) -> tuple[Real, Real]:
    return x.take(range(0, len(x), 2)), x.take(range(1, len(x), 2))


def _joined(a: Real, b: Real) -> Real:
    return a.take(range(2 * len(a)), b)


def _log_add(a: Real, b: Real) -> Real:
    """log(eᵃ + eᵇ). In float32 it is within 3e-6, for half the work of exp and log."""
    if a.is_double:
        return lanes.maximum(a, b) + lanes.log(1 + lanes.exp(-abs(a - b)))
    # The eighth root of log(1 + e⁻ᵈ) is gentle enough for a polynomial; fit it for the power.
    gaps = _FAR * np.sin(np.linspace(0, np.pi / 2, 400)) ** 2
    root = np.log1p(np.exp(-gaps)) ** (1 / 8)
    fit = np.polynomial.polynomial.polyfit(gaps, root, 9, w=root**7).tolist()
    value = lanes.polynomial(lanes.minimum(abs(a - b), _FAR), fit)
    return lanes.maximum(a, b) + lanes.power(lanes.power(lanes.power(value)))


_LOGARITHMS = _Arithmetic(Real.__add__, _log_add, Real.__sub__, Real.__sub__, 0.0, IMPOSSIBLE)
_BEST_PATH = _LOGARITHMS._replace(plus=lanes.maximum)
_PROBABILITIES = _Arithmetic(
    times=Real.__mul__,
    plus=Real.__add__,
    recentred=lambda metric, best: metric * (_TOP / best),
    log_ratio=lambda one, zero: lanes.log(one / zero),
    certain=_TOP,
    impossible=0.0,
)


@helper
def _room(positions: Any, like: Any, for_a_step: int) -> Any:
    """Zeros for every step, in whole segments."""
    return np.zeros(for_a_step * _SEGMENT * -(-(len(positions) // 2) // _SEGMENT), like.dtype)


def _weight_reader(name: str, weigh: Callable[[Real], Real]) -> Any:
    """A function that deinterleaves a frame into `word`, and turns that into `weights`."""
    weights_of = traced(lambda llr: weigh(llr))

    def read(llr: Any, positions: Any, word: Any, weights: Any) -> None:
        for bit in range(len(positions) // 2 * 2):
            word[bit] = llr[np.uintp(positions[bit])]
        for at in range(0, len(word), _RUN_BITS):
            lanes.store(weights_of(lanes.load(word, at, _RUN_BITS)), weights, 2 * at)

    read.__qualname__ = name  # The linker merges stored functions that share a name.
    return helper(read)


def _log_weights(llr: Real) -> Real:
    return lanes.maximum(lanes.minimum((-llr).interleave(llr), 0), -CERTAIN)


def _probability_weights(llr: Real) -> Real:
    """The likelier value weighs 1. Only the products of weights need double precision."""
    other, is_one = lanes.exp(-abs(llr)), llr.compare(">", 0)
    weights = lanes.where(is_one, other, 1).interleave(lanes.where(is_one, 1, other))
    return weights.resized(double=True)


_read_logarithms = _weight_reader("_read_logarithms", _log_weights)
_read_probabilities = _weight_reader("_read_probabilities", _probability_weights)


@helper
def _zero_state(certain: float, impossible: float, like: Any) -> Any:
    metric = np.full(STATES, impossible, like.dtype)
    metric[0] = certain
    return lanes.load(metric, 0, STATES)


@traced
def _from_high(metric: Real, weights: Real) -> Real:
    """Bit j says that even state 2j is best reached from j + 32; bit j + 32, odd state 2j + 1."""
    paths = _BEST_PATH.arrivals(metric, weights)
    return lanes.lane_bits(_joined(*(high.compare(">", low) for low, high in paths)))


_survivors = traced(lambda metric, weights: _BEST_PATH.forward(metric, weights))
_recentre = traced(lambda metric: _BEST_PATH.recentre(metric))


@kernel
def _viterbi(start: int, stop: int, llr: Any, positions: Any, bits: Any) -> None:
    steps = len(positions) // 2
    word, weights = _room(positions, llr, 2), _room(positions, llr, 4)
    choices = np.empty(steps, np.int64)
    for frame in range(start, stop):
        _read_logarithms(llr[frame], positions, word, weights)
        metric = _zero_state(0.0, IMPOSSIBLE, llr)
        for step in range(steps):
            here = lanes.load(weights, 4 * step, 4)
            choices[step] = _from_high(metric, here)
            metric = _survivors(metric, here)
            if step % RECENTRE == 0:
                metric = _recentre(metric)
        place = 0  # The state's bit in `choices`: its number, rotated right by one.
        for step in range(steps - 1, MEMORY - 1, -1):
            oldest = choices[step] >> place & 1
            bits[frame, step - MEMORY] = oldest
            place = (place & 1) * HALF + (place % HALF >> 1) + oldest * (HALF // 2)


def _frame_decoder(name: str, arithmetic: _Arithmetic) -> Any:
    """BCJR for one frame, in the given arithmetic."""
    forward = traced(lambda *x: arithmetic.forward(*x))
    backward = traced(lambda *x: arithmetic.backward(*x))
    recentre = traced(lambda *x: arithmetic.recentre(*x))
    by_label = traced(lambda *x: arithmetic.by_label(*x))
    extrinsic = traced(lambda *x: arithmetic.extrinsic(*x))
    oldest_bit = traced(lambda *x: arithmetic.oldest_bit(*x))
    certain, impossible = arithmetic.certain, arithmetic.impossible

    def decode(weights: Any, positions: Any, out: Any, bits: Any) -> None:
        steps = len(positions) // 2
        last = (steps - 1) // _SEGMENT
        before = after = _zero_state(certain, impossible, weights)
        marks, kept = lanes.zeros(last + 1, before), lanes.zeros((2, _SEGMENT), before)
        sums = np.zeros(4 * _SEGMENT, weights.dtype)
        for step in range(steps):
            if step % _SEGMENT == 0:
                marks[step // _SEGMENT] = before
            if step >= last * _SEGMENT:
                kept[last % 2, step % _SEGMENT] = before
            before = forward(before, lanes.load(weights, 4 * step, 4))
            if step % RECENTRE == 0:
                before = recentre(before)
        # Down again. The segment below is recomputed meanwhile: each recursion waits for its own
        # last step, and the processor fills those gaps with the other.
        for segment in range(last, -1, -1):
            first, below = segment * _SEGMENT, max(segment - 1, 0)
            count, side = min(_SEGMENT, steps - first), segment % 2
            before = marks[below]
            for up in range(_SEGMENT):
                kept[1 - side, up] = before
                before = forward(before, lanes.load(weights, 4 * (below * _SEGMENT + up), 4))
                if up % RECENTRE == 0:
                    before = recentre(before)
                k = _SEGMENT - 1 - up
                if k < count:
                    lanes.store(by_label(kept[side, k], after), sums, 4 * k)
                    after = backward(after, lanes.load(weights, 4 * (first + k), 4))
                    if k % RECENTRE == 0:
                        after = recentre(after)
                    if 0 <= first + k - MEMORY < len(bits):
                        bits[first + k - MEMORY] = lanes.total(oldest_bit(kept[side, k], after))
            for k in range(0, count, _RUN):
                here = lanes.load(weights, 4 * (first + k), _RUN_LANES)
                lanes.store(extrinsic(lanes.load(sums, 4 * k, _RUN_LANES), here), sums, 2 * k)
            for bit in range(2 * count):
                out[np.uintp(positions[2 * first + bit])] = sums[bit]
        if len(positions) % 2:
            out[positions[-1]] = 0

    decode.__qualname__ = name
    return helper(decode)


_decode_probabilities = _frame_decoder("_decode_probabilities", _PROBABILITIES)
_decode_logarithms = _frame_decoder("_decode_logarithms", _LOGARITHMS)


@kernel
def _bcjr_by_probability(
    start: int, stop: int, llr: Any, positions: Any, out: Any, bits: Any, left: Any
) -> None:
    """Decode the frames whose LLRs are moderate, and clear `left` for them."""
    word, weights = _room(positions, llr, 2), _room(positions, np.empty(0), 4)
    for frame in range(start, stop):
        strong = False
        for bit in range(llr.shape[1]):
            strong |= abs(llr[frame, bit]) > MODERATE
        if not strong:
            _read_probabilities(llr[frame], positions, word, weights)
            _decode_probabilities(weights, positions, out[frame], bits[frame])
            left[frame] = False


@kernel
def _bcjr_by_logarithm(
    start: int, stop: int, llr: Any, positions: Any, out: Any, bits: Any, frames: Any
) -> None:
    word, weights = _room(positions, llr, 2), _room(positions, llr, 4)
    for frame in frames[start:stop]:
        _read_logarithms(llr[frame], positions, word, weights)
        _decode_logarithms(weights, positions, out[frame], bits[frame])

"""The twins of `sblnet.link.constellation`, on one tone of a vector of symbols.

A tone is given as `matched` and `precision`, as there. `prior` holds a symbol's LLRs or nothing.
"""

from typing import Any

from sblnet.kernels.simd import lanes
from sblnet.kernels.simd.jit import inline


@inline
def posterior(matched: Any, precision: Any, alphabet: Any, prior: Any, bits: Any) -> Any:
    """The mean and variance of the point.

    Args:
        alphabet: the points, the levels of an axis or none, and scratch space for each point.
        bits: the range of this tone's bits in `prior`, empty if there is no prior.
    """
    (points, levels, scores), (low, high) = alphabet, bits
    a, b = matched.real, matched.imag
    if len(levels) == 2:  # QPSK has a closed form.
        a, b = 2 * a * levels[0], 2 * b * levels[0]
        if high > low:
            a, b = a - prior[low] * 0.5, b - prior[low + 1] * 0.5
        mean = complex(lanes.tanh(a), lanes.tanh(b)) * levels[0]
        return mean, lanes.maximum(1 - lanes.power(mean), 0)
    if len(levels):
        _score(a, 0, precision, levels, prior, (low, high, 2), scores)
        a, variance = _moments(levels, scores)
        _score(b, 0, precision, levels, prior, (low + 1, high, 2), scores)
        b, other = _moments(levels, scores)
        return complex(a, b), variance + other
    _score(a, b, precision, points, prior, (low, high, 1), scores)
    return _moments(points, scores)


@inline
def demap(matched: Any, precision: Any, alphabet: Any, prior: Any, bits: Any, llr: Any) -> None:
    """Put the extrinsic LLRs in the range `bits` of `llr`. The arguments are `posterior`'s."""
    (points, levels, scores), (low, high) = alphabet, bits
    a, b, known = matched.real, matched.imag, high if len(prior) else low
    if len(levels) == 2:
        llr[low], llr[low + 1] = -4 * a * levels[0], -4 * b * levels[0]
        return
    if len(levels):
        for axis in range(2):
            _score(b if axis else a, 0, precision, levels, prior, (low + axis, known, 2), scores)
            _log_ratios(len(levels), scores, (low + axis, high, 2), llr)
    else:
        _score(a, b, precision, points, prior, (low, known, 1), scores)
        _log_ratios(len(points), scores, (low, high, 1), llr)
    for bit in range(low, known):
        llr[bit] -= prior[bit]


@inline
def _score(a: Any, b: Any, precision: Any, values: Any, prior: Any, bits: Any, scores: Any) -> None:
    """The log posteriors at a + jb of `values`, labelled by `prior` over `range(*bits)`."""
    for label in range(len(values)):
        x, y, mask = values[label].real, values[label].imag, len(values)
        score = 2 * (a * x + b * y) - precision * (x * x + y * y)
        for bit in range(*bits):
            mask >>= 1
            if label & mask:
                score += prior[bit]
        scores[label] = score


@inline
def _moments(values: Any, scores: Any) -> Any:
    best = scores[0]
    for label in range(1, len(values)):
        best = lanes.maximum(best, scores[label])
    total = variance = lanes.splat(0.0, best)
    mean = total * values[0]
    for label in range(len(values)):
        scores[label] = lanes.exp(scores[label] - best)
        total += scores[label]
        mean += scores[label] * values[label]
    share = 1 / total
    mean *= share
    for label in range(len(values)):
        variance += scores[label] * lanes.power(mean - values[label])
    return mean, variance * share


@inline
def _log_ratios(count: int, scores: Any, bits: Any, llr: Any) -> None:
    mask = count
    for bit in range(*bits):
        mask >>= 1
        best_zero, best_one = scores[0], scores[mask]
        for label in range(count):
            if label & mask:
                best_zero = lanes.maximum(best_zero, scores[label ^ mask])
                best_one = lanes.maximum(best_one, scores[label])
        zero = one = lanes.splat(0.0, best_zero)
        for label in range(count):
            if label & mask:
                zero += lanes.exp(scores[label ^ mask] - best_zero)
                one += lanes.exp(scores[label] - best_one)
        llr[bit] = best_one - best_zero + lanes.log(one / zero)

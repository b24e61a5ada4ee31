"""Shortened Reed-Solomon codes over GF(256), with the polynomial 0x11D and the roots α¹ to α^P.

The decoder is asked after every turbo round. Libraries in pure Python take longer than the round.
"""

import math
from functools import cache

import numpy as np

LONGEST = 255
"""Bytes in a word, parity included."""


def _powers() -> np.ndarray:
    powers = [1]
    while len(powers) < LONGEST:
        doubled = 2 * powers[-1]
        powers.append(doubled ^ 0x11D if doubled > 255 else doubled)
    return np.array(powers, np.uint8)


_POWER = _powers()
_LOG = np.r_[0, _POWER.argsort()]
_TIMES = _POWER[(_LOG[:, None] + _LOG) % LONGEST]
_TIMES[0] = _TIMES[:, 0] = 0
_INVERSE = _POWER[-_LOG % LONGEST]
_ROWS = [row.tobytes() for row in _TIMES]  # For single products, which NumPy is slow at.


@cache
def generator(parity: int) -> np.ndarray:
    """The generator polynomial, highest power first."""
    product = np.ones(1, np.uint8)
    for root in _POWER[1 : parity + 1]:
        product = np.pad(product, (0, 1)) ^ np.pad(_TIMES[root, product], (1, 0))
    return product


def encode(message: np.ndarray, parity: int) -> np.ndarray:
    """The bytes of `message`, uint8, followed by so many of parity."""
    remainder = np.pad(message, (0, parity))
    multiples = _TIMES[:, generator(parity)]
    for at in range(len(message)):
        remainder[at : at + parity + 1] ^= multiples[remainder[at]]
    return np.concatenate([message, remainder[len(message) :]])


def correct(word: np.ndarray, parity: int) -> np.ndarray | None:
    """The code word within parity/2 bytes of `word`, or None if there is none."""
    syndromes = _evaluate(word[::-1], np.arange(1, parity + 1))
    if not syndromes.any():
        return word
    locator = _locator(syndromes.tolist())
    if (errors := len(locator) - 1) > parity // 2:
        return None
    degrees = np.flatnonzero(_evaluate(locator, -np.arange(len(word))) == 0)
    if len(degrees) != errors:
        return None
    # Forney: an error is the evaluator over the locator's derivative, both at the locator's root.
    evaluator = np.zeros(errors, np.uint8)
    for shift in range(errors):
        evaluator[shift:] ^= _TIMES[locator[shift], syndromes[: errors - shift]]
    derivative = locator[1:].copy()
    derivative[1::2] = 0
    corrected = word.copy()
    corrected[len(word) - 1 - degrees] ^= _TIMES[
        _evaluate(evaluator, -degrees), _INVERSE[_evaluate(derivative, -degrees)]
    ]
    return corrected


def _evaluate(polynomial: np.ndarray, exponents: np.ndarray) -> np.ndarray:
    """A polynomial, lowest power first, at α to each of the `exponents`."""
    powers = _POWER[np.outer(exponents, np.arange(len(polynomial))) % LONGEST]
    return np.bitwise_xor.reduce(_TIMES[polynomial, powers], axis=1)


def _locator(syndromes: list[int]) -> np.ndarray:
    """Berlekamp-Massey: the shortest recurrence that gives the syndromes, lowest power first."""
    locator = [1] + [0] * len(syndromes)
    spare, length = locator, 0
    for count in range(len(syndromes)):
        spare, miss = [0, *spare[:-1]], 0
        for lag in range(length + 1):
            miss ^= _ROWS[locator[lag]][syndromes[count - lag]]
        if miss:
            mended = [own ^ _ROWS[miss][other] for own, other in zip(locator, spare, strict=True)]
            if 2 * length <= count:
                divide = _ROWS[_INVERSE[miss]]
                spare, length = [divide[own] for own in locator], count + 1 - length
            locator = mended
    return np.array(locator[: length + 1], np.uint8)


def chance_of_passing(length: int, parity: int, errors: int) -> float:
    """About how often `length` random bytes lie this many `errors` from some code word."""
    return math.comb(length, errors) * 255**errors / 256**parity

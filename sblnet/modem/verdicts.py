"""Whether to believe a decoded header or payload. Their own checks are too weak to decide alone.

The header's CRC has 5 or 8 bits. Robust mode's Reed-Solomon code turns up to one random word in
25 into a code word. And the word of zeros, which a decoder makes of silence, is a code word.
"""

from typing import NamedTuple

import numpy as np

from sblnet.modem import reed_solomon
from sblnet.modem.bands import Band
from sblnet.modem.coding import convolve, scramble, scramble_bytes
from sblnet.modem.demodulator import Attempt
from sblnet.modem.header import passes_check

LIKELY = 3.0
"""The LLR that every bit of a header needs if no payload will confirm it."""

_SURE = 10.0  # With this, more rounds are not worth their time.
_NEGLIGIBLE = 1e-12  # A chance of miscorrection that needs no second look.
_NEAR_TIE = 0.55
_LEAST_MATCH = 0.5


class HeaderBits(NamedTuple):
    """A header that passes its CRC, and the least magnitude among the LLRs of its bits."""

    bits: np.ndarray
    sureness: float


class Payload(NamedTuple):
    """A payload, and the bytes of it and its parity that Reed-Solomon corrected."""

    data: bytes
    corrected: int


def judge_header(band: Band, attempt: Attempt) -> tuple[HeaderBits | None, bool]:
    """The header, if it passes its CRC, and whether it is sure."""
    (llr,) = attempt.info
    bits, sureness = scramble((llr > 0).view(np.uint8)), float(np.abs(llr).min())
    if not passes_check(band, bits):
        return None, False
    return HeaderBits(bits, sureness), sureness > _SURE


def judge_payload(parity: int, attempt: Attempt) -> tuple[Payload | None, bool]:
    """The payload, if every block is a code word that is believed, and whether there is one."""
    words, corrected = [], 0
    for llr, decided in zip(attempt.word, np.packbits(attempt.info > 0, axis=1), strict=True):
        if (word := reed_solomon.correct(decided, parity)) is None:
            return None, False
        errors = int((word != decided).sum())
        risky = reed_solomon.chance_of_passing(len(word), parity, errors) > _NEGLIGIBLE
        if errors and risky and not _nearly_tied(llr, decided, word):
            return None, False
        words.append(word)
        corrected += errors
    if not all(map(np.any, words)) and attempt.match(np.unpackbits(words, axis=1)) < _LEAST_MATCH:
        return None, False
    data = b"".join(scramble_bytes(word[:-parity]).tobytes() for word in words)
    return Payload(data, corrected), True


def _nearly_tied(llr: np.ndarray, decided: np.ndarray, corrected: np.ndarray) -> bool:
    """Whether the channel's LLRs allow the `corrected` bytes nearly as well as those `decided`.

    The convolutional decoder errs where two paths nearly tie, so a true correction finds the LLRs
    split evenly between them. A miscorrection changes bytes at random, against nearly all of them.
    """
    own, other = convolve(np.unpackbits([decided, corrected], axis=1)).numpy()
    votes = np.where(own, llr, -llr)[own != other]
    return bool(votes.sum() < _NEAR_TIE * np.abs(votes).sum())

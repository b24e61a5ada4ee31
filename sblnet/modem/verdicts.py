"""Whether to believe a decoded header or payload. Their own checks are too weak to decide alone.

The header's CRC has 5 or 8 bits. Robust mode's Reed-Solomon code turns up to one random word in
25 into a code word. And the word of zeros, which a decoder makes of silence, is a code word.
"""

from typing import NamedTuple

import numpy as np
import torch
from scipy.special import expit

from sblnet.link.convolutional import viterbi
from sblnet.modem import reed_solomon
from sblnet.modem.bands import Band
from sblnet.modem.coding import convolve, scramble, scramble_bytes
from sblnet.modem.demodulator import Attempt
from sblnet.modem.header import passes_check

_SURE = 6.0  # The LLR that every bit of a header needs, unless a payload can confirm it.
_HOPELESS = 4  # A word is not tried if its LLRs expect this many times the errors it can have.
_NEGLIGIBLE = 1e-12  # A chance of miscorrection that needs no second look.
_NEAR_TIE = 0.55  # The most that the votes may lean, from 0 for a tie to 1.
_LEAST_MATCH = 0.5  # Halfway between a word that was sent and one that was not.


class Payload(NamedTuple):
    """A payload, and the bytes of it and its parity that Reed-Solomon corrected."""

    data: bytes
    corrected: int


def judge_header(band: Band, attempt: Attempt) -> tuple[np.ndarray | None, bool]:
    """The header's bits, if they pass their CRC, and whether they are sure."""
    (llr,) = attempt.info
    if not passes_check(band, bits := scramble((llr > 0).view(np.uint8))):
        return None, False
    return bits, bool(np.abs(llr).min() > _SURE)


def judge_payload(parity: int, attempt: Attempt) -> tuple[Payload | None, bool]:
    """The payload, if every block is a code word that is believed, and whether there is one."""
    weakest = np.abs(attempt.info).reshape(len(attempt.info), -1, 8).min(2)
    if (expit(-weakest).sum(1) > _HOPELESS * parity / 2).any():
        return None, False
    words, corrected = [], 0
    # `_nearly_tied` needs the likeliest path, which the likeliest bits need not make.
    paths = np.packbits(viterbi(torch.from_numpy(attempt.word)).numpy(), axis=1)
    for llr, decided in zip(attempt.word, paths, strict=True):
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

    Viterbi's decoder errs where two paths nearly tie, so a true correction finds the LLRs
    split evenly between them. A miscorrection changes bytes at random, against nearly all of them.
    """
    own, other = convolve(np.unpackbits([decided, corrected], axis=1)).numpy()
    votes = np.where(own, llr, -llr)[own != other]
    return bool(votes.sum() < _NEAR_TIE * np.abs(votes).sum())

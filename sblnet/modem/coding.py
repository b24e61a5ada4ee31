"""G3's bit-level codes: the PN sequence, the interleaver, and a block of the inner code."""

import math
from functools import cache, lru_cache
from itertools import chain, islice, repeat

import numpy as np
import torch
from torch import Tensor

from sblnet.link.convolutional import streams

TAIL = 6


@cache
def _pn_period() -> np.ndarray:
    bits = [1] * 7
    while len(bits) < 7 + 127:
        bits.append(bits[-4] ^ bits[-7])
    return np.array(bits[7:], np.uint8)


def pn(index: np.ndarray) -> np.ndarray:
    """The bits of the PN sequence x⁷ + x⁴ + 1 at these positions."""
    return _pn_period()[index % 127]


def scramble(bits: np.ndarray) -> np.ndarray:
    """Add the PN sequence, from its start, to bits [n]. It is its own inverse."""
    return bits ^ pn(np.arange(len(bits)))


def scramble_bytes(data: np.ndarray) -> np.ndarray:
    """`scramble` for bytes, each sent high bit first."""
    return np.packbits(scramble(np.unpackbits(data)))


def interleaver(tones: int, rows: int) -> np.ndarray:
    """Where each bit of a block [rows · tones] is sent."""
    tone_step, tone_shift = _strides(tones)
    row_step, row_shift = _strides(rows)
    if (tone_step + row_shift % rows * tone_shift) % tones == 0:
        row_step, row_shift = row_shift, row_step
    row, tone = np.indices((rows, tones)).reshape(2, -1)
    row = (row * row_step + tone * row_shift) % rows
    return row * tones + (tone * tone_step + row * tone_shift) % tones


def _strides(size: int) -> tuple[int, ...]:
    coprime = (stride for stride in range(3, size) if math.gcd(stride, size) == 1)
    return tuple(islice(chain(coprime, repeat(1)), 2))


class Block:
    """The convolutional code, zero padding, repetition and the interleaver, over some symbols.

    What is sent is [..., symbols · tones · bits], with each tone's label high bit first, as a
    `Constellation` has it. A word is the convolutional code's, [..., coded bits].
    """

    def __init__(self, info_bits: int, repeats: int, symbols: int, tones: int, bits: int) -> None:
        self.size, coded = symbols * tones * bits, 2 * (info_bits + TAIL)
        places = interleaver(tones, symbols * bits)[: coded * repeats]
        places += bits - 1 - 2 * (places % bits)  # A tone's first bit is its least significant.
        self._places = torch.from_numpy(places).view(coded, repeats).T.contiguous()

    def spread(self, word: Tensor, padding: float = 0) -> Tensor:
        """A word's values, each at all the places where it is sent."""
        sent = word.new_full((*word.shape[:-1], self.size), padding)
        repeated = word.tile(len(self._places))
        return sent.index_copy_(-1, self._places.flatten().to(word.device), repeated)

    def gather(self, llr: Tensor) -> Tensor:
        """The LLRs of what was sent to those of the word."""
        repeated = llr.index_select(-1, self._places.flatten().to(llr.device))
        return repeated.unflatten(-1, self._places.shape).sum(-2)


block = lru_cache(maxsize=64)(Block)


def convolve(info: np.ndarray) -> Tensor:
    """Information bits [..., k], uint8, to their word."""
    return torch.stack(streams(torch.from_numpy(info)), -1).flatten(-2)

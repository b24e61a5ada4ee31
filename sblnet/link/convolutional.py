"""The rate-1/2, K = 7 code (171, 133), terminated, under any interleaver. Nothing is checked here.

A word has two coded bits for each information bit and for each of six zeros, that of 171 first.
LLRs are log P(1)/P(0), float32 or float64 [frames, n]. `positions` [n], a permutation as int64,
says where in a frame each bit of the word lies; left out, the frame is the word. An odd last bit
is padding.

The CPU kernels are exact. The torch path cuts a long word into windows, unless `exact` is set.
"""

import operator
from collections.abc import Iterator
from functools import reduce

import numpy as np
import torch
from torch import Tensor
from torch.nn.functional import pad

from sblnet.core.tensors import constant
from sblnet.kernels.backend import Backend, use_kernel
from sblnet.kernels.butterflies import CERTAIN, MEMORY, TAPS
from sblnet.link import trellis


def streams(bits: Tensor) -> list[Tensor]:
    """Bits [..., k] to the first and the second coded bit of each step, each [..., k + 6]."""
    padded, steps = pad(bits, (MEMORY, MEMORY)), bits.shape[-1] + MEMORY
    return [
        reduce(operator.xor, [padded.narrow(-1, MEMORY - delay, steps) for delay in taps])
        for taps in TAPS
    ]


def viterbi(
    llr: Tensor, positions: np.ndarray | None = None, backend: Backend = "auto", exact: bool = False
) -> Tensor:
    """The likeliest information bits [frames, n/2 − 6], uint8."""
    positions = np.arange(llr.shape[1]) if positions is None else positions
    if use_kernel(backend, llr := llr.detach()):
        from sblnet.kernels import decoders

        return decoders.viterbi(llr, positions)
    return torch.cat([trellis.viterbi(words, exact) for words in _chunks(llr, positions, exact)])


def bcjr(
    llr: Tensor,
    positions: np.ndarray | None = None,
    backend: Backend = "auto",
    exact: bool = False,
    information: bool = False,
) -> tuple[Tensor, Tensor]:
    """The extrinsic LLRs [frames, n] in the order of `llr`, and the information bits' posterior.

    That is [frames, n/2 − 6] if `information` is set, and else [frames, 0].
    """
    frames, length = llr.shape
    positions = np.arange(length) if positions is None else positions
    wanted = length // 2 - MEMORY if information else 0
    if use_kernel(backend, llr):
        from sblnet.kernels import decoders

        return decoders.bcjr(llr, positions, wanted)
    parts = [trellis.bcjr(words, exact) for words in _chunks(llr, positions, exact)]
    word = torch.cat([extrinsic for extrinsic, _ in parts]).flatten(1)
    places = constant(positions, llr)[: word.shape[1]].expand_as(word)
    posterior = torch.cat([bits[:, :wanted] for _, bits in parts])
    return llr.new_zeros(frames, length).scatter(1, places, word), posterior


def _chunks(llr: Tensor, positions: np.ndarray, exact: bool) -> Iterator[Tensor]:
    """The words [some frames, steps, 2], deinterleaved and saturated."""
    steps = llr.shape[1] // 2
    places = constant(positions, llr)[: 2 * steps]
    for frames in llr.split(trellis.frames_at_once(llr, exact)):
        words = frames.gather(1, places.expand(len(frames), -1))
        yield words.clamp(-CERTAIN, CERTAIN).unflatten(1, (steps, 2))

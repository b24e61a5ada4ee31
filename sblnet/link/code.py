"""The convolutional code and its bit interleaver."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
import torch
from torch import Tensor

from sblnet.core.options import check_count, check_flag
from sblnet.core.tensors import checked_bits, constant, has_values
from sblnet.kernels.backend import Backend
from sblnet.kernels.butterflies import MEMORY
from sblnet.link import convolutional


@dataclass(frozen=True)
class Code:
    """The rate-1/2, K = 7 code (171, 133), terminated, followed by a random bit interleaver.

    A frame of any length is one code word: the information bits and six zeros give two coded bits
    each, that of 171 first. A frame with an odd number of bits has one zero of padding.
    LLRs are log P(1)/P(0); they saturate at ±1e30, and ±inf stands for a certain bit.
    Looking at a tensor's values for NaN or stray bits waits for its device; `check=False` does not.

    The decoders' CPU kernels are exact. In torch, and so on a GPU, a long word is cut into
    overlapping windows, whose launches do not grow with its length. `exact=True` keeps it whole.

    Attributes:
        seed: chooses the interleaver.
        soft: whether `decode` weighs the LLRs, or uses only their signs.

    >>> code = Code()
    >>> bits = torch.ones(code.info_bits(4 * 144), dtype=torch.uint8)
    >>> coded = code.encode(bits, 144)
    >>> coded.shape, torch.equal(code.decode(2.0 * coded - 1), bits)
    (torch.Size([4, 144]), True)
    """

    seed: int = 0
    soft: bool = True

    def __post_init__(self) -> None:
        object.__setattr__(self, "seed", check_count("the code's seed", self.seed))
        object.__setattr__(self, "soft", check_flag("soft", self.soft))

    def info_bits(self, coded_bits: int) -> int:
        """The information bits in a frame of `coded_bits`."""
        if coded_bits < 2 * (MEMORY + 1):
            raise ValueError(
                f"a frame of {coded_bits} bits is too short for the code, "
                f"which needs {2 * (MEMORY + 1)} or more"
            )
        return coded_bits // 2 - MEMORY

    def positions(self, coded_bits: int) -> Tensor:
        """The interleaver [coded_bits]: where in a flattened frame each bit of the word is sent."""
        return torch.tensor(_positions(self.seed, coded_bits))

    def encode(self, bits: Tensor, bits_per_symbol: int, *, check: bool = True) -> Tensor:
        """Information bits [..., k] to interleaved coded bits [..., symbols, bits_per_symbol].

        k must be `info_bits` of a whole number of symbols. The result is uint8.
        """
        bits = checked_bits(bits, check)
        if bits_per_symbol < 1:
            raise ValueError(f"bits_per_symbol must be 1 or more, not {bits_per_symbol}")
        steps = bits.shape[-1] + MEMORY
        symbols = -(-2 * steps // bits_per_symbol)
        length = symbols * bits_per_symbol
        if self.info_bits(length) != bits.shape[-1]:
            raise ValueError(
                f"{bits.shape[-1]} information bits do not fill whole symbols of "
                f"{bits_per_symbol} bits: {symbols} symbols take {self.info_bits(length)}"
            )
        # The streams lie end to end, and the one gather both merges and interleaves them.
        word = torch.cat([*convolutional.streams(bits), torch.zeros_like(bits[..., :1])], -1)
        sources = constant(_sources(self.seed, length), bits)
        coded = word.gather(-1, sources.expand(*bits.shape[:-1], length))
        return coded.unflatten(-1, (symbols, bits_per_symbol))

    def decode(
        self, llr: Tensor, *, backend: Backend = "auto", check: bool = True, exact: bool = False
    ) -> Tensor:
        """Viterbi: LLRs [..., symbols, bits] to the likeliest information bits [..., k], uint8."""
        frames = self._frames(llr, check)
        frames, exact = frames if self.soft else frames.sign(), check_flag("exact", exact)
        bits = convolutional.viterbi(frames, self._order(frames), backend, exact)
        return bits.reshape(*llr.shape[:-2], bits.shape[-1])

    def extrinsic(
        self, llr: Tensor, *, backend: Backend = "auto", check: bool = True, exact: bool = False
    ) -> Tensor:
        """BCJR: for each of the LLRs [..., symbols, bits], what all the others say of its bit.

        Adding `llr` gives the posterior. It is log-MAP whatever `soft` is, and 0 for the padding
        bit. The kernel is quickest on frames with no |LLR| above 40.
        """
        frames, exact = self._frames(llr, check), check_flag("exact", exact)
        return convolutional.bcjr(frames, self._order(frames), backend, exact)[0].view(llr.shape)

    def _order(self, frames: Tensor) -> np.ndarray:
        return _positions(self.seed, frames.shape[1])

    def _frames(self, llr: Tensor, check: bool) -> Tensor:
        """Checked LLRs as [frames, coded bits], in float32 or float64."""
        if not isinstance(llr, Tensor) or llr.is_complex() or not llr.is_signed():
            found = llr.dtype if isinstance(llr, Tensor) else type(llr).__name__
            raise TypeError(f"llr must be a signed real tensor, not {found}")
        if llr.ndim < 2:
            raise ValueError(f"llr must have shape [..., symbols, bits], not {list(llr.shape)}")
        length = llr.shape[-2] * llr.shape[-1]
        self.info_bits(length)
        llr = llr if llr.dtype == torch.float64 else llr.float()
        # The sum is the quick test; opposite infinities also make it NaN, hence the second look.
        if check and has_values(llr) and llr.sum().isnan() and (nan := llr.isnan()).any():
            raise ValueError(
                f"llr holds NaN, the first at index {tuple(nan.nonzero()[0].tolist())}"
            )
        return llr.reshape(-1, length)


@lru_cache(maxsize=8)
def _positions(seed: int, length: int) -> np.ndarray:
    # NumPy promises that a bit generator's raw stream never changes; its shuffles may.
    return np.random.PCG64(seed).random_raw(length).argsort(kind="stable")


@lru_cache(maxsize=8)
def _sources(seed: int, length: int) -> np.ndarray:
    """For each bit of a frame, its index in the first stream, second stream and padding."""
    positions, end = _positions(seed, length), length // 2 * 2
    return np.concatenate([positions[0:end:2], positions[1:end:2], positions[end:]]).argsort()


def check_code(code: Code) -> Code:
    """Return `code`, or raise a TypeError if it is no `Code`."""
    if not isinstance(code, Code):
        raise TypeError(f"code must be a Code, such as sblnet.Code(), not {code!r}")
    return code

"""What sits in the loop between the rounds, and the convolutional code's decoder as one such."""

import math
from typing import NamedTuple, Protocol

from torch import Tensor

from sblnet.core.tensors import has_values
from sblnet.kernels.backend import Backend
from sblnet.link.code import Code
from sblnet.link.differential import forward_backward, point_prior
from sblnet.link.ofdm import Ofdm

# One wrong LLR beyond this could outvote a whole codeword, and the decoder would be slower for it.
_LARGEST_LLR = 30.0


class Observation(Protocol):
    """What the rounds know of some frames. Nothing is computed until it is asked for.

    Attributes:
        rounds: how many have been made.
    """

    rounds: int

    @property
    def frames(self) -> Tensor:
        """Which of the batch these are, rising, [frames]."""

    @property
    def h(self) -> Tensor:
        """The channel, [frames, symbols or 1, N]."""

    def tones(self) -> tuple[Tensor, Tensor]:
        """The tones less the noise estimate, and the variance c, [frames, symbols, N] each.

        The estimate owes next to nothing to a tone's own symbol. Pilots are left in.
        """

    def llr(self, largest: float = math.inf) -> Tensor:
        """`Ofdm.demap` of those tones within ±`largest`, extrinsic to the last prior."""


class Feedback(NamedTuple):
    """A decoder's answer, for the frames that it was shown.

    Attributes:
        prior: LLRs of the label of each data tone's point, from all but that tone itself,
            [frames, symbols, bits of a symbol]. A known point has large ones, such as ±30.
        h: a better channel, [frames, symbols or 1, N].
        done: bool [frames]; these frames take no more rounds. Reading it waits for the device.
    """

    prior: Tensor
    h: Tensor | None = None
    done: Tensor | None = None


class Decoder(Protocol):
    """Anything that knows more of the symbols than their constellation. No gradient enters it."""

    def wants(self, rounds: int, layers: int) -> bool:
        """Whether to be asked after so many of all the rounds, from 0 to `layers`."""

    def feedback(self, seen: Observation) -> Feedback:
        """Look at the frames that are not done."""

    def llr(self, seen: Observation) -> Tensor:
        """The receiver's output for the whole batch, such as `seen.llr()`."""


class CodeDecoder:
    """The BCJR of a `Code` between the rounds, for one batch.

    Args:
        corrected: whether differential PSK's steps are decoded as an inner code. Version 1 weights
            were trained with neighbours compared instead.
    """

    def __init__(self, code: Code, ofdm: Ofdm, backend: Backend, corrected: bool = True) -> None:
        self.code, self.ofdm, self.backend = code, ofdm, backend
        self.inner_code = corrected and ofdm.differential
        self.extrinsic: Tensor | None = None
        self.ahead: dict[int, Tensor] = {}

    def wants(self, rounds: int, layers: int) -> bool:
        return 0 < rounds < layers

    def feedback(self, seen: Observation) -> Feedback:
        ahead = self.ahead.pop(seen.rounds, None)
        if not self.ofdm.differential:
            return Feedback(self._decode(seen.llr(_LARGEST_LLR)) if ahead is None else ahead)
        tones, variance = seen.tones()
        given = self.ofdm, tones, seen.h, variance
        if ahead is None:
            ahead = self._decode(
                self._steps(tones, seen.h, variance).clamp(-_LARGEST_LLR, _LARGEST_LLR)
            )
        self.extrinsic = ahead
        if self.inner_code:
            return Feedback(forward_backward(*given, ahead, self.backend)[0])
        return Feedback(point_prior(*given, ahead))

    def llr(self, seen: Observation) -> Tensor:
        if not self.ofdm.differential:
            return seen.llr()
        tones, variance = seen.tones()
        return self._steps(tones, seen.h, variance)

    def decode_ahead(self, llr: Tensor, rounds: int) -> Tensor:
        """The code's extrinsic LLRs for the output after `rounds`. `feedback` will reuse them."""
        self.ahead = {rounds: self._decode(llr.detach().clamp(-_LARGEST_LLR, _LARGEST_LLR))}
        return self.ahead[rounds]

    def _steps(self, tones: Tensor, h: Tensor, variance: Tensor) -> Tensor:
        """The LLRs of differential PSK's bits."""
        if not self.inner_code:
            return self.ofdm.demap(tones, h, variance)
        prior = self.extrinsic
        if prior is None:
            prior = variance.new_zeros(*tones.shape[:2], self.ofdm.bits_per_symbol)
        return forward_backward(self.ofdm, tones, h, variance, prior, self.backend)[1]

    def _decode(self, llr: Tensor) -> Tensor:
        # Windows save an accelerator launches. On the CPU, the torch path stays the kernel's twin.
        exact = llr.is_cpu and has_values(llr)
        return self.code.extrinsic(llr, backend=self.backend, check=False, exact=exact)

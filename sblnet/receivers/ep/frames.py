"""The rounds of expectation propagation on a batch of frames, and what comes between them."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import torch
from torch import Tensor

from sblnet.kernels.backend import use_kernel
from sblnet.link.code import Code
from sblnet.link.differential import point_prior
from sblnet.receivers.base import Detection, Receiver
from sblnet.receivers.ep.ofdm_adapter import OfdmPasses
from sblnet.sbl.ep.network import Network
from sblnet.sbl.ep.rules import Rule
from sblnet.sbl.ep.state import State
from sblnet.sbl.ep.step import impulses, start, step, tone_noise
from sblnet.sbl.loop import iterate

# One wrong LLR beyond this could outvote a whole codeword, and the decoder would be slower for it.
_LARGEST_LLR = 30.0


class Frames:
    """A batch of frames on its way through the rounds."""

    def __init__(self, receiver: Receiver, code: Code | None, y: Tensor, h: Tensor) -> None:
        self.ofdm, self.backend, self.code = receiver.ofdm, receiver.backend, code
        self.y, self.h, self.passes = y, h, OfdmPasses(self.ofdm, y, h)
        self.compiled = use_kernel(self.backend, y, h, *receiver.parameters())

    def run(
        self, source: Network | list[Rule] | int, watch: Callable[[State], object] | None = None
    ) -> State:
        """The state after a network's layers, a user's rules, or so many classic rounds."""
        rules: Sequence[Any]
        if isinstance(source, int):
            network, rules = None, [Rule()] * source
        elif isinstance(source, list):
            network, rules = None, source
        else:
            network, rules = source, source.rules(self.ofdm.constellation.bits)
        advance: Callable[[State, Any], State] = partial(step, self.passes)
        if self.compiled and not isinstance(source, list):
            from sblnet.kernels import fft
            from sblnet.receivers.ep.kernel_adapter import Compiled

            if fft.supports(self.ofdm.fft_size):
                # The kernel takes all the rounds at once, unless something comes between them.
                rules = [1] * len(rules) if self.code or watch else [len(rules)]
                advance = Compiled(self.passes, network)
        return iterate(partial(self._round, advance), start(self.passes), rules, watch=watch)

    def detection(self, state: State) -> Detection:
        return Detection(self._llr(state, *tone_noise(self.passes, state)), impulses(state))

    def _round(self, advance: Callable[[State, Any], State], state: State, rule: Any) -> State:
        if self.code is not None and state.rounds:
            with torch.no_grad():
                state = state._replace(prior=self._decoded(self.code, state))
        return advance(state, rule)

    def _decoded(self, code: Code, state: State) -> Tensor:
        """LLRs of each point's label, from all of the frame but its own tone."""
        noise, variance = tone_noise(self.passes, state)
        llr = self._llr(state, noise, variance).clamp(-_LARGEST_LLR, _LARGEST_LLR)
        prior = code.extrinsic(llr, backend=self.backend, check=False)
        if self.ofdm.differential:
            return point_prior(self.ofdm, self.y - noise, self.h, variance, prior)
        return prior

    def _llr(self, state: State, noise: Tensor, variance: Tensor) -> Tensor:
        prior = None if self.ofdm.differential else state.prior
        return self.ofdm.demap(self.y - noise, self.h, variance, prior)

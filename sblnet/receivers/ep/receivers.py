"""Receivers that use all tones and the constellation: `sbl-ep`, `sbl-turbo` and `unfolded`.

They decide symbols, so `h` must carry the channel's gain and phase, even for differential PSK.
"""

from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path
from typing import Any, ClassVar

import torch
from torch import Tensor

from sblnet.core.options import check_count
from sblnet.kernels.backend import Backend, use_kernel
from sblnet.link.code import Code, check_code
from sblnet.link.differential import point_prior
from sblnet.link.ofdm import Ofdm
from sblnet.receivers.base import Detection, Receiver
from sblnet.receivers.ep.ofdm_adapter import OfdmPasses
from sblnet.receivers.learned import Learned
from sblnet.sbl.ep.network import Network
from sblnet.sbl.ep.rules import Rule
from sblnet.sbl.ep.state import State
from sblnet.sbl.ep.step import impulses, start, step, tone_noise
from sblnet.sbl.ep.taming import tame
from sblnet.sbl.loop import iterate

# One wrong LLR beyond this could outvote a whole codeword, and the decoder would be slower for it.
_SUREST = 30.0


class SblEp(Receiver):
    """SBL on all tones by expectation propagation. It needs no noise model and no training.

    The rate of impulses, their spectrum and a background for each tone are learned over the frame.

    Args:
        iterations: rounds between the tones and the samples.
    """

    def __init__(self, ofdm: Ofdm, *, iterations: int = 12, backend: Backend = "auto") -> None:
        super().__init__(ofdm, backend=backend)
        self.iterations = check_count("iterations", iterations, 1)
        self.code: Code | None = None

    def detect(self, y: Tensor, h: Tensor, **oracle: Tensor) -> Detection:
        frames = _Frames(self, self.code, y, h)
        return frames.detection(frames.run(self.iterations))

    def working_values(self) -> int:
        return _working_values(self.ofdm, hidden=0)


class SblTurbo(SblEp):
    """`sbl-ep` with the BCJR decoder in every round. Its LLRs are extrinsic: decode them as usual.

    Args:
        code: the code of which each frame is one codeword.
        iterations: rounds between the tones, the samples and the decoder.
    """

    def __init__(
        self, ofdm: Ofdm, *, code: Code, iterations: int = 12, backend: Backend = "auto"
    ) -> None:
        super().__init__(ofdm, iterations=iterations, backend=backend)
        self.code = check_code(code)


class Unfolded(Learned):
    """`sbl-ep` as a fixed number of layers with learned steps. Other arguments are `Learned`'s.

    Args:
        code: puts its decoder in the loop, as in `sbl-turbo`. No gradient flows through it.
    """

    name = "unfolded"
    classic = "sbl-ep"
    default_architecture: ClassVar[dict[str, int]] = {"layers": 14, "hidden": 16}
    network: Network

    def __init__(
        self,
        ofdm: Ofdm,
        *,
        code: Code | None = None,
        weights: str | Path | None = "shipped",
        layers: int | None = None,
        hidden: int | None = None,
        backend: Backend = "auto",
    ) -> None:
        super().__init__(ofdm, weights=weights, layers=layers, hidden=hidden, backend=backend)
        self.code = None if code is None else check_code(code)

    def build(self, layers: int, hidden: int) -> Network:
        return Network(layers, hidden)

    def step_parameters(self) -> dict[str, Tensor]:
        return self.network.step_parameters()

    def detect(self, y: Tensor, h: Tensor, **oracle: Tensor) -> Detection:
        frames = _Frames(self, self.code, y, h)
        return frames.detection(frames.run(self.network))

    def by_layer(self, y: Tensor, h: Tensor, skip: int = 0) -> list[Detection]:
        """In training mode, no frame's gradient may grow far beyond the others': see `tame`."""
        frames, layers = _Frames(self, self.code, y, h), []

        def watch(state: State) -> None:
            if self.training:
                tame(state)
            if state.rounds > skip:
                layers.append(frames.detection(state))

        frames.run(self.network, watch)
        return layers

    def working_values(self) -> int:
        return _working_values(self.ofdm, self.architecture["hidden"])


class _Frames:
    """A batch of frames on its way through the rounds."""

    def __init__(self, receiver: Receiver, code: Code | None, y: Tensor, h: Tensor) -> None:
        self.ofdm, self.backend, self.code = receiver.ofdm, receiver.backend, code
        self.y, self.h, self.passes = y, h, OfdmPasses(self.ofdm, y, h)
        self.compiled = use_kernel(self.backend, y, h, *receiver.parameters())

    def run(self, source: Network | int, watch: Callable[[State], object] | None = None) -> State:
        """The state after a network's layers, or after so many classic rounds."""
        rules: Sequence[Any]
        if isinstance(source, int):
            network, rules = None, [Rule()] * source
        else:
            network, rules = source, source.rules(self.ofdm.constellation.bits)
        advance: Callable[[State, Any], State] = partial(step, self.passes)
        if self.compiled:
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
        llr = self._llr(state, noise, variance).clamp(-_SUREST, _SUREST)
        prior = code.extrinsic(llr, backend=self.backend, check=False)
        if self.ofdm.differential:
            return point_prior(self.ofdm, self.y - noise, self.h, variance, prior)
        return prior

    def _llr(self, state: State, noise: Tensor, variance: Tensor) -> Tensor:
        prior = None if self.ofdm.differential else state.prior
        return self.ofdm.demap(self.y - noise, self.h, variance, prior)


def _working_values(ofdm: Ofdm, hidden: int) -> int:
    constellation = ofdm.constellation
    return (16 + hidden + 3 * len(constellation.levels or constellation.points)) * ofdm.fft_size

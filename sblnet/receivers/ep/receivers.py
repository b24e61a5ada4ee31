"""Receivers that use all tones and the constellation: `sbl-ep`, `sbl-turbo` and `unfolded`.

They decide symbols, so `h` must carry the channel's gain and phase, even for differential PSK.
"""

from pathlib import Path
from typing import ClassVar

from torch import Tensor

from sblnet.core.options import check_count
from sblnet.kernels.backend import Backend
from sblnet.link.code import Code, check_code
from sblnet.link.ofdm import Ofdm
from sblnet.receivers.base import Detection, Receiver
from sblnet.receivers.ep.frames import Frames
from sblnet.receivers.learned import Learned
from sblnet.sbl.ep.clipping import clip_by_frame
from sblnet.sbl.ep.network import Network
from sblnet.sbl.ep.state import State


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
        frames = Frames(self, self.code, y, h)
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
        frames = Frames(self, self.code, y, h)
        return frames.detection(frames.run(self.network))

    def by_layer(self, y: Tensor, h: Tensor, skip: int = 0) -> list[Detection]:
        """In training mode, each frame's gradient is clipped to about the size of the others'."""
        frames, layers = Frames(self, self.code, y, h), []

        def watch(state: State) -> None:
            if self.training:
                clip_by_frame(state)
            if state.rounds > skip:
                layers.append(frames.detection(state))

        frames.run(self.network, watch)
        return layers

    def working_values(self) -> int:
        return _working_values(self.ofdm, self.architecture["hidden"])


def _working_values(ofdm: Ofdm, hidden: int) -> int:
    constellation = ofdm.constellation
    return (16 + hidden + 3 * len(constellation.levels or constellation.points)) * ofdm.fft_size

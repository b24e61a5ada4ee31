"""Receivers that use all tones and the constellation: `sbl-ep`, `sbl-turbo` and `unfolded`.

They decide symbols, so `h` must carry the channel's gain and phase, even for differential PSK.
"""

from pathlib import Path
from types import MappingProxyType
from typing import Any

from torch import Tensor

from sblnet.core.options import check_count
from sblnet.kernels.backend import Backend
from sblnet.link.code import Code, check_code
from sblnet.link.ofdm import Ofdm
from sblnet.receivers.base import Detection, Receiver
from sblnet.receivers.ep.decoder import CodeDecoder, Decoder
from sblnet.receivers.ep.frames import Frames, Source
from sblnet.receivers.ep.pulse_frames import PulseFrames
from sblnet.receivers.learned import Unfolding
from sblnet.sbl.ep.clipping import clip_by_frame
from sblnet.sbl.ep.network import Network
from sblnet.sbl.ep.rules import AllToneRule
from sblnet.sbl.pulses import ringing

_USUAL_WIDTH = 16  # Taken for that of a user's rule, in reckoning its memory.
_FIT_VALUES = 160  # For each sample, while torch holds all the pulse fit's matched filters.


class AllToneReceiver(Receiver):
    """The rounds of `sblnet.sbl.ep`. A subclass says which rules set their steps.

    Attributes:
        code: if there is one, its decoder sits between the rounds.
    """

    code: Code | None

    def detect(self, y: Tensor, h: Tensor, **oracle: Tensor) -> Detection:
        return self.begin(y, h).run().detection()

    def begin(self, y: Tensor, h: Tensor, decoder: Decoder | None = None) -> Frames:
        """The arguments of `detect`, ready to `run`. A `decoder` takes the place of the code."""
        decoder = self._decoder() if decoder is None else decoder
        return (PulseFrames if self._fits_pulses else Frames)(self, self._source(), y, h, decoder)

    @property
    def _corrected(self) -> bool:
        return True

    @property
    def _fits_pulses(self) -> bool:
        return False

    def _source(self) -> Source:
        raise NotImplementedError

    def _decoder(self) -> CodeDecoder | None:
        if self.code is None:
            return None
        return CodeDecoder(self.code, self.ofdm, self.backend, self._corrected)


class SblEp(AllToneReceiver):
    """SBL on all tones by expectation propagation. It needs no noise model and no training.

    The rate of impulses, their spectrum and a background for each tone are learned over the frame.

    Args:
        iterations: rounds between the tones and the samples.
    """

    def __init__(self, ofdm: Ofdm, *, iterations: int = 12, backend: Backend = "auto") -> None:
        super().__init__(ofdm, backend=backend)
        self.iterations = check_count("iterations", iterations, 1)
        self.code = None

    def working_values(self) -> int:
        return _working_values(self.ofdm, hidden=0)

    def _source(self) -> Source:
        return self.iterations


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


class UnfoldedEp(AllToneReceiver, Unfolding):
    """`sbl-ep` with an `AllToneRule` in each round. Other arguments are `Unfolding`'s.

    Args:
        code: puts its decoder in the loop, as in `sbl-turbo`. No gradient flows through it.
    """

    classic = "sbl-ep"
    default_layers = 12

    def __init__(
        self, ofdm: Ofdm, rule: type[AllToneRule], *, code: Code | None = None, **options: Any
    ) -> None:
        super().__init__(ofdm, rule, **options)
        self.code = None if code is None else check_code(code)

    def by_layer(self, y: Tensor, h: Tensor, skip: int = 0) -> list[Detection]:
        """The network's output alone, without the pulse fit, which has no weights to train.

        In training mode, each frame's gradient is clipped to about the size of the others'.
        """
        return self._by_layer(y, h, skip, decoded=False)

    def decoded_by_layer(self, y: Tensor, h: Tensor, skip: int = 0) -> list[Detection]:
        """`by_layer` with the code's extrinsic LLRs added, from the loop's own decoding."""
        return self._by_layer(y, h, skip, decoded=True)

    def _by_layer(self, y: Tensor, h: Tensor, skip: int, decoded: bool) -> list[Detection]:
        layers, decoder = [], self._decoder()

        def watch(frames: Frames) -> None:
            if self.training:
                clip_by_frame(frames.state)
            if frames.rounds > skip:
                llr, impulses = frames.detection()
                if decoded and decoder is not None:
                    llr = llr + decoder.decode_ahead(llr, frames.rounds)
                layers.append(Detection(llr, impulses))

        Frames(self, self._source(), y, h, decoder).run(watch=watch)
        return layers

    def working_values(self) -> int:
        return _working_values(self.ofdm, _USUAL_WIDTH)

    @property
    def _corrected(self) -> bool:
        return not isinstance(self.network, Network) or self.network.corrected

    @property
    def _fits_pulses(self) -> bool:
        return isinstance(self.network, Network) and self.network.pulses

    def _source(self) -> Source:
        if type(self.network) is Network:  # It alone has a twin in the kernel.
            return self.network
        bits = self.ofdm.constellation.bits
        return [rule._in_layer(layer, bits) for layer, rule in enumerate(self.rules())]


class Unfolded(UnfoldedEp):
    """`Network` unfolded, with shipped weights. The arguments are `Learned`'s, `code`, and:

    Args:
        corrected: whether the rounds are those of `sbl-ep` and `sbl-turbo`, with the shrinkage λ
            and the inner code. Stored weights bring their own; version 1 has it off unless told.
        pulses: whether ringing pulses are also fitted one by one, in frames whose noise is not
            made of independent impulses. It has no weights, so any may run with or without it.
            The shipped weights have it on, and an untrained network off.
    """

    name = "unfolded"
    default_architecture = MappingProxyType({"layers": 14, "hidden": 16, "corrected": 1})
    optional_parts = ("corrected", "pulses")
    weightless_parts = ("pulses",)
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
        corrected: bool | None = None,
        pulses: bool | None = None,
    ) -> None:
        sizes = {"layers": layers, "hidden": hidden, "corrected": corrected, "pulses": pulses}
        super().__init__(ofdm, Network, code=code, weights=weights, backend=backend, **sizes)

    def step_parameters(self) -> dict[str, Tensor]:
        return self.network.step_parameters()

    def working_values(self) -> int:
        values = _working_values(self.ofdm, self.architecture["hidden"])
        if not self.network.pulses:
            return values
        size, on_cpu = self.ofdm.fft_size, self.network.symbol_steps.is_cpu
        compiled = self.backend == "auto" and on_cpu and ringing.has_kernel(size)
        return max(values, 0 if compiled else _FIT_VALUES * size)


def _working_values(ofdm: Ofdm, hidden: int) -> int:
    """Each tone has the terms of both passes, the sample network's units, and scores of points."""
    constellation = ofdm.constellation
    return (16 + hidden + 3 * len(constellation.levels or constellation.points)) * ofdm.fft_size

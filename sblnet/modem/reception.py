"""Running one of the toolkit's receivers on G3 frames, with G3's own decoder."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import torch
from torch import Tensor

from sblnet.core.tensors import to_tones
from sblnet.link.ofdm import Ofdm
from sblnet.modem.bands import Band
from sblnet.modem.demodulator import Demodulator
from sblnet.modem.layout import layout
from sblnet.receivers.base import Detection, Receiver
from sblnet.receivers.ep import SblEp, UnfoldedEp
from sblnet.receivers.ep.decoder import Feedback, Observation
from sblnet.receivers.feedback import SblFeedback
from sblnet.receivers.limiters import Blanking, Clipping
from sblnet.receivers.reference import Conventional

_THRESHOLDS = (6.0, 4.5, 3.3, 2.4, 1.7)  # In median amplitudes.


class Reception:
    """Decodes frames plainly, and those that are left with the help of a receiver.

    An all-tone receiver that has a code gets G3's decoder in its place, and `sbl-feedback` gets
    its decisions. Any other takes its estimate of the impulses off, and plain detection is tried
    again.

    Args:
        build: gives the receiver for a layout. It is called once for each order of PSK.
    """

    def __init__(self, band: Band, build: Callable[[Ofdm], Receiver], device: torch.device) -> None:
        self.band, self.device = band, device
        self._build, self._built = build, {1: build(layout(band, 1))}
        if oracle := self._built[1].oracle:
            raise ValueError(
                f"{type(self._built[1]).__name__} must be told the true {' and '.join(oracle)}, "
                "which a capture does not show"
            )

    def __call__(self, demodulator: Demodulator[Any]) -> None:
        """Work on the frames of `demodulator` until they are done, or the receiver is."""
        y, bits = demodulator.windows.y, demodulator.section.bits
        frames = torch.arange(len(y), device=y.device)
        demodulator.plain(frames, y)
        if demodulator.done.all() or isinstance(self._built[1], Conventional):
            return
        if bits not in self._built:
            self._built[bits] = self._build(layout(self.band, bits))
        receiver, frames = self._built[bits], frames[~demodulator.done]
        loop = _Loop(demodulator, receiver.ofdm, frames, y[frames])
        h = loop.channel(frames)
        if isinstance(receiver, SblEp | UnfoldedEp) and receiver.code is not None:
            receiver.begin(loop.y, h, loop).run()
        elif isinstance(receiver, SblFeedback):
            loop.detect(receiver.guided(loop.y, h, loop.decide))
        else:
            for variant in _variants(receiver):
                loop.detect(variant(loop.y, h))
                if demodulator.done.all():
                    break


def _variants(receiver: Receiver) -> Iterator[Receiver]:
    """The receiver; and then, if it is a limiter that was left to choose, at other thresholds.

    It chooses by the null tones, which miss noise inside the band. The code's checks do not.
    """
    yield receiver
    if isinstance(receiver, Blanking | Clipping) and receiver.threshold is None:
        yield from (type(receiver)(receiver.ofdm, threshold=level) for level in _THRESHOLDS)


@dataclass
class _Loop:
    """The demodulator as a receiver sees it, for some of its `frames`, whose tones are `y`.

    Known symbols are folded into the channel, so their points are 1.
    """

    demodulator: Demodulator[Any]
    ofdm: Ofdm
    frames: Tensor
    y: Tensor

    def __post_init__(self) -> None:
        self._unturn = self.ofdm.phase_origin(self.y).conj()

    def wants(self, rounds: int, layers: int) -> bool:
        return True

    def feedback(self, seen: Observation) -> Feedback:
        demodulator, frames = self.demodulator, self.frames[seen.frames]
        if not seen.rounds:
            return Feedback(demodulator.priors(frames))
        # The clock costs a fifth of a round, and moves little once the noise has begun to fall.
        demodulator.turbo(frames, *seen.tones(), clock=seen.rounds < 3 or seen.rounds % 3 == 1)
        done = torch.from_numpy(demodulator.done).to(frames.device)[frames]
        return Feedback(demodulator.priors(frames), self.channel(frames), done)

    def llr(self, seen: Observation) -> Tensor:
        return seen.llr()

    def channel(self, frames: Tensor) -> Tensor:
        """The receiver's h, [frames, symbols, N]."""
        gain = self.demodulator.channel(frames) * self._unturn
        return self.ofdm.place(gain, self.ofdm.data_tones)

    def detect(self, detection: Detection) -> Tensor:
        """Plain detection of the frames that are not done. Returns the tones less the impulses."""
        tones = self.y - to_tones(detection.impulses)
        if (left := ~self.demodulator.done[self.frames.numpy(force=True)]).any():
            self.demodulator.plain(self.frames[left], tones[left])
        return tones

    def decide(self, detection: Detection) -> Tensor:
        """The signal in `y`, by hard decisions after decoding."""
        points = self.demodulator.decide(self.frames, self.detect(detection))
        return self.ofdm.place(self.demodulator.channel(self.frames) * points, self.ofdm.data_tones)

"""The rounds of expectation propagation on a batch of frames, and what comes between them."""

import math
from collections.abc import Callable
from typing import TYPE_CHECKING

import torch
from torch import Tensor

from sblnet.kernels.backend import is_kernel_size, use_kernel
from sblnet.receivers.base import Detection, Receiver
from sblnet.receivers.ep.decoder import Decoder
from sblnet.receivers.ep.ofdm_adapter import TorchRounds, of_frames
from sblnet.sbl.ep.network import Network
from sblnet.sbl.ep.rules import Rule
from sblnet.sbl.ep.state import State

if TYPE_CHECKING:
    from sblnet.receivers.ep.kernel_adapter import CompiledRounds

Source = Network | list[Rule] | int
"""What sets the steps: a network, a rule for each round, or the number of classic rounds."""


class Frames:
    """A batch on its way through the rounds. Between calls of `run`, it can be read.

        early = frames.run(until=4).detection()
        final = frames.run().detection()

    Args:
        receiver: gives the layout and the backend.
        source: sets the steps of the rounds.
        y, h: as for `Receiver.detect`.
        decoder: what sits between the rounds, if anything.

    Attributes:
        rounds, layers: how many rounds have been made, and how many there are in all.
        h, prior: the decoder's last; there is no prior until it gives one.
        running: the indices of the frames that the decoder has not called done, or None for all.
    """

    def __init__(
        self,
        receiver: Receiver,
        source: Source,
        y: Tensor,
        h: Tensor,
        decoder: Decoder | None = None,
    ) -> None:
        self.ofdm, self.backend, self.source = receiver.ofdm, receiver.backend, source
        rows = 1 if h.ndim < 2 or h.shape[-2] == 1 else y.shape[1]
        _check_shape("y", y, (len(y), y.shape[1], self.ofdm.fft_size))
        self.y, self.h, self.decoder = y, h.expand(len(y), rows, y.shape[2]), decoder
        rules = self._rules()
        self.rounds, self.layers = 0, len(rules)
        self.prior: Tensor | None = None
        self.running: Tensor | None = None
        self.engine: TorchRounds | CompiledRounds = TorchRounds(self.ofdm, rules)
        if (
            not isinstance(source, list)
            and is_kernel_size(self.ofdm.fft_size)
            and use_kernel(self.backend, y, h, *receiver.parameters())
        ):
            from sblnet.receivers.ep import kernel_adapter

            self.engine = kernel_adapter.CompiledRounds(self.ofdm, source, y.dtype)
        self.engine.load(self.y, self.h)
        self.engine.start()

    def run(
        self, until: int | None = None, watch: Callable[["Frames"], object] | None = None
    ) -> "Frames":
        """Go on until so many rounds are made, or all. `watch` is called after each one."""
        until = self.layers if until is None else min(until, self.layers)
        while self.rounds < until and self._consult():
            # The kernel takes at once all the rounds that nothing comes between.
            stop = self.rounds + 1
            while stop < until and watch is None and not self._wanted(stop):
                stop += 1
            self._advance(stop)
            if watch is not None:
                watch(self)
            if self.rounds == self.layers:
                self._consult()
        return self

    @property
    def state(self) -> State:
        """The messages and the noise model. The kernel's next round overwrites these tensors."""
        return self.engine.state._replace(rounds=self.rounds, prior=self.prior)

    def tones(self) -> tuple[Tensor, Tensor]:
        """y − Gu and its noise's variance c, [frames, symbols, N] each."""
        return self._tones(None)

    def detection(self) -> Detection:
        """The output, were the rounds to end here."""
        seen, impulses = _Observation(self, None), self._impulses()
        return Detection(seen.llr() if self.decoder is None else self.decoder.llr(seen), impulses)

    def _advance(self, stop: int) -> None:
        self.engine.advance(self.rounds, stop, self.prior, self.running)
        self.rounds = stop

    def _tones(self, frames: Tensor | None) -> tuple[Tensor, Tensor]:
        return self.engine.tones(frames)

    def _llr(self, largest: float, frames: Tensor | None) -> Tensor:
        return self.engine.llr(self.prior, largest, frames)

    def _impulses(self) -> Tensor:
        return self.engine.impulses()

    def _rules(self) -> list[Rule]:
        if isinstance(self.source, Network):
            return self.source.rules(self.ofdm.constellation.bits)
        return [Rule()] * self.source if isinstance(self.source, int) else self.source

    def _wanted(self, rounds: int) -> bool:
        return self.decoder is not None and self.decoder.wants(rounds, self.layers)

    def _consult(self) -> bool:
        """Ask the decoder, if it wants to be. Returns whether any frame goes on."""
        if self.running is not None and not len(self.running):
            return False
        if self.decoder is None or not self._wanted(self.rounds):
            return True
        seen = _Observation(self, self.running)
        with torch.no_grad():
            prior, h, done = self.decoder.feedback(seen)
        count, symbols, size = len(seen.h), *self.y.shape[1:]
        _check_shape("the decoder's prior", prior, (count, symbols, self.ofdm.bits_per_symbol))
        self.prior = self._updated(self.prior, prior)
        if h is not None:
            _check_shape("the decoder's h", h, (count, symbols, size), (count, 1, size))
            self.h = self._updated(self.h, h)
            self.engine.load(self.y, self.h)
        if done is not None:
            _check_shape("the decoder's done", done, (count,))
            if done.any():
                self.running = seen.frames[~done]
        return self.running is None or len(self.running) > 0

    def _updated(self, old: Tensor | None, new: Tensor) -> Tensor:
        if old is None or self.running is None:
            return new
        rows = max(old.shape[1], new.shape[1])
        return old.expand(-1, rows, -1).index_copy(0, self.running, new.expand(-1, rows, -1))


class _Observation:
    """The `Observation` of the frames with the indices `chosen`, or of all."""

    def __init__(self, batch: Frames, chosen: Tensor | None) -> None:
        self.batch, self.chosen, self.rounds = batch, chosen, batch.rounds

    @property
    def frames(self) -> Tensor:
        y = self.batch.y
        return torch.arange(len(y), device=y.device) if self.chosen is None else self.chosen

    @property
    def h(self) -> Tensor:
        return of_frames(self.batch.h, self.chosen)

    def tones(self) -> tuple[Tensor, Tensor]:
        return self.batch._tones(self.chosen)

    def llr(self, largest: float = math.inf) -> Tensor:
        batch = self.batch
        if not batch.ofdm.differential:
            return batch._llr(largest, self.chosen)
        tones, variance = self.tones()
        return batch.ofdm.demap(tones, self.h, variance).clamp(-largest, largest)


def _check_shape(name: str, x: Tensor, *allowed: tuple[int, ...]) -> None:
    # The kernels check no bounds.
    if x.shape not in allowed:
        raise ValueError(f"{name} has shape {list(x.shape)}, not {list(allowed[0])}")

"""Receivers that use all tones and the constellation: `sbl-ep`, `sbl-turbo` and `unfolded`."""

from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path
from typing import ClassVar

import torch
from torch import Tensor

from sblnet.core.tensors import power
from sblnet.kernels.backend import Backend
from sblnet.link.code import Code
from sblnet.link.ofdm import Ofdm
from sblnet.receivers.base import Detection, Receiver
from sblnet.receivers.learned import Learned
from sblnet.sbl.ep.network import Network
from sblnet.sbl.ep.passes import Passes
from sblnet.sbl.ep.rules import Rule
from sblnet.sbl.ep.state import State
from sblnet.sbl.ep.step import impulses, start, step, tone_noise
from sblnet.sbl.loop import iterate


class SblEp(Receiver):
    def __init__(self, ofdm: Ofdm, *, iterations: int = 12, backend: Backend = "auto") -> None:
        super().__init__(ofdm, backend=backend)
        self.iterations = iterations
        self.code: Code | None = None

    def detect(self, y: Tensor, h: Tensor, **oracle: Tensor) -> Detection:
        frames = _Frames(self.ofdm, self.code, y, h)
        return frames.detection(frames.run([Rule()] * self.iterations))


class SblTurbo(SblEp):
    def __init__(
        self, ofdm: Ofdm, *, code: Code, iterations: int = 12, backend: Backend = "auto"
    ) -> None:
        super().__init__(ofdm, iterations=iterations, backend=backend)
        self.code = code


class Unfolded(Learned):
    name = "unfolded"
    classic = "sbl-ep"
    default_architecture: ClassVar[dict[str, int]] = {"layers": 12, "hidden": 16}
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
        self.code = code

    def build(self, layers: int, hidden: int) -> Network:
        return Network(layers, hidden)

    def step_parameters(self) -> dict[str, Tensor]:
        return self.network.step_parameters()

    def detect(self, y: Tensor, h: Tensor, **oracle: Tensor) -> Detection:
        frames = _Frames(self.ofdm, self.code, y, h)
        return frames.detection(frames.run(self.network.rules(self.ofdm.constellation.bits)))

    def by_layer(self, y: Tensor, h: Tensor) -> list[Detection]:
        frames, states = _Frames(self.ofdm, self.code, y, h), list[State]()
        frames.run(self.network.rules(self.ofdm.constellation.bits), states.append)
        return [frames.detection(state) for state in states]


class _Frames:
    def __init__(self, ofdm: Ofdm, code: Code | None, y: Tensor, h: Tensor) -> None:
        self.ofdm, self.code, self.y, self.h = ofdm, code, y, h
        unknown = ofdm.place(y.real.new_ones(len(ofdm.data_tones)), ofdm.data_tones)
        gain = ofdm.data(h) * ofdm.phase_origin(y)
        data = y - h * ofdm.pilots(y) if ofdm.pilot_tones else y
        decide = partial(_decide, ofdm, gain)
        self.passes = Passes(data, power(h) * unknown, unknown, decide, ofdm.real)

    def run(self, rules: Sequence[Rule], watch: Callable[[State], object] | None = None) -> State:
        return iterate(self._round, start(self.passes), rules, watch=watch)

    def detection(self, state: State) -> Detection:
        return Detection(self._llr(state), impulses(self.passes, state))

    def _round(self, state: State, rule: Rule) -> State:
        if self.code is not None and state.samples is not None:
            state = state._replace(prior=self.code.extrinsic(self._llr(state).detach()))
        return step(self.passes, state, rule)

    def _llr(self, state: State) -> Tensor:
        noise, variance = tone_noise(self.passes, state)
        return self.ofdm.demap(self.y - noise, self.h, variance, state.prior)


def _decide(
    ofdm: Ofdm, gain: Tensor, tones: Tensor, variance: Tensor, prior: Tensor | None
) -> tuple[Tensor, Tensor]:
    weight, energy = ofdm.data(variance).reciprocal(), power(gain)
    if prior is not None:
        prior = prior.unflatten(-1, (len(ofdm.data_tones), -1))
    matched = ofdm.data(tones) * gain.conj() * weight
    mean, spread = ofdm.constellation.posterior(matched, energy * weight, prior)
    return ofdm.place(gain * mean, ofdm.data_tones), ofdm.place(energy * spread, ofdm.data_tones)

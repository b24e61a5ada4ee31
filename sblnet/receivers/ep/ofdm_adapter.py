"""Expectation propagation in torch, for an OFDM layout."""

from collections.abc import Sequence
from functools import partial
from typing import Any

from torch import Tensor
from torch.nn.functional import pad

from sblnet.core.tensors import power
from sblnet.link.ofdm import Ofdm, data_gain
from sblnet.receivers.residual import without_pilots
from sblnet.sbl.ep import step
from sblnet.sbl.ep.passes import Passes
from sblnet.sbl.ep.rules import Rule
from sblnet.sbl.ep.state import State
from sblnet.sbl.loop import iterate


class OfdmPasses(Passes):
    """The passes over tones `y` [frames, symbols, N] with channel `h`; priors are LLRs."""

    def __init__(self, ofdm: Ofdm, y: Tensor, h: Tensor) -> None:
        is_data = ofdm.place(y.real.new_ones(len(ofdm.data_tones)), ofdm.data_tones)
        y, signal_power = without_pilots(ofdm, y, h), power(h) * is_data
        super().__init__(y, signal_power, is_data, data_share(ofdm), ofdm.real)
        self.ofdm, self.gain = ofdm, data_gain(ofdm, h, y)
        self.conjugate, self.gain_power = self.gain.conj().resolve_conj(), power(self.gain)

    def posterior(
        self, tones: Tensor, weight: Tensor, prior: Tensor | None
    ) -> tuple[Tensor, Tensor]:
        mean, variance = self.ofdm.constellation.posterior(*self._seen(tones, weight, prior))
        return self._placed(self.gain * mean), self._placed(self.gain_power * variance)

    def likelihood(self, tones: Tensor, weight: Tensor, prior: Tensor | None) -> Tensor:
        """The log likelihood [frames, symbols, 1] of the same, less a term in the prior alone."""
        empty = weight.log().addcmul(power(tones), weight, value=-1).sum(-1, keepdim=True)
        ratio = self.ofdm.constellation.evidence(*self._seen(tones, weight, prior))
        return ratio.sum(-1, keepdim=True).add(empty, alpha=0.5 if self.real else 1)

    def _seen(
        self, tones: Tensor, weight: Tensor, prior: Tensor | None
    ) -> tuple[Tensor, Tensor, Tensor | None]:
        """The data tones as a `Constellation` takes them."""
        ofdm, weight = self.ofdm, self.ofdm.data(weight)
        prior = None if prior is None else prior.unflatten(-1, (len(ofdm.data_tones), -1))
        return ofdm.data(tones) * self.conjugate * weight, self.gain_power * weight, prior

    def _placed(self, values: Tensor) -> Tensor:
        """`Ofdm.place` on the data tones, in one operator where they are one run."""
        bins, size = self.ofdm.data_tones, self.ofdm.fft_size
        if self.real or bins[-1] - bins[0] >= len(bins):
            return self.ofdm.place(values, bins)
        return pad(values, (bins[0], size - 1 - bins[-1]))


class TorchRounds:
    """The rounds on one batch. `CompiledRounds` is its twin, method for method.

    Where a method takes `frames`, they are the indices of those to work on, or None for all.
    """

    state: State

    def __init__(self, ofdm: Ofdm, rules: Sequence[Rule]) -> None:
        self.ofdm, self.rules = ofdm, rules

    def load(self, y: Tensor, h: Tensor) -> None:
        """Take new input, and keep the state."""
        self.y, self.h, self.passes = y, h, OfdmPasses(self.ofdm, y, h)

    def start(self) -> None:
        """Make the first state."""
        self.state = step.start(self.passes)

    def advance(self, first: int, stop: int, prior: Tensor | None, frames: Tensor | None) -> None:
        """Make the rounds from `first` up to `stop`."""
        before = self.state._replace(rounds=first, prior=prior)
        after = iterate(partial(step.step, self.passes), before, self.rules[first:stop])
        self.state = after if frames is None else _merged(before, after, frames)

    def tones(self, frames: Tensor | None) -> tuple[Tensor, Tensor]:
        """y − Gu and c."""
        noise, variance = step.tone_noise(self.passes, self.state)
        return of_frames(self.y - noise, frames), of_frames(variance, frames)

    def llr(self, prior: Tensor | None, largest: float, frames: Tensor | None) -> Tensor:
        """The LLRs of a coherent modulation, within ±`largest`."""
        tones, variance = self.tones(frames)
        prior = None if prior is None else of_frames(prior, frames)
        llr = self.ofdm.demap(tones, of_frames(self.h, frames), variance, prior)
        return llr.clamp(-largest, largest)

    def impulses(self) -> Tensor:
        """The posterior mean of the impulses in time."""
        return step.impulses(self.state)


def data_share(ofdm: Ofdm) -> float:
    """The share of all tones that carry data, mirror images included."""
    return len(ofdm.data_tones) * (1 + ofdm.real) / ofdm.fft_size


def of_frames(x: Tensor, frames: Tensor | None) -> Tensor:
    """Some frames of x [frames, ...], or all for None."""
    return x if frames is None else x[frames]


def _merged(before: Any, after: Any, frames: Tensor) -> Any:
    """A state, or a part of one, that has moved on in `frames` alone."""
    if isinstance(after, tuple) and before is not None:
        return type(after)(*[_merged(*pair, frames) for pair in zip(before, after, strict=True)])
    if isinstance(after, Tensor) and after.ndim == 3:
        after = after.expand_as(before)
        return before.to(after.dtype).index_copy(0, frames, after[frames])
    return after

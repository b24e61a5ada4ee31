"""The rounds of `unfolded` with the pulse fit beside them, on the frames that call for it."""

from typing import Any, TypeVar

import torch
from torch import Tensor
from torch.utils._pytree import tree_map

from sblnet.core.tensors import full_precision, has_values, to_samples
from sblnet.kernels.backend import use_kernel
from sblnet.receivers.ep.frames import Frames
from sblnet.receivers.ep.ofdm_adapter import of_frames
from sblnet.receivers.ep.pulse_fit import Blend, Extrinsic, PulseFit, PulseModel, is_structured
from sblnet.sbl.pulses import ringing

T = TypeVar("T")

LEAST_ROUNDS = 8  # Of the fit. Those that no decoder has asked for come after the last layer.
FIRST_LAYER = 4  # With a decoder, a round of the fit follows each layer from this one on.
LEAST_UNCERTAINTY = 0.02  # A frame is left to the network if that has fewer undecided points.
TRIAL, LEAST_MERIT = 3, 3.0  # After so many rounds, it is given up unless the fit has this merit.
# A fit can be likelier on most tones and yet wrong on a few. So it is not used on a frame where it
# leaves this many times the network's undecided points. A decoder mends those few, and its priors
# make the network overconfident, so with one this does not apply.
MOST_UNCERTAINTY = 1.5


class PulseFrames(Frames):
    """`Frames` whose output blends the network's model of the noise with that of `PulseFit`.

    The network never sees the fit, but for what a decoder makes of the blend. No gradient flows
    through the fit. On the CPU, frames that it leaves are dropped; elsewhere they are masked.

    Attributes:
        fits: how many rounds the fit has made.
        fitted: the indices of the frames that `model` and `wanted` are for, or None for all.
        wanted: which of those the fit may still change, bool [frames].
        blend: for the whole batch; None while the fit has touched no frame.
    """

    def __init__(self, *given: Any) -> None:
        super().__init__(*given)
        self.fits = 0
        self.fitted: Tensor | None = None
        self.wanted = torch.ones(len(self.y), dtype=torch.bool, device=self.y.device)
        self.model: PulseModel | None = None
        self.blend: Blend | None = None

    def _advance(self, stop: int) -> None:
        super()._advance(stop)
        due = self.fits + (stop >= FIRST_LAYER and self._wanted(stop))
        due = max(due, LEAST_ROUNDS) if stop == self.layers else due
        if due > self.fits:
            with torch.no_grad(), full_precision(self.y):
                self._fit(range(self.fits, due))
            self.fits = due

    def _fit(self, rounds: range) -> None:
        if not rounds.start:
            self.wanted = is_structured(self.engine.state)
        fit = self._narrowed(None)
        if fit is not None and not rounds.start:
            self.wanted = self.wanted & (fit.uncertainty(fit.network) > LEAST_UNCERTAINTY)
        for done in rounds:
            if fit is None or (fit := self._narrowed(fit)) is None:
                return
            self.model, merit = fit.step(self.model, done)
            if on_trial := done + 1 == TRIAL:
                self.wanted = self.wanted & (merit > LEAST_MERIT)
            if done == rounds[-1] or (on_trial and self.blend is not None):
                self._adopt(fit, self.model.blend)

    def _narrowed(self, fit: PulseFit | None) -> PulseFit | None:
        """`fit` or a new one, without done or unwanted frames if that costs no further wait."""
        if self.running is not None or (self.y.is_cpu and has_values(self.y)):
            frames = of_frames(torch.arange(len(self.y), device=self.y.device), self.fitted)
            kept = self.wanted
            kept = kept if self.running is None else kept & torch.isin(frames, self.running)
            if not kept.all():
                given, fit = (frames, self.wanted, self.model), None
                self.fitted, self.wanted, self.model = _of_frames(given, kept.nonzero()[:, 0])
        if fit is not None or not len(self.wanted):
            return fit
        y, h, prior = _of_frames((self.y, self.h, self.prior), self.fitted)
        compiled = use_kernel(self.backend, y, h) and ringing.has_kernel(self.ofdm.fft_size)
        network = Extrinsic(*self.engine.tones(self.fitted))
        return PulseFit(self.ofdm, y, h, prior, network, compiled)

    def _adopt(self, fit: PulseFit, blend: Blend) -> None:
        """Make this the blend of the fitted frames that it serves."""
        used = self.wanted
        if self.decoder is None:
            blended, alone = map(fit.uncertainty, (blend.over(fit.network), fit.network))
            used = used & (blended < MOST_UNCERTAINTY * alone)
        used = used[:, None, None]
        blend = Blend(blend.rest.where(used, 1), *[x.where(used, 0) for x in blend[1:]])
        if (fitted := self.fitted) is not None:
            whole = self.blend or Blend.nothing(self.y)
            blend = tree_map(lambda old, new: old.index_copy(0, fitted, new), whole, blend)
        self.blend = blend

    def _tones(self, frames: Tensor | None) -> tuple[Tensor, Tensor]:
        network = Extrinsic(*super()._tones(frames))
        return network if self.blend is None else _of_frames(self.blend, frames).over(network)

    def _llr(self, largest: float, frames: Tensor | None) -> Tensor:
        if self.blend is None:
            return super()._llr(largest, frames)
        tones, variance = self._tones(frames)
        h, prior = _of_frames((self.h, self.prior), frames)
        return self.ofdm.demap(tones, h, variance, prior).clamp(-largest, largest)

    def _impulses(self) -> Tensor:
        if self.blend is None:
            return super()._impulses()
        return self.blend.rest * super()._impulses() + to_samples(self.blend.noise)


def _of_frames(tensors: T, frames: Tensor | None) -> T:
    """`of_frames` of every tensor in nested tuples."""
    return tree_map(lambda x: None if x is None else of_frames(x, frames), tensors)

"""The two passes of a round, where nearly all of the time goes.

Each takes a Gaussian message (mean m, variance v), finds the score q and mean curvature β of what
its own domain knows, and passes on (m + q/β, 1/β − v): the posterior with the incoming message
divided out, in a form that stays exact as v goes to zero.
"""

from typing import NamedTuple

import torch
from torch import Tensor

from sblnet.core.tensors import power, to_samples, to_tones
from sblnet.sbl.ep.spectrum import smooth
from sblnet.sbl.ep.state import SampleSummary, State, Survey, ToneSummary

# A curvature near zero would make a message's variance infinite; these are its least shares.
LEAST_TONE_CURVATURE = 0.05
LEAST_SAMPLE_CURVATURE = 0.3
SAMPLE_FEATURES = 6
SAMPLE_OUTPUTS = 3


class SampleNet(NamedTuple):
    """A learned M-step: one hidden layer over a sample and its neighbours.

    Attributes:
        inner: [hidden, SAMPLE_FEATURES].
        context: the hidden layer's bias for each symbol, [frames, symbols, hidden].
        outer: [SAMPLE_OUTPUTS, hidden].
    """

    inner: Tensor
    context: Tensor
    outer: Tensor


class SamplePrior(NamedTuple):
    """How the samples of each symbol are judged, [frames, symbols, 1].

    Attributes:
        damping: the weight of the new message against the last.
        variance: of a sample of the message that holds no impulse.
        threshold: the log odds against an impulse, before a sample is seen.
        sharpness: the factor on the curvature that is lost where a sample is in doubt.
        heaviness: the curvature that an impulse keeps, over its precision.
    """

    damping: Tensor
    variance: Tensor
    threshold: Tensor
    sharpness: Tensor
    heaviness: Tensor


class Passes:
    """Both passes in torch, for one batch of frames. A subclass says what the signal can be.

    Args:
        y: received tones less the known signal, complex [frames, symbols, N].
        signal: the mean power of the unknown signal, [frames, symbols or 1, N].
        unknown: 1 on the tones that carry it and 0 elsewhere, [N].
        real: whether e is real.
    """

    def __init__(self, y: Tensor, signal: Tensor, unknown: Tensor, real: bool) -> None:
        self.y, self.signal, self.unknown, self.real = y, signal, unknown, real
        self.inland = smooth(unknown, 0.1)
        # y peaks near 1, so this is the power of its rounding errors, or those of a larger signal.
        self.floor = torch.finfo(y.dtype).eps ** 2 * (1 + signal.detach().amax((1, 2), True))

    def decide(
        self, tones: Tensor, variance: Tensor, prior: Tensor | None
    ) -> tuple[Tensor, Tensor]:
        """The posterior mean and variance of the signal in `tones`, at this noise `variance`."""
        raise NotImplementedError

    def tones(self, state: State) -> tuple[Tensor, ToneSummary, Survey]:
        """Decide the symbols, and return what is left as a new `r`."""
        shape, background = state.spectrum
        gain = power(shape)
        estimate = shape * state.u
        expected = gain * state.u_variance
        variance = expected + (background + self.floor)
        cautious = variance * (state.caution.everywhere + state.caution.inland * self.inland).exp()
        cleaned = self.y - estimate
        mean, spread = self.decide(cleaned, cautious, state.prior)
        left, weight = cleaned - mean, variance.reciprocal()
        weighted, left_power, tone_precision = left * weight, power(left) * weight, gain * weight

        precision = _per_symbol(tone_precision)
        curvature = precision - _per_symbol(tone_precision * (spread / cautious))
        curvature = curvature.maximum(LEAST_TONE_CURVATURE * precision)
        r = to_samples(state.u + weighted * shape.conj() * curvature.reciprocal())
        r = r.real if self.real else r
        energy = _per_symbol(left_power * tone_precision)
        summary = ToneSummary(precision, curvature, energy, _per_symbol(power(r - state.r)))

        doubt = spread * weight
        seen = left_power + doubt
        terms = (
            weight,
            seen,
            expected * weight,
            doubt,
            (1 + seen).reciprocal(),
            power(estimate) * weight,
            weighted * estimate.conj(),
        )
        return r, summary, Survey(*[term.mean(1, keepdim=True) for term in terms])

    def samples(
        self, fresh: Tensor, last: Tensor, prior: SamplePrior, net: SampleNet | None
    ) -> tuple[Tensor, Tensor, SampleSummary]:
        """Damp the message `fresh`, and weigh each sample of it. Returns the new `r` and `u`."""
        last = last.real if self.real else last
        r = last + prior.damping * (fresh - last)
        ratio = power(r) * prior.variance.reciprocal()
        level = ratio.log1p()
        # SBL gives an impulse about its own power as variance; this is then its relative precision.
        kept = (1 + ratio).reciprocal()
        odds = (ratio / 2 if self.real else ratio) - prior.threshold
        bend: Tensor | float = 0.0
        if net is not None:
            bias, scale, bend = _sample_net(net, level, kept)
            odds, kept = odds + bias, (1 + ratio * scale.clamp(-8, 8).exp()).reciprocal()
        p = odds.sigmoid()
        cut, quiet = p * (1 - kept), (1 - p) * ratio
        weight = _per_symbol(1 - cut)
        slope = p * (prior.heaviness * kept) - prior.sharpness * quiet * cut * (1 - kept)
        curvature = weight + _per_symbol(slope + bend * cut)
        curvature = curvature.maximum(LEAST_SAMPLE_CURVATURE * weight).clamp(1e-3, 1)
        u = to_tones(r * (1 + (cut - 1) * curvature.reciprocal()))
        terms = (p, quiet, p * level, p * p.roll(1, -1))
        return r, u, SampleSummary(curvature, *[_per_symbol(term) for term in terms])


def _sample_net(net: SampleNet, level: Tensor, kept: Tensor) -> tuple[Tensor, ...]:
    size = level.shape[-1]
    wrapped = level[..., torch.arange(-4, size + 4, device=level.device) % size]
    near = [wrapped[..., at : at + size] for at in range(9)]
    far = near[0] + near[1] + near[7] + near[8]
    features = torch.stack([level, kept, near[3], near[5], near[2] + near[6], far])
    hidden = (net.inner @ features.flatten(1)).unflatten(1, level.shape)
    hidden = (hidden + net.context.movedim(-1, 0)[..., None]).relu()
    return (net.outer @ hidden.flatten(1)).unflatten(1, level.shape).unbind()


def _per_symbol(x: Tensor) -> Tensor:
    return x.mean(-1, keepdim=True)

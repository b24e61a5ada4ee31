"""The two passes of a round, where nearly all of the time goes.

Each takes a Gaussian message (mean m, variance v), finds the score q and mean curvature β of what
its own domain knows, and passes on (m + q/β, 1/β − v): the posterior with the incoming message
divided out, in a form that stays exact as v goes to zero.
"""

from collections.abc import Callable
from typing import NamedTuple

import torch
from torch import Tensor

from sblnet.core.tensors import power, to_samples, to_tones
from sblnet.sbl.ep.constants import (
    DENSITY_WIDTH,
    LARGEST_EXPONENT,
    LEAST_SAMPLE_CURVATURE,
    LEAST_TONE_CURVATURE,
    SMALL_SHARE,
)
from sblnet.sbl.ep.spectrum import smooth
from sblnet.sbl.ep.state import Moments, SampleSummary, State, ToneSummary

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

    def __call__(self, level: Tensor, kappa: Tensor) -> tuple[Tensor, ...]:
        return _sample_net(self, level, kappa)


SampleStep = Callable[[Tensor, Tensor], tuple[Tensor, ...]]
"""From log(1 + ρ) and κ to offsets of each sample's log odds, log variance and curvature."""


class SamplePrior(NamedTuple):
    """How the samples of each symbol are judged, [frames, symbols, 1].

    Attributes:
        damping: the weight of the new r against the last.
        variance: v_r + σ², that of a sample of r that holds no impulse.
        threshold: τ, the log odds against an impulse before a sample is seen.
        ambiguity: the factor on the curvature that is lost where p is neither 0 nor 1.
        tail_curvature: the curvature that an impulse adds, over its precision.
    """

    damping: Tensor
    variance: Tensor
    threshold: Tensor
    ambiguity: Tensor
    tail_curvature: Tensor


class Passes:
    """Both passes in torch, for one batch of frames. A subclass says what the signal can be.

    Args:
        y: received tones less the known signal, complex [frames, symbols, N].
        signal_power: the mean power of the unknown signal h·x, [frames, symbols or 1, N].
        is_data: 1 on the tones that carry it and 0 elsewhere, [N].
        data_share: the mean of `is_data`.
        real: whether e is real.
        extra_variance: w, of further noise in each symbol and tone, shaped like `y`; or None.

    Attributes:
        data_density: the share of data tones around each tone, [N].
        floor: the least variance, [frames, 1, 1].
    """

    def __init__(
        self,
        y: Tensor,
        signal_power: Tensor,
        is_data: Tensor,
        data_share: float,
        real: bool,
        extra_variance: Tensor | None,
    ) -> None:
        self.y, self.signal_power, self.is_data, self.real = y, signal_power, is_data, real
        self.data_share, self.extra_variance = data_share, extra_variance
        self.data_density = smooth(is_data, DENSITY_WIDTH)
        # y peaks near 1, so this is the power of its rounding errors, or those of a larger signal.
        self.floor = torch.finfo(y.dtype).eps ** 2 * (1 + signal_power.detach().amax((1, 2), True))

    def posterior(
        self, tones: Tensor, variance: Tensor, prior: Tensor | None
    ) -> tuple[Tensor, Tensor]:
        """The posterior mean and variance of h·x in `tones`, at this noise `variance`."""
        raise NotImplementedError

    def predicted(self, response_power: Tensor, u_variance: Tensor) -> Tensor:
        """|G|²v_u + w: all of c but the background, [frames, symbols, N]."""
        if self.extra_variance is None:
            return response_power * u_variance
        return self.extra_variance.addcmul(response_power, u_variance)

    def tones(self, state: State) -> tuple[Tensor, ToneSummary, Moments]:
        """Take the symbols' posterior mean off the tones, and return what is left as a new r."""
        response, background = state.spectrum
        response_power = power(response)
        estimate, predicted = response * state.u, self.predicted(response_power, state.u_variance)
        c = predicted + (background + self.floor)
        uniform, in_band = state.temperature
        tempered = c * (uniform + in_band * self.data_density).exp()
        cleaned = self.y - estimate
        signal, signal_variance = self.posterior(cleaned, tempered, state.prior)
        z, weight = cleaned - signal, c.reciprocal()
        weighted, z_power, tone_precision = z * weight, power(z) * weight, response_power * weight

        precision = _per_symbol(tone_precision)
        curvature = precision - _per_symbol(tone_precision * (signal_variance / tempered))
        curvature = curvature.maximum(LEAST_TONE_CURVATURE * precision)
        score = weighted * response.conj()
        r = to_samples(state.u + score * curvature.reciprocal())
        r = r.real if self.real else r
        score_power = _per_symbol(z_power * tone_precision)
        summary = ToneSummary(precision, curvature, score_power, _per_symbol(power(r - state.r)))

        symbol_variance = signal_variance * weight
        observed = z_power + symbol_variance
        terms = (
            weight,
            observed,
            predicted * weight,
            symbol_variance,
            (1 + observed).reciprocal(),
            power(estimate) * weight,
            weighted * estimate.conj(),
        )
        return r, summary, Moments(*[term.mean(1, keepdim=True) for term in terms])

    def samples(
        self, fresh: Tensor, last: Tensor, prior: SamplePrior, net: SampleStep | None
    ) -> tuple[Tensor, Tensor, SampleSummary]:
        """Damp the message `fresh`, and weigh each sample of it. Returns the new r and u."""
        last = last.real if self.real else last
        r = last + prior.damping * (fresh - last)
        rho = power(r) * prior.variance.reciprocal()
        level = rho.log1p()
        # SBL gives an impulse about its own power as variance; κ is then its relative precision.
        kappa = (1 + rho).reciprocal()
        odds = (rho / 2 if self.real else rho) - prior.threshold
        extra_curvature: Tensor | float = 0.0
        if net is not None:
            bias, scale, extra_curvature = net(level, kappa)
            scale = scale.clamp(-LARGEST_EXPONENT, LARGEST_EXPONENT).exp()
            odds, kappa = odds + bias, (1 + rho * scale).reciprocal()
        p = odds.sigmoid()
        gain, quiet_power = p * (1 - kappa), (1 - p) * rho
        precision = _per_symbol(1 - gain)
        slope = p * (prior.tail_curvature * kappa)
        slope = slope - prior.ambiguity * quiet_power * gain * (1 - kappa)
        curvature = precision + _per_symbol(slope + extra_curvature * gain)
        curvature = curvature.maximum(LEAST_SAMPLE_CURVATURE * precision).clamp(SMALL_SHARE, 1)
        u = to_tones(r * (1 + (gain - 1) * curvature.reciprocal()))
        terms = (p, quiet_power, p * level, p * p.roll(1, -1))
        return r, u, SampleSummary(curvature, *[_per_symbol(term) for term in terms])


def _sample_net(net: SampleNet, level: Tensor, kappa: Tensor) -> tuple[Tensor, ...]:
    size = level.shape[-1]
    wrapped = level[..., torch.arange(-4, size + 4, device=level.device) % size]
    near = [wrapped[..., at : at + size] for at in range(9)]
    far = near[0] + near[1] + near[7] + near[8]
    features = torch.stack([level, kappa, near[3], near[5], near[2] + near[6], far])
    hidden = (net.inner @ features.flatten(1)).unflatten(1, level.shape)
    hidden = (hidden + net.context.movedim(-1, 0)[..., None]).relu()
    return (net.outer @ hidden.flatten(1)).unflatten(1, level.shape).unbind()


def _per_symbol(x: Tensor) -> Tensor:
    return x.mean(-1, keepdim=True)

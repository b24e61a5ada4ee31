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
    NARROW,
    SHRINKAGE_EVIDENCE,
    SMALL_SHARE,
    TINY,
    WIDE,
)
from sblnet.sbl.ep.spectrum import smooth, taper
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


SampleStep = SampleNet | Callable[[Tensor, Tensor], tuple[Tensor, ...]]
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

    Attributes:
        data_density: the share of data tones around each tone, [N].
        tapers: those of the narrow and the wide mean over tones, [2, N].
        symbol_power, tone_power: the means of `signal_power` over the tones, and over the symbols.
        floor: the least variance, [frames, 1, 1].
    """

    def __init__(
        self, y: Tensor, signal_power: Tensor, is_data: Tensor, data_share: float, real: bool
    ) -> None:
        self.y, self.signal_power, self.is_data, self.real = y, signal_power, is_data, real
        self.data_share = data_share
        self.data_density = smooth(is_data, taper(is_data, DENSITY_WIDTH))
        self.tapers = torch.stack([taper(is_data, width) for width in (NARROW, WIDE)])
        self.symbol_power, self.tone_power = signal_power.mean(-1, True), signal_power.mean(1, True)
        # y peaks near 1, so this is the power of its rounding errors, or those of a larger signal.
        self.floor = torch.finfo(y.dtype).eps ** 2 * (1 + signal_power.detach().amax((1, 2), True))

    def posterior(
        self, tones: Tensor, weight: Tensor, prior: Tensor | None
    ) -> tuple[Tensor, Tensor]:
        """The posterior mean and variance of h·x in `tones`, under noise of variance 1/`weight`."""
        raise NotImplementedError

    def tones(self, state: State) -> tuple[Tensor, ToneSummary, Moments]:
        """Take the symbols' posterior mean off the tones, and return what is left as a new r."""
        response, background = state.spectrum
        response_power = power(response)
        estimate, predicted = response * state.u, response_power * state.u_variance
        weight = (predicted + (background + self.floor)).reciprocal()  # 1/c
        uniform, in_band = state.temperature
        tempered = weight / uniform.addcmul(in_band, self.data_density).exp()  # 1/Tc
        cleaned = self.y - estimate
        signal, signal_variance = self.posterior(cleaned, tempered, state.prior)
        z = cleaned - signal
        weighted, z_power, tone_precision = z * weight, power(z) * weight, response_power * weight

        precision = _per_symbol(tone_precision)
        curvature = precision - _per_symbol(tone_precision * (signal_variance * tempered))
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
        self, fresh: Tensor, last: Tensor, prior: SamplePrior, net: SampleStep | None, shrink: bool
    ) -> tuple[Tensor, Tensor, SampleSummary]:
        """Damp the message `fresh`, and weigh each sample of it. Returns the new r and u."""
        last = last.real if self.real else last
        r = last + prior.damping * (fresh - last)
        rho = power(r) / prior.variance
        level = rho.log1p()
        # SBL gives an impulse about its own power as variance; κ is then its relative precision.
        kappa = (1 + rho).reciprocal()
        odds = (rho / 2 if self.real else rho) - prior.threshold
        if net is not None:
            bias, scale, extra_curvature = net(level, kappa)
            scale = scale.clamp(-LARGEST_EXPONENT, LARGEST_EXPONENT).exp()
            odds, kappa = odds + bias, (1 + rho * scale).reciprocal()
        p, wiener = odds.sigmoid(), 1 - kappa
        gain, quiet_power = p * wiener, (1 - p) * rho
        residue = 1 - gain

        precision = _per_symbol(residue)
        curvature = precision.addcmul(prior.tail_curvature, _per_symbol(p * kappa))
        ambiguous = _per_symbol(quiet_power * gain * wiener)
        curvature = curvature.addcmul(prior.ambiguity, ambiguous, value=-1)
        if net is not None:
            curvature = curvature + _per_symbol(extra_curvature * gain)
        curvature = curvature.maximum(LEAST_SAMPLE_CURVATURE * precision).clamp(SMALL_SHARE, 1)

        dropped = residue / curvature  # r + q/β is r·(1 − dropped).
        passed = 1 - dropped
        if shrink:
            shrinkage = self._shrinkage(rho, passed, dropped)
            passed = passed * shrinkage
        else:
            shrinkage = torch.ones_like(curvature)
        means = [_per_symbol(x) for x in (p, quiet_power, p * level, p * p.roll(1, -1))]
        return r, to_tones(r * passed), SampleSummary._make([curvature, *means, shrinkage])

    def _shrinkage(self, rho: Tensor, passed: Tensor, dropped: Tensor) -> Tensor:
        """λ: the James-Stein coefficient of r on the message r·passed.

        That message is uncorrelated with the error of r, so this is also the coefficient of e.
        """
        product = rho * passed
        overlap = _per_symbol(product).clamp(min=TINY)  # A
        fit = overlap / (_per_symbol(product * passed) + TINY)  # A/B
        by_chance = SHRINKAGE_EVIDENCE * (1 + self.real) / rho.shape[-1]
        rest = _per_symbol(rho * dropped.square())  # E
        return fit.addcdiv(rest, overlap, value=-by_chance).clamp(0, 1)


def _sample_net(net: SampleNet, level: Tensor, kappa: Tensor) -> tuple[Tensor, ...]:
    size = level.shape[-1]
    ring = level if size >= 4 else level.repeat(1, 1, 2)
    wrapped = torch.cat([ring[..., -4:], level, ring[..., :4]], -1)
    near = [wrapped[..., at : at + size] for at in range(9)]
    pairs = wrapped[..., :-1] + wrapped[..., 1:]
    far = pairs[..., :size] + pairs[..., 7:]
    features = torch.stack([level, kappa, near[3], near[5], near[2] + near[6], far])
    hidden = (net.inner @ features.flatten(1)).unflatten(1, level.shape)
    hidden = (hidden + net.context.movedim(-1, 0)[..., None]).relu()
    return (net.outer @ hidden.flatten(1)).unflatten(1, level.shape).unbind()


def _per_symbol(x: Tensor) -> Tensor:
    return x.mean(-1, keepdim=True)

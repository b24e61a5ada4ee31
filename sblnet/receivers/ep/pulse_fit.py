"""A second model of the noise: ringing pulses, on a background local in time and frequency.

It is fitted to the tones less the signal's posterior mean. Like the network, it predicts each
tone from the others, so the likelihoods of the two say which to believe in each symbol.
"""

import math
from typing import NamedTuple, Self

import torch
from torch import Tensor
from torch.nn.functional import leaky_relu

from sblnet.core.tensors import constant, power
from sblnet.link.ofdm import Ofdm
from sblnet.link.waveform import window_turn
from sblnet.receivers.ep.ofdm_adapter import OfdmPasses
from sblnet.receivers.residual import without_pilots
from sblnet.sbl import background, response
from sblnet.sbl.background import Background
from sblnet.sbl.ep.state import State
from sblnet.sbl.pulses import ringing
from sblnet.sbl.pulses.ringing import Measurement, Pulses

# Impulses come in runs if this share more of them follow another than chance would have it, and
# so many standard deviations on top.
CLUSTERED_SHARE, CLUSTERED_DEVIATIONS = 0.04, 3.0
SHAPED = 0.04  # The log of the arithmetic over the geometric mean of |G|² that is no longer flat.
# Pulses not yet found, and errors of the response, count as white noise of this share of the
# residual's power, which falls by the second factor in each round.
FIRST_MISFIT, ANNEALING = 0.3, 0.5
RESPONSE_ROUNDS = (1, 3, 5, 8)  # Those that refit the response. Each costs a fifth of a round.
# A background whose log spectrum, smoothed to so many lags, deviates by more than this has passed
# a filter, and the pulses with it.
FILTER_LAGS, FILTER_DEVIATION = 8.0, 1.0
TEMPERATURE = 0.8  # On the variance at which the signal is estimated.
# A pulse that is slightly off tune can lock in wrong symbols at its resonance. So these rounds add
# so many times the prediction's variance, which frees the tones where that is large.
REHEATING = {3: 6.0, 4: 3.0}
# The fit's merit is its log likelihood ratio in the symbols that it wins, less this share of its
# losses, each up to so many nats. A fit that mostly loses is the wrong model: its wins do harm.
LOSS_WEIGHT, LARGEST_LOSS = 0.06, 1000.0
_LAST_LAG = 6  # In FILTER_LAGS: the taper stops falling there, since subnormal numbers are slow.


class Extrinsic(NamedTuple):
    """The tones less a prediction of their noise, and the variance left; [frames, symbols, N]."""

    tones: Tensor
    variance: Tensor


class Blend(NamedTuple):
    """What the pulse fit adds to the network's `Extrinsic`, [frames, symbols, N] unless stated.

    Attributes:
        rest: the weight that is left to the network, [frames, symbols, 1].
        tones, variance: those of the fit's `Extrinsic`, weighted, with the two means' spread.
        noise: the posterior mean of the pulses on the tones, weighted.
    """

    rest: Tensor
    tones: Tensor
    variance: Tensor
    noise: Tensor

    @classmethod
    def nothing(cls, y: Tensor) -> Self:
        """That which leaves the tones `y` to the network."""
        zero = torch.zeros_like(y)
        return cls(torch.ones_like(zero.real[..., :1]), zero, zero.real, zero)

    def over(self, network: Extrinsic) -> Extrinsic:
        """The mean and variance of the mixture of both models."""
        return Extrinsic(
            self.tones + self.rest * network.tones,
            self.variance.addcmul(self.rest, network.variance),
        )


class PulseModel(NamedTuple):
    """What the fit keeps between rounds.

    Attributes:
        response: that which all pulses pass through, on the `_turned` tones, [frames, 1, N].
        mean: their posterior mean on those tones, [frames, symbols, N].
    """

    pulses: Pulses
    response: Tensor
    mean: Tensor
    background: Background
    blend: Blend


def is_structured(state: State) -> Tensor:
    """Whether [frames] the network sees impulses in runs, or through a shaped response."""
    assert state.samples is not None
    samples, size = state.samples, state.u.shape[-1]
    shares = torch.cat([samples.clustering, samples.rate.square(), samples.rate], -1)
    pairs, by_chance, impulses = (size * shares * samples.shrinkage).sum(1).unbind(-1)
    margin = CLUSTERED_SHARE * impulses + CLUSTERED_DEVIATIONS * (1 + by_chance).sqrt()
    gain = power(state.spectrum.response[:, 0])
    return (pairs > by_chance + margin) | (gain.mean(-1).log() - gain.log().mean(-1) > SHAPED)


class PulseFit:
    """The rounds of the fit on tones `y` [frames, symbols, N], at one channel `h` and one `prior`.

    Args:
        network: what the network leaves of `y`.
        compiled: whether the CPU kernels may run.
    """

    def __init__(
        self,
        ofdm: Ofdm,
        y: Tensor,
        h: Tensor,
        prior: Tensor | None,
        network: Extrinsic,
        compiled: bool,
    ) -> None:
        self.ofdm, self.h, self.prior, self.compiled = ofdm, h, prior, compiled
        self.passes, self.floor = OfdmPasses(ofdm, y, h), background.least_variance(y)
        self.turn, self.centre = window_turn(ofdm, y), _centre(ofdm)
        self.y, self.network, self.network_likelihood = y, network, self._likelihood(network)

    def uncertainty(self, extrinsic: Extrinsic) -> Tensor:
        """Σ var(h·x) over the signal's power, [frames]: about the points that stay undecided."""
        variance = self.passes.posterior(*self._weighted(extrinsic), None)[1].sum(-1, keepdim=True)
        return (variance / (self.passes.symbol_power + self.floor)).sum((1, 2))

    def step(self, model: PulseModel | None, done: int) -> tuple[PulseModel, Tensor]:
        """The round after `done` others. Also returns the fit's merit [frames], in nats."""
        tones, variance = self.network if model is None else model.blend.over(self.network)
        if model is not None and done in REHEATING:
            error = (variance - model.background.variance()).relu()
            variance = variance.add(error, alpha=REHEATING[done])
        tones, weight = self._weighted(Extrinsic(tones, TEMPERATURE * variance))
        signal, signal_variance = self.passes.posterior(tones, weight, self.prior)
        # From the blend's residual, so that the background does not swallow the pulses yet to find.
        energy = power(tones - signal) + signal_variance
        model = model or self._start(energy)
        noise, _ = background.refit(model.background, energy, 0.0, self.floor)
        quiet = noise.variance()

        target, other = self._turned(self.passes.y - signal), self._turned(quiet + signal_variance)
        residual, gain = target - model.mean, model.response
        misfit = FIRST_MISFIT * ANNEALING**done * power(residual).mean(-1, keepdim=True)
        variance = other.addcmul(power(gain), misfit)
        seen = Measurement(gain, variance.reciprocal(), self.ofdm.real, self.compiled)
        pulses = ringing.search(model.pulses, residual, seen)
        fit = ringing.refit(pulses, target, seen, leverage=True)
        if done in RESPONSE_ROUNDS:
            gain = response.refit(gain, target - fit.mean, fit.mean, other.reciprocal())

        predicted, error = map(self._turned_back, fit.extrinsic(target, variance))
        own = Extrinsic(self.y - predicted, quiet + error)
        # A fit that could not be factorised loses, and must leave no NaN.
        log_ratio = (self._likelihood(own) - self.network_likelihood).nan_to_num(-math.inf)
        merit = leaky_relu(log_ratio.clamp(min=-LARGEST_LOSS), LOSS_WEIGHT).sum((1, 2))
        blend = self._blend(own, self._turned_back(fit.mean), log_ratio.sigmoid())
        return PulseModel(fit.pulses, gain, fit.mean, noise, blend), merit

    def _start(self, energy: Tensor) -> PulseModel:
        noise, blend = background.start(energy, self.floor), Blend.nothing(self.y)
        # A filter only attenuates. What stands above the band's level is a carrier or a resonance.
        in_band = self.ofdm.data(noise.steady)
        level = in_band.kthvalue((in_band.shape[-1] + 1) // 2, -1, keepdim=True).values
        gain = _filter_behind(self._turned(noise.steady.minimum(level)))
        return PulseModel(ringing.no_pulses(self.y), gain, blend.noise, noise, blend)

    def _blend(self, own: Extrinsic, noise: Tensor, share: Tensor) -> Blend:
        rest, used = 1 - share, share > 0
        variance = own.variance.addcmul(rest, power(own.tones - self.network.tones))
        return Blend(rest, *[(share * x).where(used, 0) for x in (own.tones, variance, noise)])

    def _likelihood(self, extrinsic: Extrinsic) -> Tensor:
        return self.passes.likelihood(*self._weighted(extrinsic), self.prior)

    def _weighted(self, extrinsic: Extrinsic) -> tuple[Tensor, Tensor]:
        """The tones and their weight, as the passes take them."""
        return without_pilots(self.ofdm, extrinsic.tones, self.h), extrinsic.variance.reciprocal()

    def _turned(self, x: Tensor) -> Tensor:
        """Tones or variances, with the samples in the order of time and the band around 0."""
        x = x * self.turn if self.ofdm.overlap and x.is_complex() else x
        return x.roll(-self.centre, -1) if self.centre else x

    def _turned_back(self, x: Tensor) -> Tensor:
        x = x.roll(self.centre, -1) if self.centre else x
        return x * self.turn.conj() if self.ofdm.overlap and x.is_complex() else x


def _filter_behind(spectrum: Tensor) -> Tensor:
    """The minimum-phase response [frames, 1, N] that gives white noise this `spectrum`, or 1."""
    size = spectrum.shape[-1]
    lags = [min(n / FILTER_LAGS, _LAST_LAG) for n in range(size)]
    causal = [math.exp(-(lag**2)) * (0 < 2 * n < size) for n, lag in enumerate(lags)]
    cepstrum = torch.fft.ifft(spectrum.log()) * constant(causal, spectrum, spectrum.dtype)
    is_filtered = 2 * power(cepstrum).sum(-1, keepdim=True) > FILTER_DEVIATION**2
    gain = torch.fft.fft(cepstrum * is_filtered).exp()
    return gain * power(gain).mean(-1, keepdim=True).rsqrt()


def _centre(ofdm: Ofdm) -> int:
    """The bin in the middle of a complex band. A fractional delay's phase wraps opposite it."""
    if ofdm.real:
        return 0
    angles = [math.tau * k / ofdm.fft_size for k in ofdm.data_tones]
    x, y = sum(map(math.cos, angles)), sum(map(math.sin, angles))
    has_middle = x * x + y * y > 0.25  # Tones all round the circle cancel.
    return round(math.atan2(y, x) / math.tau * ofdm.fft_size) if has_middle else 0

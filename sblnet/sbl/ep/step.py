"""One round of expectation propagation, and the way in and out."""

import torch
from torch import Tensor

from sblnet.core.tensors import power, to_samples, to_tones
from sblnet.sbl.ep import constants as k
from sblnet.sbl.ep.passes import Passes, SamplePrior
from sblnet.sbl.ep.rules import Rule
from sblnet.sbl.ep.spectrum import fits, out_of_band, refit
from sblnet.sbl.ep.state import Spectrum, State, Temperature


def start(passes: Passes) -> State:
    """No estimate yet, and noise of the power that each symbol shows."""
    y_power, known = power(passes.y), 1 - passes.is_data
    level, background = out_of_band(y_power, passes.signal_power, passes.is_data, passes.floor)
    surplus = (y_power - passes.signal_power).mean(-1, keepdim=True)
    surplus = surplus.maximum(k.LEAST_NOISE_SHARE * y_power.mean(-1, keepdim=True))
    weights = known * level / (level + background)
    variance = (y_power * weights).sum(-1, keepdim=True) + k.FIRST_DATA_WEIGHT * surplus
    variance = variance / (known.sum() + k.FIRST_DATA_WEIGHT) + passes.floor
    flat, none = torch.ones_like(passes.y[:, :1]), torch.zeros_like(variance)
    return State(
        u=passes.y.new_zeros(passes.y.shape),
        u_variance=variance,
        r=passes.y.new_zeros(passes.y.shape),
        r_variance=variance,
        noise_variance=k.FIRST_NOISE_SHARE * variance,
        rate=torch.full_like(passes.floor, k.FIRST_RATE),
        spectrum=Spectrum(flat, background),
        temperature=Temperature(none, none),
    )


def step(passes: Passes, state: State, rule: Rule) -> State:
    """One round: tones, then samples, then the noise model."""
    fresh, tones, moments = passes.tones(state)
    r_variance = (tones.curvature.reciprocal() - state.u_variance).relu()
    steps, net, memory = rule.for_symbols(passes, state, tones, r_variance)

    first, sigma2, symbols = state.samples is None, state.noise_variance, passes.y.shape[1]
    damping = torch.ones_like(sigma2) if first else (k.DAMPING_LOGIT + steps.damping).sigmoid()
    r_variance = torch.lerp(state.r_variance, r_variance, damping) * steps.r_variance.exp()
    variance = r_variance + sigma2
    threshold = (k.THRESHOLD + steps.threshold).sub(state.rate.logit(), alpha=k.THRESHOLD_SLOPE)
    prior = SamplePrior(damping, variance, threshold, steps.ambiguity.exp(), steps.tail_curvature)
    # The first r, mostly from the known tones, is too blurred to say that there are no impulses.
    r, u, samples = passes.samples(fresh, state.r, prior, net, rule.corrected and not first)
    from_impulses = variance * (samples.curvature.reciprocal() - 1)
    inflation = steps.inflation
    if state.rounds < len(k.INFLATION):
        inflation = inflation + k.INFLATION[state.rounds]
    u_variance = sigma2.addcmul(from_impulses, inflation.exp()) * steps.u_variance.exp()

    # The EM update of σ², from the mean ρ of the samples that hold no impulse.
    quiet_rho = (samples.quiet_power + k.SMALL_SHARE) / (1 + k.SMALL_SHARE - samples.rate)
    growth = (quiet_rho - 1) * sigma2 / variance + (1 + k.TINY)
    exponent = steps.noise_variance.addcmul(steps.noise_step, quiet_rho.log())
    growth = growth * exponent.clamp(-k.LARGEST_EXPONENT, k.LARGEST_EXPONENT).exp()
    # Impulses that explain nothing would keep up π, and π them, unless other symbols dilute them.
    rate = samples.rate.lerp(samples.rate * samples.shrinkage, 1 / symbols)
    in_band = k.IN_BAND_TEMPERATURE + steps.in_band_temperature
    state = state._replace(
        u=u,
        u_variance=u_variance,
        r=r,
        r_variance=r_variance,
        noise_variance=passes.floor.addcmul(sigma2, growth),
        rate=rate.mean(1, keepdim=True).clamp(k.LEAST_RATE, k.MOST_RATE),
        temperature=Temperature(steps.temperature, in_band),
        rounds=state.rounds + 1,
        samples=samples,
        memory=memory,
    )

    fitted = fits(moments, symbols, passes.tapers[0])
    tone_steps, memory = rule.for_tones(passes, state, moments, fitted)
    spectrum = refit(state.spectrum, moments, fitted, tone_steps, symbols)
    return state._replace(spectrum=spectrum, memory=memory)


def tone_noise(passes: Passes, state: State) -> tuple[Tensor, Tensor]:
    """Gu and c [frames, symbols, N]: the noise at each tone, as the other tones tell it."""
    response, background = state.spectrum
    predicted = power(response) * state.u_variance
    return response * state.u, predicted + (background + passes.floor)


def impulses(state: State) -> Tensor:
    """The posterior mean of the impulses in time, [frames, symbols, N]."""
    if state.samples is None:
        return torch.zeros_like(state.u)
    # By the definition of u, this blend is r with every sample scaled by its gain g.
    r = to_tones(state.r)
    blend = r + state.samples.curvature * (state.u - r)
    return to_samples(state.spectrum.response * blend)

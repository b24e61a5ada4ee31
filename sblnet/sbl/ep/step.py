"""One round of expectation propagation, and the way in and out."""

import torch
from torch import Tensor

from sblnet.core.tensors import power, to_samples, to_tones
from sblnet.sbl.ep.passes import Passes, SamplePrior
from sblnet.sbl.ep.rules import Rule
from sblnet.sbl.ep.spectrum import fits, out_of_band, refit
from sblnet.sbl.ep.state import Caution, Spectrum, State

DAMPING_LOGIT = 2.0
# The log odds against an impulse are THRESHOLD + THRESHOLD_SLOPE·log((1 − rate)/rate): about 5 at a
# rate of a tenth. With a slope above 1, false alarms die out where there are no impulses.
THRESHOLD, THRESHOLD_SLOPE = 2.1, 1.5
INLAND_CAUTION = 0.3
# Early estimates of neighbouring impulses are worse than they seem, and a symbol decided on them
# can lock in. The first rounds raise the impulses' share of the variance by e to these powers.
WARINESS = (2.0, 1.3, 0.7)


def start(passes: Passes) -> State:
    """No estimate yet, and noise of the power that each symbol shows."""
    seen, known = power(passes.y), 1 - passes.unknown
    level, background = out_of_band(seen, passes.signal, passes.unknown, passes.floor)
    # Known tones show the noise itself. The others only stand in where there are hardly any.
    beyond = (seen - passes.signal).mean(-1, keepdim=True).maximum(0.1 * seen.mean(-1, True))
    variance = seen @ (known * level / (level + background)).mT + 0.01 * beyond
    variance = variance / (known.sum() + 0.01) + passes.floor
    flat, none = torch.ones_like(passes.y[:, :1]), torch.zeros_like(variance)
    return State(
        u=passes.y.new_zeros(passes.y.shape),
        u_variance=variance,
        r=passes.y.new_zeros(passes.y.shape),
        r_variance=variance,
        noise_variance=0.1 * variance,
        rate=torch.full_like(passes.floor, 0.1),
        spectrum=Spectrum(flat, background),
        caution=Caution(none, none),
    )


def step(passes: Passes, state: State, rule: Rule) -> State:
    """One round: tones, then samples, then the noise model."""
    fresh, tones, survey = passes.tones(state)
    r_variance = (tones.curvature.reciprocal() - state.u_variance).relu()
    steps, net, memory = rule.for_symbols(passes, state, tones, r_variance)

    damping = (DAMPING_LOGIT + steps.damping).sigmoid().expand_as(r_variance)
    if state.rounds == 0:
        damping = torch.ones_like(damping)
    r_variance = torch.lerp(state.r_variance, r_variance, damping) * steps.r_variance.exp()
    variance = r_variance + state.noise_variance
    threshold = THRESHOLD - THRESHOLD_SLOPE * state.rate.logit() + steps.threshold
    prior = SamplePrior(damping, variance, threshold, steps.sharpness.exp(), steps.heaviness)
    r, u, samples = passes.samples(fresh, state.r, prior, net)
    from_impulses = variance * (samples.curvature.reciprocal() - 1)
    wariness = WARINESS[state.rounds] if state.rounds < len(WARINESS) else 0.0
    u_variance = state.noise_variance + from_impulses * (wariness + steps.wariness).exp()

    # The EM update of σ², from the samples that hold no impulse.
    level = (samples.quiet + 1e-3) / (1 - samples.rate + 1e-3)
    growth = 1 + (level - 1) * state.noise_variance / variance + 1e-6
    growth = growth * (steps.noise_variance + steps.noise_step * level.log()).clamp(-8, 8).exp()
    state = state._replace(
        u=u,
        u_variance=u_variance * steps.u_variance.exp(),
        r=r,
        r_variance=r_variance,
        noise_variance=state.noise_variance * growth + passes.floor,
        rate=samples.rate.mean(1, keepdim=True).clamp(1e-4, 0.35),
        caution=Caution(steps.caution, INLAND_CAUTION + steps.inland),
        rounds=state.rounds + 1,
        samples=samples,
        memory=memory,
    )

    symbols = passes.y.shape[1]
    fitted = fits(survey, symbols)
    tone_steps, memory = rule.for_tones(passes, state, survey, fitted)
    spectrum = refit(state.spectrum, survey, fitted, tone_steps, symbols)
    return state._replace(spectrum=spectrum, memory=memory)


def tone_noise(passes: Passes, state: State) -> tuple[Tensor, Tensor]:
    """The noise at each tone as the other tones tell it: mean and variance [frames, symbols, N]."""
    shape, background = state.spectrum
    variance = power(shape) * state.u_variance + (background + passes.floor)
    return shape * state.u, variance


def impulses(state: State) -> Tensor:
    """The posterior mean of the impulses in time, [frames, symbols, N], after at least a round."""
    assert state.samples is not None
    # By the definition of u, this blend is r with every sample scaled by its share of impulse.
    r = to_tones(state.r)
    blend = r + state.samples.curvature * (state.u - r)
    return to_samples(state.spectrum.shape * blend)

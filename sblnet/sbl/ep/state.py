"""What expectation propagation carries from round to round."""

from typing import NamedTuple

from torch import Tensor


class Spectrum(NamedTuple):
    """The noise along frequency, [frames, 1, N] each.

    Attributes:
        response: G, complex, through which the samples' noise e reaches each tone.
        background: d, the variance of the noise that belongs to a tone alone, such as a carrier.
    """

    response: Tensor
    background: Tensor


class Temperature(NamedTuple):
    """Symbols are decided at a variance T·c. These are the two parts of log T [frames, symbols, 1].

    Attributes:
        uniform: on every tone.
        in_band: times the density of data tones around a tone. Known tones pin the noise down
            beside them, so one variance for a whole symbol is too low in the middle of the band.
    """

    uniform: Tensor
    in_band: Tensor


class ToneSummary(NamedTuple):
    """Means over the tones of each symbol, [frames, symbols, 1].

    Attributes:
        precision: |G|²/c, what the tones would say of e if every symbol were known.
        curvature: β, what they do say; the rest is lost to the symbols' posterior variance.
        score_power: |q|². It equals β when the variances are right.
        change: the squared distance of the new r from the last.
    """

    precision: Tensor
    curvature: Tensor
    score_power: Tensor
    change: Tensor


class Moments(NamedTuple):
    """Means over the symbols at each tone, [frames, 1, N], of the residual z = y − Gu − h·x̂.

    Attributes:
        weight: 1/c.
        observed: (|z|² + var(h·x))/c, the noise power that is left.
        predicted: |G|²v_u/c, the part of it that needs no background.
        symbol_variance: var(h·x)/c.
        stationarity: 1/(1 + observed). It is larger for bursts than for a carrier of equal power.
        estimate_power: |Gu|²/c.
        correlation: z·conj(Gu)/c, complex.
    """

    weight: Tensor
    observed: Tensor
    predicted: Tensor
    symbol_variance: Tensor
    stationarity: Tensor
    estimate_power: Tensor
    correlation: Tensor


class SampleSummary(NamedTuple):
    """Means over the samples of each symbol, [frames, symbols, 1].

    Below, p is the probability of an impulse, and ρ = |r|²/(v_r + σ²).

    Attributes:
        curvature: β·(v_r + σ²), what the prior says of e. It is 1 where there are no impulses.
        rate: p.
        quiet_power: (1 − p)·ρ.
        log_power: p·log(1 + ρ).
        clustering: p times the p of the sample before.
        shrinkage: λ, the factor on u. It is 1 under clear impulses, and 0 in Gaussian noise.
    """

    curvature: Tensor
    rate: Tensor
    quiet_power: Tensor
    log_power: Tensor
    clustering: Tensor
    shrinkage: Tensor


class Memory(NamedTuple):
    """What a learned rule keeps: [frames, symbols, width] and [frames, 1, width]."""

    symbol: Tensor
    frame: Tensor


class State(NamedTuple):
    """The two messages and the noise model. Unless stated, shapes are [frames, symbols, 1].

    Attributes:
        u: what the samples say of Fe, [frames, symbols, N].
        u_variance: v_u, its variance.
        r: what the tones say of e, shaped like `u`.
        r_variance: v_r, its variance.
        noise_variance: σ², the variance of a sample without an impulse.
        rate: π, the share of samples with an impulse, [frames, 1, 1].
        spectrum: G and d.
        temperature: for the next pass over the tones.
        rounds: how many have been made.
        samples: from the last pass over the samples; None before the first.
        memory: a learned rule's.
        prior: what a decoder knows of the symbols, in the form that the passes take.
    """

    u: Tensor
    u_variance: Tensor
    r: Tensor
    r_variance: Tensor
    noise_variance: Tensor
    rate: Tensor
    spectrum: Spectrum
    temperature: Temperature
    rounds: int = 0
    samples: SampleSummary | None = None
    memory: Memory | None = None
    prior: Tensor | None = None

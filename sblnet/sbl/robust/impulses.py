"""Impulses through a response, under a Gaussian signal and background of unknown spectra.

The tones are y = g + G·Fe. Each g is Gaussian, at a variance from `background`. Each time sample e
is white noise of variance σ², and may hold an impulse too. Expectation propagation passes messages
between the two domains, while the variances, G and the impulses' prior are learned from the frame.
"""

from functools import partial
from typing import NamedTuple

import torch
from torch import Tensor

from sblnet.core.tensors import power, to_samples, to_tones
from sblnet.sbl import background, response
from sblnet.sbl.background import Background, around, median
from sblnet.sbl.loop import iterate

# The start. Of a symbol's typical occupied tone, the signal is this share less what the null tones
# show, and at least the second share. Impulses have at least the third share of the signal's power.
SIGNAL_SHARE, LEAST_SIGNAL, LEAST_IMPULSES = 0.8, 0.5, 0.1
STEADY_SHARE = 0.05  # Of each tone's power, up to the signal's, with which d starts.
LEAKAGE = 0.01  # B on the null tones, over the impulses' variance.
SHARES, SIZES = (0.05, 0.02), (4.0, 30.0)  # Of weak and strong impulses; sizes are over their mean.
LEAST_SHARE, MOST_SHARE = 1e-6, 0.2


class Setting(NamedTuple):
    """How ready a fit is to take noise for impulses. EM keeps much of how it started.

    Attributes:
        null_ceiling, occupied_ceiling: over the typical occupied tone, the power from which a tone
            of each kind is first taken for a carrier.
        most_unseen: the impulses' first variance is at most this many times the null tones' power.
        white_share: the first σ², over that variance.
        steady_white: whether a frame's symbols share σ², or each has its own.
    """

    null_ceiling: float
    occupied_ceiling: float
    most_unseen: float
    white_share: float
    steady_white: bool


class Tuning(NamedTuple):
    """The constants of a round, as the kernel takes them too.

    Attributes:
        held: rounds before the variances are refitted. Until then, all excess is impulses.
        bold: rounds in which weak impulses are believed, which is how G is learned from dense ones.
        bold_contrast, contrast: an impulse's least prior variance over the noise that it is seen
            in, in those rounds and after them.
        damping: the weight of a new message against the last.
        white_step: the exponent with which σ² follows the residual.
        most_slope: nearer 1, the message to the tones would have no bound.
        usual_odds, odds_slope: under these log odds of an impulse, they fall this much faster than
            the frame's own, so that false alarms die out where there are no impulses.
        neighbours: samples to either side; the more of them hold impulses, the likelier one is.
        most_clustering: the largest weight of those neighbours against the frame's rate.
        most_rate: the largest prior chance of an impulse.
    """

    held: int = 4
    bold: int = 9
    bold_contrast: float = 5.0
    contrast: float = 20.0
    damping: float = 0.85
    white_step: float = 1.7
    most_slope: float = 0.9
    usual_odds: float = -2.2
    odds_slope: float = 0.1
    neighbours: int = 3
    most_clustering: float = 0.85
    most_rate: float = 0.95


TUNING = Tuning()


class State(NamedTuple):
    """What is believed of frames. Unless stated, shapes are [frames, symbols, N].

    Attributes:
        u: what the samples say of the impulses on each tone, without that tone's own value in it.
        v: the variance of its error, [frames, symbols, 1].
        white: σ², [frames, symbols, 1].
        response: G, [frames, 1, N].
        background: the variances of g.
        impulses: the posterior mean of each sample's impulse, before G.
        rate: the prior chance of one.
        shares: the frame's share of samples with a weak and a strong impulse, [frames, 2, 1, 1].
        sizes: their prior variances, likewise.
    """

    u: Tensor
    v: Tensor
    white: Tensor
    response: Tensor
    background: Background
    impulses: Tensor
    rate: Tensor
    shares: Tensor
    sizes: Tensor


def start(y: Tensor, occupied: Tensor, gain: Tensor, setting: Setting) -> State:
    """A flat signal on the `occupied` [N] tones of `y`. What exceeds it is taken for impulses.

    `gain` is the first G.
    """
    energy, floor = power(y), background.least_variance(y)
    # A tone is pooled with its own kind, lest the signal leak onto the few null tones beside it.
    kinds, reach = torch.stack([occupied, ~occupied])[None].to(floor), background.reach(y.shape[1])
    spectrum = around(energy.mean(1, keepdim=True) * kinds, reach) * kinds
    spectrum = (spectrum / (around(kinds, reach) + 1 - kinds)).sum(1, keepdim=True) + floor
    ceiling = torch.where(occupied, setting.occupied_ceiling, setting.null_ceiling)
    carriers = (spectrum - ceiling * median(spectrum, occupied)).relu()
    energy, spectrum = energy * (1 - carriers / spectrum), spectrum - carriers
    typical = median(around(energy, background.LEAST_REACH), occupied)
    null = (energy * ~occupied).sum(-1, keepdim=True) / (~occupied).sum().clamp(min=1)
    signal = (SIGNAL_SHARE * typical - null).maximum(LEAST_SIGNAL * typical) + floor
    in_time = signal * occupied.to(energy.dtype).mean()
    v = (energy.mean(-1, keepdim=True) - in_time).maximum(LEAST_IMPULSES * in_time)
    v = torch.where(occupied.all(), v, v.minimum(setting.most_unseen * null + floor))
    v = v / power(gain).mean(-1, keepdim=True)
    level, unit = v.mean(1, keepdim=True), signal.mean(1, keepdim=True)
    steady = carriers + STEADY_SHARE * spectrum.minimum(unit) + floor
    return State(
        u=torch.zeros_like(y),
        v=v,
        white=setting.white_share * (level.expand_as(v) if setting.steady_white else v),
        response=gain,
        background=Background(steady, signal / unit, unit * occupied + LEAKAGE * level),
        impulses=torch.zeros_like(y),
        rate=torch.full_like(energy, sum(SHARES)),
        shares=torch.stack([torch.full_like(level, share) for share in SHARES], 1),
        sizes=torch.stack([size * level for size in SIZES], 1),
    )


class Mode(NamedTuple):
    """Whether the signal is real, G and the variances are learned, and a frame shares σ².

    `level_pull` is added to each symbol's level a in every round. Near 1 it holds the levels
    together, so that a quiet symbol's peaks are judged at its frame's power.
    """

    real: bool
    learn: bool
    steady_white: bool
    level_pull: float = background.LEAST_LEVEL


def advance(y: Tensor, state: State, rounds: range, mode: Mode, compiled: bool) -> State:
    """The state after these `rounds`, on the CPU kernel if `compiled`."""
    floor, (symbols, size) = background.least_variance(y), y.shape[1:]
    if not compiled:
        return iterate(partial(step, y, floor, mode), state, rounds)
    from sblnet.kernels import robust

    tuning = robust.Constants(
        **TUNING._asdict(),
        least_share=LEAST_SHARE,
        most_share=MOST_SHARE,
        least_level=mode.level_pull,
        steady_reach=background.reach(symbols),
        spectrum_reach=max(background.reach(symbols), background.LEAST_REACH),
        response_reach=response.reach(size),
        ridge=response.RIDGE,
        half_step_evidence=response.HALF_STEP_EVIDENCE,
        largest_step=response.LARGEST_STEP,
        flat_evidence=response.FLAT_EVIDENCE,
    )
    plan = rounds.start, rounds.stop, mode.real, mode.learn, mode.steady_white
    return robust.advance(y, floor, state, plan, tuning)


def step(y: Tensor, floor: Tensor, mode: Mode, old: State, done: int) -> State:
    """From the tones to the samples and back, after so many rounds."""
    (u, v, white, gain, noise), (real, learn, steady_white, pull) = old[:5], mode
    estimate, strength = gain * u, power(gain)
    residual = y - estimate
    energy, refitted, new_white = power(residual), noise, white
    if learn and done >= TUNING.held:
        refitted, weight = background.refit(noise, energy, strength * (v + white), floor, pull)
        noise = noise._replace(level=refitted.level)
        misfit = _misfit(strength, weight, energy)
        v = v * misfit.clamp(min=1)
        new_white = white * (misfit.mean(1, True) if steady_white else misfit) ** TUNING.white_step
    else:
        weight = (noise.variance() + strength * (v + white)).reciprocal()
        v = v * _misfit(strength, weight, energy).clamp(min=1)
    variance = noise.variance() + strength * white
    weight = (variance + strength * v).reciprocal()

    curvature = (strength * weight).mean(-1, keepdim=True)
    r = to_samples(u + residual * gain.conj() * (weight / curvature))
    r = r.real if real else r
    r_variance = (weight * variance).mean(-1, keepdim=True) / curvature
    r_variance = r_variance * _misfit(strength, weight, energy).clamp(min=1)
    if learn:
        gain = response.refit(gain, residual, estimate, weight)

    contrast = TUNING.bold_contrast if done < TUNING.bold else TUNING.contrast
    kept, slope, *prior = _shrink(power(r), r_variance, contrast, old, real)
    u = torch.lerp(u, to_tones(r * ((kept - slope) / (1 - slope))), TUNING.damping)
    v = torch.lerp(v, r_variance * slope / (1 - slope), TUNING.damping)
    return State(u, v, new_white, gain, refitted, (kept * r).to(y.dtype), *prior)


def _misfit(strength: Tensor, weight: Tensor, energy: Tensor) -> Tensor:
    """Each symbol's residual power over its forecast, on the tones that show impulses."""
    return (weight * energy * weight) @ strength.mT / (weight @ strength.mT)


def _shrink(
    energy: Tensor, variance: Tensor, contrast: float, old: State, real: bool
) -> tuple[Tensor, ...]:
    """For samples r of this `energy` in Gaussian noise: the share of each that is an impulse, the
    mean slope of that impulse in r, and the new rate, shares and sizes.
    """
    half, energy, variance = 0.5 if real else 1.0, energy[:, None], variance[:, None]
    sizes, total = old.sizes.maximum(contrast * variance), old.shares.sum(1, keepdim=True)
    gain = sizes / (sizes + variance)
    rarity = TUNING.odds_slope * (total.logit() - TUNING.usual_odds).clamp(max=0)
    prior = old.shares / total * (variance / (sizes + variance)) ** half * rarity.exp()
    fit = (half * gain / variance) * energy
    top = fit.amax(1, keepdim=True)
    odds = prior * (fit - top).clamp(min=-40).exp()
    none = (1 - old.rate[:, None]) / old.rate[:, None] * (-top).clamp(min=-40).exp()
    chance = odds / (odds.sum(1, keepdim=True) + none)
    weighted = chance * gain
    kept = weighted.sum(1)
    spread = ((weighted * gain).sum(1) - kept.square()).relu()
    slope = (kept + spread * (energy / variance)[:, 0]).mean(-1, keepdim=True)

    count = chance.sum((2, 3), keepdim=True)
    sizes = (weighted * (gain * energy + variance)).sum((2, 3), keepdim=True) / count
    shares = (count / kept[0].numel()).clamp(LEAST_SHARE, MOST_SHARE)
    rate = _rate(chance.sum(1), shares.sum(1))
    return kept, slope.clamp(max=TUNING.most_slope), rate, shares, sizes


def _rate(presence: Tensor, total: Tensor) -> Tensor:
    """The prior chance of an impulse at each sample: a regression on its neighbours' presence."""
    reach = min(TUNING.neighbours, (presence.shape[-1] - 1) // 2)
    near = (around(presence, reach) * (2 * reach + 1) - presence) / max(2 * reach, 1)
    mean, both, square = (x.mean((1, 2), True) for x in (presence, presence * near, near * near))
    clustering = (both - mean * mean) / (square - mean * mean + LEAST_SHARE**2)
    rate = torch.lerp(total, near, clustering.clamp(0, TUNING.most_clustering))
    return rate.clamp(LEAST_SHARE / 10, TUNING.most_rate)

"""Impulses under a Gaussian background whose spectrum is unknown.

Each tone is Gaussian with a variance of its own: signal, coloured noise and carriers alike. Each
time sample holds an impulse or does not. Expectation propagation passes beliefs between the two
domains, while the variances and the impulses' prior are learned from the frame.
"""

import math
from dataclasses import dataclass
from functools import cached_property
from itertools import repeat
from typing import NamedTuple

import torch
from torch import Tensor
from torch.nn.functional import avg_pool1d

from sblnet.core.tensors import power, to_samples, to_tones
from sblnet.sbl.loop import iterate

DAMPING = 0.85
POOLED = 24  # A tone's variance rests on about this many values, from its neighbours if need be.
CONTRAST = 20.0  # An impulse's prior variance is at least this many times the noise it is seen in.
FLOOR = 1e-9  # The least variance, as a share of the frame's power.


class Belief(NamedTuple):
    """What is believed of frames [frames, symbols, N].

    Attributes:
        impulses: the posterior mean of each time sample's impulse.
        presence: the probability that the sample holds one.
        prediction: the impulses on each tone, as the other tones predict them.
        doubt: the variance of that prediction's error, [frames, symbols, 1].
        background: the variance of each tone without the impulses, [frames, 1, N].
        shares: the prior probability of a weak and of a strong impulse, [2, frames, 1, 1].
        sizes: their prior variances, likewise.
    """

    impulses: Tensor
    presence: Tensor
    prediction: Tensor
    doubt: Tensor
    background: Tensor
    shares: Tensor
    sizes: Tensor


@dataclass(frozen=True)
class Frames:
    """Tones `y` [frames, symbols, N], with the mask [N] of those that carry a signal."""

    y: Tensor
    occupied: Tensor
    real: bool

    @cached_property
    def energy(self) -> Tensor:
        return power(self.y)

    @cached_property
    def floor(self) -> Tensor:
        level = self.energy.mean((1, 2), keepdim=True)
        return FLOOR * torch.where(level > 0, level, 1)

    @cached_property
    def least_signal(self) -> Tensor:
        """The power [frames, symbols, 1] of the occupied tones that white impulses cannot give."""
        quiet = ~self.occupied / self.pooled(self.energy.mean(1, keepdim=True))
        return average(self.energy, self.occupied) - 2 * average(self.energy, quiet)

    def variances(self, background: Tensor) -> Tensor:
        """The `background` of each symbol: a loud one among quiet ones is signal, not a burst."""
        lift = self.least_signal / average(background, self.occupied)
        return background * (1 + (lift - 1).clamp(min=0) * self.occupied)

    def infer(self, iterations: int) -> Belief:
        """The belief after so many rounds."""
        belief = iterate(self.step, self.start(), repeat(DAMPING, iterations))
        symbols, size = self.y.shape[1:]
        if 2 * symbols <= POOLED:
            return belief
        # A carrier between two bins jumps where the window wraps: no impulse, though it looks one.
        place = torch.arange(size, device=self.y.device)
        from_edge = torch.minimum(place, size - 1 - place)
        recurrence = belief.presence.mean(1, keepdim=True)
        leaking = (recurrence * (from_edge < 2)).amax(-1, keepdim=True) > 0.5
        leaks = leaking & (from_edge < 8) & (recurrence > 0.15)
        return belief._replace(
            impulses=belief.impulses * ~leaks,
            presence=belief.presence * ~leaks,
            prediction=belief.prediction - to_tones(belief.impulses * leaks),
        )

    def start(self) -> Belief:
        """Half of the quieter tones' power is taken to be impulses."""
        energy = self.energy
        spectrum = self.pooled(energy.mean(1, keepdim=True))
        level = spectrum.reciprocal().mean(-1, keepdim=True).reciprocal()
        doubt = (energy / spectrum).mean(-1, keepdim=True) * level / 2 + self.floor
        shares = torch.stack([torch.full_like(level, share) for share in (0.05, 0.02)])
        nothing = torch.zeros_like(energy)
        background = torch.maximum(spectrum - level / 2, spectrum / 2)
        sizes = torch.stack([4 * level, 30 * level])
        return Belief(nothing, nothing, torch.zeros_like(self.y), doubt, background, shares, sizes)

    def step(self, belief: Belief, damping: float) -> Belief:
        """From the tones to the samples and back."""
        residual = self.y - belief.prediction
        energy = power(residual)
        background, doubt = belief.background, belief.doubt

        # MacKay's fixed point: scale a variance by how far the residual exceeds its forecast.
        weight = (self.variances(background) + doubt).reciprocal()
        surprise = weight * energy * weight  # In this order, float32 holds it.
        background = self.pooled(background * _ratio(surprise, weight, 1))
        doubt = doubt * _ratio(surprise, weight, -1).clamp(min=1)

        variances = self.variances(background)
        weight = (variances + doubt).reciprocal()
        total = weight.mean(-1, keepdim=True)
        seen = to_samples(belief.prediction + residual * (weight / total))
        seen = seen.real if self.real else seen
        noise = (weight * variances).mean(-1, keepdim=True) / total
        noise = noise * (weight * energy).mean(-1, keepdim=True).clamp(min=1)

        impulses, presence, slope, shares, sizes = self.shrink(seen, noise, belief)
        prediction = to_tones((impulses - slope * seen) / (1 - slope))
        prediction = belief.prediction + damping * (prediction - belief.prediction)
        doubt = doubt + damping * (noise * slope / (1 - slope) - doubt)
        return Belief(impulses, presence, prediction, doubt, background, shares, sizes)

    def shrink(self, seen: Tensor, noise: Tensor, belief: Belief) -> tuple[Tensor, ...]:
        """Impulses from samples `seen` in Gaussian `noise`: their posterior mean, their presence,
        the mean's average slope in `seen`, and the shares and sizes learned anew.
        """
        half = 0.5 if self.real else 1.0
        energy = power(seen)
        sizes = torch.maximum(belief.sizes, CONTRAST * noise)
        gain = sizes / (sizes + noise)
        prior = (belief.shares / (1 - belief.shares.sum(0))).log()
        odds = prior + half * (noise / (sizes + noise)).log() + (half * gain / noise) * energy
        top = odds.amax(0).clamp(min=0)
        odds = (odds - top).clamp(min=-40).exp()
        chance = odds / (odds.sum(0) + (-top).clamp(min=-40).exp())
        weighted = chance * gain
        kept = weighted.sum(0)
        spread = ((weighted * gain).sum(0) - kept.square()).clamp(min=0)
        slope = (kept + spread * energy / noise).mean(-1, keepdim=True).clamp(max=0.9)

        count = chance.sum((2, 3), keepdim=True)
        size = (weighted * (gain * energy + noise)).sum((2, 3), keepdim=True) / count
        shares = (count / seen[0].numel()).clamp(1e-6, 0.2)
        return kept * seen, chance.sum(0), slope, shares, size

    def pooled(self, variance: Tensor) -> Tensor:
        """Variances [frames, 1, N], averaged with like neighbours unless they stand out."""
        symbols, size = self.y.shape[1:]
        reach = min(POOLED // (2 * symbols), (size - 1) // 2)
        if reach == 0:
            return variance + self.floor
        kinds = torch.stack([self.occupied, ~self.occupied]).to(variance.dtype)
        means = around(variance * kinds, reach) / around(kinds[None], reach).clamp(min=1)
        mean = (means * kinds).sum(1, keepdim=True)
        stands_out = variance > mean * (1 + 3 / math.sqrt(symbols))
        return torch.where(stands_out, variance, mean) + self.floor


def average(x: Tensor, weights: Tensor) -> Tensor:
    """The weighted mean over the last axis, which is kept; 0 if there is no weight."""
    total = weights.sum(-1, keepdim=True)
    return (x * weights).sum(-1, keepdim=True) / torch.where(total > 0, total, 1)


def around(x: Tensor, reach: int) -> Tensor:
    """The circular sum of each value of [frames, rows, N] with `reach` neighbours on each side."""
    width = 2 * reach + 1
    return width * avg_pool1d(
        torch.cat([x[..., x.shape[-1] - reach :], x, x[..., :reach]], -1), width, 1
    )


def _ratio(above: Tensor, below: Tensor, axis: int) -> Tensor:
    return above.sum(axis, keepdim=True) / below.sum(axis, keepdim=True)

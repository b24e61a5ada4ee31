"""Weighing several hypotheses of the noise by how well each predicts tones that it has not seen.

The signal is independent of the noise. So a true prediction of the noise lowers the power on the
occupied tones, and a false one raises it, even though the signal there is unknown.
"""

from typing import NamedTuple

import torch
from torch import Tensor

from sblnet.core.tensors import power
from sblnet.sbl.background import around, reach

STRAY = 0.01  # The prior chance that a symbol is not like its frame.
NOTHING = 0.1  # The prior weight of removing nothing, against that of each other hypothesis.
# A peak of the signal is predictable too, but leaves the null tones empty. So a hypothesis is
# credited with at most this many times what it explains there.
IN_BAND_CREDIT = 20.0
# Under a strong signal the occupied tones say little. The null tones then decide, but they can be
# explained by what is wrong elsewhere, so they count for at most this many nats a symbol.
MOST_NULL_CREDIT = 1.0
# Noise that ends where the band does may be a fit that follows the signal in ways that no leverage
# shows. Past this fall in power, a hypothesis is charged what it claims, up to so many nats a tone.
CLIFF, MOST_CLAIM = 2.0, 0.15
SURE_GAIN = 0.03  # In nats a tone: more than such a fit gains.
UNSEEN = 10.0  # In nats: the charge for a symbol if there are no null tones at all.
EDGE = 4  # The tones on each side of an edge of the band that are compared.
MOST_LEVERAGE = 0.8


class Hypothesis(NamedTuple):
    """What one model says of the noise in frames. Unless stated, shapes are [frames, symbols, N].

    Attributes:
        mean: the posterior mean of the noise that can be removed, on each tone.
        prediction: the same without that tone's own value in it; for demapping.
        uncertainty: the variance of that prediction's error.
        background: the variance of each tone without that noise.
        leverage: the share of the occupied tones' own values that is still in the prediction, as
            measured; [frames, symbols, 1].
        cost: in nats, what it gained by choosing its parts to fit; [frames, symbols, 1].
        rings: how many ringing pulses it has, [frames, symbols, 1].
    """

    mean: Tensor
    prediction: Tensor
    uncertainty: Tensor
    background: Tensor
    leverage: Tensor
    cost: Tensor
    rings: Tensor

    def residual(self, y: Tensor, occupied: Tensor) -> Tensor:
        """The tones `y` less the prediction, corrected for its leverage."""
        share = self.leverage.clamp(-MOST_LEVERAGE, MOST_LEVERAGE) * occupied
        return (y - self.prediction) * (1 - share).reciprocal()


def weigh(y: Tensor, hypotheses: list[Hypothesis], occupied: Tensor, real: bool) -> Hypothesis:
    """The posterior mean of the `hypotheses` of tones `y`, and of one that removes nothing."""
    first = hypotheses[0]
    uncertainty, zero = first.uncertainty + power(first.prediction).mean(-1, True), 0 * first.cost
    nothing = Hypothesis(0 * y, 0 * y, uncertainty, first.background, zero, zero, zero)
    hypotheses = [nothing, *hypotheses]
    energy = torch.stack([power(hypothesis.residual(y, occupied)) for hypothesis in hypotheses])
    tiny = torch.finfo(energy.dtype).tiny ** 0.5
    spectra = around(energy.mean(2).transpose(0, 1), reach(y.shape[1]))
    weight = (spectra.amin(1, keepdim=True) + tiny).reciprocal()

    def nats(energies: Tensor, tones: Tensor) -> Tensor:
        level = (energies + tiny) @ (weight * tones).mT + tiny
        return level.log() * (tones.sum() * (0.5 if real else 1.0))

    in_band, on_null = nats(energy, occupied), nats(energy, ~occupied)
    claims = torch.stack([power(hypothesis.prediction) for hypothesis in hypotheses])
    claimed = (nats(energy + claims, occupied) - in_band).clamp(max=MOST_CLAIM * occupied.sum())
    cliff = steepest_edge(claims.mean(2).transpose(0, 1), occupied).transpose(0, 1)[..., None]
    in_band, on_null = in_band[:1] - in_band, on_null[:1] - on_null
    suspect = (cliff > CLIFF) & (in_band.mean(2, keepdim=True) < SURE_GAIN * occupied.sum())
    credit = torch.where(occupied.all(), in_band - UNSEEN * in_band.ne(0), IN_BAND_CREDIT * on_null)
    costs = torch.stack([hypothesis.cost for hypothesis in hypotheses]) + claimed * suspect
    fit = in_band.minimum(credit) - costs
    weights = _posterior(fit + (on_null / IN_BAND_CREDIT).clamp(0, MOST_NULL_CREDIT))
    fields = zip(*hypotheses, strict=True)
    return Hypothesis(*[sum(w * x for w, x in zip(weights, xs, strict=True)) for xs in fields])  # type: ignore[arg-type]


def steepest_edge(spectra: Tensor, occupied: Tensor) -> Tensor:
    """The most that `spectra` [frames, rows, N] fall by on leaving the band, [frames, rows, 1]."""
    sides, tiny = torch.stack([occupied, ~occupied]).to(spectra), torch.finfo(spectra.dtype).tiny
    inside, outside = (
        around(spectra * side, EDGE) / (around(side[None, None], EDGE) + tiny) for side in sides
    )
    edges = occupied & ~(occupied.roll(1) & occupied.roll(-1))
    return torch.where(edges, inside / (outside + tiny), 0).amax(-1, keepdim=True)


def _posterior(fit: Tensor) -> Tensor:
    """From log likelihoods [hypotheses, frames, symbols, 1], if most symbols follow their frame."""
    prior = torch.where(torch.arange(len(fit), device=fit.device) > 0, 1, NOTHING).to(fit.dtype)
    prior = (prior / prior.sum()).view(-1, 1, 1, 1)
    likelihood = fit.softmax(0)
    given_frame = (1 - STRAY) * likelihood + STRAY * (prior * likelihood).sum(0)
    frame = (given_frame.log().sum(2, keepdim=True) + prior.log()).softmax(0) / given_frame
    return ((1 - STRAY) * frame + STRAY * frame.sum(0) * prior) * likelihood

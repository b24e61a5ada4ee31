"""Ringing pulses in frames whose other noise, and whose signal, are Gaussian of unknown spectra."""

from functools import partial
from typing import NamedTuple

import torch
from torch import Tensor
from torch.utils._pytree import tree_map

from sblnet.core.tensors import power
from sblnet.sbl import background, response
from sblnet.sbl.background import Background
from sblnet.sbl.loop import iterate
from sblnet.sbl.pulses import ringing
from sblnet.sbl.pulses.ringing import Measurement, Pulses

ROUNDS = 10
TRIAL = 4  # Rounds after which a frame is given up, unless it rings.
IMPULSES_A_RING = 2  # A frame with more impulses than this for each ringing pulse does not ring.
LONGEST_IMPULSE = 1.7  # The decay, in samples, up to which a pulse is better taken for impulses.
# Until the response is known, pulses are wrong on the quiet tones, and must not be judged there.
# So white noise of the residual's power is allowed for, and this share of it in each next round.
ANNEALING = 0.65


class Pursuit(NamedTuple):
    """The pulses of frames [frames, symbols, N].

    Attributes:
        response: that which they all pass through, [frames, 1, N].
        mean: their posterior mean on the tones, the response included.
        background: the variances of all else.
    """

    pulses: Pulses
    response: Tensor
    mean: Tensor
    background: Background


def pursue(y: Tensor, real: bool, compiled: bool, rounds: int = ROUNDS) -> Pursuit:
    """The ringing pulses in tones `y` [frames, symbols, N]. Impulses are left to another model."""
    floor, flat = background.least_variance(y), torch.ones_like(y[:, :1])
    blank = Pursuit(ringing.no_pulses(y), flat, 0 * y, background.start(power(y), floor))
    found = iterate(partial(_round, y, floor, real, compiled), blank, range(min(TRIAL, rounds)))
    rings, kept = _rings(found.pulses).sum((1, 2)), found.pulses.kept.sum((1, 2))
    ringing_frames = (1 + IMPULSES_A_RING) * rings > kept

    def finish(y: Tensor, floor: Tensor, found: Pursuit) -> Pursuit:
        found = iterate(partial(_round, y, floor, real, compiled), found, range(TRIAL, rounds))
        pulses = found.pulses._replace(evidence=found.pulses.evidence * _rings(found.pulses))
        seen = Measurement(found.response, found.background.variance().reciprocal(), real, compiled)
        return found._replace(pulses=pulses, mean=ringing.refit(pulses, y, seen).mean)

    if not compiled:
        pick = partial(torch.where, ringing_frames[:, None, None])
        return tree_map(pick, finish(y, floor, found), blank)
    # On the CPU it costs no wait to look, and the other frames then cost nothing more.
    chosen = ringing_frames.nonzero()[:, 0]
    if not len(chosen):
        return blank
    found = finish(*tree_map(lambda x: x[chosen], (y, floor, found)))
    return tree_map(lambda old, new: old.index_copy(0, chosen, new), blank, found)


def _round(
    y: Tensor, floor: Tensor, real: bool, compiled: bool, old: Pursuit, done: int
) -> Pursuit:
    residual = y - old.mean
    energy = power(residual)
    noise, _ = background.refit(old.background, energy, 0.0, floor)
    variance, misfit = noise.variance(), ANNEALING**done * energy.mean(-1, keepdim=True)
    weight = torch.addcmul(variance, power(old.response), misfit).reciprocal()
    seen = Measurement(old.response, weight, real, compiled)
    pulses, mean, _ = ringing.refit(ringing.search(old.pulses, residual, seen), y, seen)
    gain = response.refit(old.response, y - mean, mean, variance.reciprocal())
    return Pursuit(pulses, gain, mean, noise)


def _rings(pulses: Pulses) -> Tensor:
    return pulses.kept & (pulses.pole.real > -1 / LONGEST_IMPULSE)

"""Keeping an impulse estimate only so far as it lowers the noise on the tones that matter.

Ringing pulses and the leakage of carriers look like impulses on the null tones, but continue
differently onto the occupied ones. There the signal is unknown, yet it is independent of a fair
prediction of the noise. So the correlation of the prediction with the received tones tells how
much of it is true.
"""

import math
from typing import NamedTuple

import torch
from torch import Tensor

from sblnet.core.tensors import power, to_samples, to_tones
from sblnet.sbl.robust import Frames, around, average

NUDGE = 0.5  # The probe's size, in standard deviations of a tone.
STRAY = 0.1  # The prior probability that a symbol does not behave like its frame.
LEAST_PRESENCE = 0.5  # A sample less likely than this to hold an impulse is left as it is.
RINGING = 8  # Samples on each side of an impulse that may change if it is not white.


class Removal(NamedTuple):
    """What to take from frames [frames, symbols, N].

    Attributes:
        impulses: the time samples to subtract; zero where there is no evidence of an impulse.
        prediction: the same on each tone, without that tone's own signal in it; for demapping.
        doubt: the variance of the impulses that are left, on each tone.
        background: the variance of each tone without the impulses.
    """

    impulses: Tensor
    prediction: Tensor
    doubt: Tensor
    background: Tensor


def remove(y: Tensor, occupied: Tensor, *, real: bool, iterations: int) -> Removal:
    """The impulses in tones `y` [frames, symbols, N], of which `occupied` [N] carry a signal."""
    frames = Frames(y, occupied, real)
    belief = frames.infer(iterations)
    guess, background = belief.prediction, frames.variances(belief.background)

    # A fit can follow the signal itself and so flatter its own score. Stein's lemma gives that
    # bias as the fit's response to a change of the tones, which one probe measures.
    probe = _probe(y, real) * (background.sqrt() * occupied)
    nudged = Frames(y + NUDGE * probe, occupied, real).infer(iterations).prediction
    flattery = (probe.conj() * (nudged - guess)).real / NUDGE
    weight = occupied / background * (0.5 if real else 1.0)
    agreement = ((guess.conj() * y).real - flattery) * weight
    energy = power(guess) * weight

    credit = _credit(y, guess, ~occupied)
    by_symbol = _symbol_gains(agreement.sum(-1, keepdim=True), energy.sum(-1, keepdim=True), credit)
    by_symbol = by_symbol * _is_broadband(belief.impulses, occupied)
    by_tone = _tone_gains(by_symbol * agreement, by_symbol.square() * energy, credit, real)
    gain = by_symbol * by_tone

    present = (belief.presence > LEAST_PRESENCE).to(by_symbol.dtype)
    impulses = belief.impulses * by_symbol * present
    refused = to_samples(to_tones(impulses) * (1 - by_tone))
    refused = refused * (around(present, min(RINGING, y.shape[-1] // 2)) > 0)
    doubt = belief.doubt + (1 - gain).square() * power(guess).mean(-1, keepdim=True)
    return Removal(impulses - (refused.real if real else refused), gain * guess, doubt, background)


def _credit(y: Tensor, guess: Tensor, null: Tensor) -> Tensor:
    """How well impulses explain the typical null tone: log(explained / left), [frames, 1, 1]."""
    explained, left = (power(x).mean(1, keepdim=True) for x in (guess, y - guess))
    tiny = torch.finfo(left.dtype).tiny
    ratios = (explained + tiny).log() - (left + tiny).log()
    return average(ratios, null)


def _is_broadband(impulses: Tensor, occupied: Tensor) -> Tensor:
    """Whether each symbol's impulses show on the null tones too, as a burst of signal does not.

    A few impulses may add up in the band by chance; many do not.
    """
    energy, spectrum = power(impulses), power(to_tones(impulses))
    shares = energy / energy.sum(-1, keepdim=True).clamp(min=torch.finfo(energy.dtype).tiny)
    allowed = 1 + 8 * shares.square().sum(-1, keepdim=True).sqrt()
    return (average(spectrum, occupied) <= allowed * average(spectrum, ~occupied)) | occupied.all()


def _symbol_gains(agreement: Tensor, energy: Tensor, credit: Tensor) -> Tensor:
    """The share [frames, symbols, 1] of each symbol's prediction that is true.

    Symbols mostly have their frame's share. Where the signal is too strong for the occupied tones
    to tell it, the `credit` earned on the null tones decides.
    """
    shares = torch.linspace(0, 1, 4, dtype=energy.dtype, device=energy.device)
    # Where impulses explain little of the null tones, each symbol must make its own case.
    handicap = 4 * (-credit).clamp(0, 1.5)
    alone = (shares * (2 * agreement - handicap) - shares.square() * energy).softmax(-1)
    # The frame has one of these shares, or is so plainly impulsive that hardly a symbol strays.
    own = (alone * shares).sum(-1, keepdim=True)
    stray = energy.new_tensor([STRAY] * len(shares) + [STRAY / 100])
    alone, shares = (torch.cat([x, x[..., -1:]], -1) for x in (alone, shares))
    likelihood = (1 - stray) * alone + stray / 4
    prior = 3 * shares * (credit - 1).clamp(-2, 2)
    frame = (likelihood.log().sum(1, keepdim=True) + prior).softmax(-1)
    given_frame = (1 - stray) * alone * shares + stray / 4 * own
    mean = (frame * given_frame / likelihood).sum(-1, keepdim=True)
    return ((mean - 0.2) / 0.6).clamp(0, 1)  # Nearly none is none, and nearly all is all.


def _tone_gains(agreement: Tensor, energy: Tensor, credit: Tensor, real: bool) -> Tensor:
    """A gain [frames, 1, N] of 1, but for the bands where the frame shows a lower one."""
    sums = torch.stack([agreement.sum(1), energy.sum(1)], 1) * (2 if real else 1)
    # Narrow bands catch the skirts of carriers, and wide ones the shapes of pulses.
    bands = torch.stack([around(sums, sums.shape[-1] // share) for share in (32, 12)])
    agreement, energy = bands.split(1, 2)
    fit = agreement / energy.clamp(min=torch.finfo(energy.dtype).eps)
    against = energy * (1 - fit).clamp(min=0).square()
    return torch.where(against > (1.5 * credit).clamp(1.5, 6), fit.clamp(0, 1), 1).amin(0)


def _probe(y: Tensor, real: bool) -> Tensor:
    """Fixed tones [symbols, N] of unit size and scrambled phase; Hermitian if `real`."""
    symbols, size = y.shape[1:]
    modulus = 1_000_003
    index = torch.arange(symbols * size, device=y.device).view(symbols, size) + modulus // 3
    turns = (index.square() % modulus * index % modulus * 618_034 % modulus).to(y.real.dtype)
    probe = torch.polar(torch.ones_like(turns), turns * (2 * math.pi / modulus))
    return to_tones(to_samples(probe).real).sgn() if real else probe

"""The families of `assorted` whose impulses fall on the samples."""

import math

import torch
from torch import Tensor
from torch.nn.functional import pad

from sblnet.core import draws
from sblnet.core.tensors import constant, power
from sblnet.noise.assorted.dice import Dice
from sblnet.noise.bursts import markov_state


class OnGrid(Dice):
    """Complex runs [count, length], and their parts. Levels are over a background of unit power."""

    def white(self, count: int) -> Tensor:
        noise = self.gaussian(count)
        self.change(noise, 0.92, lambda x: x.add_(self.impulses(len(x))))
        return noise

    def shaped(self, count: int) -> Tensor:
        noise = self.gaussian(count)
        self.change(noise, 0.4, lambda x: filtered(x, self.colour(len(x))))
        self.add(noise, [0, 1, 1, 1, 1, 2, 2], self.pulses)
        recorder = (0.5, self.band), (0.5, self.colour)
        self.change(noise, 0.3, lambda x: filtered(x, self.either(len(x), *recorder)))
        self.add(noise, [0, 0, 0, 1, 1, 2, 4], self.carrier)
        self.change(noise, 0.15, self.drifting)
        return noise

    def pulses(self, count: int) -> Tensor:
        pulses = self.either(count, (0.4, self.train), (0.6, self.impulses))
        responses = (0.5, self.ringing), (0.25, self.band), (0.25, self.colour)
        self.change(pulses, 0.75, lambda x: filtered(x, self.either(len(x), *responses)))
        self.change(pulses, 0.3, self.drifting)
        return pulses

    def impulses(self, count: int) -> Tensor:
        """Independent impulses at log-normal levels or at up to three, or bursts."""
        levels = (0.15, self.log_normal), (0.85 * 0.3, self.markov), (0.85 * 0.7, self.mixture)
        return self.gaussian(count).mul_(self.either(count, *levels))

    def log_normal(self, count: int) -> Tensor:
        level = draws.normal((count, self.length), self.generator, self.dtype.to_real())
        spread = self.uniform(count, 1, 2.5) * math.sqrt(0.5)
        return level.mul_(spread).add_(self.uniform(count, -2, 1)).exp_()

    def markov(self, count: int) -> Tensor:
        short, long = self.between(count, 2, 20), self.between(count, 20, 1000)
        length, share = short.where(self.chance(count, 0.7), long), self.between(count, 0.01, 0.35)
        loud = markov_state((count, self.length), share, length, self.generator, self.dtype)
        return loud * self.decibels(count, 10, 35)

    def mixture(self, count: int) -> Tensor:
        rare, dense = self.between(count, 0.001, 0.1), self.uniform(count, 0.06, 0.33)
        rate = rare.where(self.chance(count, 0.4), dense)
        lowest = self.decibels(count, 10, 30).where(
            self.chance(count, 0.9), self.decibels(count, 10, 70)
        )
        # None, one or two more levels, each rarer than the lowest.
        levels = lowest * self.between(2 * count, 1, 50).view(count, 2).sqrt_()
        present = self.uniform(count, 0, 3) >= constant((1, 2), rate)
        shares = self.between(2 * count, 0.02, 1).view(count, 2).mul_(present)
        edges = torch.cat([torch.ones_like(rate), shares], 1).cumsum(1)
        edges = edges * (rate / edges[:, 2:])
        chance = draws.uniform((count, self.length), self.generator, self.dtype)
        steps = torch.cat([lowest, levels], 1).diff(append=torch.zeros_like(rate)).neg_()
        amplitude = torch.zeros_like(chance)
        for edge, step in zip(edges.T, steps.T, strict=True):
            amplitude.addcmul_(chance.clone().lt_(edge[:, None]), step[:, None])
        return amplitude

    def train(self, count: int) -> Tensor:
        """Periodic pulses, as from a switching supply: alike, or each with its own amplitude."""
        frequency = self.between(count, 1 / 400, 1 / 10, double=True)
        ticks = self.cycles(frequency).frac_() < frequency
        alike = draws.phasor(self.uniform(count, double=True) * self.time, self.dtype)
        amplitudes = self.gaussian(count).mul_(self.between(count, 0.02, 3)).add_(alike)
        return amplitudes.mul_(ticks * (self.between(count, 5, 300) * _to_unit(amplitudes)))

    def carrier(self, count: int) -> Tensor:
        """A carrier on or between bins, steady, wandering or keyed."""
        anywhere = self.uniform(count, double=True)
        turns = self.cycles(((64 * anywhere).floor() / 64).where(self.chance(count, 0.2), anywhere))
        self.change(turns, 0.4, self.wandering)
        weak, any_level = self.between(count, 0.1, 30), self.between(count, 0.1, 1000)
        level = weak.where(self.chance(count, 0.8), any_level)
        wave = draws.phasor(turns, self.dtype).mul_(level)
        self.change(wave, 0.25, self.keyed)
        return wave

    def wandering(self, turns: Tensor) -> Tensor:
        linewidth = self.between(len(turns), 1e-6, 1e-2)
        steps = draws.normal(tuple(turns.shape), self.generator, self.dtype.to_real())
        return turns.add_(steps.cumsum(-1).mul_((linewidth / (2 * math.pi)).sqrt_()))

    def keyed(self, wave: Tensor) -> Tensor:
        count = len(wave)
        off = self.cycles(self.between(count, 1e-4, 1 / 200, double=True)).frac_() < 0.3
        return wave.mul_(1 - self.uniform(count, 0.5, 1) * off)

    def drifting(self, runs: Tensor) -> Tensor:
        turns = self.cycles(self.between(len(runs), 1 / 20_000, 1 / 500, double=True))
        swing = turns.frac_().to(self.dtype.to_real()).mul_(2 * math.pi).cos_()
        return runs.mul_(swing.mul_(self.uniform(len(runs), 0.1, 1)).exp_())

    def ringing(self, count: int) -> Tensor:
        """The response of up to three equal poles in a row."""
        order = self.pick(count, (1, 1, 2, 3))
        return poles(self.offset(self.uniform(count)), self.between(count, 0.7, 40), order)

    def band(self, count: int) -> Tensor:
        """A pass band with soft or steep edges."""
        distance = self.offset(self.uniform(count)).abs_().div_(self.uniform(count, 0.04, 0.5))
        falls = distance.log_().mul_(self.pick(count, (2, 2, 4, 16))).clamp_(-30, 4).exp_()
        return falls.neg_().exp_().add_(self.between(count, 1e-3, 0.1))

    def colour(self, count: int) -> Tensor:
        """A smooth spectrum of one, two or five ripples."""
        real = self.dtype.to_real()
        k = torch.arange(1, 6, dtype=real, device=self.time.device)
        depths = draws.normal((count, 5), self.generator, real) * self.uniform(count, 0.2, 1.8) / k
        depths *= k <= self.pick(count, (1, 2, 5))
        ripples = pad(depths * draws.phasor(self.uniform(5 * count).view(count, 5), real), (1, 0))
        return torch.fft.irfft(ripples / 2, self.length, norm="forward").exp_()

    def offset(self, centre: Tensor) -> Tensor:
        """Each bin's distance from a `centre`, from −½ to ½ cycles a sample."""
        distance = (self.time / self.length).to(centre.dtype) - centre
        return distance.sub_(distance.round())

    def cycles(self, frequency: Tensor) -> Tensor:
        """The phase in turns at each sample, from a random start; all in float64."""
        return torch.addcmul(self.uniform(len(frequency), double=True), frequency, self.time)

    def pick(self, count: int, options: tuple[float, ...]) -> Tensor:
        index = self.uniform(count, 0, len(options), double=True).long()
        return constant(options, index, self.dtype.to_real())[index]

    def decibels(self, count: int, low: float, high: float) -> Tensor:
        """An amplitude between two levels in dB."""
        return self.between(count, 10 ** (low / 20), 10 ** (high / 20))


def poles(offset: Tensor, decay: Tensor, order: Tensor) -> Tensor:
    """The response at each `offset` of `order` equal poles, which together last for `decay`."""
    radius, angle = (-order / decay).exp_(), offset.mul_(2 * math.pi)
    real, imag = angle.cos().mul_(-radius).add_(1), angle.sin_().mul_(radius)
    phase = imag.atan2(real).mul_(-order)
    gain = real.square_().addcmul_(imag, imag).log_().mul_(-order / 2).exp_()
    return torch.complex(phase.cos().mul_(gain), phase.sin_().mul_(gain))


def filtered(runs: Tensor, response: Tensor) -> Tensor:
    """`runs` through a circular filter with this `response`, scaled to keep the power."""
    return torch.fft.ifft(torch.fft.fft(runs).mul_(response.mul_(_to_unit(response))))


def _to_unit(runs: Tensor) -> Tensor:
    return power(runs).mean(-1, keepdim=True).rsqrt_()

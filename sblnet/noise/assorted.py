"""Noise whose parameters are drawn afresh for every frame, to train receivers on."""

import math
import random
from dataclasses import dataclass

import torch
from scipy.fft import next_fast_len
from torch import Tensor

from sblnet.core import draws
from sblnet.core.tensors import power
from sblnet.noise.base import Noise, NoiseDraw, as_dtype
from sblnet.noise.bursts import Markov
from sblnet.noise.spectral import Carriers
from sblnet.noise.white import Mixture

_MARGIN = 256  # Filtering is circular; what wraps round falls in here and is dropped.


@dataclass(frozen=True)
class Assorted(Noise):
    """A background with impulses, bursts or pulse trains on it. Every frame has unit power.

    Attributes:
        shaped: the share of frames that also have some of: a coloured background, ringing or
            band-limited pulses, carriers, a recorder's filter, and a drifting level.
    """

    kind = "assorted"
    shaped: float = 0.7

    def __post_init__(self) -> None:
        self._number("shaped", 0, 1)

    def sample(
        self, shape: tuple[int, int], generator: torch.Generator, dtype: torch.dtype
    ) -> NoiseDraw:
        frames, length = shape
        maker = _Maker(next_fast_len(length + _MARGIN), generator, dtype.to_complex())
        runs = [
            maker.shaped() if maker.chance(self.shaped) else maker.white() for _ in range(frames)
        ]
        samples = as_dtype(torch.stack(runs)[:, -length:], dtype)
        return NoiseDraw(samples * power(samples).mean(-1, keepdim=True).rsqrt(), None)


class _Maker:
    """Complex runs of one length. Levels are relative to a background of unit power."""

    def __init__(self, length: int, generator: torch.Generator, dtype: torch.dtype) -> None:
        self.length, self.generator, self.dtype = length, generator, dtype
        self.time = torch.arange(length, dtype=torch.float64, device=generator.device)
        seed = torch.randint(2**62, (), generator=generator, device=generator.device)
        self.dice = random.Random(int(seed))

    def white(self) -> Tensor:
        return self.gaussian() + self.impulses() if self.chance(0.92) else self.gaussian()

    def shaped(self) -> Tensor:
        noise = self.gaussian()
        if self.chance(0.4):
            noise = self.filtered(noise, self.colour())
        for _ in range(self.dice.choice([0, 1, 1, 1, 1, 2, 2])):
            pulses = self.train() if self.chance(0.4) else self.impulses()
            if self.chance(0.75):
                response = self.dice.choice([self.ringing, self.ringing, self.band, self.colour])
                pulses = self.filtered(pulses, response())
            noise = noise + (pulses * self.drift() if self.chance(0.3) else pulses)
        if self.chance(0.3):
            noise = self.filtered(noise, self.dice.choice([self.band, self.colour])())
        for _ in range(self.dice.choice([0, 0, 0, 1, 1, 2, 4])):
            noise = noise + self.carrier()
        return noise * self.drift() if self.chance(0.15) else noise

    def impulses(self) -> Tensor:
        """Independent impulses at up to three levels or at log-normal ones, or bursts."""
        if self.chance(0.15):
            level = self.dice.uniform(1, 2.5) * self.gaussian().real + self.dice.uniform(-2, 1)
            return self.gaussian() * level.exp()
        if self.chance(0.3):
            length = self.between(2, 20) if self.chance(0.7) else self.between(20, 1000)
            bursts = Markov(self.between(0.01, 0.35), length, self.dice.uniform(10, 35))
            return self.above_background(bursts)
        rate = self.between(0.001, 0.1) if self.chance(0.4) else self.dice.uniform(0.06, 0.33)
        levels = [self.between(10, 1000 if self.chance(0.9) else 1e7)]
        levels += [levels[0] * self.between(1, 50) for _ in range(self.dice.randrange(3))]
        shares = [1.0] + [self.between(0.02, 1) for _ in levels[1:]]
        weights = [rate * share / sum(shares) for share in shares]
        return self.above_background(Mixture((1 - rate, *weights), (1, *levels)))

    def above_background(self, noise: Noise) -> Tensor:
        samples, variance = noise.sample((1, self.length), self.generator, self.dtype)
        mixture = noise.mixture()
        assert variance is not None
        assert mixture is not None
        quiet = mixture[1][0]
        return (samples * (variance > 2 * quiet) / math.sqrt(quiet))[0]

    def train(self) -> Tensor:
        """Periodic pulses, as from a switching supply: alike, or each with its own amplitude."""
        period = self.between(10, 400)
        ticks = (self.time / period + self.dice.random()).frac() < 1 / period
        alike = draws.phasor(self.dice.random() * self.time, self.dtype)
        amplitudes = alike + self.between(0.02, 3) * self.gaussian()
        return ticks * amplitudes * self.between(5, 300) * power(amplitudes).mean().rsqrt()

    def carrier(self) -> Tensor:
        """A carrier on or between bins, steady, wandering or keyed."""
        frequency = self.dice.randrange(64) / 64 if self.chance(0.2) else self.dice.random()
        linewidth = self.between(1e-6, 1e-2) if self.chance(0.4) else 0.0
        model = Carriers((frequency,), None, linewidth)
        wave = model.sample((1, self.length), self.generator, self.dtype).samples[0]
        if self.chance(0.25):
            keyed = (self.time / self.between(200, 10_000) + self.dice.random()).frac() < 0.3
            wave = wave * (1 - self.dice.uniform(0.5, 1) * keyed)
        return wave * self.between(0.1, 30 if self.chance(0.8) else 1000)

    def drift(self) -> Tensor:
        turns = self.time / self.between(500, 20_000) + self.dice.random()
        return (self.dice.uniform(0.1, 1) * draws.phasor(turns, self.dtype).real).exp()

    def ringing(self) -> Tensor:
        """The response of up to three equal poles in a row."""
        order = self.dice.choice([1, 1, 2, 3])
        pole = math.exp(-order / self.between(0.7, 40))
        return (1 - pole * draws.phasor(-self.offset(), self.dtype)) ** -order

    def band(self) -> Tensor:
        """A pass band with soft or steep edges."""
        distance = (self.offset().abs() / self.dice.uniform(0.04, 0.5)).clamp(max=10)
        passed = (-(distance ** self.dice.choice([2, 2, 4, 16]))).exp()
        return (passed + self.between(1e-3, 0.1)).to(self.dtype)

    def colour(self) -> Tensor:
        """A smooth spectrum of a few ripples."""
        depth = self.dice.uniform(0.2, 1.8)
        level = sum(
            self.dice.gauss(0, depth / k) * draws.phasor(k * self.offset(), self.dtype).real
            for k in range(1, self.dice.choice([2, 3, 6]))
        )
        return torch.as_tensor(level).exp().to(self.dtype)

    def offset(self) -> Tensor:
        """Each bin's distance from a random centre, from −½ to ½ cycles a sample."""
        return (self.time / self.length + self.dice.random()).frac() - 0.5

    def filtered(self, run: Tensor, response: Tensor) -> Tensor:
        return torch.fft.ifft(torch.fft.fft(run) * response * power(response).mean().rsqrt())

    def gaussian(self) -> Tensor:
        return draws.normal((self.length,), self.generator, self.dtype)

    def between(self, low: float, high: float) -> float:
        """Uniform on a log scale."""
        return low * (high / low) ** self.dice.random()

    def chance(self, probability: float) -> bool:
        return self.dice.random() < probability

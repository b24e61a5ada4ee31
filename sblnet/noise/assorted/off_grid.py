"""The families of `assorted` that arrive as real noise does: between the samples, and ringing."""

import torch
from torch import Tensor

from sblnet.core import draws
from sblnet.noise.assorted.on_grid import OnGrid, filtered, poles
from sblnet.noise.gated import covering
from sblnet.noise.pulses import Sampler, overlap_add
from sblnet.noise.resonances import arrivals

_MOST_CLICKS = 0.03  # A sample.
_MOST_RINGS = 0.006
_BURST_SHARES, _BURST_LENGTHS = (0.01, 0.25), (8, 150)


class OffGrid(OnGrid):
    """More families, for a signal in the `band` of frequencies, and of the given `dtype`."""

    def __init__(
        self, length: int, generator: torch.Generator, dtype: torch.dtype, band: tuple[float, float]
    ) -> None:
        super().__init__(length, generator, dtype)
        self.signal_band = band
        self.sampler = Sampler.for_signal(0, band, dtype)

    def off_grid(self, count: int) -> Tensor:
        noise = self.gaussian(count)
        self.change(noise, 0.15, lambda x: filtered(x, self.colour(len(x))))
        self.add(noise, [1, 1, 1, 2], self.source)
        self.add(noise, [0] * 9 + [1], self.carrier)
        return noise

    def source(self, count: int) -> Tensor:
        return self.either(
            count,
            (0.18, lambda n: self.clicks(n, _MOST_CLICKS)),
            (0.35, self.appliances),
            (0.15, self.bursts),
            (0.27, self.mains),
            (0.05, self.impulses),
        )

    def clicks(self, count: int, most: float) -> Tensor:
        """Pulses of no length, at up to `most` a sample."""
        taps, zero = self.sampler.taps, self.time.new_zeros(1, 1)
        time = self.arrivals(self.between(count, most / 20, most, double=True), most, taps)
        shapes = self.sampler.shapes(self.sampler.spectra(zero, zero), time)
        amplitudes = draws.normal((*time.shape, 1), self.generator, self.dtype)
        runs = overlap_add(shapes.mul_(amplitudes), time.long() - taps, self.length)
        return runs.mul_(self.decibels(count, 20, 45))

    def appliances(self, count: int) -> Tensor:
        """Up to four sources, each with its own resonance."""

        def one(n: int) -> Tensor:
            response = self.resonance(self.between(n, 2, 30), self.pick(n, (1, 1, 1, 2)))
            return filtered(self.clicks(n, _MOST_RINGS), response)

        runs = self.time.new_zeros(count, self.length, dtype=self.dtype)
        self.add(runs, [1, 1, 2, 3, 3, 4], one)
        return runs

    def bursts(self, count: int) -> Tensor:
        """Short bursts at random times, white or coloured."""
        mean = self.between(count, *_BURST_LENGTHS, double=True)
        rate, early = self.between(count, *_BURST_SHARES) / mean, 2 * _BURST_LENGTHS[1]
        start = self.arrivals(rate, _BURST_SHARES[1] / _BURST_LENGTHS[0], early) - early
        lengths = mean * self.uniform(start.numel(), 0.4, 1.6).view(start.shape)
        gate = covering(start, start + lengths, self.length, self.dtype.to_real()).sqrt_()
        noise = self.either(count, (0.5, self.gaussian), (0.5, self.coloured))
        return noise.mul_(gate.mul_(self.decibels(count, 10, 30)))

    def mains(self, count: int) -> Tensor:
        """A coloured burst in each half cycle of the mains, most often after a white spike."""
        phase = self.cycles(self.between(count, 1 / 12_000, 1 / 2000, double=True)).frac_()
        burst = (phase < self.uniform(count, 0.1, 0.45)) * self.decibels(count, 10, 28)
        level = self.decibels(count, 20, 35) * self.chance(count, 0.6)
        spike = (phase > 1 - self.between(count, 0.003, 0.03)) * level
        return self.coloured(count).mul_(burst).add_(self.gaussian(count).mul_(spike))

    def coloured(self, count: int) -> Tensor:
        """Gaussian noise of unit power, from up to three resonances."""

        def one(n: int) -> Tensor:
            decay = self.between(n, 2, 30)
            return filtered(self.gaussian(n), self.resonance(decay, torch.ones_like(decay)))

        runs = self.time.new_zeros(count, self.length, dtype=self.dtype)
        self.add(runs, [1, 2, 2, 3], one)
        return runs.mul_(runs.norm(dim=-1, keepdim=True).reciprocal_() * self.length**0.5)

    def resonance(self, decay: Tensor, order: Tensor) -> Tensor:
        """The response of poles that most often lie in the signal's band."""
        count = len(decay)
        inside = self.uniform(count, *self.signal_band)
        frequency = inside.where(self.chance(count, 0.85), self.uniform(count))
        return poles(self.offset(frequency), decay, order)

    def arrivals(self, rate: Tensor, most: float, early: int) -> Tensor:
        """Poisson times over `early` samples and then the run, at a `rate` [count, 1] to `most`."""
        duration = early + self.length
        time = arrivals(len(rate), duration, most, self.generator)
        return time.mul_(most / rate).clamp_(max=duration)

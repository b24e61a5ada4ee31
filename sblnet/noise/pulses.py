"""Pulses in continuous time: between the samples, ringing, and band-limited by the sampler."""

import math
from dataclasses import dataclass
from functools import partial
from typing import Self

import numpy as np
import torch
from scipy.fft import next_fast_len
from torch import Tensor

from sblnet.core import draws
from sblnet.core.tensors import constant
from sblnet.noise.base import NoiseDraw, as_dtype
from sblnet.noise.covariance import of_pulses
from sblnet.noise.resonances import Resonant, Span, arrivals
from sblnet.noise.white import component

_ROLL_OFF = 0.2  # The sampler's filter is a raised cosine from 0.4 to 0.6 cycles a sample.
_REACH = 16  # Samples to each side in which that filter's response falls by 65 dB.
_DECAYS_KEPT = 8  # A pulse ends 70 dB down.
_MOST_OVERLAPS = 32


@dataclass(frozen=True)
class Pulses(Resonant):
    """Damped sinusoids that start at any instant, with Gaussian amplitudes and any phase.

    Attributes:
        rates: for each source, or for all alike, its mean number of pulses a sample.
        energies_db: likewise the mean energy of its pulses, over that of a background sample.
    """

    kind = "pulses"
    decays: tuple[Span, ...] = ((6.0, 20.0),)
    rates: float | tuple[float, ...] = 0.002
    energies_db: float | tuple[float, ...] = 35.0

    def __post_init__(self) -> None:
        super().__post_init__()
        for name in ("rates", "energies_db"):
            self._keep(name, self._for_each_source(name))
        self._numbers("rates", 0, 1, strict=True)
        self._numbers("energies_db", -100, 100, unit="dB")
        if (overlaps := np.sum(self.rates) * _taps(self._longest())) > _MOST_OVERLAPS:
            raise ValueError(
                f"at these rates and decays, {overlaps:.0f} {self.kind} overlap at each sample, "
                f"and the limit is {_MOST_OVERLAPS}; such noise is Gaussian, so use `coloured`"
            )

    def background_power(self) -> float:
        return 1 / (1 + float(np.dot(self.rates, self._energies())))

    def sample(
        self, shape: tuple[int, int], generator: torch.Generator, dtype: torch.dtype
    ) -> NoiseDraw:
        sampler = Sampler.for_signal(self._longest(), self._band(), dtype)
        (frames, length), taps, rate = shape, sampler.taps, float(np.sum(self.rates))
        background = self.background_power()
        spectra = sampler.spectra(*self.resonances(frames, generator))
        levels = np.sqrt(background * self._energies())
        spectra = spectra * constant(levels[:, None], spectra, dtype.to_real())

        time = arrivals(frames, length + taps, rate, generator)  # Earlier pulses reach in.
        chance = draws.uniform(tuple(time.shape), generator, dtype)
        source = component(chance, tuple(np.divide(self.rates, rate).tolist())).long()
        spectra = spectra.gather(1, source[..., None].expand(-1, -1, spectra.shape[-1]))
        shapes, first = sampler.shapes(spectra, time), time.long() - taps

        amplitudes = draws.normal((*time.shape, 1), generator, dtype.to_complex())
        pulses = overlap_add(draws.product(shapes, amplitudes), first, length)
        floor = draws.normal(shape, generator, dtype).mul_(math.sqrt(background))
        drawn = NoiseDraw(floor.add_(as_dtype(pulses, dtype)), None)
        return drawn.with_covariance(partial(of_pulses, background, first, shapes))

    def _energies(self) -> np.ndarray:
        return 10 ** (np.asarray(self.energies_db) / 10)


@dataclass(frozen=True)
class Clicks(Pulses):
    """Pulses far shorter than a sample, so that they take the shape of the sampler's filter."""

    kind = "clicks"
    decays: tuple[Span, ...] = (0.0,)
    rates: float | tuple[float, ...] = 0.01
    energies_db: float | tuple[float, ...] = 40.0


@dataclass(frozen=True)
class Appliances(Pulses):
    """Three sources, each with a resonance of its own."""

    kind = "appliances"
    decays: tuple[Span, ...] = ((6.0, 20.0),) * 3


@dataclass(frozen=True)
class Sampler:
    """What an anti-aliasing filter and a converter make of continuous pulses.

    Attributes:
        taps: the samples that hold one pulse.
        centre: the middle of the filter's band, in cycles a sample.
        dtype: the precision.
    """

    taps: int
    centre: float
    dtype: torch.dtype

    @classmethod
    def for_signal(cls, decay: float, band: tuple[float, float], dtype: torch.dtype) -> Self:
        """That for pulses of up to this `decay`. A complex receiver tunes to the band's middle."""
        return cls(_taps(decay), sum(band) / 2 if dtype.is_complex else 0.0, dtype)

    def spectra(self, frequency: Tensor, decay: Tensor) -> Tensor:
        """Resonances [...] behind the filter: spectra [..., bins] of unit mean energy."""
        grid = self._bins() / self.taps
        edge = (np.abs(grid - grid.mean()) - (1 - _ROLL_OFF) / 2) / _ROLL_OFF
        passed = constant(np.cos(np.pi / 2 * edge.clip(0, 1)) ** 2, frequency, frequency.dtype)
        # Of a frequency's aliases, the one that the filter passes is meant.
        frequency = frequency - (frequency - self.centre).round()
        detuning = constant(grid, frequency, frequency.dtype) - frequency[..., None]
        # exp(j2πft − t/decay) from t = 0 on has the spectrum 1/(1 + jx).
        x = 2 * math.pi * decay[..., None] * detuning
        gain = passed / (1 + x.square())
        gain = gain * (gain * passed).sum(-1, keepdim=True).div(self.taps).rsqrt()
        return torch.complex(gain, -gain * x).to(self.dtype.to_complex())

    def shapes(self, spectra: Tensor, time: Tensor) -> Tensor:
        """The samples [..., taps] of pulses whose start is the fraction of `time` [...] late."""
        bins, real = self._bins(), self.dtype.to_real()
        delay = (time.frac() + _REACH).to(real)[..., None]
        turns = delay * constant(-bins / self.taps, spectra, real)
        spectra = draws.product(spectra, draws.phasor(turns, self.dtype))
        # Sampling folds the filter's skirts onto each other.
        folded = spectra[..., : self.taps].roll(int(bins[0]), -1)
        aliases = constant(bins[self.taps :] % self.taps, spectra)
        return torch.fft.ifft(folded.index_add_(-1, aliases, spectra[..., self.taps :]))

    def _bins(self) -> np.ndarray:
        """The filter's band, in steps of 1/taps."""
        half = int(self.taps * (1 + _ROLL_OFF) / 2)
        return round(self.centre * self.taps) + np.arange(-half, half + 1)


def _taps(decay: float) -> int:
    return int(next_fast_len(2 * _REACH + math.ceil(_DECAYS_KEPT * decay)))


def overlap_add(pulses: Tensor, first: Tensor, length: int) -> Tensor:
    """Runs [frames, length] of `pulses` [frames, count, T] placed at `first`, from −T to length."""
    taps = pulses.shape[-1]
    places = first[..., None] + torch.arange(taps, 2 * taps, device=first.device)
    runs = pulses.new_zeros(len(pulses), length + 2 * taps)
    return runs.scatter_add_(1, places.flatten(1), pulses.flatten(1))[:, taps:-taps]

"""Gaussian noise, white or coloured, that is switched on in bursts over a white background."""

import math
from dataclasses import dataclass
from functools import partial

import torch
from scipy.fft import next_fast_len
from torch import Tensor

from sblnet.core import draws
from sblnet.core.convolution import long_fft
from sblnet.noise.base import NoiseDraw, as_dtype, gaussian_given
from sblnet.noise.covariance import of_bursts
from sblnet.noise.mains_cycle import Cyclostationary
from sblnet.noise.resonances import Resonant, Span, arrivals, check_span, ends

_DECAYS_APART = 10  # The ends of a circular run are correlated by e⁻¹⁰.


@dataclass(frozen=True)
class Gated(Resonant):
    """Bursts whose power is shared equally by the resonances. A subclass implements `levels`."""

    def levels(
        self, shape: tuple[int, int], generator: torch.Generator, dtype: torch.dtype
    ) -> tuple[Tensor, Tensor]:
        """The power [frames, samples] of the bursts, and of the white noise, at the real `dtype`.

        Both are in units of the background.
        """
        raise NotImplementedError

    def background_power(self) -> float:
        raise NotImplementedError

    def sample(
        self, shape: tuple[int, int], generator: torch.Generator, dtype: torch.dtype
    ) -> NoiseDraw:
        levels = self.levels(shape, generator, dtype.to_real())
        bursts, white = (level * self.background_power() for level in levels)
        if not (longest := self._longest()):
            return gaussian_given(bursts + white, generator, dtype)
        frequency, decay = self.resonances(shape[0], generator)
        size = next_fast_len(shape[1] + math.ceil(_DECAYS_APART * longest))
        spectrum = draws.normal((shape[0], size), generator, dtype.to_complex())
        spectrum *= density(frequency, decay, size, dtype).mean(1).mul_(size).sqrt_()
        coloured = as_dtype(long_fft(spectrum, size, inverse=True)[:, : shape[1]], dtype)
        gate = bursts.sqrt_()
        drawn = NoiseDraw(gaussian_given(white, generator, dtype).samples + gate * coloured, None)
        return drawn.with_covariance(partial(of_bursts, white, gate, frequency, decay))


@dataclass(frozen=True)
class Bursts(Gated):
    """Short bursts at random times. They are white unless they are given `decays`.

    Attributes:
        rate: the mean number of bursts a sample. Those that overlap add.
        length: samples, or [low, high] to draw it for each burst.
        level_db: the power of a burst over that of the background.
    """

    kind = "bursts"
    rate: float = 0.002
    length: Span = (10.0, 50.0)
    level_db: float = 25.0

    def __post_init__(self) -> None:
        super().__post_init__()
        self._number("rate", 0, 1, strict=True)
        self._keep("length", check_span(f"{self.kind} length", self.length, 1, 1e6))
        self._number("level_db", -100, 100, unit="dB")

    def background_power(self) -> float:
        return 1 / (1 + self.rate * sum(ends(self.length)) / 2 * 10 ** (self.level_db / 10))

    def levels(
        self, shape: tuple[int, int], generator: torch.Generator, dtype: torch.dtype
    ) -> tuple[Tensor, Tensor]:
        (frames, length), (shortest, longest) = shape, ends(self.length)
        start = arrivals(frames, length + longest + 1, self.rate, generator) - longest
        chance = draws.uniform(tuple(start.shape), generator, torch.float64)
        active = covering(start, start + shortest + (longest - shortest) * chance, length, dtype)
        return active.mul_(10 ** (self.level_db / 10)), active.new_ones(()).expand(shape)


@dataclass(frozen=True)
class Mains(Gated, Cyclostationary):
    """In each half of a mains cycle, a white spike and then a long coloured burst.

    A frame starts at a random point of the cycle.

    Attributes:
        share: the part of the half cycle that the burst lasts.
        level_db: its power over that of the background.
        spike_share: the part that the spike lasts.
        spike_db: its power over that of the background.
        mains: Hz.
        sample_rate: Hz. Left out, it is that of the link, and outside a link that of `lin2013`.
    """

    kind = "mains"
    decays: tuple[Span, ...] = (12.0, 12.0)
    share: float = 0.29
    level_db: float = 20.0
    spike_share: float = 0.01
    spike_db: float = 30.0
    mains: float = 60.0
    sample_rate: float | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        self._number("share", 0, 1)
        self._number("level_db", -100, 100, unit="dB")
        self._number("spike_share", 0, 1)
        self._number("spike_db", -100, 100, unit="dB")
        self._check_cycle()

    def background_power(self) -> float:
        burst, spike = 10 ** (self.level_db / 10), 10 ** (self.spike_db / 10)
        return 1 / (1 + self.share * burst + self.spike_share * spike)

    def levels(
        self, shape: tuple[int, int], generator: torch.Generator, dtype: torch.dtype
    ) -> tuple[Tensor, Tensor]:
        phase = self._phase(shape, generator)
        bursts = (phase < self.share).to(dtype).mul_(10 ** (self.level_db / 10))
        spikes = (phase >= 1 - self.spike_share).to(dtype).mul_(10 ** (self.spike_db / 10))
        return bursts, spikes.add_(1)


def covering(start: Tensor, stop: Tensor, length: int, dtype: torch.dtype) -> Tensor:
    """How many of the intervals [frames, count] cover each sample: [frames, length]."""
    edges = torch.stack([start, stop]).clamp_(0, length).long()
    steps = torch.zeros(2, len(start), length + 1, dtype=dtype, device=start.device)
    rises, falls = steps.scatter_add_(2, edges, torch.ones_like(edges, dtype=dtype))
    return (rises - falls)[:, :length].cumsum(-1)


def density(frequency: Tensor, decay: Tensor, size: int, dtype: torch.dtype) -> Tensor:
    """The power [..., size] in each bin of one-pole resonances [...], 1 on average."""
    radius = (-1 / decay).exp().to(dtype.to_real())[..., None]
    bins = torch.arange(size, dtype=radius.dtype, device=radius.device) * (math.pi / size)
    distance = (bins - math.pi * frequency.to(radius.dtype)[..., None]).sin_().square_()
    return (1 - radius.square()) / distance.mul_(4 * radius).add_((1 - radius).square())

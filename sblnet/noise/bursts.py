"""Gaussian noise whose level stays raised for many samples."""

import math
from dataclasses import dataclass

import torch
from torch import Tensor

from sblnet.core import draws
from sblnet.core.convolution import filtered
from sblnet.core.tensors import constant
from sblnet.noise.base import Components, Noise, NoiseDraw, gaussian_given, unit_power
from sblnet.noise.mains_cycle import Cyclostationary
from sblnet.noise.white import component, look_up

_POLES = 0.1, 0.3  # Of the first and the last region of `Cyclo`, unless they are given.
_SETTLED = 1e-4  # A region's filter is cut where the slowest pole has fallen to this.


@dataclass(frozen=True)
class Markov(Noise):
    """White noise that a two-state Markov chain switches between quiet and bursts.

    Attributes:
        share: the fraction of samples in bursts.
        length: the mean length of a burst, in samples.
        level_db: the power in a burst over that of the background.
    """

    kind = "markov"
    share: float = 0.05
    length: float = 8.0
    level_db: float = 25.0

    def __post_init__(self) -> None:
        self._number("share", 0, 0.99, strict=True)
        self._number("length", 1 / (1 - self.share))  # Independent samples make runs this long.
        self._number("level_db", 0, 200, unit="dB")

    def mixture(self) -> Components:
        return unit_power((1 - self.share, self.share), (1, 10 ** (self.level_db / 10)))

    def sample(
        self, shape: tuple[int, int], generator: torch.Generator, dtype: torch.dtype
    ) -> NoiseDraw:
        loud = markov_state(shape, self.share, self.length, generator, dtype)
        return gaussian_given(look_up(self.mixture()[1], loud.int(), loud), generator, dtype)


@dataclass(frozen=True)
class Cyclo(Cyclostationary):
    """Cyclostationary noise: one white source through a filter that changes with the mains.

    Half a mains cycle is divided into regions, each with its level and its one-pole low-pass
    shape. A frame starts at a random point of the cycle.

    Attributes:
        shares: the relative length of each region.
        levels_db: the power in each region.
        poles: the correlation of neighbouring samples in each region; 0 is white. Left out, they
            rise evenly from 0.1 in the first region to 0.3 in the last.
        mains: Hz.
        sample_rate: Hz. Left out, it is that of the link, and outside a link that of `lin2013`.
    """

    kind = "cyclo"
    shares: tuple[float, ...] = (0.7, 0.29, 0.01)
    levels_db: tuple[float, ...] = (0.0, 20.0, 30.0)
    poles: tuple[float, ...] | None = None
    mains: float = 60.0
    sample_rate: float | None = None

    def __post_init__(self) -> None:
        self._numbers("shares", 0, strict=True)
        self._numbers("levels_db", -200, 200, like="shares", unit="dB")
        if self.poles is not None:
            self._numbers("poles", -0.99, 0.99, like="shares")
        self._check_cycle()

    def mixture(self) -> Components:
        return unit_power(self.shares, tuple(10 ** (level / 10) for level in self.levels_db))

    def sample(
        self, shape: tuple[int, int], generator: torch.Generator, dtype: torch.dtype
    ) -> NoiseDraw:
        (frames, length), (weights, variances) = shape, self.mixture()
        phase = self._phase(shape, generator)
        region = component(phase.to(dtype.to_real()), weights)

        poles = self.poles or tuple(torch.linspace(*_POLES, len(weights)).tolist())
        settling = math.ceil(math.log(_SETTLED) / math.log(max(0.1, *map(abs, poles))))
        source = draws.normal((frames, length + settling - 1), generator, dtype)
        lags = torch.arange(settling, dtype=torch.int32, device=generator.device)
        taps = constant(poles, source, dtype.to_real())[:, None] ** lags
        shaped = filtered(source, taps[:, None] / taps.norm(dim=-1)[:, None, None])
        variance = look_up(variances, region, source.real)
        return NoiseDraw(shaped.gather(0, region[None].long())[0] * variance.sqrt(), variance)


def markov_state(
    shape: tuple[int, int],
    share: float | Tensor,
    length: float | Tensor,
    generator: torch.Generator,
    dtype: torch.dtype,
) -> Tensor:
    """1 in the bursts of a two-state chain, and else 0. Its keys may be tensors [frames, 1]."""
    # The chain either keeps its state or draws it afresh, so a sample has the state of the
    # latest fresh draw, and no loop over time is needed.
    renewal, chance = draws.uniform((2, *shape), generator, dtype)
    fresh = renewal < 1 / (length * (1 - share))
    latest = (fresh * torch.arange(shape[1], device=generator.device)).cummax(-1).values
    return chance.gather(-1, latest).ge_(1 - share)

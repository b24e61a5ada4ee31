"""What pulses and bursts share: sources that each ring at a frequency, and arrive at random."""

import math
from dataclasses import dataclass, replace
from numbers import Real
from typing import Any, Self

import torch
from torch import Tensor

from sblnet.core import draws, ranges
from sblnet.core.options import check_number
from sblnet.core.specs import listed
from sblnet.core.tensors import constant
from sblnet.link import waveform
from sblnet.link.channel import band_of
from sblnet.link.ofdm import Ofdm
from sblnet.noise.base import Noise

Span = float | tuple[float, float]
"""A number, or the ends of a range from which it is drawn evenly."""

BAND_WITHOUT_A_LINK = (0.05, 0.45)
_LONGEST_DECAY = 1e4


@dataclass(frozen=True)
class Resonant(Noise):
    """Noise from sources with one resonance each, on a white background.

    An entry of `decays` or `frequencies` is a number, or [low, high] to draw it for each frame.

    Attributes:
        decays: for each source, the samples in which its ringing falls by a factor e. At 0 it has
            no resonance.
        frequencies: theirs, in cycles a sample. Left out, each is drawn from `band`.
        band: the lowest and highest frequency of the signal. Left out, it is that of the link.
    """

    decays: tuple[Span, ...] = (0.0,)
    frequencies: tuple[Span, ...] | None = None
    band: tuple[float, float] | None = None

    def __post_init__(self) -> None:
        decays = self._entries("decays")
        self._keep(
            "decays", tuple(check_span(f"{self.kind} decays", x, 0, _LONGEST_DECAY) for x in decays)
        )
        if self.frequencies is not None:
            given = self._for_each_source("frequencies")
            self._keep(
                "frequencies",
                tuple(check_span(f"{self.kind} frequencies", x, -1, 1) for x in given),
            )
        if self.band is not None:
            self._keep("band", ends(check_span(f"{self.kind} band", self.band, -1, 1)))

    def on_link(self, ofdm: Ofdm) -> Self:
        return replace(self.at_rate(waveform.sample_rate(ofdm)), band=self.band or band_of(ofdm))

    def resonances(self, frames: int, generator: torch.Generator) -> tuple[Tensor, Tensor]:
        """The frequency and the decay of each source in each frame, float64 [frames, sources]."""
        frequencies = self.frequencies or (self._band(),) * len(self.decays)
        chance = draws.uniform((frames, 2, len(self.decays)), generator, torch.float64)
        spans = [[ends(x) for x in row] for row in (frequencies, self.decays)]
        low, high = constant(spans, chance, chance.dtype).unbind(-1)
        drawn = low + (high - low) * chance
        return drawn[:, 0], drawn[:, 1]

    def _longest(self) -> float:
        return max(ends(decay)[1] for decay in self.decays)

    def _band(self) -> tuple[float, float]:
        return self.band or BAND_WITHOUT_A_LINK

    def _for_each_source(self, name: str) -> list[Any]:
        """The field `name` as a list with an entry for each source; a lone number serves all."""
        values = self._entries(name)
        if len(values) not in (1, count := len(self.decays)):
            raise ValueError(
                f"{self.kind} has {len(values)} {name} for {count} decays; there is one entry for "
                "each source, so a range needs brackets of its own"
            )
        return values * (count // len(values))

    def _entries(self, name: str) -> list[Any]:
        value = getattr(self, name)
        return [value] if isinstance(value, str | Real) else listed(f"{self.kind} {name}", value)


def check_span(name: str, value: Any, low: float, high: float) -> Span:
    """`value` as a `Span` from `low` to `high`, or a ValueError."""
    pair = [check_number(name, x, low, high) for x in ranges.ends(value)]
    if len(pair) != 2 or pair[0] > pair[1]:
        raise ValueError(f"a range of {name} must be [lowest, highest], not {pair}")
    return pair[0] if pair[0] == pair[1] else (pair[0], pair[1])


def ends(span: Span) -> tuple[float, float]:
    """The lowest and highest value of a span."""
    return span if isinstance(span, tuple) else (span, span)


def arrivals(frames: int, duration: float, rate: float, generator: torch.Generator) -> Tensor:
    """The rising times, float64 [frames, count], of a Poisson process of `rate` a sample.

    The count is fixed, so that no device is waited for. It is large enough that the times pass
    `duration` in all but one run in a billion, and those that do are held at `duration`.
    """
    mean = rate * duration
    count = math.ceil(mean + 6 * math.sqrt(mean) + 7)
    gaps = draws.uniform((frames, count), generator, torch.float64).neg_().log1p_()
    return gaps.cumsum(-1).div_(-rate).clamp_(max=duration)

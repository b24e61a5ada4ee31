"""The randomised family of links that a network is trained on."""

import math
import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, TypeVar

import torch

from sblnet.core import draws
from sblnet.core.limits import check_fft_size
from sblnet.core.names import check_name
from sblnet.core.ranges import ends
from sblnet.core.specs import ADDED, Model, listed
from sblnet.evaluation.plan import layout_fields, layout_of
from sblnet.evaluation.scenario import Batch, Scenario
from sblnet.link.channel import Channel, Flat, channel_model
from sblnet.link.code import Code
from sblnet.link.constellation import COHERENT, DIFFERENTIAL
from sblnet.link.front_end import FrontEnd, front_end_model
from sblnet.link.ofdm import Ofdm
from sblnet.link.presets import PRESETS
from sblnet.noise.base import Noise, NoiseDraw
from sblnet.noise.level import SNR_OVER
from sblnet.noise.table import NOISES, noise_model

T = TypeVar("T")
SHORTEST_CODEWORD = 64
_RANDOM = ("random", "random-real")
_PILOT_SPACINGS = (None, None, None, 4, 8, 12)  # Half of the random layouts have no pilots.
_USUAL_FFT_SIZE = 128  # That of which a draw has `frames` frames.
_DB_PER_BIT = 3


@dataclass(frozen=True)
class Family(Model):
    """A recipe's `data` section. Each draw picks evenly from every list and range.

    Attributes:
        noise: one or a list of anything that `noise_model` takes, a recording included.
            Each frame picks its own.
        channels: one or a list of anything that `channel_model` takes.
        layouts: names of presets; "random" or "random-real" for a band of data tones at a random
            place, half of the time with pilots; or an `Ofdm`, itself or as a mapping of its fields.
        fft_sizes: those of the random layouts.
        data_share: the lowest and highest share of the tones that carry data in a random layout.
        modulations: those of every named layout but a differential preset, which keeps its own.
        snr_db: the lowest and highest SNR for QPSK, drawn for each frame. It is raised by 3 dB for
            each further bit that a tone carries.
        coded: the share of the draws that are coded, with the decoder in the receiver's loop.
        coded_snr_db: `snr_db` for those.
        snr_over: as in `Scenario`. Each frame's background is measured, so that with "background"
            or "n0" one range suits noise of every kind.
        symbols: OFDM symbols in a frame.
        stretch: factors on `symbols`.
        frames: frames in a draw; they share a layout and a kind of channel.
        front_ends: one or a list of `Scenario`'s `front_end`; null stands for none.
    """

    kind = "data"
    noise: tuple[Noise, ...] = (NOISES["gm"], NOISES["mca"])
    channels: tuple[Channel, ...] = (Flat(),)
    layouts: tuple[str | Ofdm, ...] = ("lin2013",)
    fft_sizes: tuple[int, ...] = (128,)
    data_share: tuple[float, ...] = (0.3, 0.8)
    modulations: tuple[str, ...] = ("qpsk",)
    snr_db: tuple[float, ...] = (-14.0, 2.0)
    coded: float = 0.0
    coded_snr_db: tuple[float, ...] = (-20.0, -8.0)
    snr_over: str = "total"
    symbols: int = 25
    stretch: tuple[float, ...] = (1.0,)
    frames: int = 4
    front_ends: tuple[FrontEnd | None, ...] = field(default=(None,), metadata=ADDED)

    def __post_init__(self) -> None:
        for name in ("noise", "channels", "layouts", "fft_sizes", "modulations"):
            self._keep(name, tuple(_one_or_more(f"data {name}", getattr(self, name))))
        self._keep("noise", tuple(map(noise_model, self.noise)))
        self._keep("channels", tuple(map(channel_model, self.channels)))
        given = _one_or_more("data front_ends", self.front_ends or [None])
        self._keep("front_ends", tuple(map(front_end_model, given)))
        self._range("data_share", 0, 0.95)
        self._range("snr_db", -100, 100, "dB")
        self._range("coded_snr_db", -100, 100, "dB")
        self._number("coded", 0, 1)
        self._whole("symbols", 1, 10_000)
        self._numbers("stretch", 0, 100, strict=True)
        self._name("snr_over", SNR_OVER)
        self._whole("frames", 1, 10_000)
        sizes = (check_fft_size("data fft_sizes", size, 16, 2**14) for size in self.fft_sizes)
        self._keep("fft_sizes", tuple(sizes))
        self._keep("layouts", tuple(map(_checked_layout, self.layouts)))
        known = [*COHERENT, *DIFFERENTIAL]
        modulations = (check_name("modulation", x, known) for x in self.modulations)
        self._keep("modulations", tuple(modulations))
        # A layout that fails must do so now, not at whichever step first draws it.
        layouts = self.fixed_layouts()
        for name in [x for x in _RANDOM if x in self.layouts]:
            layouts.append(_band(min(self.fft_sizes), range(1, 2), (), "qpsk", name != "random"))
        for ofdm in layouts:
            for channel in self.channels:
                channel.check(ofdm)
            for front_end in filter(None, self.front_ends):
                front_end.taps(ofdm)

    def spec(self) -> dict[str, Any]:
        layouts = [x if isinstance(x, str) else layout_fields(x) for x in self.layouts]
        return super().spec() | {"layouts": layouts}

    def fixed_layouts(self) -> list[Ofdm]:
        """Every layout that can be drawn, once each, but for the random ones."""
        fixed = [x for x in self.layouts if x not in _RANDOM]
        return list(dict.fromkeys(_modulated(x, y) for x in fixed for y in self.modulations))

    def most_samples(self) -> int:
        """The time samples of the largest draw."""
        sizes = [ofdm.fft_size for ofdm in self.fixed_layouts()]
        sizes += self.fft_sizes if {*self.layouts} & {*_RANDOM} else ()
        return max(math.prod(self._shape(x, n)) * n for x in self.stretch for n in sizes)

    def only_layout(self) -> Ofdm | None:
        """The layout of every draw; None if they differ."""
        fixed = self.fixed_layouts()
        return fixed[0] if len(fixed) == 1 and not {*self.layouts} & {*_RANDOM} else None

    def draw(
        self, generator: torch.Generator, code: Code | None = None, stable: bool = False
    ) -> tuple[Scenario, Batch]:
        """One link, and frames sent over it. If it is coded, `code` replaces the usual one.

        A `stable` draw takes its random numbers in the order of every release, which is slower.
        """
        ofdm, stretch = self._layout(generator), _pick(self.stretch, generator)
        frames, symbols = self._shape(stretch, ofdm.fft_size)
        channel = _pick(self.channels, generator)
        coded = self.coded and draws.uniform((), generator, torch.float64) < self.coded
        fits = symbols * ofdm.bits_per_symbol >= SHORTEST_CODEWORD
        code = (code or Code()) if coded and fits else None
        front_end = _pick(self.front_ends, generator) if any(self.front_ends) else None
        link = (ofdm, _OneOf(self.noise, stable), channel, code, symbols)
        scenario = Scenario(*link, front_end=front_end, snr_over=self.snr_over)
        low, high = self.snr_db if code is None else self.coded_snr_db
        snr_db = low + (high - low) * draws.uniform((frames,), generator, torch.float64)
        batch = scenario.draw(frames, snr_db + db_over_qpsk(ofdm), generator)
        return scenario, batch

    def _shape(self, stretch: float, size: int) -> tuple[int, int]:
        # Longer or larger frames come in smaller numbers, so that every draw costs about the same.
        frames = math.ceil(self.frames / max(1, stretch * size / _USUAL_FFT_SIZE))
        return frames, math.ceil(self.symbols * stretch)

    def _layout(self, generator: torch.Generator) -> Ofdm:
        name, modulation = _pick(self.layouts, generator), _pick(self.modulations, generator)
        if name not in _RANDOM:
            return _modulated(name, modulation)
        size, real = _pick(self.fft_sizes, generator), name == "random-real"
        bins = range(1, size // 2) if real else range(size)
        low, high = (max(1, int(share * len(bins))) for share in self.data_share)
        count = _pick(range(low, high + 1), generator)
        band = bins[_pick(range(len(bins) - count + 1), generator) :][:count]
        spacing = _pick(_PILOT_SPACINGS, generator)
        return _band(size, band, band[1::spacing] if spacing else (), modulation, real)

    def _range(self, name: str, low: float, high: float, unit: str = "") -> None:
        self._keep(name, ends(getattr(self, name)))
        self._numbers(name, low, high, unit=unit)
        both = getattr(self, name)
        if len(both) != 2 or both[0] > both[1]:
            raise ValueError(f"data {name} must be [lowest, highest], not {list(both)}")


@dataclass(frozen=True)
class _OneOf(Noise):
    """Each frame from one of `parts`: in their order if `by_frame`, and else part by part."""

    parts: tuple[Noise, ...]
    by_frame: bool

    def on_link(self, ofdm: Ofdm) -> "_OneOf":
        return replace(self, parts=tuple(part.on_link(ofdm) for part in self.parts))

    def sample(
        self, shape: tuple[int, int], generator: torch.Generator, dtype: torch.dtype
    ) -> NoiseDraw:
        # A part that is listed twice still draws all its frames in one call.
        picks = [self.parts.index(_pick(self.parts, generator)) for _ in range(shape[0])]
        samples = torch.empty(shape, dtype=dtype, device=generator.device)
        variance, is_known = torch.empty_like(samples.real), True
        calls = [[at for at, x in enumerate(picks) if x == pick] for pick in sorted(set(picks))]
        for frames in [[at] for at in range(shape[0])] if self.by_frame else calls:
            run = self.parts[picks[frames[0]]].sample((len(frames), shape[1]), generator, dtype)
            samples[frames] = run.samples.to(dtype)
            if is_known := is_known and run.variance is not None:
                variance[frames] = run.variance.to(variance)
        return NoiseDraw(samples, variance if is_known else None)


def db_over_qpsk(ofdm: Ofdm) -> int:
    """How far the SNRs that a recipe gives for QPSK are raised for the modulation of `ofdm`."""
    return _DB_PER_BIT * (ofdm.constellation.bits - 2)


def _checked_layout(layout: Any) -> str | Ofdm:
    if isinstance(layout, Ofdm | Mapping):
        return layout_of(layout)
    return check_name("layout", layout, [*_RANDOM, *PRESETS])


def _modulated(layout: str | Ofdm, modulation: str) -> Ofdm:
    if isinstance(layout, Ofdm):
        return layout
    preset = Ofdm.preset(layout)
    return preset if preset.differential else replace(preset, modulation=modulation)


def _band(size: int, band: range, pilots: Sequence[int], modulation: str, real: bool) -> Ofdm:
    data = [tone for tone in band if tone not in pilots]
    return Ofdm(
        size, data, pilot_tones=pilots, modulation=modulation, cyclic_prefix=size // 4, real=real
    )


def _pick(options: Sequence[T], generator: torch.Generator) -> T:
    index = torch.randint(len(options), (), generator=generator, device=generator.device)
    return options[int(index)]


def _one_or_more(name: str, value: Any) -> list[Any]:
    single = isinstance(value, str | int | os.PathLike | Mapping | Model | Ofdm)
    return [value] if single else listed(name, value)

"""Channels that are constant over a frame, by their response at each tone."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import torch
from torch import Tensor

from sblnet.core import draws
from sblnet.core.names import check_name
from sblnet.core.specs import Model, from_spec, listed
from sblnet.core.tensors import constant
from sblnet.core.text import shown
from sblnet.link import waveform
from sblnet.link.ofdm import Ofdm

_STRONGEST_TAP = 1e15
"""Its square is still finite in single precision."""


@dataclass(frozen=True)
class Channel(Model):
    """A linear channel. A subclass implements `delay` and `response`."""

    def delay(self, ofdm: Ofdm) -> float:
        """Samples from the first echo to the last."""
        raise NotImplementedError

    def response(
        self, ofdm: Ofdm, frames: int, generator: torch.Generator, dtype: torch.dtype
    ) -> Tensor:
        """The complex gain of each bin, [frames or 1, N]; Hermitian for a real signal."""
        raise NotImplementedError

    def check(self, ofdm: Ofdm) -> None:
        """Raise a ValueError unless this channel acts on each tone of `ofdm` by itself."""
        if (delay := self.delay(ofdm)) > (prefix := waveform.usable_prefix(ofdm)):
            raise ValueError(
                f"the channel's echoes last {delay:.4g} samples, but the usable cyclic prefix is "
                f"only {prefix}, so symbols would interfere; lengthen cyclic_prefix or shorten "
                "the channel"
            )

    def draw(
        self,
        ofdm: Ofdm,
        frames: int,
        generator: torch.Generator,
        dtype: torch.dtype = torch.complex64,
    ) -> Tensor:
        """The response h [frames or 1, 1, N], on the device of `generator`."""
        self.check(ofdm)
        return self.response(ofdm, frames, generator, dtype)[:, None]


@dataclass(frozen=True)
class Flat(Channel):
    """A gain of one at every tone."""

    kind = "flat"

    def delay(self, ofdm: Ofdm) -> float:
        return 0

    def response(
        self, ofdm: Ofdm, frames: int, generator: torch.Generator, dtype: torch.dtype
    ) -> Tensor:
        return torch.ones(1, ofdm.fft_size, dtype=dtype, device=generator.device)


@dataclass(frozen=True)
class Taps(Channel):
    """A fixed impulse response, a sample apart, used as given. Complex taps may be text: "1-2j"."""

    kind = "taps"
    taps: tuple[complex, ...]

    def __post_init__(self) -> None:
        given = listed("channel taps", self.taps)
        try:
            taps = tuple(complex(x.replace(" ", "") if isinstance(x, str) else x) for x in given)
        except (TypeError, ValueError, OverflowError):
            taps = ()
        if not any(taps) or not all(abs(tap) < _STRONGEST_TAP for tap in taps):
            raise ValueError(
                f"channel taps must be finite numbers under {_STRONGEST_TAP:g}, "
                f"not all zero; got {shown(given)}"
            )
        self._keep("taps", taps)

    def delay(self, ofdm: Ofdm) -> float:
        return max(index for index, tap in enumerate(self.taps) if tap)

    def check(self, ofdm: Ofdm) -> None:
        super().check(ofdm)
        if ofdm.real and any(tap.imag for tap in self.taps):
            raise ValueError("a real signal needs real channel taps")

    def response(
        self, ofdm: Ofdm, frames: int, generator: torch.Generator, dtype: torch.dtype
    ) -> Tensor:
        return _spectrum(constant([self.taps], draws.on(generator), dtype), ofdm)


@dataclass(frozen=True)
class Multipath(Channel):
    """Independent Gaussian taps, drawn for each frame, with unit total power on average.

    Attributes:
        length: the number of taps, a sample apart. They are real for a real signal.
        decay: the samples in which their mean power falls by a factor e.
    """

    kind = "multipath"
    length: int = 8
    decay: float = 2.0

    def __post_init__(self) -> None:
        self._whole("length", 1)
        self._number("decay", 0, strict=True)

    def delay(self, ofdm: Ofdm) -> float:
        return self.length - 1

    def response(
        self, ofdm: Ofdm, frames: int, generator: torch.Generator, dtype: torch.dtype
    ) -> Tensor:
        taps = draws.normal(
            (frames, self.length), generator, dtype.to_real() if ofdm.real else dtype
        )
        profile = np.exp(-np.arange(self.length) / self.decay)
        scale = constant(np.sqrt(profile / profile.sum()), taps, dtype.to_real())
        return _spectrum(taps * scale, ofdm)


@dataclass(frozen=True)
class ZimmermannDostert(Channel):
    """H(f) = Σ g·exp(−(a₀ + a₁f^k)d)·exp(−j2πfd/v); the defaults are the authors' four paths.

    The delay of the shortest path is removed, as symbol timing would, and the mean power gain over
    the used tones is scaled to one.

    Attributes:
        gains: g of each path.
        lengths: d of each path, in metres.
        a0: attenuation in 1/m.
        a1: attenuation in s^k/m.
        exponent: k.
        speed: v, in m/s.
        sample_rate: Hz, to lay the tones over another band than the link's own.
    """

    kind = "zimmermann-dostert"
    gains: tuple[float, ...] = (0.64, 0.38, -0.15, 0.05)
    lengths: tuple[float, ...] = (200.0, 222.4, 244.8, 267.5)
    a0: float = 0.0
    a1: float = 7.8e-10
    exponent: float = 1.0
    speed: float = 1.5e8
    sample_rate: float | None = None

    def __post_init__(self) -> None:
        self._numbers("gains", -1e6, 1e6)
        self._numbers("lengths", 0, like="gains", unit="m")
        self._number("a0", 0)
        self._number("a1", 0)
        self._number("exponent", 0, 2, strict=True)
        self._number("speed", 0, strict=True, unit="m/s")
        if self.sample_rate is not None:
            self._number("sample_rate", 0, strict=True, unit="Hz")

    def delay(self, ofdm: Ofdm) -> float:
        return (max(self.lengths) - min(self.lengths)) / self.speed * self._rate(ofdm)

    def response(
        self, ofdm: Ofdm, frames: int, generator: torch.Generator, dtype: torch.dtype
    ) -> Tensor:
        frequency = frequencies(ofdm)[:, None] * self._rate(ofdm)
        lengths = np.array(self.lengths)
        loss = (self.a0 + self.a1 * np.abs(frequency) ** self.exponent) * lengths
        phase = 2 * np.pi * frequency * (lengths - lengths.min()) / self.speed
        h = np.exp(-loss - 1j * phase) @ self.gains
        if ofdm.real and ofdm.fft_size % 2 == 0:
            h[ofdm.fft_size // 2] = abs(h[ofdm.fft_size // 2])
        if not (gain := math.sqrt(np.mean(np.abs(h[list(ofdm.used_tones)]) ** 2))):
            raise ValueError("the zimmermann-dostert channel passes nothing on the used tones")
        return constant(h[None] / gain, draws.on(generator), dtype)

    def _rate(self, ofdm: Ofdm) -> float:
        return self.sample_rate or waveform.sample_rate(ofdm)


def frequencies(ofdm: Ofdm) -> np.ndarray:
    """Where each bin [N] lies on the line, in cycles a sample.

    A real signal's mirror images are negative. A complex signal's band runs from 0 to 1, starting
    at bin 0, or at bin N/2 if its tones lie around DC.
    """
    signed, used = np.fft.fftfreq(ofdm.fft_size), list(ofdm.used_tones)
    if ofdm.real:
        return signed
    return min(signed % 1, signed + 0.5, key=lambda band: round(np.ptp(band[used]), 9))


def band_of(ofdm: Ofdm) -> tuple[float, float]:
    """The frequencies of the lowest and of the highest tone in use, in cycles a sample."""
    used = frequencies(ofdm)[list(ofdm.used_tones)]
    if not ofdm.real and frequencies(ofdm)[0]:  # Tones around DC keep their own, signed values.
        used = used - 0.5
    return float(used.min()), float(used.max())


def _spectrum(taps: Tensor, ofdm: Ofdm) -> Tensor:
    """The DFT [..., N] of taps [..., L]; a prefix of N samples allows a tap at N, which wraps."""
    size = ofdm.fft_size
    if taps.numel() == 0:
        return taps.new_zeros(0, size, dtype=taps.dtype.to_complex())
    return torch.fft.fft(taps, size) + taps[..., size:].sum(-1, keepdim=True)


_MODELS: tuple[type[Channel], ...] = (Flat, Taps, Multipath, ZimmermannDostert)
KINDS = {model.kind: model for model in _MODELS}


def channel_model(spec: Channel | str | Mapping[str, Any] | None) -> Channel:
    """A channel from its name or a mapping with a "kind". None is the flat channel."""
    if spec is None or isinstance(spec, Channel):
        return spec or Flat()
    if isinstance(spec, str):
        spec = {"kind": check_name("channel", spec, KINDS)}
    if not isinstance(spec, Mapping):
        raise TypeError(
            f"channel must be a name or a mapping like {{kind: taps, taps: [1, 0.5]}}, not {spec!r}"
        )
    return from_spec("channel", spec, KINDS)

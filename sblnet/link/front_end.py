"""A receiver's way in: a coupling filter and a converter, which act on signal and noise alike."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np
import torch
from torch import Tensor
from torch.nn.functional import pad

from sblnet.core import draws
from sblnet.core.convolution import filtered
from sblnet.core.limits import LEVEL_DB
from sblnet.core.names import is_none
from sblnet.core.ranges import ends
from sblnet.core.specs import Model, from_spec
from sblnet.core.tensors import constant
from sblnet.link.channel import band_of
from sblnet.link.ofdm import Ofdm

_GUARD = 0.25  # The filter's corners lie this much outside the signal's band.
_WIDEST = 0.95  # In cycles a sample, for a complex signal.
_SETTLED = 1e-7  # The filter's response is cut where its slowest pole has fallen to this.
_LONGEST_RESPONSE = 2**16


@dataclass(frozen=True)
class FrontEnd(Model):
    """A Butterworth band-pass filter, then a converter. Each part is off unless it is given.

    Levels are over the mean transmitted power.

    Attributes:
        filter: its two 3 dB corners in cycles a sample, or true for a quarter outside the signal's
            band.
        order: the poles at each corner.
        noise_db: the power of the converter's own white noise, which the filter does not shape.
        clip_db: the converter's full scale. I and Q clip apart, each that far over its own power.
    """

    kind = "front_end"
    filter: bool | tuple[float, ...] = False
    order: int = 2
    noise_db: float | None = None
    clip_db: float | None = None

    def __post_init__(self) -> None:
        if is_none(self.filter):
            self._keep("filter", False)
        if not isinstance(self.filter, bool):
            self._keep("filter", ends(self.filter))
            self._numbers("filter", -1, 1)
            if len(self.filter) != 2 or not 0 < self.filter[1] - self.filter[0] < 1:
                raise ValueError(
                    "front_end filter must be true, false or [lowest, highest], less than a cycle "
                    f"a sample apart, not {list(self.filter)}"
                )
        self._whole("order", 1, 8)
        for name in ("noise_db", "clip_db"):
            if is_none(getattr(self, name)):
                self._keep(name, None)
            else:
                self._number(name, -LEVEL_DB, LEVEL_DB, unit="dB")

    def taps(self, ofdm: Ofdm) -> np.ndarray:
        """The filter's impulse response on the link `ofdm`, real if its signal is."""
        if self.filter is False:
            return np.ones(1)
        low, high = _corners(ofdm) if self.filter is True else self.filter
        if ofdm.real and not 0 < low < high < 0.5:
            raise ValueError(
                "the front_end filter of a real signal needs corners between 0 and 0.5 cycles a "
                f"sample, not {[low, high]}"
            )
        return _butterworth(low, high, self.order, ofdm.real)

    def response(self, ofdm: Ofdm, like: Tensor) -> Tensor:
        """The filter's gain [N] at each bin, typed like the complex `like`."""
        taps, size = self.taps(ofdm), ofdm.fft_size
        folded = np.pad(taps, (0, -len(taps) % size)).reshape(-1, size).sum(0)
        return constant(np.fft.fft(folded), like, like.dtype)

    def apply(self, ofdm: Ofdm, samples: Tensor, generator: torch.Generator) -> Tensor:
        """What the converter gives for `samples` [..., L] on the line, which was silent before.

        The signal in them is a waveform of `ofdm` with tones of unit energy.
        """
        rms = math.sqrt(ofdm.signal_power)
        if self.filter and samples.numel():
            taps = self.taps(ofdm)
            dtype = samples.dtype if ofdm.real else samples.dtype.to_complex()
            samples = filtered(pad(samples, (len(taps) - 1, 0)), constant(taps, samples, dtype))
        if self.noise_db is not None:
            own = draws.normal(tuple(samples.shape), generator, samples.dtype)
            samples = own.mul_(rms * 10 ** (self.noise_db / 20)).add_(samples)
        if self.clip_db is None:
            return samples
        limit = rms * 10 ** (self.clip_db / 20)
        if not samples.is_complex():
            return samples.clamp(-limit, limit)
        limit /= math.sqrt(2)
        return torch.view_as_complex(torch.view_as_real(samples).clamp(-limit, limit))


def front_end_model(spec: FrontEnd | Mapping[str, Any] | None) -> FrontEnd | None:
    """A front end from a mapping of its keys. It is None if it would change nothing."""
    if is_none(spec):
        return None
    if isinstance(spec, Mapping):
        spec = from_spec("front_end", {"kind": FrontEnd.kind, **spec}, {FrontEnd.kind: FrontEnd})
    if not isinstance(spec, FrontEnd):
        raise TypeError(
            f"front_end must be a mapping like {{filter: true, clip_db: 12}}, not {spec!r}"
        )
    return None if spec == FrontEnd(order=spec.order) else spec


def _corners(ofdm: Ofdm) -> tuple[float, float]:
    low, high = band_of(ofdm)
    if ofdm.real:
        return (1 - _GUARD) * low, min((1 + _GUARD) * high, (high + 0.5) / 2)
    width = high - low + 1 / ofdm.fft_size
    half = min((1 + _GUARD) * width, _WIDEST) / 2
    return (low + high) / 2 - half, (low + high) / 2 + half


@lru_cache(maxsize=64)
def _butterworth(low: float, high: float, order: int, real: bool) -> np.ndarray:
    from scipy import signal  # It takes half a second to load.

    # A complex signal's band-pass filter is a low-pass one, moved to the middle of the band.
    corners, kind = ([low, high], "bandpass") if real else ((high - low) / 2, "lowpass")
    zeros, poles, gain = signal.butter(order, corners, kind, output="zpk", fs=1)
    slowest = np.abs(poles).max()
    if slowest >= _SETTLED ** (1 / _LONGEST_RESPONSE):
        raise ValueError(
            f"a front_end filter from {low:g} to {high:g} cycles a sample rings for more than "
            f"{_LONGEST_RESPONSE} samples; widen it, or lower its order"
        )
    time = np.arange(2 * order + math.ceil(math.log(_SETTLED) / math.log(max(slowest, 0.1))))
    taps = signal.sosfilt(signal.zpk2sos(zeros, poles, gain), 1.0 * (time == 0))
    return np.asarray(taps if real else taps * np.exp(1j * np.pi * (low + high) * time))

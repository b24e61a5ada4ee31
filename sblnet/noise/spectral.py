"""Noise with a spectrum of its own: a coloured background, carriers, and shaped pulses."""

import math
from dataclasses import dataclass
from functools import partial

import numpy as np
import scipy.fft
import torch
from torch import Tensor

from sblnet.core import draws
from sblnet.core.convolution import filtered, long_fft
from sblnet.core.tensors import constant
from sblnet.noise.base import Noise, NoiseDraw, as_dtype
from sblnet.noise.covariance import of_strikes

_DECAYS_KEPT = 10  # A ringing pulse ends 87 dB down.
_LOBES_KEPT = 6  # Of a band-limited pulse's sinc, to either side.


@dataclass(frozen=True)
class Coloured(Noise):
    """Stationary Gaussian noise.

    Attributes:
        spectrum_db: the power density at K evenly spaced frequencies, k/K cycles a sample, joined
            by straight lines. A real signal gets the mean of the powers at f and −f.
    """

    kind = "coloured"
    spectrum_db: tuple[float, ...] = (0.0, -20.0)

    def __post_init__(self) -> None:
        self._numbers("spectrum_db", -300, 300, unit="dB")

    def background_power(self) -> float:
        return 1.0

    def sample(
        self, shape: tuple[int, int], generator: torch.Generator, dtype: torch.dtype
    ) -> NoiseDraw:
        (frames, length), count = shape, len(self.spectrum_db)
        # The margin parts the ends of a circular run.
        size = scipy.fft.next_fast_len(length + 16 * count)
        levels = np.interp(
            np.arange(size) / size, np.arange(count) / count, self.spectrum_db, period=1
        )
        density = 10 ** (levels / 10)
        spectrum = draws.normal((frames, size), generator, dtype.to_complex())
        spectrum *= constant(np.sqrt(size * density / density.mean()), spectrum, dtype.to_real())
        return NoiseDraw(as_dtype(long_fft(spectrum, size, inverse=True)[:, :length], dtype), None)


@dataclass(frozen=True)
class Carriers(Noise):
    """Narrowband carriers, each at a random phase in every frame.

    Attributes:
        frequencies: cycles a sample; bin k of an N-point FFT is k/N, and any value between is fine.
        powers: their relative powers; equal if left out.
        linewidth: the 3 dB width that a random walk of phase gives each, in cycles a sample.
    """

    kind = "carriers"
    frequencies: tuple[float, ...] = (0.11, 0.43)
    powers: tuple[float, ...] | None = None
    linewidth: float = 0.0

    def __post_init__(self) -> None:
        self._numbers("frequencies", -1, 1)
        self._number("linewidth", 0, 1)
        if self.powers is not None:
            self._numbers("powers", 0, strict=True, like="frequencies")

    def background_power(self) -> float:
        return 0.0

    def sample(
        self, shape: tuple[int, int], generator: torch.Generator, dtype: torch.dtype
    ) -> NoiseDraw:
        powers = self.powers or (1.0,) * len(self.frequencies)
        time = torch.arange(shape[1], dtype=torch.float64, device=generator.device)
        total = time.new_zeros(shape, dtype=dtype.to_complex())
        for frequency, power in zip(self.frequencies, powers, strict=True):
            turns = draws.uniform((shape[0], 1), generator, torch.float64)
            if self.linewidth:
                steps = draws.normal(shape, generator, dtype.to_real())
                turns = turns + math.sqrt(self.linewidth / (2 * math.pi)) * steps.cumsum(-1)
            wave = draws.product(draws.phasor(frequency * time, dtype), draws.phasor(turns, dtype))
            total += math.sqrt(power / sum(powers)) * wave
        return NoiseDraw(as_dtype(total, dtype), None)


@dataclass(frozen=True)
class ShapedPulses(Noise):
    """Pulses of one `envelope`, at random times with Gaussian amplitudes, on a white background.

    Attributes:
        rate: the chance that a pulse starts at a sample.
        frequency: the centre of the pulses' band, in cycles a sample. Left out, each frame has its
            own, at random.
        background: the share of the power that is white Gaussian noise.
    """

    rate: float = 0.005
    frequency: float | None = None
    background: float = 0.01

    def __post_init__(self) -> None:
        self._number("rate", 1e-12, 1)
        self._number("background", 0, 1)
        if self.frequency is not None:
            self._number("frequency", -1, 1)

    def background_power(self) -> float:
        return self.background

    def envelope(self) -> Tensor:
        """The real shape [taps] of one pulse, at any scale."""
        raise NotImplementedError

    def sample(
        self, shape: tuple[int, int], generator: torch.Generator, dtype: torch.dtype
    ) -> NoiseDraw:
        envelope = constant(self.envelope().numpy(), draws.on(generator), dtype.to_real())
        frequency = (
            draws.uniform((shape[0], 1), generator, torch.float64)
            if self.frequency is None
            else self.frequency
        )
        time = torch.arange(len(envelope), dtype=torch.float64, device=generator.device)
        scale = math.sqrt((1 - self.background) / self.rate) / envelope.norm()
        early = (shape[0], shape[1] + len(envelope) - 1)  # Earlier pulses reach into the frame.
        starts = draws.normal(early, generator, dtype.to_complex())
        struck = draws.uniform(early, generator, dtype) < self.rate
        taps = scale * envelope * draws.phasor(frequency * time, dtype)
        pulses = filtered(starts.mul_(struck), taps)
        floor = math.sqrt(self.background) * draws.normal(shape, generator, dtype)
        drawn = NoiseDraw(as_dtype(pulses, dtype) + floor, None)
        if not self.background:  # Its covariance is singular, and the bound is no errors at all.
            return drawn
        return drawn.with_covariance(partial(of_strikes, self.background, struck, taps))


@dataclass(frozen=True)
class Ringing(ShapedPulses):
    """Damped sinusoids, whose amplitude falls by a factor e in `decay` samples."""

    kind = "ringing"
    decay: float = 4.0

    def __post_init__(self) -> None:
        super().__post_init__()
        self._number("decay", 0, 1e4, strict=True)

    def envelope(self) -> Tensor:
        time = torch.arange(math.ceil(_DECAYS_KEPT * self.decay), dtype=torch.float64)
        return (-time / self.decay).exp()


@dataclass(frozen=True)
class BandLimited(ShapedPulses):
    """Impulses seen through a band-pass filter, `bandwidth` cycles a sample wide."""

    kind = "band-limited"
    bandwidth: float = 0.5

    def __post_init__(self) -> None:
        super().__post_init__()
        self._number("bandwidth", 1e-4, 1)

    def envelope(self) -> Tensor:
        reach = math.ceil(_LOBES_KEPT / self.bandwidth)
        time = torch.arange(-reach, reach + 1, dtype=torch.float64)
        return torch.sinc(self.bandwidth * time) * (math.pi / 2 * time / reach).cos().square()

"""What every noise model shares."""

import math
from dataclasses import dataclass
from typing import ClassVar, NamedTuple, Self

import torch
from torch import Tensor

from sblnet.core import draws
from sblnet.core.specs import Model
from sblnet.link import waveform
from sblnet.link.ofdm import Ofdm
from sblnet.noise.covariance import Covariance

Components = tuple[tuple[float, ...], tuple[float, ...]]
"""The weights and the variances of a Gaussian mixture."""


class _Pair(NamedTuple):
    samples: Tensor
    variance: Tensor | None


class NoiseDraw(_Pair):
    """Noise in the time domain. It unpacks as `samples, variance`.

    Attributes:
        samples: [frames, samples], complex or real.
        variance: that of each sample given the model's hidden state, [frames, samples]. None for
            noise that is far from Gaussian and white given any state, such as a recording.
        covariance: for noise that is Gaussian given its state, but not white.
    """

    covariance: Covariance | None = None

    def with_covariance(self, covariance: Covariance) -> "NoiseDraw":
        """This draw, with its `covariance`."""
        drawn = NoiseDraw(*self)
        drawn.covariance = covariance
        return drawn


@dataclass(frozen=True)
class Noise(Model):
    """A source of noise with unit mean power. A subclass implements `sample`.

    Attributes:
        memoryless: whether samples are independent and alike, so that the ones which fall in a
            cyclic prefix need not be drawn.
    """

    memoryless: ClassVar[bool] = False

    def draw(
        self,
        frames: int,
        samples: int,
        generator: torch.Generator,
        *,
        real: bool = False,
        dtype: torch.dtype = torch.complex64,
    ) -> NoiseDraw:
        """Independent runs of noise, [frames, samples], on the device of `generator`.

        `dtype` sets the precision; the samples are real if `real`, and otherwise complex.
        """
        if dtype not in (torch.complex64, torch.complex128, torch.float32, torch.float64):
            raise TypeError(f"dtype must be complex64 or complex128, not {dtype}")
        if not isinstance(generator, torch.Generator):
            raise TypeError(f"generator must be a torch.Generator, not {generator!r}")
        if frames < 0 or samples < 0:
            raise ValueError(f"cannot draw {frames} frames of {samples} samples")
        dtype = dtype.to_real() if real else dtype.to_complex()
        if frames == 0 or samples == 0:
            empty = torch.zeros(frames, samples, dtype=dtype, device=generator.device)
            return NoiseDraw(empty, empty.real)
        return self.sample((frames, samples), generator, dtype)

    def sample(
        self, shape: tuple[int, int], generator: torch.Generator, dtype: torch.dtype
    ) -> NoiseDraw:
        """Draw a non-empty [frames, samples] of `dtype`, which is real for a real signal."""
        raise NotImplementedError(f"{type(self).__name__} must implement sample()")

    def mixture(self) -> Components | None:
        """The distribution of one sample at unit power, if it is a finite Gaussian mixture."""
        return None

    def background_power(self) -> float | None:
        """The share of the power that is neither impulse, burst nor carrier, if it is known."""
        mixture = self.mixture()
        return None if mixture is None else min(mixture[1])

    def at_rate(self, sample_rate: float) -> Self:
        """This noise as seen by a link of `sample_rate` Hz; most models count in samples."""
        return self

    def on_link(self, ofdm: Ofdm) -> "Noise":
        """This noise, with what it leaves open taken from a link: its rate, and its band."""
        return self.at_rate(waveform.sample_rate(ofdm))


def gaussian_given(variance: Tensor, generator: torch.Generator, dtype: torch.dtype) -> NoiseDraw:
    """Independent Gaussian samples, each of its own `variance`."""
    samples = draws.normal(tuple(variance.shape), generator, dtype)
    return NoiseDraw(samples.mul_(variance.sqrt()), variance)


def unit_power(weights: tuple[float, ...], variances: tuple[float, ...]) -> Components:
    """The same mixture, with weights that sum to one and a mean power of one."""
    weights = tuple(weight / sum(weights) for weight in weights)
    mean = sum(weight * variance for weight, variance in zip(weights, variances, strict=True))
    return weights, tuple(variance / mean for variance in variances)


def as_dtype(samples: Tensor, dtype: torch.dtype) -> Tensor:
    """Circular complex `samples` as they are, or their real part at the same power."""
    return samples if dtype.is_complex else math.sqrt(2) * samples.real

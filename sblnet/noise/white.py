"""Noise whose samples are independent."""

import math
from dataclasses import dataclass
from itertools import accumulate

import numpy as np
import torch
from torch import Tensor

from sblnet.core import draws
from sblnet.core.tensors import constant
from sblnet.noise.base import Components, Noise, NoiseDraw, gaussian_given, unit_power


@dataclass(frozen=True)
class Gaussian(Noise):
    """White Gaussian noise."""

    kind = "gaussian"
    memoryless = True

    def mixture(self) -> Components:
        return (1.0,), (1.0,)

    def sample(
        self, shape: tuple[int, int], generator: torch.Generator, dtype: torch.dtype
    ) -> NoiseDraw:
        samples = draws.normal(shape, generator, dtype)
        return NoiseDraw(samples, torch.ones_like(samples.real))


@dataclass(frozen=True)
class FiniteMixture(Noise):
    """White noise drawn from the subclass's `mixture`."""

    memoryless = True

    def mixture(self) -> Components:
        raise NotImplementedError

    def sample(
        self, shape: tuple[int, int], generator: torch.Generator, dtype: torch.dtype
    ) -> NoiseDraw:
        weights, variances = self.mixture()
        chance = draws.uniform(shape, generator, dtype)
        return gaussian_given(
            look_up(variances, component(chance, weights), chance), generator, dtype
        )


@dataclass(frozen=True)
class Mixture(FiniteMixture):
    """A Gaussian mixture. Only the ratios among the `weights` and among the `variances` matter."""

    kind = "mixture"
    weights: tuple[float, ...]
    variances: tuple[float, ...]

    def __post_init__(self) -> None:
        self._numbers("weights", 0, strict=True)
        self._numbers("variances", 0, strict=True, like="weights")

    def mixture(self) -> Components:
        return unit_power(self.weights, self.variances)


@dataclass(frozen=True)
class ClassA(FiniteMixture):
    """Middleton Class A: term k has weight e^−A A^k/k! and variance (k/A + Ω)/(1 + Ω).

    Attributes:
        overlap: A, the mean number of impulses at one sample.
        power_ratio: Ω, the power of the background over that of the impulses.
        terms: how many terms are kept.
    """

    kind = "class-a"
    overlap: float = 0.1
    power_ratio: float = 0.01
    terms: int = 10

    def __post_init__(self) -> None:
        self._number("overlap", 0, 100, strict=True)
        self._number("power_ratio", 0, strict=True)
        self._whole("terms", 2, 250)
        if (kept := sum(self._poisson())) < 0.99:
            raise ValueError(
                f"{self.terms} class-a terms hold only {kept:.0%} of the distribution at "
                f"overlap {self.overlap:g}; raise terms"
            )

    def mixture(self) -> Components:
        variances = tuple(k / self.overlap + self.power_ratio for k in range(self.terms))
        return unit_power(self._poisson(), variances)

    def _poisson(self) -> tuple[float, ...]:
        logs = (k * math.log(self.overlap) - math.lgamma(k + 1) for k in range(self.terms))
        return tuple(math.exp(log - self.overlap) for log in logs)


@dataclass(frozen=True)
class Network(FiniteMixture):
    """Class A noise from a network of M like interferers: A = Mλμ and Ω = Aγ·E[h²B²]/2M.

    These are the relations in Lin, Nassar and Evans; M = 1 is their dominant interferer.

    Attributes:
        rate: λ, emissions per unit of time.
        duration: μ, the mean length of an emission, in that unit.
        path_loss: γ, as a power gain.
        emission_power: E[h²B²], the mean square of an emission's amplitude times its fading.
        interferers: M.
        terms: how many terms are kept.
    """

    kind = "class-a-network"
    rate: float
    duration: float
    path_loss: float
    emission_power: float = 1.0
    interferers: int = 1
    terms: int = 10

    def __post_init__(self) -> None:
        for name in ("rate", "duration", "path_loss", "emission_power"):
            self._number(name, 0, strict=True)
        self._whole("interferers", 1)
        self._keep("terms", self.class_a().terms)

    def class_a(self) -> ClassA:
        """The same noise by A and Ω."""
        overlap = self.interferers * self.rate * self.duration
        ratio = overlap * self.path_loss * self.emission_power / (2 * self.interferers)
        return ClassA(overlap, ratio, self.terms)

    def mixture(self) -> Components:
        return self.class_a().mixture()


@dataclass(frozen=True)
class AlphaStable(Noise):
    """Symmetric α-stable noise, isotropic if complex. `alpha` is 2 for Gaussian, 1 for Cauchy.

    Its mean power is infinite below α = 2, so it is scaled by geometric power: exp E[log|n|²] is
    that of Gaussian noise of unit power. A sample is Gaussian given a positive stable variance,
    which is held within 200 dB of that level so that single precision cannot overflow.
    """

    kind = "alpha-stable"
    memoryless = True
    alpha: float = 1.5

    def __post_init__(self) -> None:
        self._number("alpha", 0, 2, strict=True)

    def background_power(self) -> float:
        return 1.0  # Its geometric power passes over the impulses already.

    def sample(
        self, shape: tuple[int, int], generator: torch.Generator, dtype: torch.dtype
    ) -> NoiseDraw:
        if self.alpha == 2:
            return Gaussian().sample(shape, generator, dtype)
        # Kanter's form of a positive stable variable, whose mean logarithm is Euler's γ·(1/a − 1).
        a = self.alpha / 2
        first, second = draws.uniform((2, *shape), generator, torch.float64).clamp_(min=1e-16)
        angle, wait = math.pi * first, -second.log()
        log = (a * angle).sin().log() - angle.sin().log() / a
        log += (1 / a - 1) * ((((1 - a) * angle).sin() / wait).log() - np.euler_gamma)
        limit = math.log(1e20)
        return gaussian_given(log.clamp_(-limit, limit).exp().to(dtype.to_real()), generator, dtype)


def component(chance: Tensor, weights: tuple[float, ...]) -> Tensor:
    """Which of the consecutive intervals of widths `weights` each `chance` is in, as int32."""
    # A few passes of comparisons are several times quicker than a binary search.
    index = torch.zeros_like(chance)
    for edge in accumulate(weights[:-1]):
        if edge < 1 - torch.finfo(chance.dtype).eps / 2:
            index += chance.clone().ge_(edge)
    return index.int()


def look_up(values: tuple[float, ...], index: Tensor, like: Tensor) -> Tensor:
    """`values[index]`, typed like `like`."""
    return constant(values, like, like.dtype).index_select(0, index.flatten()).view(index.shape)

"""The table of noise names and kinds, and sums of them."""

import math
import os
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import partial
from itertools import product
from pathlib import Path
from typing import Any

import torch

from sblnet.core import limits
from sblnet.core.names import check_name, find_name
from sblnet.core.specs import from_spec, listed
from sblnet.link.ofdm import Ofdm
from sblnet.noise.assorted import Assorted
from sblnet.noise.base import Components, Noise, NoiseDraw
from sblnet.noise.bursts import Cyclo, Markov
from sblnet.noise.covariance import Covariance, of_sum, of_white
from sblnet.noise.gated import Bursts, Mains
from sblnet.noise.pulses import Appliances, Clicks, Pulses
from sblnet.noise.spectral import BandLimited, Carriers, Coloured, Ringing
from sblnet.noise.trace import Trace
from sblnet.noise.white import AlphaStable, ClassA, Gaussian, Mixture, Network

NoiseSpec = Noise | str | os.PathLike[str] | Mapping[str, Any]


@dataclass(frozen=True)
class Sum(Noise):
    """Independent noises added together.

    Attributes:
        parts: anything that `noise_model` takes.
        powers: their relative powers; equal if left out.
    """

    kind = "sum"
    parts: tuple[Noise, ...]
    powers: tuple[float, ...] | None = None

    def __post_init__(self) -> None:
        self._keep("parts", tuple(map(noise_model, listed("sum parts", self.parts))))
        if self.powers is not None:
            self._numbers("powers", 0, strict=True, like="parts")

    def mixture(self) -> Components | None:
        terms = []
        for part, share in zip(self.parts, self._shares(), strict=True):
            if (mixture := part.mixture()) is None:
                return None
            terms.append([(w, share * v) for w, v in zip(*mixture, strict=True)])
        if math.prod(map(len, terms)) > limits.MIXTURE_TERMS:
            raise ValueError(f"this sum is a mixture of more than {limits.MIXTURE_TERMS:,} terms")
        return (
            tuple(math.prod(weight for weight, _ in picks) for picks in product(*terms)),
            tuple(sum(variance for _, variance in picks) for picks in product(*terms)),
        )

    def background_power(self) -> float | None:
        total = 0.0
        for part, share in zip(self.parts, self._shares(), strict=True):
            if (background := part.background_power()) is None:
                return None
            total += share * background
        return total

    def on_link(self, ofdm: Ofdm) -> "Sum":
        return replace(self, parts=tuple(part.on_link(ofdm) for part in self.parts))

    def at_rate(self, sample_rate: float) -> "Sum":
        return replace(self, parts=tuple(part.at_rate(sample_rate) for part in self.parts))

    def sample(
        self, shape: tuple[int, int], generator: torch.Generator, dtype: torch.dtype
    ) -> NoiseDraw:
        samples = torch.zeros(shape, dtype=dtype, device=generator.device)
        variance: torch.Tensor | None = torch.zeros_like(samples.real)
        told: list[tuple[float, Covariance]] = []
        for part, share in zip(self.parts, self._shares(), strict=True):
            term, spread = drawn = part.sample(shape, generator, dtype)
            samples += math.sqrt(share) * term
            variance = None if variance is None or spread is None else variance + share * spread
            if covariance := drawn.covariance if spread is None else partial(of_white, spread):
                told.append((share, covariance))
        if variance is None and len(told) == len(self.parts):
            return NoiseDraw(samples, None).with_covariance(partial(of_sum, told))
        return NoiseDraw(samples, variance)

    def _shares(self) -> list[float]:
        powers = self.powers or (1.0,) * len(self.parts)
        return [power / sum(powers) for power in powers]


_MODELS: tuple[type[Noise], ...] = (
    Gaussian,
    Mixture,
    ClassA,
    Network,
    AlphaStable,
    Markov,
    Cyclo,
    Coloured,
    Carriers,
    Ringing,
    BandLimited,
    Pulses,
    Clicks,
    Appliances,
    Bursts,
    Mains,
    Assorted,
    Trace,
    Sum,
)
KINDS = {model.kind: model for model in _MODELS}

NOISES: dict[str, Noise] = {
    "gaussian": Gaussian(),
    "gm": Mixture((0.9, 0.07, 0.03), (1, 100, 1000)),
    "mca": ClassA(),
    "dense": Mixture((0.7, 0.29, 0.01), (1, 100, 1000)),
    "cyclo": Cyclo(),
    "class-a": ClassA(),
    "alpha-stable": AlphaStable(),
    "markov": Markov(),
    "coloured": Coloured(),
    "carriers": Carriers(),
    "ringing": Ringing(),
    "band-limited": BandLimited(),
    "pulses": Pulses(),
    "clicks": Clicks(),
    "appliances": Appliances(),
    "bursts": Bursts(),
    "mains": Mains(),
    "assorted": Assorted(),
}


def noise_model(spec: NoiseSpec) -> Noise:
    """A noise model from its name, the path of a recording, or a mapping with a "kind".

    >>> noise_model({"kind": "class-a", "overlap": 0.1}) == noise_model("mca")
    True
    """
    if isinstance(spec, Noise):
        return spec
    if isinstance(spec, Mapping):
        return from_spec("noise", spec, KINDS)
    if not isinstance(spec, str | os.PathLike):
        raise TypeError(f"noise must be a name, a path, a mapping or a Noise, not {spec!r}")
    if isinstance(spec, str) and spec in NOISES:
        return NOISES[spec]
    path = Path(spec)
    if isinstance(spec, str) and not (path.suffix or path.name != spec or path.is_file()):
        if not find_name(spec, NOISES) and find_name(spec, KINDS):
            return from_spec("noise", {"kind": spec}, KINDS)
        return NOISES[check_name("noise", spec, NOISES)]
    return Trace(str(path))

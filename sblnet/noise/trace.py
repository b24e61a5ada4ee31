"""A recording as a noise model."""

import hashlib
import math
import os
from collections.abc import Mapping
from dataclasses import dataclass, field, fields
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import torch

from sblnet.captures import read_capture
from sblnet.captures.options import Options
from sblnet.core import draws
from sblnet.core.names import check_keys
from sblnet.noise.base import Noise, NoiseDraw, as_dtype

_SHORTEST = 256


@dataclass(frozen=True)
class Trace(Noise):
    """Measured noise, at unit power over the whole recording, used sample for sample.

    A frame is a run of the recording at a random offset and phase. A frame longer than the
    recording is joined from such runs, each half as long as the recording.

    A real recording loses its mean, which is a converter's offset. For a complex link its
    positive frequencies fill the band, at half as many samples. For a real link a complex
    recording gives its real part.

    Attributes:
        path: any file that `read_capture` reads.
        shift: cycles a sample by which the spectrum is moved; 0.5 is half the band.
        reader: options for `read_capture`, such as {"channel": 1}.
        digest: a hash of the samples, filled in on loading. If given, the file must match it.
    """

    kind = "trace"
    path: str
    shift: float = 0.0
    reader: Mapping[str, Any] = field(default_factory=dict, hash=False)
    digest: str | None = None

    def __post_init__(self) -> None:
        if not isinstance(self.path, str | os.PathLike):
            raise ValueError(f"trace path must name a file, not {self.path!r}")
        if not isinstance(self.reader, Mapping):
            raise ValueError(f"trace reader must be a mapping of options, not {self.reader!r}")
        known = [option.name for option in fields(Options)]
        self._keep("reader", check_keys("trace reader option", self.reader, known))
        self._keep("path", str(Path(self.path).expanduser()))
        self._number("shift", -1, 1)
        digest = hashlib.sha256(self._recording.tobytes()).hexdigest()[:16]
        if self.digest not in (None, digest):
            raise ValueError(
                f"{self.path} has changed: its samples have digest {digest}, not {self.digest}"
            )
        self._keep("digest", digest)

    def sample(
        self, shape: tuple[int, int], generator: torch.Generator, dtype: torch.dtype
    ) -> NoiseDraw:
        source, (frames, length) = self._on(generator.device, dtype.is_complex), shape
        run = length if length <= len(source) else len(source) // 2
        runs = source.unfold(0, run, 1)
        count = frames * math.ceil(length / run)
        offsets = torch.randint(len(runs), (count,), generator=generator, device=generator.device)
        phase = draws.phasor(draws.uniform((count, 1), generator, torch.float64), dtype)
        if source.is_complex():
            samples = as_dtype(draws.product(runs[offsets].to(phase.dtype), phase), dtype)
        else:
            samples = runs[offsets].to(dtype) * phase.real.sign()
        return NoiseDraw(samples.reshape(frames, -1)[:, :length], None)

    def _on(self, device: torch.device, for_complex: bool) -> torch.Tensor:
        """The prepared samples on `device`. An accelerator keeps them for as long as this lives."""
        samples = torch.from_numpy(self._for_complex if for_complex else self._for_real)
        if device.type == "cpu":
            return samples
        if (device, for_complex) not in self._uploaded:
            self._uploaded[device, for_complex] = samples.to(device)
        return self._uploaded[device, for_complex]

    @cached_property
    def _uploaded(self) -> dict[tuple[torch.device, bool], torch.Tensor]:
        return {}

    @cached_property
    def _recording(self) -> np.ndarray:
        samples = read_capture(self.path, **self.reader).samples
        if len(samples) < _SHORTEST:
            raise ValueError(
                f"{self.path} holds {len(samples)} samples; noise needs {_SHORTEST} or more"
            )
        if not (finite := np.isfinite(samples)).all():
            raise ValueError(f"{self.path} holds NaN or infinity at sample {finite.argmin()}")
        if (samples == samples[0]).all():
            raise ValueError(f"{self.path} is silent: every sample is {samples[0]}")
        return samples

    @cached_property
    def _for_complex(self) -> np.ndarray:
        samples = self._scaled()
        return self._shifted(samples if np.iscomplexobj(samples) else _analytic(samples)[::2])

    @cached_property
    def _for_real(self) -> np.ndarray:
        samples = self._scaled()
        if np.iscomplexobj(samples):
            return self._for_complex
        return self._shifted(_analytic(samples)) if self.shift else _unit(samples)

    def _scaled(self) -> np.ndarray:
        samples = self._recording.astype(np.result_type(self._recording, np.float64))
        samples /= np.abs(samples).max()
        return samples if np.iscomplexobj(samples) else samples - samples.mean()

    def _shifted(self, samples: np.ndarray) -> np.ndarray:
        return _unit(samples * np.exp(2j * np.pi * self.shift * np.arange(len(samples))))


def _unit(samples: np.ndarray) -> np.ndarray:
    return samples / np.sqrt(np.mean(np.abs(samples) ** 2))


def _analytic(samples: np.ndarray) -> np.ndarray:
    return np.fft.ifft(np.fft.rfft(samples), len(samples))

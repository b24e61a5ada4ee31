"""What the noises share that repeat with each half cycle of the mains."""

from dataclasses import replace
from typing import Any, Self

import torch
from torch import Tensor

from sblnet.core import draws
from sblnet.link import waveform
from sblnet.link.ofdm import Ofdm
from sblnet.noise.base import Noise

_RATE_WITHOUT_A_LINK = waveform.sample_rate(Ofdm.preset("lin2013"))


class Cyclostationary(Noise):
    """A noise with the fields `mains` and `sample_rate`, in Hz. Each subclass lists them last."""

    mains: float
    sample_rate: float | None

    def at_rate(self, sample_rate: float) -> Self:
        changes: dict[str, Any] = {"sample_rate": self.sample_rate or sample_rate}
        return replace(self, **changes)

    def _check_cycle(self) -> None:
        self._number("mains", 0, strict=True, unit="Hz")
        if self.sample_rate is not None:
            self._number("sample_rate", 0, strict=True, unit="Hz")

    def _phase(self, shape: tuple[int, int], generator: torch.Generator) -> Tensor:
        """Where in half a cycle each sample lies, from a random start: float64 in [0, 1)."""
        period = (self.sample_rate or _RATE_WITHOUT_A_LINK) / (2 * self.mains)
        start = draws.uniform((shape[0], 1), generator, torch.float64)
        time = torch.arange(shape[1], dtype=torch.float64, device=generator.device)
        return (start + time / period).frac_()

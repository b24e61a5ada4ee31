"""Noise whose parameters are drawn afresh for every frame, to train receivers on."""

from dataclasses import dataclass, field, replace

import torch
from scipy.fft import next_fast_len

from sblnet.core.specs import ADDED
from sblnet.core.tensors import power
from sblnet.link.channel import band_of
from sblnet.link.ofdm import Ofdm
from sblnet.noise.assorted.off_grid import OffGrid
from sblnet.noise.base import Noise, NoiseDraw, as_dtype
from sblnet.noise.resonances import BAND_WITHOUT_A_LINK, check_span, ends

_MARGIN = 256  # Filtering is circular; what wraps round falls in here and is dropped.


@dataclass(frozen=True)
class Assorted(Noise):
    """A background with impulses, bursts or pulse trains on it. Every frame has unit power.

    Attributes:
        shaped: the share of frames that also have some of: a coloured background, ringing or
            band-limited pulses, carriers, a recorder's filter, and a drifting level.
        pulses: the share of frames that instead have noise like `clicks`, `appliances`, `bursts`
            and `mains`, over wide ranges of their keys. `shaped` divides the other frames.
        band: where most of those resonances lie. Left out, it is that of the link.
    """

    kind = "assorted"
    shaped: float = 0.7
    pulses: float = field(default=0.0, metadata=ADDED)
    band: tuple[float, float] | None = field(default=None, metadata=ADDED)

    def __post_init__(self) -> None:
        self._number("shaped", 0, 1)
        self._number("pulses", 0, 1)
        if self.band is not None:
            self._keep("band", ends(check_span("assorted band", self.band, -1, 1)))

    def on_link(self, ofdm: Ofdm) -> "Assorted":
        return replace(self, band=self.band or band_of(ofdm))

    def sample(
        self, shape: tuple[int, int], generator: torch.Generator, dtype: torch.dtype
    ) -> NoiseDraw:
        frames, length = shape
        size = next_fast_len(length + _MARGIN)
        maker = OffGrid(size, generator, dtype, self.band or BAND_WITHOUT_A_LINK)
        runs = maker.either(
            frames,
            (self.pulses, maker.off_grid),
            ((1 - self.pulses) * self.shaped, maker.shaped),
            ((1 - self.pulses) * (1 - self.shaped), maker.white),
        )
        samples = as_dtype(runs[maker.shuffled(frames), -length:], dtype)
        return NoiseDraw(samples * power(samples).mean(-1, keepdim=True).rsqrt(), None)

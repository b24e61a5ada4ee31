"""A simulated line between two modems: a clock offset, a channel, noise and a front end."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import torch
from torch import Tensor
from torch.nn.functional import pad

from sblnet.core.convolution import filtered, sharp_lowpass
from sblnet.core.names import is_none
from sblnet.core.options import check_number
from sblnet.link.channel import Flat, channel_model
from sblnet.link.front_end import front_end_model
from sblnet.link.ofdm import Ofdm
from sblnet.noise.level import check_snr_over, noise_at
from sblnet.noise.table import noise_model

MOST_PPM = 500

_LONGEST_ECHO = 128
_PRECURSOR = 64  # A path between two samples rings ahead of itself too.
_FINE = 4  # At this many times the rate, a cubic spline interpolates to within -70 dB.


@dataclass
class Line:
    """The attributes are the arguments of `transmit`; `ofdm` is the band's layout."""

    ofdm: Ofdm
    noise: Any = None
    channel: Any = None
    front_end: Any = None
    snr_over: str = "total"
    clock_ppm: float = 0.0

    def __post_init__(self) -> None:
        self.channel, self.front_end = channel_model(self.channel), front_end_model(self.front_end)
        self.clock_ppm = check_number("clock_ppm", self.clock_ppm, -MOST_PPM, MOST_PPM, unit="ppm")
        self.noise = None if is_none(self.noise) else noise_model(self.noise)
        if self.noise is not None:
            self.snr_over = check_snr_over(self.snr_over, self.noise)
        if (delay := self.channel.delay(self.ofdm)) > _LONGEST_ECHO:
            raise ValueError(
                f"the channel's echoes last {delay:.4g} samples, over the limit of {_LONGEST_ECHO}"
            )

    def carry(self, sent: np.ndarray, snr_db: float, generator: torch.Generator) -> Tensor:
        """What arrives of `sent` [rows, length], in float32. Each row meets a line of its own."""
        ofdm = self.ofdm
        samples = torch.from_numpy(self._clocked(sent)).float()
        if not isinstance(self.channel, Flat):
            response = self.channel.response(ofdm, len(sent), generator, torch.complex64)
            taps = torch.fft.ifft(response).real.roll(_PRECURSOR, -1)
            samples = filtered(pad(samples, (ofdm.fft_size - 1 - _PRECURSOR, _PRECURSOR)), taps)
        if self.noise is not None:
            shape = samples.shape[0], samples.shape[1]
            noise = noise_at(self.noise, ofdm, shape, snr_db, generator, self.snr_over)
            samples = samples + noise.samples
        return samples if self.front_end is None else self.front_end.apply(ofdm, samples, generator)

    def _clocked(self, sent: np.ndarray) -> np.ndarray:
        if not self.clock_ppm:
            return sent
        from scipy import ndimage, signal  # They take half a second to load.

        speed = 1 + 1e-6 * self.clock_ppm
        places = _FINE * speed * np.arange(np.ceil(sent.shape[1] / speed))[None]
        # The default filter would already droop at FCC's highest tones.
        taps = sharp_lowpass(_FINE)
        fine = (signal.resample_poly(row, _FINE, 1, window=taps) for row in sent)
        return np.array([ndimage.map_coordinates(row, places) for row in fine])

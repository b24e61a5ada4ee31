"""Impulses in a block of samples, estimated window by window."""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np
import torch
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft, signal

from sblnet.core.tensors import to_tones
from sblnet.link.ofdm import Ofdm
from sblnet.receivers.base import Receiver
from sblnet.receivers.robust import SblRobust


@dataclass(frozen=True)
class Estimator:
    """A receiver, used for its impulses alone."""

    receiver: Receiver
    device: torch.device

    @classmethod
    def untimed(cls, ofdm: Ofdm, ratio: float, device: torch.device) -> Self:
        """One for `anywhere`, where the sample rate is `ratio` times that of `ofdm`."""
        size = 8 * fft.next_fast_len(math.ceil(ofdm.fft_size * ratio / 4))
        tones = np.array(ofdm.used_tones)
        signed = np.where(2 * tones < ofdm.fft_size, tones, tones - ofdm.fft_size)
        centres = np.round(signed * size / (ofdm.fft_size * ratio)).astype(int)
        bins = np.unique((centres[:, None] + np.arange(-2, 3)) % size)
        bins = bins[(bins > 0) & (2 * bins < size)] if ofdm.real else bins
        return cls(SblRobust(Ofdm(size, bins.tolist(), real=ofdm.real)), device)

    def anywhere(self, samples: np.ndarray) -> np.ndarray:
        """The impulses in `samples` [length], without symbol timing.

        Tapered windows keep the signal off the null tones; their flat middles tile the block.
        """
        size = self.receiver.ofdm.fft_size
        edge = size // 8
        hop = size - 2 * edge
        padded = np.pad(samples, (edge, edge + -len(samples) % hop), mode="reflect")
        taper = signal.windows.tukey(size, 2 * edge / size).astype(np.float32)
        windows = sliding_window_view(padded, size)[::hop] * taper
        found = self.impulses(windows[:, None])[:, 0, edge:-edge].ravel()[: len(samples)]
        return found * ~_from_signal(found, samples)

    def impulses(self, windows: np.ndarray) -> np.ndarray:
        """The impulses in the FFT windows [..., symbols, N] of frames."""
        with torch.inference_mode():
            tones = to_tones(torch.from_numpy(windows).to(self.device))
            return self.receiver(tones).impulses.cpu().numpy()


def _from_signal(found: np.ndarray, samples: np.ndarray) -> np.ndarray:
    """Where the impulses `found` are too crowded to be anything but the signal's own doing.

    A frame that begins inside a window brings its distortion, which passes for a long crowd. A
    jump in phase passes for a short one, no larger than the signal.
    """
    energy = abs(found).astype(float) ** 2

    def nearby(x: np.ndarray, reach: int) -> np.ndarray:
        return np.convolve(x, np.ones(2 * reach + 1))[reach:-reach]

    def more_than(count: float, sizes: np.ndarray, reach: int) -> np.ndarray:
        return nearby(sizes, reach) ** 2 > count * nearby(sizes**2, reach)

    level = nearby(abs(samples - found) ** 2, 64) / 129
    # By amplitude, so that the small steps of a jump's echoes count beside the first.
    jump = more_than(4.3, np.sqrt(energy), 6) & (nearby(energy, 6) < 30 * level)
    return more_than(16, energy, 64) | (nearby(jump, 6) > 0)

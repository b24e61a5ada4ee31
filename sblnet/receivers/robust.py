"""The receiver that assumes least: neither the modulation, nor the channel, nor white noise."""

import math

import torch
from torch import Tensor

from sblnet.core.options import check_count
from sblnet.core.tensors import power
from sblnet.kernels.backend import Backend
from sblnet.link.ofdm import Ofdm
from sblnet.receivers.base import Detection, Receiver
from sblnet.sbl.robust import POOLED
from sblnet.sbl.robust_guard import remove


class SblRobust(Receiver):
    """Removes what the evidence calls an impulse, and leaves all else alone.

    Every tone has a Gaussian background of its own, learned over the frame. Only the LLRs use the
    modulation and the channel. docs/denoising.md gives the mathematics.

    Args:
        ofdm: the layout of the tones.
        iterations: rounds between the tones and the time samples.
        backend: accepted like every receiver's; this one is torch throughout.
    """

    def __init__(self, ofdm: Ofdm, *, iterations: int = 16, backend: Backend = "auto") -> None:
        super().__init__(ofdm, backend=backend)
        self.iterations = check_count("iterations", iterations, 1)

    def detect(self, y: Tensor, h: Tensor, **oracle: Tensor) -> Detection:
        ofdm, symbols = self.ofdm, y.shape[1]
        data, pilots = (
            ofdm.place(y.new_ones(len(tones)), tones).real > 0
            for tones in (ofdm.data_tones, ofdm.pilot_tones)
        )
        # Less its mean, a pilot is as good as a null tone, if the frame is long enough to give one.
        if ofdm.pilot_tones and 2 * symbols > POOLED:
            seen, occupied = y - y.mean(1, keepdim=True) * pilots, data
        else:
            seen, occupied = y, data | pilots
        removal = remove(seen, occupied, real=ofdm.real, iterations=self.iterations)

        # Under the signal, a background shows only where it is beyond the sampling error.
        signal = power(h).mean(1, keepdim=True)
        excess = removal.background - signal * (1 + 2 / math.sqrt(symbols))
        least = removal.background.amin(-1, keepdim=True)
        variance = torch.maximum(excess, least) + removal.doubt
        return Detection(ofdm.demap(y - removal.prediction, h, variance), removal.impulses)

"""The two ends of the scale: no mitigation at all, and the matched-filter reference."""

import torch
from torch import Tensor

from sblnet.core.tensors import to_samples, to_tones
from sblnet.receivers.base import Detection, Receiver
from sblnet.receivers.residual import audible, noise_by_frame


class Conventional(Receiver):
    """No mitigation: the noise is taken as white and Gaussian, at the power seen in the frame."""

    def detect(self, y: Tensor, h: Tensor, **oracle: Tensor) -> Detection:
        variance = noise_by_frame(self.ofdm, y, h)
        return Detection(self.ofdm.demap(y, h, variance), torch.zeros_like(y))


class Genie(Receiver):
    """The matched-filter reference: each tone is detected as if all the others were known.

    Sample n counts in proportion to 1/v_n, so a tone has the SNR |h|²·mean(1/v). A call needs the
    transmitted tones as `sent=`, and the variance v of each noise sample as `variance=`.
    """

    oracle = ("sent", "variance")

    def detect(self, y: Tensor, h: Tensor, **oracle: Tensor) -> Detection:
        signal = h * oracle["sent"]
        noise = to_samples(y - signal)
        precision = audible(oracle["variance"], y).reciprocal()
        variance = precision.mean(-1, keepdim=True).reciprocal()
        left = noise * (precision * variance)
        return Detection(self.ofdm.demap(signal + to_tones(left), h, variance), noise - left)

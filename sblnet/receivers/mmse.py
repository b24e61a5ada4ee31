"""Häring's sample-wise MMSE estimators, which take the OFDM signal as white and Gaussian."""

from torch import Tensor

from sblnet.core.tensors import constant, power, to_samples, to_tones
from sblnet.kernels.backend import Backend
from sblnet.link.ofdm import Ofdm
from sblnet.noise.base import Noise
from sblnet.noise.table import noise_model
from sblnet.receivers.base import Detection, Receiver
from sblnet.receivers.residual import above_rounding, noise_by_frame, without_pilots


class Mmse(Receiver):
    """The noise is a known Gaussian mixture; its power is measured in each frame.

    Args:
        noise: a model that is a Gaussian mixture, or its name.
    """

    def __init__(self, ofdm: Ofdm, *, noise: Noise | str, backend: Backend = "auto") -> None:
        super().__init__(ofdm, backend=backend)
        mixture = noise_model(noise).mixture()
        if mixture is None:
            raise ValueError(f"mmse needs noise that is a Gaussian mixture, not {noise!r}")
        self.weights, self.variances = mixture

    def working_values(self) -> int:
        return super().working_values() + 3 * len(self.weights) * self.ofdm.fft_size

    def detect(self, y: Tensor, h: Tensor, **oracle: Tensor) -> Detection:
        samples, signal = _samples_and_power(self.ofdm, y, h)
        mixture = constant([self.weights, self.variances], y, y.real.dtype)
        weights, variances = mixture[..., None, None, None]
        variances = variances * noise_by_frame(self.ofdm, y, h)
        total = signal + variances
        energy, half = power(samples), 0.5 if self.ofdm.real else 1
        odds = ((weights.log() - half * total.log()) - energy * (half / total)).softmax(0)
        # The posterior variance is that within each component, plus the spread between them.
        shares = signal / total
        share = (odds * shares).sum(0)
        error = (odds * (shares * variances + (shares - share).square() * energy)).sum(0)
        # By Stein's lemma the mean slope is the signal's gain; it is 1 − error/signal.
        gain = (1 - error.mean(-1, keepdim=True) / signal).maximum(share.mean(-1, keepdim=True) / 2)
        return _unbiased(self.ofdm, y, h, samples, share, gain, error)


class MmseNsi(Receiver):
    """With noise state information: a call needs the variance of each sample as `variance=`."""

    oracle = ("variance",)

    def detect(self, y: Tensor, h: Tensor, **oracle: Tensor) -> Detection:
        samples, signal = _samples_and_power(self.ofdm, y, h)
        variance = above_rounding(oracle["variance"], y)
        share = signal / (signal + variance)
        gain = share.mean(-1, keepdim=True)
        return _unbiased(self.ofdm, y, h, samples, share, gain, share * variance)


def _samples_and_power(ofdm: Ofdm, y: Tensor, h: Tensor) -> tuple[Tensor, Tensor]:
    """The samples without the pilots, and their data's power [frames, symbols or 1, 1]."""
    signal = power(ofdm.data(h)).sum(-1, keepdim=True) * ((2 if ofdm.real else 1) / ofdm.fft_size)
    return to_samples(without_pilots(ofdm, y, h)), above_rounding(signal, y)


def _unbiased(
    ofdm: Ofdm, y: Tensor, h: Tensor, samples: Tensor, share: Tensor, gain: Tensor, error: Tensor
) -> Detection:
    """Demap the estimate `share`·`samples` of mean squared `error`, with its `gain` undone."""
    impulses = samples * (1 - share / gain)
    variance = above_rounding(error.mean(-1, keepdim=True) / gain, y)
    return Detection(ofdm.demap(y - to_tones(impulses), h, variance), impulses)

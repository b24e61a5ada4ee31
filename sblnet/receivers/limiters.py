"""Blanking and clipping, which modems use today, each at the best threshold for the frame."""

import math

import torch
from torch import Tensor

from sblnet.core.options import check_positive
from sblnet.core.tensors import constant, power, to_samples, to_tones
from sblnet.kernels.backend import Backend
from sblnet.link.ofdm import Ofdm
from sblnet.receivers.base import Detection, Receiver
from sblnet.receivers.residual import above_rounding, noise_by_symbol

# The thresholds that are tried, in median amplitudes.
_CANDIDATES = tuple(2 ** (step / 4) for step in range(-2, 13))
_LEAST_GAIN = 0.01  # Of the signal, when nearly every sample is over the threshold.
_POOLED_TONES = 8  # A symbol's noise estimate rests on few tones; the frame's counts as this many.
_SPIKE_WIDTH = 0.1  # In thresholds.


class _Limiter(Receiver):
    """A nonlinearity on each sample, with the shrinking of the signal undone afterwards.

    Args:
        threshold: as a multiple of the frame's median amplitude. Left out, each frame takes the
            one, or none, that leaves the highest ratio of signal to noise and distortion.
    """

    def __init__(
        self, ofdm: Ofdm, *, threshold: float | None = None, backend: Backend = "auto"
    ) -> None:
        super().__init__(ofdm, backend=backend)
        self.threshold = None if threshold is None else check_positive("threshold", threshold)

    def limit(self, excess: Tensor) -> tuple[Tensor, Tensor]:
        """The factor on a sample of amplitude `excess` thresholds, and the slope there.

        By Stein's lemma, the mean slope is the gain that a Gaussian signal sees.
        """
        raise NotImplementedError

    def detect(self, y: Tensor, h: Tensor, **oracle: Tensor) -> Detection:
        samples = to_samples(y)
        amplitude = above_rounding(power(samples), y).sqrt()
        amplitude = amplitude / amplitude.flatten(1).median(1).values[:, None, None]

        def outcome(threshold: Tensor | float) -> tuple[Tensor, Tensor, Tensor]:
            factor, slope = self.limit(amplitude / threshold)
            gain = slope.mean((1, 2), keepdim=True).clamp_min(_LEAST_GAIN)
            kept = samples * (factor / gain)
            tones = to_tones(kept)
            return kept, tones, noise_by_symbol(self.ofdm, tones, h)

        if self.threshold is None:
            choices = (math.inf, *_CANDIDATES[::-1])
            left = torch.stack([outcome(choice)[2].mean(1, keepdim=True) for choice in choices])
            best = constant(choices, y, amplitude.dtype).take(left.argmin(0))
            kept, tones, variance = outcome(best)
        else:
            kept, tones, variance = outcome(self.threshold)
        share = _POOLED_TONES / (_POOLED_TONES + (len(self.ofdm.known_tones) or self.ofdm.fft_size))
        variance = variance.lerp(variance.mean(1, keepdim=True), share)
        return Detection(self.ofdm.demap(tones, h, above_rounding(variance, y)), samples - kept)


class Blanking(_Limiter):
    """Sets the samples above a threshold to zero."""

    def limit(self, excess: Tensor) -> tuple[Tensor, Tensor]:
        factor = (excess <= 1).to(excess.dtype)
        # The drop at the threshold is a spike of slope, spread here over the samples near it.
        spike = (1 - (excess - 1).abs() / _SPIKE_WIDTH).clamp_min(0) / _SPIKE_WIDTH
        return factor, factor - spike * (1 if self.ofdm.real else 0.5)


class Clipping(_Limiter):
    """Cuts the samples above a threshold down to it, keeping their phase."""

    def limit(self, excess: Tensor) -> tuple[Tensor, Tensor]:
        factor = excess.clamp_min(1).reciprocal()
        radial = (excess <= 1).to(excess.dtype)
        return factor, radial if self.ofdm.real else (radial + factor) / 2

"""Noise at the level that an SNR asks for."""

import math
from functools import partial

import torch
from torch import Tensor

from sblnet.core.limits import LEVEL_DB
from sblnet.core.names import check_name
from sblnet.core.tensors import has_values, power
from sblnet.link.ofdm import Ofdm
from sblnet.noise.base import Noise, NoiseDraw
from sblnet.noise.covariance import of_scaled

SNR_OVER = ("total", "background", "n0")
"""What `snr_db` may be measured against."""

_GEOMETRIC_TO_MEAN = 1.78  # exp(γ): complex Gaussian noise's power over its geometric mean.
_DEEPEST = 1e-6  # Of a run's mean power: a silent stretch counts as this much.


def noise_at(
    noise: Noise,
    ofdm: Ofdm,
    shape: tuple[int, int],
    snr_db: float | Tensor,
    generator: torch.Generator,
    snr_over: str = "total",
    dtype: torch.dtype = torch.complex64,
) -> NoiseDraw:
    """Runs of noise [frames, samples], to add to a waveform of `ofdm` with tones of unit energy.

    Args:
        snr_db: one value, or a tensor [frames].
        snr_over: "total" sets the signal's mean power over all of the noise's, and "background"
            over its background's alone. "n0" makes `snr_db` Es/N0: the energy of a data tone over
            the background's density. Where the model knows no background, each frame's is measured.
    """
    snr_over = check_snr_over(snr_over, noise)
    drawn = noise.on_link(ofdm).draw(*shape, generator, real=ofdm.real, dtype=dtype)
    signal = 1.0 if snr_over == "n0" else ofdm.signal_power
    level = _below(signal, snr_db, shape[0], drawn.samples.real)
    if snr_over != "total" and drawn.samples.numel():
        level = level / (noise.background_power() or _background(ofdm, drawn.samples))
    variance = None if drawn.variance is None else drawn.variance * level
    scaled = NoiseDraw(drawn.samples * level.sqrt(), variance)
    if drawn.covariance is None:
        return scaled
    return scaled.with_covariance(partial(of_scaled, level.expand(shape[0], 1), drawn.covariance))


def check_snr_over(snr_over: str, noise: Noise) -> str:
    """`snr_over` as `SNR_OVER` spells it, or a ValueError if it does not suit `noise`."""
    snr_over = check_name("snr_over", snr_over, SNR_OVER)
    if snr_over != "total" and noise.background_power() == 0:
        raise ValueError(
            f"snr_over {snr_over!r} needs noise with a background, and this has none; "
            "add `gaussian` to it in a `sum`"
        )
    return snr_over


def _below(signal: float, snr_db: float | Tensor, frames: int, like: Tensor) -> Tensor:
    """The power [frames or 1, 1] that is `snr_db` under `signal`, typed like `like`."""
    snr = torch.as_tensor(snr_db, dtype=torch.float64)
    if snr.shape not in ((), (1,), (frames,)):
        raise ValueError(
            f"snr_db must be one value or have shape [{frames}], not {list(snr.shape)}"
        )
    within = snr.abs() <= LEVEL_DB
    if snr.is_cpu and has_values(snr) and not within.all():
        raise ValueError(f"snr_db must be within ±{LEVEL_DB} dB, not {snr_db}")
    # To look at an accelerator's values would wait for it. A receiver's check reports the NaN.
    level = torch.where(within, signal * 10 ** (-snr / 10), math.nan)
    if level.is_cpu and not like.is_cpu and level.numel() == 1:  # One number needs no upload.
        return like.new_full((1, 1), level.item())
    return level.to(like).view(-1, 1)


def _background(ofdm: Ofdm, samples: Tensor) -> Tensor:
    """The power [frames, 1] of runs [frames, samples], less their impulses and carriers.

    A geometric mean passes over what is rare. It is taken in time and on the data tones, and the
    lower counts.
    """
    floor = _DEEPEST * power(samples).mean(1, True) + torch.finfo(samples.dtype).tiny ** 0.5

    def typical(x: Tensor) -> Tensor:
        return _GEOMETRIC_TO_MEAN * (power(x).flatten(1) + floor).log_().mean(1, keepdim=True).exp()

    size = min(ofdm.fft_size, samples.shape[1])
    tones = torch.fft.fft(samples.unfold(1, size, size), ofdm.fft_size)
    in_time = typical(samples) * (2 if ofdm.real else 1)
    return in_time.minimum(typical(ofdm.data(tones) / math.sqrt(size)))

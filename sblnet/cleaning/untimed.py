"""The pulses in a block of samples, found without symbol timing."""

import math
from typing import NamedTuple

import numpy as np
import torch
from numpy.lib.stride_tricks import sliding_window_view
from scipy import signal

from sblnet.cleaning.outliers import beyond_the_signal, explains_null_tones
from sblnet.cleaning.spectra import occupied_bins
from sblnet.core.tensors import to_samples, to_tones
from sblnet.link.ofdm import Ofdm
from sblnet.sbl.robust.removal import BOLD, remove

WINDOW, TAPER = 512, 48  # Samples. The tapers keep the signal off the null tones.
TOGETHER = 48  # The windows that share their statistics; real lines change.
ITERATIONS = 18
RING_ROUNDS = 7  # Ten gain 0.3 dB on rings, and take a sixth longer.
RINGING = 0.7  # Ringing pulses to a window, from which a line is taken to have them.
# Carriers have been turned down already, and the weakest impulses are left to the timed pass.
SETTING = BOLD._replace(null_ceiling=1e9, most_unseen=30.0, white_share=0.4)


class Estimate(NamedTuple):
    """The noise to remove from samples [length].

    Attributes:
        mean: its posterior mean.
        prediction: the same with none of the signal in it, by which it can be judged fairly.
        loud: whether a sample is near one that is too large to be the signal's.
        plain: whether the pulses found around it, believed or not, explain the null tones.
    """

    mean: np.ndarray
    prediction: np.ndarray
    loud: np.ndarray
    plain: np.ndarray


def estimate(samples: np.ndarray, ofdm: Ofdm, ratio: float, device: torch.device) -> Estimate:
    """The pulses in `samples` [length], taken at `ratio` times the rate of `ofdm`."""
    hop = WINDOW - 2 * TAPER
    padded = np.pad(samples, (TAPER, TAPER + -len(samples) % hop), mode="reflect")
    windows = sliding_window_view(padded, WINDOW)[::hop]
    count = min(TOGETHER, len(windows))
    firsts = np.linspace(0, len(windows) - count, math.ceil(len(windows) / count))
    groups = firsts.round().astype(int)[:, None] + np.arange(count)
    taper = signal.windows.tukey(WINDOW, 2 * TAPER / WINDOW).astype(np.float32)
    y = to_tones(torch.from_numpy(windows[groups] * taper).to(device))
    occupied = torch.from_numpy(occupied_bins(ofdm, ratio, WINDOW)).to(device)
    hypothesis = remove(
        y, occupied, real=ofdm.real, iterations=ITERATIONS, ring_rounds=RING_ROUNDS, bold=SETTING
    )

    def joined(parts: np.ndarray) -> np.ndarray:
        flat = np.empty((len(windows), hop), parts.dtype)
        flat[groups] = parts
        return flat.ravel()[: len(samples)]

    mean, prediction = (
        joined(in_time(tones, ofdm.real)[..., TAPER:-TAPER])
        for tones in (hypothesis.mean, y - hypothesis.residual(y, occupied))
    )
    plain, rings = (
        joined(x.numpy(force=True))
        for x in (
            explains_null_tones(y, hypothesis.mean, occupied),
            hypothesis.rings.mean(1, True) > RINGING,
        )
    )
    pitch, occupancy = round(ofdm.symbol_pitch * ratio), float(occupied.float().mean())
    loud, believed = beyond_the_signal(samples, mean, plain, rings, pitch, occupancy)
    return Estimate(mean * believed, prediction * believed, loud, plain)


def in_time(tones: torch.Tensor, real: bool) -> np.ndarray:
    """The samples [..., N] of `tones`, on the host."""
    samples = to_samples(tones)
    return (samples.real if real else samples).numpy(force=True)

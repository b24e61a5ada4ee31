"""Finding preambles under impulses, bursts and carriers.

Each of those is first cut down to the level of its surroundings. What is left has a constant
envelope, so its correlation with the preamble has the same false alarms in any noise.
"""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np
import torch
from scipy.fft import next_fast_len
from torch import Tensor
from torch.nn.functional import pad

from sblnet.core.tensors import power
from sblnet.modem import frame
from sblnet.modem.bands import FFT_SIZE, PITCH, PREAMBLE, Band
from sblnet.modem.transmitter import preamble

THRESHOLD = 16.0
"""The strength at which a header is tried. Noise alone has a mean of 1, and an exponential tail."""
CERTAIN = 40.0
"""The strength from which a preamble is reported even if its header cannot be read."""
CONTEXT = 2 * PREAMBLE + FFT_SIZE
"""The samples to either side of a start that decide whether it is found."""

_HALF = FFT_SIZE // 2
_SPECTRA = 96  # So many, spread over the samples, give the spectrum of the steady noise.
_STEADY = 3.0  # A bin is cut down to this many times the band's median power.
_KNEE = 3.0  # The limiter's, in local amplitudes: about two standard deviations.
_ECHO = 48  # Peaks up to so many samples apart are paths of one preamble.
_SIDELOBE = 0.25  # So is any nearby peak with less than this share of the strength.


class Preamble(NamedTuple):
    """Where a preamble's strongest path begins.

    Attributes:
        strength: the power of its correlation, over that of noise.
        runner_up: the likelier of the starts a period earlier and later. A burst over either end
            of the preamble leaves little to choose between them.
    """

    start: int
    strength: float
    runner_up: int


def search(band: Band, samples: np.ndarray, device: torch.device | str = "cpu") -> list[Preamble]:
    """The preambles in real `samples` [length], in order."""
    scaled = torch.from_numpy(samples / (np.abs(samples).max() or 1)).to(device, torch.float32)
    periods = next_fast_len(math.ceil(len(samples) / FFT_SIZE), real=True)
    padded = pad(scaled, (0, periods * FFT_SIZE - len(samples)))
    baseband = _baseband(band, _limited(_without_carriers(band, padded)))
    baseband = baseband * (power(baseband) + 1e-4).rsqrt()
    matched = torch.fft.fft(baseband) * _template(band, len(padded)).to(device)
    strength = power(torch.fft.ifft(matched))
    above = strength > THRESHOLD
    peaks = above & (strength >= strength.roll(1)) & (strength > strength.roll(-1))
    profile, step = strength.numpy(force=True), len(padded) // len(strength)
    reach = frame.length(band) + 2 * PITCH
    lags = _without_sidelobes(profile, step, reach, peaks.nonzero()[:, 0].tolist())
    return [_preamble_at(profile, step, lag) for lag in sorted(lags)]


def _without_carriers(band: Band, samples: Tensor) -> Tensor:
    """`samples`, with each bin that is steadily louder than the band turned down to its level."""
    window = torch.hann_window(FFT_SIZE, device=samples.device)
    pieces = pad(samples, (_HALF, _HALF)).unfold(0, FFT_SIZE, _HALF)
    spectra = power(torch.fft.rfft(pieces[:: max(1, len(pieces) // _SPECTRA)] * window))
    # The silence to either side of a capture says nothing of its noise.
    steady = spectra.where(spectra > 0, torch.nan).nanmedian(0).values.nan_to_num() + 1e-20
    ceiling = _STEADY * steady[band.bins].median()
    if steady.max() <= ceiling:
        return samples
    gain = (ceiling / steady).clamp(max=1).sqrt()
    pieces = torch.fft.irfft(torch.fft.rfft(pieces * window) * gain)
    return (pieces[:-1, _HALF:] + pieces[1:, :_HALF]).flatten()


def _limited(samples: Tensor) -> Tensor:
    """`samples` over their local amplitude, less those that stand far above it."""
    pieces = samples.view(-1, _HALF)
    amplitude = pieces.abs().sqrt_().mean(1, keepdim=True).square() + 1e-12
    scaled = pieces / (_KNEE * amplitude)
    return (scaled / (1 + scaled.square().square_())).flatten()


def _baseband(band: Band, samples: Tensor) -> Tensor:
    """The band alone, complex, at a half or a quarter of the rate."""
    periods, low, high = len(samples) // FFT_SIZE, int(band.bins[0]), int(band.bins[-1])
    inside = torch.fft.rfft(samples, norm="ortho")[(low - 1) * periods : (high + 1) * periods]
    width = 2 ** math.ceil(math.log2(1.5 * len(band.all_bins)))
    return torch.fft.ifft(inside, width * periods, norm="ortho")


@lru_cache(maxsize=8)
def _template(band: Band, length: int) -> Tensor:
    """The matched filter's spectrum, scaled so that noise of unit envelope gives a power of 1."""
    samples = torch.from_numpy(np.pad(preamble(band), (0, length - PREAMBLE))).float()
    baseband = _baseband(band, samples)
    occupied = (np.ptp(band.bins) + 2) * (length // FFT_SIZE) / len(baseband)
    return torch.fft.fft(baseband * (occupied / power(baseband).sum()).sqrt()).conj().resolve_conj()


def _without_sidelobes(profile: np.ndarray, step: int, reach: int, peaks: list[int]) -> list[int]:
    """The `peaks` of a `profile` of strengths, `step` samples apart, that no stronger explains.

    A coherent frame repeats SYNCP within `reach` samples of its start, which gives faint ones.
    """
    period = FFT_SIZE // step

    def explains(strong: int, weak: int) -> bool:
        lag = weak - strong
        if (distance := abs(lag) * step) > PREAMBLE + _ECHO:
            return 0 < lag * step < reach and profile[weak] < CERTAIN
        # The profile around a preamble's start comes again, weaker, at each whole period from it.
        twin = strong + (lag + period // 2) % period - period // 2
        repeated = abs(twin - strong) * step <= _ECHO and 2 * profile.take(twin, mode="wrap")
        return distance <= _ECHO or profile[weak] < max(repeated, _SIDELOBE * profile[strong])

    kept: list[int] = []
    for peak in sorted(peaks, key=lambda peak: -profile[peak]):
        if not any(explains(strong, peak) for strong in kept):
            kept.append(peak)
    return kept


def _preamble_at(profile: np.ndarray, step: int, lag: int) -> Preamble:
    around = lag + np.array([-1, 0, 1, -FFT_SIZE // step, FFT_SIZE // step])
    before, top, after, earlier, later = np.sqrt(profile.take(around, mode="wrap")).tolist()
    start = round(step * (lag + (after - before) / (4 * top - 2 * (before + after) or 1)))
    return Preamble(start, top**2, start + (FFT_SIZE if later > earlier else -FFT_SIZE))

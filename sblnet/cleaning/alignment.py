"""Fine synchronisation of a frame that was found: its clock, FFT windows and carrier offset."""

import numpy as np

from sblnet.cleaning.spectra import tone_powers
from sblnet.link.ofdm import Ofdm
from sblnet.link.waveform import usable_prefix

LEADS = 9  # The places in the prefix that are tried for the FFT window.
WANDER = 3  # A drift is believed once it adds up to the prefix over this.


def steadied(starts: np.ndarray, ofdm: Ofdm) -> np.ndarray:
    """`starts` on a line. Chains wander within the prefix, but a clock drifts evenly, if at all."""
    index = np.arange(len(starts))
    late = starts - index * ofdm.symbol_pitch
    drift = np.polyfit(index, late, 1)[0] if len(starts) > 2 else 0
    drifted = index * drift * (abs(drift) * len(starts) > (usable_prefix(ofdm) + 1) / WANDER)
    return np.floor(np.median(late - drifted) + drifted).astype(int) + index * ofdm.symbol_pitch


def quietest_lead(samples: np.ndarray, starts: np.ndarray, ofdm: Ofdm) -> int:
    """How far after `starts` the FFT windows leak least onto the null tones."""
    null = list(ofdm.known_tones)
    latest = ofdm.symbol_pitch - ofdm.fft_size
    if not null:
        return latest

    def leakage(lead: int) -> float:
        spectrum = tone_powers(samples, starts + lead, ofdm)[null]
        return float(np.log(spectrum + np.finfo(spectrum.dtype).tiny).sum())

    return min(np.unique(np.linspace(ofdm.overlap, latest, LEADS).round().astype(int)), key=leakage)


def phase_step(samples: np.ndarray, starts: np.ndarray, ofdm: Ofdm) -> float:
    """The carrier offset of complex symbols in radians a sample, as far as their prefixes show."""
    at = starts[:, None] + ofdm.overlap + np.arange(usable_prefix(ofdm))
    early, late = (samples.take(at + lag, mode="clip") for lag in (0, ofdm.fft_size))
    return float(np.angle(np.vdot(early, late))) / ofdm.fft_size

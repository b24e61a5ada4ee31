"""Turning down the tones of a frame under a long burst, so that a decoder trusts them less."""

import numpy as np
import torch
from scipy import fft

from sblnet.core.tensors import to_tones
from sblnet.link.ofdm import Ofdm
from sblnet.link.waveform import usable_prefix
from sblnet.receivers.robust import occupied_tones
from sblnet.sbl.robust.bursts import burst_variance

SHORTEST = 8  # Symbols in a frame, for it to tell what is usual.
SHOWS = 2.0  # The power of an occupied tone over that of a null one, without bursts.
BEYOND = 6  # Symbols by which a frame may go on under a burst, which hides their prefixes.
# A decoder should weigh a tone by its noise. Wiener's gain counts the signal too, and is too mild.
EXPONENT = 2.5


def add_bursts(
    samples: np.ndarray, noise: np.ndarray, starts: np.ndarray, ofdm: Ofdm, device: torch.device
) -> None:
    """Add to `noise` the bursts in `samples` at the symbols from `starts`. Both have room."""
    size, pitch = ofdm.fft_size, ofdm.symbol_pitch
    if len(starts) < SHORTEST:
        return
    further = pitch * np.arange(1, BEYOND + 1)
    starts = np.concatenate([starts[0] - further[::-1], starts, starts[-1] + further])
    windows = starts[:, None] + np.arange(pitch - size, pitch) - usable_prefix(ofdm) // 3
    y = to_tones(torch.from_numpy(samples[windows] - noise[windows]).to(device))[None]
    occupied = occupied_tones(ofdm, y)
    quiet, burst = burst_variance(y, occupied, ofdm.real, BEYOND)
    gain = (quiet / (quiet + burst))[0].numpy(force=True) ** EXPONENT
    hit = (gain < 1).any(1)
    for outwards in (hit[BEYOND - 1 :: -1], hit[-BEYOND:]):
        # What does not end within reach may be the next frame.
        outwards[:] = outwards.cumprod() * (not outwards.all())
    # Only beside a signal that shows between them can bursts be told from one.
    used, spectrum = occupied.numpy(force=True), quiet[0, 0].numpy(force=True)
    if not hit.any() or np.median(spectrum[used]) < SHOWS * np.median(spectrum[~used]):
        return
    # Each symbol is filtered with its surroundings, so that a modem may put its window anywhere.
    lead = size - pitch // 2
    around = (starts[hit] + (pitch - size) // 2 - lead)[:, None] + np.arange(2 * size)
    finer = np.stack([gain[hit], (gain[hit] + np.roll(gain[hit], -1, 1)) / 2], -1)
    tones = fft.fft(samples[around] - noise[around]) * (1 - finer.reshape(around.shape))
    bursts = fft.ifft(tones)[:, lead : lead + pitch]
    noise[around[:, lead : lead + pitch]] += bursts.real if ofdm.real else bursts

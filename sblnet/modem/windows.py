"""The FFT windows of frames, from the preamble to the end of one section."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor

from sblnet.core.tensors import to_tones
from sblnet.modem import frame
from sblnet.modem.bands import (
    BOOST,
    FFT_SIZE,
    HEADER_START,
    OVERLAP,
    PITCH,
    PREFIX,
    SYNCP_PERIODS,
    Band,
)
from sblnet.modem.stream import Tape

# The tapers leave 14 samples of the prefix. These are for echoes ahead of the strongest path.
_EARLY = 4
# Eight windows that barely overlap fit in SYNCP, clear of its ends, and one in SYNCM.
_PREAMBLE_WINDOWS = np.r_[
    np.linspace(PREFIX, (SYNCP_PERIODS - 1) * FFT_SIZE - OVERLAP, SYNCP_PERIODS).astype(int),
    SYNCP_PERIODS * FFT_SIZE + 2 * PREFIX,
]


@dataclass(frozen=True)
class Windows:
    """A batch of frames that end in the same kind of section.

    Attributes:
        y: the received tones, complex [frames, symbols, N]. Each frame's samples peak near 1.
        known: what was sent, as each window shows it, [frames, symbols, tones]. Where a tone
            carries coded bits, this is to be multiplied by an unknown PSK point.
        times: the start of each window in its frame, in samples, [symbols].
        clock: the offset by which each frame's windows were moved, [frames].
    """

    band: Band
    section: frame.Section
    y: Tensor
    known: Tensor
    times: np.ndarray
    clock: Tensor

    @property
    def lead(self) -> int:
        """The symbols before the section, all known."""
        return len(self.times) - len(self.section.carrying)

    @property
    def cells(self) -> np.ndarray:
        """The tones with coded bits, [section's symbols, data tones], in flattened frames."""
        rows = np.arange(self.lead, len(self.times))[:, None]
        return rows * len(self.band.bins) + self.section.carrying


def cut(
    tape: Tape,
    band: Band,
    section: frame.Section,
    starts: Sequence[int],
    leads: np.ndarray,
    clock: np.ndarray,
    device: torch.device,
) -> Windows:
    """The windows of the frames at `starts`.

    Args:
        leads: the symbols between the preamble and the section, [frames, 0 or more, tones].
        clock: each frame's offset so far as it is known, [frames].
    """
    count = leads.shape[1] + len(section.carrying)
    bodies = HEADER_START + PREFIX + PITCH * np.arange(count)
    times = np.r_[_PREAMBLE_WINDOWS, bodies - OVERLAP - _EARLY]
    places = times - np.rint(clock[:, None] * times).astype(int)
    samples = np.empty((*places.shape, FFT_SIZE), np.float32)
    for start, own, out in zip(starts, places, samples, strict=True):
        whole = tape.read(start, own[-1] + FFT_SIZE)
        whole /= np.abs(whole).max() or 1
        out[:] = np.lib.stride_tricks.sliding_window_view(whole, FFT_SIZE)[own]

    preamble = BOOST * np.r_[np.ones(SYNCP_PERIODS), -1][:, None] * band.syncp
    blank, sent = section.blank, []
    for lead in leads:
        origin = frame.origin(band, section, np.vstack([band.syncp, lead]))
        sent.append(np.vstack([preamble, lead, origin * blank]))
    # A window that begins ahead of its symbol's period turns each tone by a known phase.
    ahead = places - np.r_[0 * _PREAMBLE_WINDOWS, bodies]
    circle = np.exp(2j * np.pi * np.arange(FFT_SIZE) / FFT_SIZE)
    known = (np.array(sent) * circle[ahead[..., None] * band.bins % FFT_SIZE]).astype(np.complex64)
    y, known_tones, offsets = (torch.from_numpy(x).to(device) for x in (samples, known, clock))
    return Windows(band, section, to_tones(y), known_tones, times, offsets)

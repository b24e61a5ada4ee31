"""A picture of a capture's frames over its spectrogram."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from matplotlib.patches import Patch, Rectangle

from sblnet.core.files import atomic
from sblnet.modem.bands import FFT_SIZE, Band
from sblnet.modem.packet import Packet

_WINDOW = 128
_COLUMNS = 1024  # From this many to twice as many are kept, however long the capture.
_MOST_LABELS = 40
_COLOURS = {
    "ok": "#00c853",
    "bad payload": "#ff1744",
    "bad header": "#d500f9",
    "overlap": "#ff9100",
    "cut off": "#00b0ff",
}


class Spectrogram:
    """The mean power in time and frequency of the blocks that it is called with."""

    def __init__(self) -> None:
        self._sums = np.zeros((2 * _COLUMNS, _WINDOW // 2 + 1))
        self._rest, self._windows, self._windows_a_column = np.zeros(0), 0, 1

    def __call__(self, block: np.ndarray) -> None:
        samples = np.concatenate([self._rest, block])
        count = len(samples) // _WINDOW
        pieces, self._rest = np.split(samples, [count * _WINDOW])
        while self._windows + count > len(self._sums) * self._windows_a_column:
            merged = self._sums[::2] + self._sums[1::2]
            self._sums = np.vstack([merged, np.zeros_like(merged)])
            self._windows_a_column *= 2
        spectra = np.fft.rfft(pieces.reshape(count, _WINDOW) * np.hanning(_WINDOW))
        columns = (self._windows + np.arange(count)) // self._windows_a_column
        np.add.at(self._sums, columns, np.abs(spectra) ** 2)
        self._windows += count

    def levels(self) -> tuple[np.ndarray, int]:
        """dB under the peak [columns, frequencies], and the samples that the columns cover."""
        columns = max(self._windows // self._windows_a_column, 1)
        sums = self._sums[:columns]
        levels = 10 * np.log10(sums / (sums.max() or 1) + 1e-8)
        return levels, columns * self._windows_a_column * _WINDOW


def save_plot(
    spectrogram: Spectrogram, packets: Sequence[Packet], band: Band, sample_rate: float, path: Path
) -> None:
    """Draw each frame as a box in the colour of its status. `sample_rate` is the capture's."""
    figure = Figure(figsize=(11, 4), layout="constrained")
    axes = figure.subplots()
    levels, length = spectrogram.levels()
    extent = (0, 1e3 * length / band.sample_rate, 0, band.sample_rate / 2e3)
    low, high = np.percentile(levels, [10, 99.8])
    image = axes.imshow(
        levels.T, "gray_r", aspect="auto", origin="lower", extent=extent, vmin=low, vmax=high
    )
    figure.colorbar(image, label="power (dB)", pad=0.01)
    bottom, top = (band.bins[[0, -1]] + [-1.5, 1.5]) * band.sample_rate / (1e3 * FFT_SIZE)
    for packet in packets:
        left, width = 1e3 * packet.time, 1e3 * (packet.end - packet.start) / sample_rate
        colour = _COLOURS[packet.status]
        axes.add_patch(
            Rectangle((left, bottom), width, top - bottom, fill=False, ec=colour, lw=1.6)
        )
        if packet.header and len(packets) <= _MOST_LABELS:
            axes.annotate(
                packet.header.modulation or packet.header.kind,
                (left + width / 2, top),
                (0, 5),
                textcoords="offset points",
                ha="center",
                fontsize=8,
                rotation=90 * (len(packets) > _MOST_LABELS / 3),
                bbox={"facecolor": "white", "edgecolor": "none", "pad": 1},
            )
    axes.set(xlabel="time (ms)", ylabel="kHz", xlim=extent[:2])
    shown = [status for status in _COLOURS if any(one.status == status for one in packets)]
    if handles := [Patch(fill=False, ec=_COLOURS[one], lw=1.6, label=one) for one in shown]:
        figure.legend(handles=handles, loc="outside upper center", ncols=5, frameon=False)
    with atomic(path) as scratch:
        figure.savefig(scratch, dpi=120)

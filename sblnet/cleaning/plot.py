"""A picture of a capture before and after cleaning."""

from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from sblnet.cleaning.report import Denoised
from sblnet.core.files import atomic

COLOURS = {"before": "tab:orange", "after": "tab:blue"}


def save_plot(result: Denoised, path: Path, *, real: bool) -> None:
    """Draw the envelope and the spectrum; a `real` capture's has no negative half."""
    figure = Figure(figsize=(10, 6.5), layout="constrained")
    in_time, in_frequency = figure.subplots(2)
    rate = result.sample_rate
    times = np.linspace(0, result.length, result.envelope.shape[1])
    frequencies = np.fft.fftfreq(result.spectrum.shape[1]) * (rate / 1e3 if rate else 1)
    order = [k for k in frequencies.argsort() if frequencies[k] >= 0 or not real]
    levels = 10 * np.log10(result.spectrum + 1e-15 * result.spectrum.max() + 1e-300)
    for (label, colour), peaks, level in zip(COLOURS.items(), result.envelope, levels, strict=True):
        in_time.fill_between(times, peaks, color=colour, label=label, linewidth=0.6)
        in_frequency.plot(frequencies[order], level[order], color=colour, linewidth=1)
    starts = [frame.start for frame in result.frames]
    in_time.plot(starts, np.zeros(len(starts)), "k^", clip_on=False, label="start of a frame")
    in_time.set(xlabel="sample", ylabel="peak magnitude", xlim=(0, result.length), ylim=(0, None))
    in_frequency.set(xlabel="kHz" if rate else "cycles a sample", ylabel="power (dB)")
    in_frequency.margins(x=0)
    in_frequency.grid(alpha=0.3)
    figure.legend(loc="outside upper center", ncols=3, frameon=False)
    with atomic(path) as scratch:
        figure.savefig(scratch, dpi=120)

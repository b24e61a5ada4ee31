"""Cleaning a whole capture, a block at a time."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from fractions import Fraction
from os import PathLike
from typing import Any

import numpy as np
import torch

from sblnet.captures.given import as_source
from sblnet.captures.source import Capture, Source
from sblnet.captures.writing import write_capture
from sblnet.cleaning.block import BlockCleaner
from sblnet.cleaning.report import Denoised, Tally
from sblnet.cleaning.timing import Grid
from sblnet.core.devices import resolve_device
from sblnet.core.names import check_name
from sblnet.core.options import check_count
from sblnet.link.ofdm import Ofdm
from sblnet.link.waveform import usable_prefix
from sblnet.receivers.table import receiver as build_receiver

# The receivers that need no channel, code or noise model, and their options here.
BLIND: dict[str, dict[str, Any]] = {
    "sbl-robust": {"iterations": 30},
    "sbl-null": {},
    "sbl-sequential": {},
    "unfolded-null": {},
    "cs-ls": {},
    "blanking": {},
    "clipping": {},
}
BLOCK = 2**17  # Samples, about.
MARGIN = 12  # Symbols read on each side of a block, so that a frame across its edge is found.
MAX_RATIO = 256
MAX_FFT_SIZE = 2**16


def denoise(
    capture: str | PathLike[str] | np.ndarray | Capture | Source,
    out: str | PathLike[str] | None = None,
    *,
    ofdm: Ofdm | str,
    start: int | None = None,
    symbols: int | None = None,
    receiver: str = "sbl-robust",
    device: str | torch.device = "cpu",
    overwrite: bool = False,
    progress: Callable[[int, int], object] | None = None,
    **reading: Any,
) -> Denoised:
    """Remove impulsive noise from a recorded OFDM signal, keeping its length, rate and scale.

    Args:
        capture: a file, samples [length], or what `read_capture` or `open_capture` returned.
        out: a file to stream to, in the format of its extension. Without it, the cleaned capture
            is the result's `samples`.
        ofdm: a layout or a preset's name. The capture decides whether the signal is real.
        start: the first sample of the first symbol's prefix, counted from 0 at the capture's rate.
            Only the symbols from there on are cleaned. Without it, frames are searched for and
            the whole capture is cleaned.
        symbols: how many follow `start`; by default, all that fit.
        receiver: the name of one that needs no channel, for the FFT windows.
        overwrite: whether `out` may replace a file.
        progress: called after each block with the samples done and the samples in all.
        reading: the options of `open_capture`; for an array, `sample_rate` alone.

    Raises:
        ValueError: no frame was found, or the arguments do not fit the capture.
    """
    receiver = check_name("receiver for captures", receiver, BLIND)
    device = resolve_device(device)
    source = as_source(capture, reading)
    layout = _layout(ofdm, source)
    ratio = _ratio(layout, source)
    grid = _grid(layout, ratio, source.length, start, symbols)
    cleaner = BlockCleaner(build_receiver(receiver, layout, **BLIND[receiver]), ratio, grid, device)
    pitch = float(layout.symbol_pitch * ratio)
    tally = Tally(source, pitch, math.ceil(2 * layout.fft_size * ratio))
    blocks = _Stream(source, cleaner, tally, int(start or 0)).blocks(progress or (lambda *_: None))
    if out is None:
        return tally.outcome(np.concatenate(list(blocks)))
    write_capture(out, blocks, source, overwrite)
    return tally.outcome(None)


@dataclass
class _Stream:
    """The cleaned blocks of `source`, whose samples before `begin` stay as they are."""

    source: Source
    cleaner: BlockCleaner
    tally: Tally
    begin: int

    def blocks(self, progress: Callable[[int, int], object]) -> Iterator[np.ndarray]:
        length, pitch = self.source.length, self.tally.pitch
        step = self.cleaner.ratio.numerator
        margin = step * math.ceil(MARGIN * pitch / step)
        size = margin * max(BLOCK // margin, 3)
        for first in range(0, length, size):
            lead = min(first, margin)
            wide = self.source.read(first - lead, lead + size + margin)
            before = wide[lead : lead + size]
            after = before.copy()
            low, high = max(self.begin - first, 0), min(self._end() - first, len(before))
            if low < high:
                impulses, starts = self.cleaner(wide, first - lead)
                self.tally.add_symbols(starts[starts < first + size + pitch / 2])
                high = max(min(self._end() - first, high), low)
                after[low:high] -= impulses[lead + low : lead + high]
            self.tally.add_samples(first, before, after)
            progress(first + len(before), length)
            yield after
        if not self.tally.frames:
            raise ValueError(
                "no OFDM frame was found. Check the FFT size, prefix, tones and sample rate, or "
                "give the first symbol's sample with --start (start=)"
            )

    def _end(self) -> int:
        """Where cleaning stops. With a drifting clock, that is known at the last symbol only."""
        grid = self.cleaner.grid
        if grid is None or grid.left:
            return self.source.length
        return round((grid.upcoming + grid.ofdm.overlap) * self.cleaner.ratio)


def _layout(ofdm: Ofdm | str, source: Source) -> Ofdm:
    """The layout as a capture shows it: after an unknown channel, pilots are unknown too."""
    ofdm = Ofdm.preset(ofdm) if isinstance(ofdm, str) else ofdm
    if not isinstance(ofdm, Ofdm):
        raise TypeError(f"ofdm must be an Ofdm or a preset's name, not {ofdm!r}")
    if ofdm.fft_size > MAX_FFT_SIZE:
        raise ValueError(f"fft_size {ofdm.fft_size} is over the limit of {MAX_FFT_SIZE}")
    return replace(
        ofdm,
        data_tones=ofdm.used_tones,
        pilot_tones=(),
        pilot_values=None,
        modulation="qpsk",
        real=not source.is_complex,
    )


def _ratio(ofdm: Ofdm, source: Source) -> Fraction:
    """Samples of the capture to one of the layout. What rounding leaves is followed as drift."""
    have, want = source.sample_rate, ofdm.sample_rate
    if not have or not want:
        return Fraction(1)
    highest = max(min(k, ofdm.fft_size - k) for k in ofdm.used_tones) * want / ofdm.fft_size
    if have < want and have <= 2 * highest:
        raise ValueError(
            f"a sample rate of {have:,.0f} Hz cannot hold tones up to {highest:,.0f} Hz. "
            "If it is wrong, give --sample-rate (sample_rate=)"
        )
    if have > MAX_RATIO * want:
        raise ValueError(
            f"the sample rate of {have:,.0f} Hz is over the limit of {MAX_RATIO} times the "
            f"layout's {want:,.0f} Hz: decimate the capture first"
        )
    return Fraction(have / want).limit_denominator(4096 // math.ceil(have / want))


def _grid(
    ofdm: Ofdm, ratio: Fraction, length: int, start: int | None, symbols: int | None
) -> Grid | None:
    """The symbols that `start` and `symbols` name, or None if they are to be found."""
    start = None if start is None else check_count("start", start)
    symbols = None if symbols is None else check_count("symbols", symbols, 1)
    first = round((start or 0) / ratio)
    fitting = (math.ceil(length / ratio) - first) // ofdm.symbol_pitch
    if fitting < (symbols or 1):
        raise ValueError(
            f"the capture's {length:,} samples hold {max(fitting, 0):,} whole symbols from sample "
            f"{start or 0:,} on, but {symbols or 1:,} or more are needed"
        )
    if start is not None:
        return Grid(ofdm, first, symbols or length)
    if symbols is not None:
        raise ValueError("--symbols (symbols=) counts from --start (start=), which is missing")
    if not usable_prefix(ofdm):
        raise ValueError("symbols with no cyclic prefix cannot be found: give --start (start=)")
    return None

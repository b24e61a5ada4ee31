"""Cleaning a whole capture, a block at a time."""

import math
import sys
import warnings
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import partial
from os import PathLike
from pathlib import Path
from tempfile import TemporaryFile
from typing import Any

import numpy as np
import torch

from sblnet.captures import pipe
from sblnet.captures.given import opened
from sblnet.captures.source import Capture, Source
from sblnet.captures.writing import check_destination, write_capture
from sblnet.cleaning.block import BlockCleaner
from sblnet.cleaning.report import Denoised, Tally
from sblnet.cleaning.stream import Block, overlapping, side_by_side
from sblnet.cleaning.timing import Grid
from sblnet.core.devices import resolve_device
from sblnet.core.names import check_name
from sblnet.core.options import check_count, check_flag
from sblnet.link.ofdm import Ofdm
from sblnet.link.waveform import usable_prefix
from sblnet.receivers.table import receiver as build_receiver

# The receivers that need no channel, code or noise model, and their options here.
BLIND: dict[str, dict[str, Any]] = {
    "sbl-robust": {"iterations": 24},
    "sbl-null": {},
    "sbl-sequential": {},
    "unfolded-null": {},
    "cs-ls": {},
    "blanking": {},
    "clipping": {},
}
BLOCK, PIPE_BLOCK = 2**17, 2**15  # Samples, at most; a pipe's is most of its delay.
PATIENCE = 4  # Blocks of a pipe after which it is said that no frame has been found.
MARGIN = 12  # Symbols read on each side of a block, so that a frame across its edge is found.
MAX_RATIO = 256

_UNTIMED = "no OFDM frame has been found, so only what shows without symbol timing is removed"


def denoise(
    capture: str | PathLike[str] | np.ndarray | Capture | Source | pipe.Reader,
    out: str | PathLike[str] | None = None,
    *,
    ofdm: Ofdm | str,
    start: int | None = None,
    symbols: int | None = None,
    receiver: str = "sbl-robust",
    device: str | torch.device = "cpu",
    overwrite: bool = False,
    allow_no_frame: bool = False,
    progress: Callable[[int, Any], object] | None = None,
    **reading: Any,
) -> Denoised:
    """Remove impulsive noise from a recorded OFDM signal, keeping its length, rate and scale.

    Args:
        capture: a file, samples [length], or what `read_capture` or `open_capture` returned.
            "-" reads raw samples of a `datatype` from standard input.
        out: a file to stream to, in the format of its extension, or "-" for raw samples on
            standard output. Without it, the cleaned capture is the result's `samples`.
        ofdm: a layout or a preset's name. The capture decides whether the signal is real.
        start: the first sample of the first symbol's prefix, counted from 0 at the capture's rate.
            Only the symbols from there on are cleaned. Without it, frames are searched for and
            the whole capture is cleaned.
        symbols: how many follow `start`; by default, all that fit.
        receiver: the name of one that needs no channel, for the FFT windows.
        overwrite: whether `out` may replace a file.
        allow_no_frame: where no frame is found, warn and keep what can be cleaned without timing.
            A pipe always does.
        progress: called after each block with the samples done, and those in all if known.
        reading: the options of `open_capture`; for an array, `sample_rate` alone.

    Raises:
        ValueError: no frame was found, or the arguments do not fit the capture.
    """
    receiver = check_name("receiver for captures", receiver, BLIND)
    device = resolve_device(device)
    source = opened(capture, reading)
    length = None if isinstance(source, pipe.Reader) else source.length
    writer = pipe.Writer(_piped_datatype(source)) if pipe.is_pipe(out) else None
    layout = _layout(ofdm, source)
    ratio = _ratio(layout, source)
    grid = _grid(layout, ratio, length, start, symbols)
    cleaner = BlockCleaner(build_receiver(receiver, layout, **BLIND[receiver]), ratio, grid, device)
    pitch, bins = float(layout.symbol_pitch * ratio), math.ceil(2 * layout.fft_size * ratio)
    tally = Tally(length, source.sample_rate, pitch, bins)
    allowed = check_flag("allow_no_frame", allow_no_frame) or length is None or writer is not None
    cleaning = _Cleaning(source, cleaner, tally, check_count("start", start or 0), allowed)
    blocks = cleaning.blocks(progress or (lambda *_: None))
    if out is None:
        return tally.outcome(np.concatenate(list(blocks)))
    if writer is not None:
        writer.write(blocks)
    elif isinstance(source, pipe.Reader):
        _write_unbounded(out, blocks, source, overwrite)
    else:
        write_capture(out, blocks, source, overwrite)
    return tally.outcome(None)


@dataclass
class _Cleaning:
    """The cleaned blocks of `source`, whose samples before `begin` stay as they are."""

    source: Source | pipe.Reader
    cleaner: BlockCleaner
    tally: Tally
    begin: int
    allow_no_frame: bool

    def blocks(self, progress: Callable[[int, Any], object]) -> Iterator[np.ndarray]:
        tally, said = self.tally, set()

        def say(message: str) -> None:
            if message not in said:
                said.add(message)
                warnings.warn(message, stacklevel=1)

        for done, (block, after, starts, doubt) in enumerate(self._cleaned(), 1):
            tally.add_symbols(starts[starts < block.first + len(after) + tally.pitch / 2])
            tally.add_samples(block.first, block.wide[block.own], after)
            if doubt and not tally.doubt:
                tally.doubt = doubt
            if tally.doubt and (tally.frames or self.allow_no_frame):
                say(f"the numerology may be wrong: {tally.doubt}")
            if tally.length is None and done == PATIENCE and not tally.frames:
                say(_UNTIMED)
            progress(block.first + len(after), tally.length)
            yield after
        if not tally.frames and self.allow_no_frame:
            say(_UNTIMED)
        elif not tally.frames:
            raise ValueError(
                f"no OFDM frame was found{f': {tally.doubt}' if tally.doubt else ''}. Check the "
                "FFT size, prefix, tones and sample rate, give the first symbol's sample with "
                "--start (start=), or clean without timing with --allow-no-frame (allow_no_frame=)"
            )

    def _cleaned(self) -> Iterator[tuple[Block, np.ndarray, np.ndarray, str | None]]:
        source, step = self.source, self.cleaner.ratio.numerator
        margin = step * math.ceil(MARGIN * self.tally.pitch / step)
        if isinstance(source, pipe.Reader):
            size = step * math.ceil(max(PIPE_BLOCK, margin) / step)
            return map(self._clean, overlapping(source, size, margin))
        size = max(BLOCK, 3 * margin)
        if source.length > max(size // 2, 6 * margin):  # An even number of equal blocks.
            size = math.ceil(source.length / (2 * math.ceil(source.length / (2 * size))))
        size = step * math.ceil(size / step)
        blocks = overlapping(source.blocks(size + 2 * margin), size, margin)
        # A grid follows the clock from one block to the next.
        alone = self.cleaner.grid or source.length <= size or self.cleaner.device.type != "cpu"
        return (map if alone else side_by_side)(self._clean, blocks)

    def _clean(self, block: Block) -> tuple[Block, np.ndarray, np.ndarray, str | None]:
        first, wide, own = block
        after = wide[own].copy()
        low = max(self.begin - first, 0)
        if low >= min(self._end() - first, len(after)):
            return block, after, np.zeros(0, int), None
        noise, starts, doubt = self.cleaner(wide, first - own.start, doubting=self.tally.in_doubt)
        high = max(int(min(self._end() - first, len(after))), low)
        after[low:high] -= noise[own][low:high]
        return block, after, starts, doubt

    def _end(self) -> float:
        """Where cleaning stops. With a drifting clock, that is known at the last symbol only."""
        grid = self.cleaner.grid
        if grid is None or grid.left:
            return math.inf
        return round((grid.upcoming + grid.ofdm.overlap) * self.cleaner.ratio)


def _piped_datatype(source: Source | pipe.Reader) -> str:
    if isinstance(source, pipe.Reader) or source.format in ("raw", "sigmf"):
        return source.coding.datatype
    return "cf32_le" if source.is_complex else "rf32_le"


def _write_unbounded(
    out: str | PathLike[str], blocks: Iterator[np.ndarray], source: pipe.Reader, overwrite: bool
) -> None:
    """Headers state a file's length, which a pipe tells last; so its samples wait on disk."""
    like = replace(Source.of(np.zeros(1, source.dtype), source.sample_rate), coding=source.coding)
    check_destination(out, like, overwrite)
    with TemporaryFile(dir=Path(out).expanduser().parent) as spool:
        for block in blocks:
            spool.write(block.tobytes())
        spool.seek(0)
        pieces = iter(partial(spool.read, BLOCK * source.dtype.itemsize), b"")
        spooled = (np.frombuffer(piece, source.dtype) for piece in pieces)
        write_capture(out, spooled, replace(like, length=source.length), overwrite)


def _layout(ofdm: Ofdm | str, source: Source | pipe.Reader) -> Ofdm:
    """The layout as a capture shows it: after an unknown channel, pilots are unknown too."""
    ofdm = Ofdm.preset(ofdm) if isinstance(ofdm, str) else ofdm
    if not isinstance(ofdm, Ofdm):
        raise TypeError(f"ofdm must be an Ofdm or a preset's name, not {ofdm!r}")
    return replace(
        ofdm,
        data_tones=ofdm.used_tones,
        pilot_tones=(),
        pilot_values=None,
        modulation="qpsk",
        real=not source.is_complex,
    )


def _ratio(ofdm: Ofdm, source: Source | pipe.Reader) -> Fraction:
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
    ofdm: Ofdm, ratio: Fraction, length: int | None, start: int | None, symbols: int | None
) -> Grid | None:
    """The symbols that `start` and `symbols` name, or None if they are to be found."""
    start = None if start is None else check_count("start", start)
    symbols = None if symbols is None else check_count("symbols", symbols, 1)
    first, length = round((start or 0) / ratio), length or sys.maxsize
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

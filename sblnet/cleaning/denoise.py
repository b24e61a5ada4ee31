"""`denoise`: from a capture to the same without its pulses."""

import math
from collections.abc import Callable
from os import PathLike
from typing import Any

import numpy as np
import torch

from sblnet.captures import pipe
from sblnet.captures.given import opened
from sblnet.captures.source import Capture, Source
from sblnet.cleaning.block import BlockCleaner
from sblnet.cleaning.layout import as_captured, given_grid, rate_ratio
from sblnet.cleaning.output import write
from sblnet.cleaning.report import Denoised, Tally
from sblnet.cleaning.run import Cleaning
from sblnet.core.devices import resolve_device
from sblnet.core.names import check_name
from sblnet.core.options import check_count, check_flag
from sblnet.link.ofdm import Ofdm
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
    layout = as_captured(ofdm, source)
    ratio = rate_ratio(layout, source)
    grid = given_grid(layout, ratio, length, start, symbols)
    cleaner = BlockCleaner(build_receiver(receiver, layout, **BLIND[receiver]), ratio, grid, device)
    pitch, bins = float(layout.symbol_pitch * ratio), math.ceil(2 * layout.fft_size * ratio)
    tally = Tally(length, source.sample_rate, pitch, bins)
    allowed = check_flag("allow_no_frame", allow_no_frame) or length is None or pipe.is_pipe(out)
    cleaning = Cleaning(source, cleaner, tally, check_count("start", start or 0), allowed)
    blocks = cleaning.blocks(progress or (lambda *_: None))
    if out is None:
        return tally.outcome(np.concatenate(list(blocks)))
    write(out, blocks, source, overwrite)
    return tally.outcome(None)

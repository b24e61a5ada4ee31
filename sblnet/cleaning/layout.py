"""Fitting what the user says of the signal to the capture: its layout, rate and start."""

import math
import sys
from dataclasses import replace
from fractions import Fraction

from sblnet.captures import pipe
from sblnet.captures.source import Source
from sblnet.cleaning.grid import Grid
from sblnet.core.options import check_count
from sblnet.link.ofdm import Ofdm
from sblnet.link.waveform import usable_prefix

MAX_RATIO = 256
LARGEST_TERM = 4096  # Of the ratio of rates; the resampling filter grows with it.


def as_captured(ofdm: Ofdm | str, source: Source | pipe.Reader) -> Ofdm:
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


def rate_ratio(ofdm: Ofdm, source: Source | pipe.Reader) -> Fraction:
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
    return Fraction(have / want).limit_denominator(LARGEST_TERM // math.ceil(have / want))


def given_grid(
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

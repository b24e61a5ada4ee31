"""Limits on what users ask for, checked before anything is allocated. docs/options.md has them."""

from typing import Any

from sblnet.core.options import check_count

FFT_SIZE = 2**16
SYMBOLS = 2**18
"""In a frame."""
FRAME_SAMPLES = 2**24
"""Symbols times FFT size."""
MATRIX_ENTRIES = 2**26
MIXTURE_TERMS = 10_000
SNR_POINTS = 2000
LEVEL_DB = 150
"""An SNR, or a front end's level, lies within this of the signal's."""
RECIPE_BYTES = 2**19
RECIPE_VALUES = 20_000
NESTING = 32


def check_fft_size(name: str, value: Any, least: int = 2, most: int = FFT_SIZE) -> int:
    """`value` as an FFT size, or a ValueError."""
    if isinstance(value, str) and value.strip()[-1:] in ("k", "K"):
        raise ValueError(f"{name} must be written in full, not {value!r}: k is 1000 or 1024")
    return check_count(name, value, least, most)


def check_samples(what: str, samples: float, most: int = FRAME_SAMPLES) -> None:
    """Raise a ValueError if `what`, such as "a frame", would hold more than `most` samples."""
    if samples > most:
        raise ValueError(f"{what} would hold {samples:,.0f} samples; the limit is {most:,}")


def check_matrix(user: str, rows: int, columns: int) -> None:
    """Raise a ValueError if the dense matrix that `user` is about to make is too large."""
    if rows * columns > MATRIX_ENTRIES:
        raise ValueError(
            f"{user} needs a {rows:,} by {columns:,} matrix for this layout; the limit is "
            f"{MATRIX_ENTRIES:,} entries"
        )

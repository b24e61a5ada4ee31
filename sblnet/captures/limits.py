"""The sizes past which a capture is refused, before any work is spent on it."""

MAX_SAMPLES = 2**34  # Streamed: four hours of G3-FCC.
MAX_ARRAY_BYTES = 2**30  # Held in memory, after decompression.
MAX_TEXT_BYTES = 2**28  # Parsing takes several times the file's size.


def check_size(what: str, size: int, limit: int, advice: str = "") -> None:
    """Raise a ValueError if `what` takes more than `limit` bytes."""
    if size > limit:
        advice = advice or "Raw, SigMF, WAV and .npy files are streamed, and may be far larger"
        raise ValueError(
            f"{what} takes {size / 2**20:,.0f} MiB, over the limit of {limit >> 20:,} MiB. {advice}"
        )

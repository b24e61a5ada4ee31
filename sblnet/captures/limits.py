"""The sizes past which a capture is refused, before any work is spent on it."""

MAX_SAMPLES = 2**34  # Streamed: four hours of G3-FCC.
MAX_ARRAY_BYTES = 2**30  # Held in memory, after decompression.
MAX_TEXT_BYTES = 2**28  # Parsing takes several times the file's size.
MAX_SLOW_TEXT_BYTES = 2**25  # From bzip2 or xz, which take seconds to unpack so much.
MAX_TEXT_ROWS = 2**25  # A short line takes far more than its size.
MAX_METADATA_BYTES = 2**26  # SigMF's JSON.
MAX_CHANNELS = 2**16
MAX_CHUNKS = 2**20  # Of a WAV file: six hours of KiwiSDR.
MAX_SEGMENTS = 2**18  # Of GNU Radio, which by default hold a million samples each.
MAX_VARIABLES = 2**14  # And files in an archive.
MAX_NESTING = 32
STREAM_IT = "Raw, SigMF, WAV and .npy may be larger"


def check_size(what: str, size: int, limit: int, advice: str = STREAM_IT) -> None:
    """Raise a ValueError if `what` takes more than `limit` bytes."""
    if size > limit:
        raise ValueError(
            f"{what} takes {size / 2**20:,.0f} MiB, over the limit of {limit >> 20:,} MiB. {advice}"
        )


def check_number_of(what: str, count: int, limit: int) -> None:
    """Raise a ValueError if a file has more than `limit` of `what`."""
    if count > limit:
        raise ValueError(f"the file is over the limit of {limit:,} {what}")


def check_channels(count: int) -> int:
    """`count`, or a ValueError unless a file may have so many channels."""
    if not 1 <= count <= MAX_CHANNELS:
        raise ValueError(f"{count:,} channels are declared; the limit is 1 to {MAX_CHANNELS:,}")
    return count

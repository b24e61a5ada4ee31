"""Reading and writing sample files. Nothing here imports torch."""

from sblnet.captures.reading import open_capture, read_capture
from sblnet.captures.source import Capture, Source
from sblnet.captures.writing import check_destination, write_capture

__all__ = [
    "Capture",
    "Source",
    "check_destination",
    "open_capture",
    "read_capture",
    "write_capture",
]

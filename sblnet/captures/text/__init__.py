"""Plain text and oscilloscope CSV, understood from their structure and not from their maker."""

from sblnet.captures.text.reading import open_file
from sblnet.captures.text.writing import write

__all__ = ["open_file", "write"]

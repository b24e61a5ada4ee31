"""A capture as a function's argument: a file, samples in memory, or what was read already."""

from os import PathLike
from typing import Any

import numpy as np

from sblnet.captures import pipe
from sblnet.captures.reading import open_capture
from sblnet.captures.source import Capture, Source
from sblnet.core.names import check_keys


def opened(capture: Any, reading: dict[str, Any]) -> Source | pipe.Reader:
    """The samples of `as_source`, or of a pipe: "-" for standard input, or a binary stream."""
    if isinstance(capture, pipe.Reader):
        return capture
    if pipe.is_pipe(capture):
        return pipe.Reader(**reading)
    if hasattr(capture, "read") and not isinstance(capture, Source):
        return pipe.Reader(capture, **reading)
    return as_source(capture, reading)


def as_source(capture: Any, reading: dict[str, Any]) -> Source:
    """A checked source. `reading` holds `open_capture`'s options; for samples, `sample_rate`."""
    if isinstance(capture, str | PathLike):
        return open_capture(capture, **reading)
    reading = check_keys("option for samples in memory", reading, ["sample_rate"])
    rate = reading.get("sample_rate", getattr(capture, "sample_rate", None))
    if isinstance(capture, Source) and not reading:
        source = capture
    elif isinstance(capture, Source):
        raise ValueError("a capture that is open already takes no sample_rate: give it on opening")
    else:
        samples: Any = capture.samples if isinstance(capture, Capture) else capture
        if hasattr(samples, "requires_grad"):  # A tensor, on any device.
            samples = samples.numpy(force=True)
        source = Source.of(np.asarray(samples), rate)
    if source.path is None:  # A file was checked when it was opened.
        source.check()
    return source

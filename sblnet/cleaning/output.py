"""Writing cleaned blocks to a file or a pipe, in the likeness of their source."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from os import PathLike
from pathlib import Path
from tempfile import TemporaryFile

import numpy as np

from sblnet.captures import pipe
from sblnet.captures.source import Source
from sblnet.captures.writing import check_destination, write_capture

SPOOL_BLOCK = 2**17  # Samples.


def write(
    out: str | PathLike[str],
    blocks: Iterator[np.ndarray],
    source: Source | pipe.Reader,
    overwrite: bool,
) -> None:
    """Write `blocks` to the file `out`, or as raw samples to standard output if it is "-"."""
    if pipe.is_pipe(out):
        pipe.Writer(_piped_datatype(source)).write(blocks)
    elif isinstance(source, pipe.Reader):
        _write_unbounded(out, blocks, source, overwrite)
    else:
        write_capture(out, blocks, source, overwrite)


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
        pieces = iter(partial(spool.read, SPOOL_BLOCK * source.dtype.itemsize), b"")
        spooled = (np.frombuffer(piece, source.dtype) for piece in pieces)
        write_capture(out, spooled, replace(like, length=source.length), overwrite)

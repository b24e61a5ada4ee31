"""Writing files whole or not at all."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from sblnet.core.text import short_name

_FINAL: dict[Path, Path] = {}


@contextmanager
def atomic(path: Path) -> Iterator[Path]:
    """Yield a scratch path with the same suffix; it becomes `path` if the block succeeds."""
    scratch = path.with_name(f".{short_name(path.stem)}.{os.getpid()}.partial{path.suffix}")
    _FINAL[scratch] = path
    try:
        yield scratch
        scratch.replace(path)
    finally:
        _FINAL.pop(scratch, None)
        scratch.unlink(missing_ok=True)


def final_name(scratch: Path) -> str:
    """The name that a scratch path from `atomic` will have."""
    return _FINAL[scratch].name


def check_writable(path: Path, overwrite: bool) -> None:
    """Raise an OSError unless a file can be made at `path` without replacing one unasked."""
    if path.is_dir():
        raise IsADirectoryError(f"{path} is a folder, not a file")
    if os.path.lexists(path) and not overwrite:
        raise FileExistsError(f"{path} exists. Give --overwrite (overwrite=True) to replace it")
    if not path.parent.is_dir():
        raise FileNotFoundError(f"{path}: the folder {path.parent} does not exist")
    if not os.access(path.parent, os.W_OK):
        raise PermissionError(f"{path}: the folder {path.parent} cannot be written to")

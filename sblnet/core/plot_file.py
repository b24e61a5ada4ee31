"""Where a plot may be saved. It imports no matplotlib, so that a refusal is quick."""

from os import PathLike
from pathlib import Path

from sblnet.core.files import check_writable


def check_plot(path: str | PathLike[str], overwrite: bool) -> Path:
    """`path` in full, or now the error that saving a plot there would raise later."""
    path = Path(path).expanduser()
    if path.suffix.lower() not in (".png", ".pdf", ".svg"):
        raise ValueError(f"{path}: the plot format must be .png, .pdf or .svg")
    check_writable(path, overwrite)
    return path

"""Plain text and oscilloscope CSV."""

from pathlib import Path

import numpy as np

from sblnet.captures.options import Options
from sblnet.captures.source import Blocks, Source


def open_file(path: Path, options: Options) -> Source:
    values = np.loadtxt(path, dtype=complex, ndmin=1)
    return Source.of(values if values.imag.any() else values.real)


def write(path: Path, blocks: Blocks, like: Source) -> None:
    with path.open("w") as file:
        for block in blocks:
            file.writelines(f"{value}\n" for value in block)

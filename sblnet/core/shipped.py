"""Where the shipped recipes and weights are."""

from pathlib import Path
from typing import Literal

_PACKAGE = Path(__file__).resolve().parents[1]


def shipped(folder: Literal["eval", "train", "checkpoints"]) -> Path:
    """The folder inside an installed wheel, or else beside the package in a checkout."""
    packed = _PACKAGE / "shipped"
    return (packed if packed.is_dir() else _PACKAGE.parent) / folder

"""The table of formats, and which one a file is in."""

from importlib import import_module
from pathlib import Path
from types import ModuleType

from sblnet.captures import raw
from sblnet.captures.options import Options, option

# Each is a module with `open_file(path, options)` and `write(path, blocks, like)`, and with
# `check(path, like)` if there are captures that it cannot hold.
SUFFIXES = {
    **dict.fromkeys((".sigmf-meta", ".sigmf-data", ".sigmf"), "sigmf"),
    ".wav": "wav",
    ".npy": "npy",
    ".npz": "npz",
    ".mat": "matlab",
    **dict.fromkeys((".csv", ".tsv", ".txt"), "text"),
    **dict.fromkeys(raw.DATATYPES, "raw"),
}
_MAGIC = {
    (b"RIFF", b"RIFX", b"RF64", b"BW64"): "wav",
    (b"\x93NUMPY",): "npy",
    (b"MATLAB ",): "matlab",
}


def module(name: str) -> ModuleType:
    """The module of a format, imported on demand: some bring large libraries with them."""
    return import_module(f"sblnet.captures.{name}")


def header_format(head: bytes) -> str | None:
    """The format whose header `head` begins with, if any."""
    return next((name for magic, name in _MAGIC.items() if head.startswith(magic)), None)


def detect(path: Path, options: Options) -> str:
    """The format of a file: by its extension, or else by how it begins."""
    known = SUFFIXES.get(path.suffix.lower())
    if options.datatype is not None:
        if known not in (None, "raw"):
            raise ValueError(f"{option('datatype')} is for raw files, not for {path.suffix}")
        return "raw"
    with path.open("rb") as file:
        head = file.read(4096)
    marked = header_format(head)
    # A header read as raw samples would go unnoticed.
    if name := marked if known == "raw" and marked else known or marked:
        return name
    if head.startswith((b"\xff\xfe", b"\xfe\xff")) or (
        all(byte >= 32 or byte in b"\t\n\r" for byte in head)
        and sum(byte > 126 for byte in head) < len(head) / 8
    ):
        return "text"
    raise ValueError(
        f"the extension {path.suffix!r} does not say how the samples are stored. Give "
        f"{option('datatype', 'cf32_le')} for GNU Radio's complex samples, or rf32_le, ci16_le, ..."
    )

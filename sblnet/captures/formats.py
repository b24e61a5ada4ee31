"""The table of formats, and which one a file is in."""

import re
import warnings
from importlib import import_module
from pathlib import Path
from types import ModuleType

from sblnet.captures import packing, raw
from sblnet.captures.options import Options, option

# Each is a module with `open_file(path, options)` and `write(path, blocks, like)`, and with
# `check(path, like)` if there are captures that it cannot hold.
SUFFIXES = {
    **dict.fromkeys((".sigmf-meta", ".sigmf-data", ".sigmf"), "sigmf"),
    ".wav": "wav",
    ".npy": "npy",
    ".npz": "npz",
    ".mat": "matlab",
    **dict.fromkeys((".h5", ".hdf5"), "hdf5"),
    **dict.fromkeys((".csv", ".tsv", ".txt"), "text"),
    **dict.fromkeys(raw.DATATYPES, "raw"),
}
HDF5 = b"\x89HDF\r\n\x1a\n"
_HEAD_BYTES = 4096
# How files begin. Those of "octave" and "gnuradio" are only read and copied.
_MAGIC = {
    "wav": rb"(RIFF|RIFX|RF64|BW64)....WAVE",
    "npy": rb"\x93NUMPY",
    "npz": rb"PK\x03\x04.{26}[ -~]{1,200}\.npy",
    "matlab": rb"MATLAB \d\.\d MAT-file",
    "hdf5": re.escape(HDF5),
    "octave": rb"(# Created by Octave[^\n]*\n)?# name: [^\n]*\n# type: ",
    "gnuradio": rb"[\x07\x09]\x07\x02\x00.{0,140}rx_rate",
}
# What is not read: how it begins, its extensions, and what to do.
_FOREIGN = [
    (
        rb"[AR]G0[1-3]|AG10|.{0,64}WAVEDESC|..:WFM#|:?WFM(P|OUTP)|SPB[A-Z]\w\d",
        ".wfm .trc .isf .psdata .wdf .wvf",
        "an oscilloscope's own file. Export the waveform as CSV, MATLAB or HDF5",
    ),
    (
        rb"<SALEAE>|TDSm|\s*\$(date|version|timescale)\s",
        ".sal .sr .vcd .tdms .ila .stp .logicdata .dsl",
        "a logic analyser's or a logger's own file. Export the samples as CSV, in decimal",
    ),
    (rb"Octave-1-[LB]", "", "in Octave's binary format. Save it with -v7"),
    (
        rb"fLaC|OggS|FORM....AIF|riff\.\x91|caff\0|\.snd\0",
        ".flac .ogg .mp3 .aif .aiff .w64",
        "in an audio format other than WAV. Export it as WAV",
    ),
    (
        rb"PK\x03\x04|\xd0\xcf\x11\xe0|7z\xbc\xaf",
        ".xlsx .xls .ods .zip .7z",
        "a spreadsheet or an archive. Export it as CSV, or unpack it",
    ),
]


def module(name: str) -> ModuleType:
    """The module of a format, imported on demand: some bring large libraries with them."""
    return import_module(f"sblnet.captures.{name}")


def header_format(head: bytes) -> str | None:
    """The format whose header `head` begins with, if any."""
    return next((name for name, magic in _MAGIC.items() if re.match(magic, head, re.S)), None)


def detect(path: Path, options: Options) -> str:
    """The format of a file: by how it begins, or else by its extension."""
    suffix = path.suffix.lower()
    known = SUFFIXES.get(suffix)
    if options.datatype is not None and known not in (None, "raw"):
        raise ValueError(f"{option('datatype')} is for raw files, not for {path.suffix}")
    if known == "sigmf":
        return known
    with path.open("rb") as file:
        head = file.read(_HEAD_BYTES)
    marked, is_packed = header_format(head), packing.packer(head)
    foreign = next((what for magic, _, what in _FOREIGN if re.match(magic, head, re.S)), None)
    if options.datatype is not None and marked != "gnuradio":
        if marked or foreign or is_packed:
            warnings.warn("the file begins with a header, which is read as samples", stacklevel=2)
        return "raw"
    if is_packed:
        with packing.reading(path) as unpacked:
            head = unpacked.read(_HEAD_BYTES)
        if header_format(head) == "octave":
            return "octave"
        if _is_text(head) or SUFFIXES.get(packing.inner_suffix(path.name)) == "text":
            return "text"
        raise ValueError("only text is read while it is compressed. Unpack the file first")
    if marked:
        return "matlab" if (known, marked) == ("matlab", "hdf5") else marked
    if foreign and known != "npz" and not (known == "text" and b"\0" not in head):
        raise ValueError(f"this is {foreign}")
    if known in (None, "matlab") and _is_text(head):
        return "text"
    if known:
        return known
    if foreign := next((what for _, ends, what in _FOREIGN if suffix in ends.split()), None):
        raise ValueError(f"this is {foreign}")
    raise ValueError(
        f"the extension {path.suffix!r} does not say how the samples are stored. If an instrument "
        "saved the file, export it as CSV. If it holds bare samples, give "
        f"{option('datatype', 'cf32_le')} for GNU Radio's complex ones, or rf32_le, ci16_le, ..."
    )


def _is_text(head: bytes) -> bool:
    is_printable = all(byte >= 32 or byte in b"\t\n\r\x1a" for byte in head)
    is_mostly_ascii = sum(byte > 126 for byte in head) < len(head) / 8
    return head.startswith((b"\xff\xfe", b"\xfe\xff")) or (is_printable and is_mostly_ascii)

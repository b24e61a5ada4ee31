"""Files of bare samples, as GNU Radio and most SDR tools write them."""

from dataclasses import replace
from pathlib import Path

from sblnet.captures.binary import interleaved, write_samples
from sblnet.captures.coding import Coding
from sblnet.captures.options import Options
from sblnet.captures.source import Blocks, Source

_EXTENSIONS = {
    "cf32": ".c64 .cfile .cf32 .fc32 .complex",
    "cf64": ".c128 .cf64 .fc64",
    "ci32": ".cs32 .ci32 .sc32",
    "ci16": ".cs16 .ci16 .sc16",
    "ci8": ".cs8 .ci8 .sc8",
    "cu16": ".cu16",
    "cu8": ".cu8",
    "rf32": ".f32 .rf32 .float",
    "rf64": ".f64 .rf64",
    "ri32": ".s32 .i32 .ri32",
    "ri16": ".s16 .i16 .ri16",
    "ri8": ".s8 .i8 .ri8",
    "ru16": ".u16 .ru16",
    "ru8": ".u8 .ru8",
}
DATATYPES = {suffix: name for name, suffixes in _EXTENSIONS.items() for suffix in suffixes.split()}


def open_file(path: Path, options: Options) -> Source:
    coding = Coding.parse(options.datatype or DATATYPES[path.suffix.lower()])
    channels = 2 if options.iq and not coding.is_complex else 1
    return interleaved(path, [(0, path.stat().st_size)], coding, options, channels)[1]


def check(path: Path, like: Source) -> None:
    """Raise a ValueError unless the extension and the samples are both real or both complex."""
    if _coding(path).is_complex != like.is_complex:
        kind, fitting = ("complex", ".c64") if like.is_complex else ("real", ".f32")
        raise ValueError(f"a {path.suffix} file cannot hold these {kind} samples; {fitting} can")


def write(path: Path, blocks: Blocks, like: Source) -> None:
    coding = _coding(path)
    with path.open("wb") as file:
        write_samples(file, blocks, coding, strict=coding != replace(like.coding, order="<"))


def _coding(path: Path) -> Coding:
    return Coding.parse(DATATYPES[path.suffix.lower()])

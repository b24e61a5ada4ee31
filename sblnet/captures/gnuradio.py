"""GNU Radio's File Meta Sink, streamed: segments of samples, each after a header."""

import re
import struct
import warnings
from dataclasses import replace
from pathlib import Path

from sblnet.captures.binary import interleaved
from sblnet.captures.coding import Coding
from sblnet.captures.limits import MAX_SEGMENTS, check_number_of
from sblnet.captures.options import Options, checked_rate, option
from sblnet.captures.settings import agree
from sblnet.captures.source import Source

_FIXED = 149  # The bytes of a header before its optional tags.
_TYPES = {0: "i8", 1: "i16", 2: "i32", 3: "i32", 4: "i64", 5: "f32", 6: "f64"}
# A header is a serialised dictionary: each key is a string, and each value has a byte for its type.
_NUMBERS = {b"\x03": ">i", b"\x04": ">d", b"\x0b": ">Q", b"\x0d": ">q"}
_KEY = re.compile(rb"\x07\x02\x00.(strt|bytes|cplx|type|size|rx_rate)(?=(.)(.{0,8}))", re.S)


def _header(data: bytes, at: int) -> dict[str, float]:
    fields: dict[str, float] = {}
    for key, kind, value in _KEY.findall(data):
        if kind in _NUMBERS and len(value) >= struct.calcsize(_NUMBERS[kind]):
            fields[key.decode()] = struct.unpack_from(_NUMBERS[kind], value)[0]
        elif key == b"cplx":
            fields["cplx"] = kind == b"\0"
    is_whole = all(isinstance(value, int) for key, value in fields.items() if key != "rx_rate")
    is_known = len(fields) == 6 and is_whole and fields["type"] in _TYPES
    if not is_known or fields["strt"] < _FIXED or fields["bytes"] < 0:
        raise ValueError(f"GNU Radio's header at byte {at:,} is damaged")
    return fields


def open_file(path: Path, options: Options) -> Source:
    size, at, extents = path.stat().st_size, 0, []
    with path.open("rb") as file:
        first = _header(file.read(_FIXED), 0)
        while at + _FIXED <= size:
            file.seek(at)
            fields = _header(file.read(_FIXED), at)
            if any(fields[key] != first[key] for key in ("type", "cplx", "size")):
                raise ValueError(f"GNU Radio's header at byte {at:,} changes the type of sample")
            start, count = min(at + int(fields["strt"]), size), int(fields["bytes"])
            if count and not options.sample_rate and not agree(fields["rx_rate"], first["rx_rate"]):
                raise ValueError(
                    f"GNU Radio's headers state several sample rates. Give {option('sample_rate')}"
                )
            at = start + count
            file.seek(start)
            is_header_next = _KEY.match(file.read(_FIXED), 1)
            if count and is_header_next:
                raise ValueError(
                    "these are GNU Radio's detached headers. Read the file of samples beside "
                    f"them, with {option('datatype')} and {option('sample_rate')}"
                )
            # The size of a segment is filled in when it is closed.
            if at > size or (not count and at < size and not is_header_next):
                count, at = size - start, size + 1
            extents.append((start, count))
            check_number_of("segments", len(extents), MAX_SEGMENTS)
    if at != size:
        warnings.warn("the recording was cut off: it is read to its last sample", stacklevel=2)
    coding = Coding.parse("rc"[bool(first["cplx"])] + _TYPES[int(first["type"])])
    channels = max(int(first["size"]) // coding.size, 2 if options.iq and not first["cplx"] else 1)
    _, source = interleaved(path, extents, coding, options, channels)
    return replace(source, sample_rate=options.sample_rate or checked_rate(first["rx_rate"]))

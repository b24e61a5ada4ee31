"""The lines of a text file, whatever its encoding and line ends."""

import codecs
import io
from dataclasses import dataclass
from pathlib import Path

from sblnet.captures.limits import MAX_TEXT_ROWS, check_number_of
from sblnet.captures.options import option
from sblnet.captures.packing import read_unpacked

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32-le",
    codecs.BOM_UTF32_BE: "utf-32-be",
    codecs.BOM_UTF16_LE: "utf-16-le",
    codecs.BOM_UTF16_BE: "utf-16-be",
    codecs.BOM_UTF8: "utf-8",
}
# Where the zero bytes of ASCII characters fall, in a file that has no byte-order mark.
_ZEROS: dict[tuple[bool, ...], str] = {
    (False, True, False, True): "utf-16-le",
    (True, False, True, False): "utf-16-be",
    (False, True, True, True): "utf-32-le",
    (True, True, True, False): "utf-32-be",
}


@dataclass(frozen=True)
class Text:
    """Lines with their line ends, and what it takes to write the same bytes again."""

    lines: list[str]
    encoding: str
    mark: bytes


def read_text(path: Path) -> Text:
    data = read_unpacked(path)
    check_number_of("lines", max(data.count(b"\n"), data.count(b"\r")), MAX_TEXT_ROWS)
    mark = next((mark for mark in _MARKS if data.startswith(mark)), b"")
    head = data[:4096]
    zeros = tuple(head[at::4].count(0) > len(head) / 8 for at in range(4))
    encoding = _MARKS.get(mark) or _ZEROS.get(zeros, "utf-8")
    # Fixed-width headers and the last disk block are padded with zeros; samples are not.
    if encoding == "utf-8" and (b"\0" in data.rstrip(b"\0")[len(head) :] or any(zeros)):
        raise ValueError(
            f"this is not text. If it holds raw samples, give it another extension and "
            f"{option('datatype')}"
        )
    # Code pages agree on digits. Of their letters only µ matters, and most have it as Latin-1 does.
    for attempt in (encoding, "latin-1") if encoding == "utf-8" else (encoding,):
        try:
            file = io.TextIOWrapper(io.BytesIO(data[len(mark) :]), attempt, newline="")
            return Text(file.readlines(), attempt, mark)
        except UnicodeDecodeError:
            continue
    raise ValueError(f"the {encoding} text is truncated or damaged")

"""Users' text on its way into messages, tables and file names, where it must stay text."""

import hashlib
import re
import reprlib

_BRIEF = reprlib.Repr()
_BRIEF.maxstring = _BRIEF.maxother = 80
_BRIEF.maxlevel = 2

# File systems allow 255 bytes. The rest is room for a suffix.
_NAME_BYTES = 200

# What acts inside a line of GitHub's Markdown. An underscore inside a word does not.
_MARKUP = re.compile(r"[\\`*\[\]|~$#@]|(?<![^\W_])_|_(?![^\W_])|:(?=//)|(?<=www)\.|&(?=[\w#]+;)")
# Where a spreadsheet would start a formula. Many split their cells at semicolons.
_FORMULA = re.compile(r"(?:^|(?<=;))(?=[\s\"]*[-+=@＝＋－＠])")


def shown(value: object) -> str:
    """`value` for an error message: its `repr`, with the middle left out if it is long."""
    return _BRIEF.repr(value)


def one_line(text: str) -> str:
    """`text` with a space for each run of line breaks and control codes, fit for UTF-8."""
    return re.sub(r"[\0-\x1f\x7f-\x9f\u2028\u2029]+", " ", _encodable(text))


def markdown_text(text: str) -> str:
    """Markdown that shows `text` as it is, in a heading, a cell or the middle of a line."""
    return _MARKUP.sub(r"\\\g<0>", one_line(text)).replace("<", "&lt;")


def csv_text(text: str) -> str:
    """A CSV cell that no spreadsheet takes for a formula: "=1+1" gets an apostrophe."""
    is_number = re.fullmatch(r"[-+]?\d+(\.\d+)?", text)
    return text if is_number else _FORMULA.sub("'", _encodable(text))


def short_name(name: str) -> str:
    """`name`, or its start and a hash of it if it is too long to name a file."""
    encoded = name.encode(errors="surrogatepass")
    if len(encoded) <= _NAME_BYTES:
        return name
    start = encoded[: _NAME_BYTES - 9].decode(errors="ignore")
    return f"{start}-{hashlib.sha256(encoded).hexdigest()[:8]}"


def _encodable(text: str) -> str:
    """Bytes of an argument that were not UTF-8 arrive as lone surrogates, which nothing writes."""
    return re.sub("[\ud800-\udfff]", "\ufffd", text)

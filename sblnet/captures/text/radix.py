"""Binary and hexadecimal words, as logic analysers and test benches write them.

They are not read, since nothing says whether they are signed, nor are they taken for decimals.
"""

import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager

from sblnet.captures.columns import is_flag
from sblnet.captures.labels import Label
from sblnet.captures.text.block import Block
from sblnet.captures.text.dialect import LONGEST_SAMPLE, Dialect, sample_lines
from sblnet.captures.text.stamps import some

_WORD = re.compile(r"(0[xb]|\d*'[hb])?[\da-f]{1,64}h?", re.I)
_ADVICE = "Export the samples as signed decimal numbers"


@contextmanager
def blamed(lines: list[str]) -> Iterator[None]:
    """Name hexadecimal words as the cause of a ValueError, if there are any."""
    try:
        yield
    except ValueError as error:
        if not (columns := _hexadecimal(lines)):
            raise
        raise ValueError(f"{error}. Column {columns[0] + 1} is not in decimal. {_ADVICE}") from None


def check(lines: list[str], dialect: Dialect, block: Block, label: Label, chosen: int) -> None:
    """Refuse the `chosen` column of `block` if it is not decimal, and warn of any other such."""
    at = block.columns[chosen]
    cells = {"".join(dialect.cells(lines[row])[at : at + 1]) for row in some(block.rows)}
    is_varied = len(cells) > 4 or {"01", "10"} <= cells  # A signal may be only 0, ±1 or ±10.
    is_binary = is_varied and all(re.fullmatch("-?[01]+", cell) for cell in cells)
    flag = is_flag(label, block.values[:, chosen])
    if is_binary or (label.unit.lower() in ("hex", "binary", "octal") and not flag):
        radix = "binary" if is_binary else label.unit.lower()
        raise ValueError(f"column {at + 1} holds {radix} words, such as {max(cells)}. {_ADVICE}")
    for other in _hexadecimal(lines, dialect):
        fact = f"column {other + 1} holds hexadecimal words, which are not read. {_ADVICE}"
        if flag or other == at:
            raise ValueError(fact)
        warnings.warn(fact, stacklevel=2)


def _hexadecimal(lines: list[str], dialect: Dialect | None = None) -> list[int]:
    """The columns in which nearly all cells are words, and several different ones no decimals."""
    split = dialect.cells if dialect else re.compile(r'[^\s,;|"]+').findall
    table = [split(line[:LONGEST_SAMPLE]) for line in sample_lines(lines)]
    found = []
    for at in range(max(map(len, table), default=0)):
        words = [row[at] for row in table if at < len(row) and _WORD.fullmatch(row[at])]
        lettered = {word for word in words if not word.isdecimal() and re.search(r"\d", word)}
        # Numbers such as 1e3 are hexadecimal words too.
        is_decimal = all(re.fullmatch(r"\d+[eE]\d+", word) for word in lettered)
        if len(words) > 0.9 * len(table) and len(lettered) > 2 and not is_decimal:
            found.append(at)
    return found

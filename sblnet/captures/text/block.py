"""Finding the block of numbers in a text file. No row inside it is passed over in silence."""

import re
import warnings
from collections import Counter
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from sblnet.captures.limits import (
    MAX_ARRAY_BYTES,
    MAX_CHANNELS,
    MAX_TEXT_ROWS,
    check_number_of,
    check_size,
)
from sblnet.captures.options import numbered
from sblnet.captures.text.dialect import LONGEST_CELL, Dialect, bare, sample_lines

COMMENT = re.compile(r"""\s*+["']?\s*+(#+|%+|//|!)\s*""")
BLANK, NUMBER, WORD = 0, 1, 2
_CHUNK = 1024  # Lines that are parsed at a time.
_MOST_LONG_LINES = 64  # In a file whose samples run along its lines.
# What is left of a number that was cut short or mangled. Dates are made of the same characters.
_MANGLED = re.compile(r"(?!\d{4}-\d\d-|\d+[-.]\d+[-.]\d{4})([-+.]|[-+(='.,]*\d[-+.,\deEij()]*)")


@dataclass(frozen=True)
class Block:
    """The numbers of a file.

    Attributes:
        columns: The position of each column of numbers among the cells of a line.
        rows: [rows], the line of each row, counted from 0.
        values: [rows, columns], NaN where `blank`.
    """

    columns: list[int]
    rows: np.ndarray
    values: np.ndarray
    blank: np.ndarray


class _Shape(NamedTuple):
    numbers: tuple[int, ...]
    has_words: bool
    width: int
    is_indented: bool
    is_dated: bool


def upright(lines: list[str], dialect: Dialect) -> tuple[list[str], list[int]]:
    """`lines`, transposed if the samples run along a few long lines; and which those are."""
    if len(lines) > _MOST_LONG_LINES:
        return lines, []
    cells = sum(line.count(dialect.separator) for line in lines)
    check_number_of("values along its lines", cells, MAX_TEXT_ROWS)
    table = [dialect.split(line.rstrip("\r\n")) for line in lines]
    counts = [sum(dialect.number(bare(cell)) is not None for cell in cells) for cells in table]
    long = [at for at, count in enumerate(counts) if count > max(counts) / 2]
    if max(counts) <= (2 if sum(counts) == max(counts) else max(32, 4 * len(long))):
        return lines, []
    if len({len(table[at]) for at in long}) > 1:
        raise ValueError("the samples run along the lines, but these differ in length")
    if unread := [at for at in range(long[0], len(lines)) if counts[at] and at not in long]:
        warnings.warn(
            f"{quote(lines, unread[0])} is shorter than the samples, and is not read", stacklevel=2
        )
    turned = zip(*(table[at] for at in long), strict=True)
    return lines[: long[0]] + [dialect.separator.join(cells) + "\n" for cells in turned], long


def find_block(lines: list[str], dialect: Dialect) -> Block:
    columns, usual = _find_columns(lines, dialect)
    check_size("the table", 8 * len(lines) * len(columns), MAX_ARRAY_BYTES)
    parts = []
    for at in range(0, len(lines), _CHUNK):
        chunk = lines[at : at + _CHUNK]
        inner = 0 < at < len(lines) - _CHUNK
        quick = _parse_regular(chunk, dialect, columns, usual.width) if inner else None
        parts.append(quick or _parse(chunk, dialect, columns, usual))
    values, kinds = (np.concatenate(arrays) for arrays in zip(*parts, strict=True))

    is_word = (kinds == WORD).any(axis=1)
    rows = np.flatnonzero((kinds == NUMBER).any(axis=1) & ~is_word)
    # A header cut off from its samples may still have a line or two of numbers in it.
    if len(rows) < 1 + (len(lines) > 1) or (len(rows) < 4 and is_word.sum() > max(2, len(rows))):
        raise ValueError("no rows of numbers were found")
    rows = _without_header(rows, kinds)
    _check_inside(lines, dialect, rows, np.flatnonzero(is_word))
    _check_edges(lines, dialect, columns, rows)
    first = [cell for cell in dialect.cells(lines[rows[0]]) if cell]
    # A first line that lacks columns may be the count of the rows, or pandas' column numbers.
    is_count = first == [str(len(rows) - 1)] and kinds[rows[0], -1] == BLANK
    is_numbering = first == list(numbered(len(first))) and kinds[rows[0], 0] == BLANK
    if is_count or is_numbering:
        rows = rows[1:]
    return Block(columns, rows, values[rows], kinds[rows] == BLANK)


def quote(lines: list[str], at: int) -> str:
    """A line and its number, for messages."""
    return f"line {at + 1} ({lines[at].strip()[:60]!r})"


def _find_columns(lines: list[str], dialect: Dialect) -> tuple[list[int], _Shape]:
    """The columns of numbers, and the shape of the usual row."""
    shapes = []
    for line in sample_lines(lines):
        cells = dialect.cells(line)
        check_number_of("columns", len(cells), MAX_CHANNELS)
        numbers = tuple(at for at, cell in enumerate(cells) if dialect.number(cell) is not None)
        if numbers and not COMMENT.match(line):
            has_words = sum(map(bool, cells)) > len(numbers)
            shapes.append(
                _Shape(numbers, has_words, len(cells), not cells[0], _is_date(cells[: numbers[0]]))
            )
    if not shapes:
        raise ValueError("no rows of numbers were found")
    pure = [shape for shape in shapes if not shape.has_words]
    if len(pure) < 0.1 * len(shapes):
        commonest = Counter(shapes).most_common(1)[0][0]
        pure = [shape for shape in shapes if shape == commonest]
    counts = Counter(at for shape in pure for at in shape.numbers)
    least = min(len(pure), max(2, 0.05 * len(pure)), max(counts.values()))
    columns = sorted(at for at, count in counts.items() if count >= least)
    return columns, Counter(pure).most_common(1)[0][0]


def _is_date(cells: list[str]) -> bool:
    return sum(map(str.isdigit, "".join(cells))) >= 4


def _is_key(cells: list[str], usual: _Shape) -> bool:
    """Whether the `cells` before a number name a setting, where samples have a blank or a date."""
    if usual.is_dated:
        return any(map(str.isalpha, "".join(cells))) and not _is_date(cells)
    return usual.is_indented and len(cells) == 1 and bool(cells[0])


def _parse_regular(
    lines: list[str], dialect: Dialect, columns: list[int], width: int
) -> tuple[np.ndarray, np.ndarray] | None:
    """What `_parse` gives, some twenty times faster, or None unless every row is ordinary."""
    text = "".join(lines)
    is_spaced = dialect.separator == " "
    if not is_spaced and text.count(dialect.separator) != (width - 1) * len(lines):
        return None
    if "," in dialect.decimal:
        if ("." in text and dialect.decimal == ",") or dialect.separator == ",":
            return None
        lines = [line.replace(",", ".") for line in lines]
    try:
        with warnings.catch_warnings(action="ignore"):
            values = np.loadtxt(
                lines,
                delimiter=None if is_spaced else dialect.separator,
                usecols=None if is_spaced else columns,
                comments=None,
                quotechar='"',
                ndmin=2,
            )
    except ValueError:
        return None
    if values.shape != (len(lines), len(columns)) or "#" in text:
        return None
    return values, np.full(values.shape, NUMBER, np.int8)


def _parse(
    lines: list[str], dialect: Dialect, columns: list[int], usual: _Shape
) -> tuple[np.ndarray, np.ndarray]:
    """The value and the kind of each cell, both [lines, columns]."""
    values: list[list[float | complex]] = []
    kinds: list[list[int]] = []
    for line in lines:
        cells = dialect.cells(line)
        cells += [""] * (columns[-1] + 2 - len(cells))
        row = [dialect.number(cells[at]) if cells[at] else None for at in columns]
        values.append([np.nan if value is None else value for value in row])
        found = [
            NUMBER if value is not None else WORD if cells[at] else BLANK
            for at, value in zip(columns, row, strict=True)
        ]
        is_comment = columns[0] < 2 and COMMENT.match(line) and dialect.number(cells[0]) is None
        # One number too many, unless it is the first row's, where some put the start time.
        spills = dialect.number(cells[columns[-1] + 1]) is not None
        follows_row = bool(kinds) and WORD not in kinds[-1] and NUMBER in kinds[-1]
        if is_comment or _is_key(cells[: columns[0]], usual) or (spills and follows_row):
            found = [WORD] * len(columns)
        elif line.strip() == '""' and columns == [0] and (follows_row or not kinds):
            found = [NUMBER]  # How a missing value is written in a file of one column.
        kinds.append(found)
    return np.array(values), np.array(kinds, np.int8)


def _without_header(rows: np.ndarray, kinds: np.ndarray) -> np.ndarray:
    """`rows` without the odd lines of a header that happen to be all numbers."""
    words = np.flatnonzero((kinds == WORD).any(axis=1))
    for word in words[words < rows[len(rows) // 2]][:_CHUNK]:
        above = rows[: rows.searchsorted(word)]
        is_partial = (kinds[above] == BLANK).any(axis=1).all()
        # A row of values between a row of their names and the row of the columns' names.
        is_values = len(above) == 1 and above[0] - 1 in words and kinds.shape[1] > 1
        if is_partial or (is_values and kinds[word, 0] == WORD):
            rows = rows[len(above) :]
    return rows


def _check_inside(lines: list[str], dialect: Dialect, rows: np.ndarray, words: np.ndarray) -> None:
    def key(line: str) -> str:
        return re.split(r"[=:\d]", line)[0].strip()

    header = {key(line) for line in lines[: rows[0]] if re.search("[=:]", line)}
    for at in words[(words > rows[0]) & (words < rows[-1])]:
        if not COMMENT.match(lines[at]) or key(lines[at]) in header:
            raise ValueError(
                f"{quote(lines, at)} lies among the samples, but is not a row like theirs. "
                "Mend it, or split the file there if it begins another recording"
            )


def _check_edges(lines: list[str], dialect: Dialect, columns: list[int], rows: np.ndarray) -> None:
    """Refuse a damaged first or last row, which would pass for a header or a footer."""
    before = (at for at in range(rows[0] - 1, -1, -1) if bare(lines[at]))
    after = (at for at in range(rows[-1] + 1, len(lines)) if bare(lines[at]))
    for at in (next(before, None), next(after, None)):
        if at is None or COMMENT.match(lines[at]):
            continue
        cells = dialect.cells(lines[at])
        if len(cells) <= columns[0] or (columns[0] == 1 and cells[0] and at < rows[0]):
            continue
        cell, others = cells[columns[0]], [cells[k] for k in columns[1:] if k < len(cells)]
        is_prose = dialect.separator == " " and re.search(r"[^\W\d]{4}", lines[at])
        if _MANGLED.fullmatch(cell[:LONGEST_CELL].strip('"')) and not is_prose:
            raise ValueError(f"{quote(lines, at)} is a truncated or damaged row of samples")
        if others and None not in map(dialect.number, others) and re.search(r"\d[.,．]\d", cell):
            fact = f"{quote(lines, at)} is not read, but may be a damaged row of samples"
            warnings.warn(fact, stacklevel=2)
    last, previous = (len(dialect.cells(lines[at])) for at in rows[[-1, max(-2, -len(rows))]])
    if last <= columns[-1] < previous:
        raise ValueError(f"{quote(lines, rows[-1])} lacks a column: the file is truncated")

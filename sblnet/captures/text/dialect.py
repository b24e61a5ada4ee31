"""How the lines of a text file divide into cells, and how its cells spell numbers."""

import math
import re
from dataclasses import dataclass, replace
from itertools import islice, pairwise

from sblnet.captures.labels import base_unit, unit
from sblnet.captures.options import option

_PADDING = " \t\r\n\0\x1a\xa0\u202f\u3000\u200b\ufeff"
_MISSING = re.compile(
    r"[-+]?(nan|inf|infinity|∞|1\.#[a-z]+0*)|n/?a|null|none|#(n/a|nv|(value|wert|num|div/0|ref)!)",
    re.I,
)
_REAL = r"(?:\d+\.?\d*|\.\d+)(?:e[-+]?\d+)?"
_PLAIN = re.compile(f"[-+]?{_REAL}")
_COMPLEX = re.compile(rf"\(?([-+]?{_REAL})?(?:(?:^|(?<=\())|\+(?=-)|(?=[-+]))([-+]?{_REAL})[ij]\)?")
_PAIR = re.compile(rf"\(([-+]?{_REAL}),([-+]?{_REAL})\)")
_GROUPED = {
    ".": re.compile(r"[-+]?[1-9]\d{0,2}([,'’\s]\d{3})+(\.\d*)?"),
    ",": re.compile(r"[-+]?[1-9]\d{0,2}([.'’\s]\d{3})+(,\d*)?"),
}
_WITH_UNIT = re.compile(r"(.*\d)\s*([^\W\d]+)")
_SAMPLE = 400  # Lines from which the dialect is judged.
LONGEST_SAMPLE = 4096  # Characters of each.
LONGEST_CELL = 256  # No number or label is longer, and patterns are slow on what is.


def bare(cell: str) -> str:
    """A cell without its padding and quotes."""
    text = cell.strip(_PADDING)
    is_quoted = len(text) > 1 and text[0] == text[-1] and text[0] in "\"'"
    return text[1:-1].strip(_PADDING) if is_quoted else text


@dataclass(frozen=True)
class Dialect:
    """How a file is spelled.

    Attributes:
        separator: A space stands for any run of blanks.
        decimal: The decimal mark; both, if a locale has reached only some of the columns.
        units: Whether numbers have their units after them.
    """

    separator: str
    decimal: str
    units: bool = False

    def split(self, line: str) -> list[str]:
        """The cells of a line as they stand, so that they can be joined again."""
        if self.separator == " ":
            return re.findall(r'\s*(?:"[^"]*"|\S+)', line.rstrip())
        if '"' not in line:
            return line.split(self.separator)
        cells: list[str] = []
        is_open = False
        for part in line.split(self.separator):
            if is_open:
                cells[-1] += self.separator + part
            else:
                cells.append(part)
            is_open = cells[-1].lstrip().startswith('"') and is_open != bool(part.count('"') % 2)
        return cells

    def cells(self, line: str) -> list[str]:
        return [bare(cell) for cell in self.split(line)]

    def number(self, cell: str) -> float | complex | None:
        """The value of a bare cell: NaN if it spells a missing one, None if it is no number."""
        if len(cell) > LONGEST_CELL:
            return None
        text = cell.lower().replace("−", "-")
        if self.units and (match := _WITH_UNIT.fullmatch(cell)) and (found := unit(match[2])):
            value = replace(self, units=False).number(match[1])
            return None if value is None else value * found[1]
        if self.decimal == "." and _PLAIN.fullmatch(text):
            return float(text)
        if _MISSING.fullmatch(text):
            return math.nan
        if self.decimal in _GROUPED and _GROUPED[self.decimal].fullmatch(text):
            text = re.sub(rf"[^-\d{self.decimal}]", "", text)
        if "," in self.decimal:
            if text.endswith(",") or ("." in text and self.decimal == ","):
                return None
            text = text.replace(",", ".")
        if _PLAIN.fullmatch(fortran := text.replace("d", "e")):
            return float(fortran)
        text = re.sub(r"\s*([-+,()])\s*", r"\1", text)
        if match := _COMPLEX.fullmatch(text) or _PAIR.fullmatch(text):
            return complex(float(match[1] or 0), float(match[2]))
        return None

    def unit_in(self, cell: str) -> str:
        """The SI unit in which `number` gives a bare cell that has a unit of its own, or ""."""
        match = _WITH_UNIT.fullmatch(cell[:LONGEST_CELL]) if self.units else None
        return base_unit(match[2]) if match else ""

    def respell(self, cell: str, value: float | complex) -> str:
        """`cell` with `value` in it, and the same padding, quotes and kind of spelling."""
        old = bare(cell)
        if not isinstance(value, complex):
            new = repr(value).removesuffix(".0")
        elif _PAIR.fullmatch(old.lower().replace(" ", "")):
            new = f"({value.real!r},{value.imag!r})"
        else:
            new = f"{value.real!r}{value.imag:+}{'i' if 'i' in old else 'j'}"
            new = f"({new})" if old.startswith("(") else new
        new = new.replace(".", "," if "," in old and "," in self.decimal else self.decimal[0])
        new += self.unit_in(old)
        if self.separator in new and '"' not in cell:
            new = f'"{new}"'
        return cell.replace(old, new, 1)


def sample_lines(lines: list[str]) -> list[str]:
    """Lines from all over a file, of which most are samples and not header."""
    # An odd step cannot fall in with blank lines between the rows.
    return [line for line in lines[:: len(lines) // _SAMPLE | 1] if bare(line)]


def sniff(lines: list[str], decimal: str | None) -> Dialect:
    """The dialect under which most of the digits are parts of numbers."""
    sample = sample_lines(lines)
    # A mark may be rare, as among whole numbers, and yet decide how the file is read.
    for mark in ".,":
        sample += islice((line for line in lines[_SAMPLE:] if mark in line), 5)
    sample = [line[:LONGEST_SAMPLE] for line in sample]
    present = [s for s in ";\t|, " if s == ";" or any(s in line for line in sample)]
    marks = [decimal] if decimal else [".", ",", ".,"]
    candidates = [Dialect(s, d) for d in marks for s in present if (s, d) != (",", ".,")]
    if sum(bool(re.search(r"\d ?[pnuµμmk]?[VAs]\b", line)) for line in sample) > 0.75 * len(sample):
        candidates = [replace(dialect, units=True) for dialect in candidates]

    # Lines with words in them are set aside, if there are others: a header has a say of its own.
    rows = [
        line for line in sample if not re.search(r"[^\W\d]{2}|#", line) and re.search(r"\d", line)
    ]
    scores = {dialect: _digits(dialect, rows or sample) for dialect in candidates}
    best = [dialect for dialect in candidates if scores[dialect] == max(scores.values())]
    best = [dialect for dialect in best if dialect.decimal != ".,"] or best
    if not max(scores.values()):
        raise ValueError("no rows of numbers were found")
    columns = [d for d in best if d.separator == ","]
    others = [d for d in best if d.separator != ","]
    if columns and others and any(re.search(r"\d,\d", row) and '"' not in row for row in rows):
        best = columns if _commas_separate(rows, lines, decimal) else others
    # Among equals, a separator that is in every row: "1 234" in two columns is not one number.
    counts = {d: {len(d.split(row.rstrip())) for row in rows} for d in best}
    whole = [d for d in best if min(counts[d], default=0) > 1 and _is_tidy(d, rows)]
    dialect = (whole or best)[0]
    if decimal is None:
        _check_marks(dialect, best, rows, lines)
    return dialect


def _digits(dialect: Dialect, lines: list[str]) -> int:
    cells = (cell for line in lines for cell in dialect.cells(line))
    return sum(sum(map(str.isdigit, c)) for c in cells if dialect.number(c) is not None)


def _is_tidy(dialect: Dialect, rows: list[str]) -> bool:
    return not any(cell in ("+", "-") for row in rows for cell in dialect.cells(row))


def _commas_separate(rows: list[str], lines: list[str], decimal: str | None) -> bool:
    """Whether rows such as "1,5" are two columns, and not one number."""
    table = [Dialect(",", ".").cells(row) for row in rows]
    if decimal == "," or len({len(cells) for cells in table}) > 1:
        return False
    if decimal == ".":
        return True
    head = [Dialect(",", ".").cells(line) for line in lines[:_SAMPLE] if bare(line)]
    counter = [int(cells[0]) for cells in head if cells[0].isdecimal() and len(cells[0]) < 20]
    is_counted = len(counter) > 2 and all(b == a + 1 for a, b in pairwise(counter))
    if any(cells[0] == "-0" or re.match(r"0\d", "".join(cells[1:2])) for cells in table):
        return is_counted and len(counter) > 16
    if is_counted or _header_width(lines) == len(table[0]):
        return True
    raise ValueError(
        f"{bare(rows[0])!r} may be one number or two. Give {option('decimal', ',')} for one, "
        f"or {option('decimal', '.')} for two"
    )


def _header_width(lines: list[str]) -> int:
    """The labels between commas in the last line of the header."""
    head = (Dialect(",", ".").cells(line) for line in lines[:_SAMPLE] if bare(line))
    words = [cells for cells in head if re.search(r"[^\W\d]", re.sub(r"\d[eE]", "", cells[0]))]
    return sum(map(bool, words[-1])) if words else 0


def _check_marks(
    dialect: Dialect, equals: list[Dialect], rows: list[str], lines: list[str]
) -> None:
    """Refuse a file whose numbers read as well with the other decimal mark."""
    table = [dialect.cells(row) for row in rows]
    cells = [cell for row in table for cell in row if dialect.number(cell) is not None]
    if dialect.separator == "," and not any("." in cell or "," in cell for cell in cells):
        split = [row for row in table if any(re.match(r"0\d", cell) for cell in row[1::2])]
        if (
            split
            and len({len(cell) for cell in cells}) > 1
            and _header_width(lines) != len(split[0])
        ):
            raise ValueError(
                f"commas seem to be both separators and decimal marks in {','.join(split[0])!r}. "
                f"Export with semicolons, or give {option('decimal', '.')} for whole numbers"
            )
    if not {replace(dialect, decimal=mark) for mark in ".,"} <= set(equals):
        return
    for at in range(max(map(len, table), default=0)):
        column = [row[at] for row in table if at < len(row) and row[at] in cells]
        marked = [cell for cell in column if "." in cell or "," in cell]
        # Three decimals throughout are a format; here and there, they may be thousands.
        if marked and ("," in marked[0] or len(column) > 1.1 * len(marked)):
            raise ValueError(
                f"the mark in {marked[0]!r} may be a decimal mark or may group thousands. "
                f"Give the decimal mark by {option('decimal', '.')} or {option('decimal', ',')}"
            )

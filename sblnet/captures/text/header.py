"""What the text above, below and beside a block of numbers says about it."""

import re
from itertools import groupby, pairwise

from sblnet.captures.labels import (
    BUS,
    TIME_NAME,
    TIME_UNIT,
    Label,
    base_unit,
    split_unit,
    timing_setting,
    unit,
)
from sblnet.captures.text.block import COMMENT, Block
from sblnet.captures.text.dialect import LONGEST_CELL, LONGEST_SAMPLE, Dialect, bare

_REACH = 200  # Lines searched for settings at each place where they may be.
_SETTING = re.compile(r"([^\W\d][^=:]*?)\s*[=:]+\s*(\S.*)")
_SPACED_SETTING = re.compile(r"([^\W\d]\D*?)\s+([-+.]?\d.*)")
_RADIX = re.compile(r"(?:radix\W*)?(?:(hex|binary|octal|ascii)|(?:un)?signed|real)", re.I)
_NAMES_KEY = re.compile(r"(trace|channel|signal)[ _]?names?|source", re.I)
_LABEL = re.compile(r'"[^"]*"|[^\s(\[]+(?:\s*[(\[][^)\]]*[)\]]| in \S+)?|[(\[][^)\]]*[)\]]')


def read_header(
    lines: list[str], dialect: Dialect, block: Block
) -> tuple[list[Label], dict[str, str]]:
    """A label for each column of the block, and the settings as text by name."""
    first, last = int(block.rows[0]), int(block.rows[-1])
    above = [line for line in lines[:first][:_REACH] + lines[_REACH:first][-3:] if _says(line)]
    labels, used = _labels(above, dialect, block.columns)
    if not used and block.columns[0]:  # Settings with a value for each channel may name them.
        rows = (_cells(line, dialect) for line in above)
        keyed = (row for row in rows if _NAMES_KEY.fullmatch(row[0]) and row[block.columns[-1] :])
        if (row := next(keyed, None)) and not labels[0].name:
            labels = [Label(*split_unit(row[at])) for at in block.columns]
    # A cell such as "12 mV" is read in volts, whatever the header repeats.
    own = dict(enumerate(map(dialect.unit_in, dialect.cells(lines[first]))))
    labels = [
        Label(x.name, own.get(at) or x.unit) for x, at in zip(labels, block.columns, strict=True)
    ]

    def beside(cells: list[str]) -> list[str]:
        return ["" if at in block.columns else cell for at, cell in enumerate(cells)]

    table = [_cells(line, dialect) for line in above[: len(above) - used]]
    table += [beside(_cells(line, dialect)) for line in above[len(above) - used :]]
    table += [
        beside([c[:LONGEST_CELL] for c in dialect.cells(lines[at])]) for at in block.rows[:_REACH]
    ]
    table += [_cells(line, dialect) for line in lines[last + 1 :][:_REACH]]
    return labels, _settings(table, dialect)


def _says(line: str) -> bool:
    return bool(re.search(r"\w", line))


def _uncommented(line: str) -> str:
    # A "#" that fills its cell names a column.
    if (match := COMMENT.match(line)) and not re.match(r"""["']?#["']?[,;\t]""", line):
        return line[: match.start(1)] + line[match.end() :]
    return line


def _cells(line: str, dialect: Dialect) -> list[str]:
    """The cells of a line of words, which need not keep to the separator of the numbers."""
    line = _uncommented(line)
    cells = dialect.cells(line) if dialect.separator != " " else []
    # In "rate: 1,000 Hz" the comma belongs to the value.
    is_setting = len(cells) > 1 and _SETTING.match(BUS.sub("", cells[0][:LONGEST_CELL]))
    if len(cells) < 2 or (dialect.separator == "," and is_setting):
        commas = r",(?!\d)" if dialect.decimal == "," else r"(?<!\d),|,(?!\d)"
        cells = [bare(cell) for cell in re.split(rf"[;\t]|{commas}", line.strip())]
    return [cell[:LONGEST_CELL] for cell in cells]


def _spaced_cells(line: str, count: int) -> list[str]:
    """The `count` labels in a line that has only blanks between them."""
    text = _uncommented(line).strip()[:LONGEST_SAMPLE]
    for cells in (re.split(r"\s{2,}", text), _LABEL.findall(text)):
        if len(cells) == count:
            return [bare(cell) for cell in cells]
    return []


def _column_cells(line: str, dialect: Dialect, columns: list[int]) -> list[str] | None:
    """The cells of `line` that stand over `columns`, if it can be a row of their labels."""
    cells = _cells(line, dialect)
    if dialect.separator == " " and len(cells) == 1:
        cells = _spaced_cells(line, columns[-1] + 1)
    if len(cells) <= columns[-1]:
        return None
    over = [cells[at] for at in columns]
    written = next(filter(None, over), "")
    first = Label(*split_unit(written))
    # Channels beside an axis may be called 1, 2, ...; any other number is the value of a setting.
    nearby = cells[columns[0] : max(columns[-1], 1) + 1]
    has_value = any(re.fullmatch(r"[-+.]?\d[-+.,:/\deE]+", cell) for cell in nearby)
    is_axis = first.is_time or first.is_index or first.name in ("x", "X")
    has_value |= len(over) == 2 and over[1].isdecimal() and first.name.isalpha() and not is_axis
    # A setting in columns of its own, beside the numbers, leaves room for their labels.
    is_timing = columns[0] < 2 and (timing_setting(cells[0]) or TIME_UNIT.fullmatch(cells[0]))
    # "Time: ms" is a label, and "Probe: V" a setting.
    is_setting = re.search("[=:]", BUS.sub("", written))
    is_time = TIME_NAME.fullmatch(first.name) and first.base == "s"
    if has_value or is_timing or (is_setting and not is_time):
        return None
    return over if any(over[1:]) or len(over) == 1 else None


def _time_label(lines: list[str]) -> Label:
    """Where labels cannot be matched to columns, the unit of the times must still not be lost."""
    for line in reversed(lines):
        words = re.split(r"[\s,;\"()\[\]]+", _uncommented(line).strip('"([ ')[:LONGEST_CELL])
        name, own = split_unit(words[0])
        if (TIME_NAME.fullmatch(name) or unit(name)) and not re.search(
            r"[=:]|\b\d", " ".join(words[:3])
        ):
            spelled = (word for word in (own, *words[:3]) if base_unit(word) == "s")
            if found := next(spelled, ""):
                return Label("time", found)
    return Label()


def _labels(above: list[str], dialect: Dialect, columns: list[int]) -> tuple[list[Label], int]:
    """Labels from the last line above the block, or the last two if one has the units."""
    rows = [_column_cells(line, dialect, columns) for line in above[-2:]]
    names, nearest = [None] * (2 - len(rows)) + rows
    if nearest is None:
        return [_time_label(above[-2:])] + [Label()] * (len(columns) - 1), 0
    # A logic analyser's row of radixes. Those that are not decimal stand as the units.
    if names and all(radixes := [_RADIX.fullmatch(cell) for cell in nearest]):
        return [Label(name, (r and r[1]) or "") for name, r in zip(names, radixes, strict=True)], 2
    units = [cell.strip("()[] ") for cell in nearest]
    is_units = all(cell[:1] in "([" for cell in nearest) or any(map(unit, units))
    # "Time,V" and "A,B" are names, whatever stands above them.
    is_names = units[0] == "A" or (
        TIME_NAME.fullmatch(split_unit(nearest[0])[0]) and not unit(units[0])
    )
    if names and is_units and not is_names:
        pairs = zip(map(split_unit, names), units, strict=True)
        return [Label(name, spelled or own) for (name, own), spelled in pairs], 2
    first, *others = (Label(*split_unit(cell)) for cell in nearest)
    if others and not first.unit and not unit(first.name):
        first = Label(first.name, _time_label(above[-3:-1]).unit)
    return [first, *others], 1


def _settings(table: list[list[str]], dialect: Dialect) -> dict[str, str]:
    """Names and values: in one cell, side by side, or one above the other."""
    settings: dict[str, str] = {}

    def add(name: str, value: str) -> None:
        if name := " ".join(name.strip(" \t=:").split()):
            settings.setdefault(name, value)

    def is_number(cell: str) -> bool:
        return dialect.number(cell) is not None

    for names, values in pairwise([*table, []]):
        if not any(map(is_number, names)) and sum(map(is_number, values)) >= 1:
            under = [(n, v) for n, v in zip(names, values, strict=False) if n and is_number(v)]
            # Names over values fill their row; a row "name,value" does not begin with a number.
            if under and is_number(next(cell for cell in values if cell)):
                for name, value in under:
                    add(name, value)
                continue
        for filled, group in groupby(names, bool):
            cells = list(group) if filled else []
            for at, cell in enumerate(cells):
                following = cells[at + 1 : at + 3]
                if match := _SETTING.fullmatch(cell):
                    if at == 0 or _SETTING.fullmatch(cells[0]) or timing_setting(match[1]):
                        add(match[1], match[2])
                elif following and not is_number(cell) and (at == 0 or timing_setting(cell)):
                    has_unit = (
                        len(following) == 2 and unit(following[1]) and is_number(following[0])
                    )
                    add(cell, " ".join(following) if has_unit else following[0])
                elif len(cells) == 1 and (match := _SPACED_SETTING.fullmatch(cell)):
                    add(match[1], match[2])
    return settings

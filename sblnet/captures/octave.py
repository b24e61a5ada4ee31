"""What Octave's `save` writes by default: named variables as text."""

import math
import re
from pathlib import Path
from typing import NamedTuple

import numpy as np

from sblnet.captures.arrays import Arrays
from sblnet.captures.limits import (
    MAX_ARRAY_BYTES,
    MAX_NESTING,
    MAX_VARIABLES,
    check_number_of,
    check_size,
)
from sblnet.captures.options import Options
from sblnet.captures.packing import read_unpacked, writing
from sblnet.captures.source import Source
from sblnet.captures.variables import variable_source

# A name and a type, then lines such as "# rows: 3". The line after "ndims" holds the shape.
_HEAD = re.compile(
    r"^# name: (.*?)\r?\n# type: (?:global )?(.*?)\r?\n((?:# ndims.*\n.*\n|# (?!name:).*\n)*)", re.M
)
_NUMERIC = re.compile(r"(float )?(complex )?(?:(u?int(?:8|16|32|64)) )?(?:scalar|matrix)")
_RANGES = ("range", "double_range")


class _Variable(NamedTuple):
    kind: str
    shape: tuple[int, ...]
    by_rows: bool  # Otherwise it has a value a line, column by column.
    span: slice


def open_file(path: Path, options: Options) -> Source:
    text = read_unpacked(path).decode("latin-1")
    variables, unread = _find_variables(text)

    def load(name: str) -> np.ndarray:
        kind, shape, by_rows, span = variables[name]
        dtype = _dtype(kind)
        check_size(f"the variable {name!r}", math.prod(shape) * dtype.itemsize, MAX_ARRAY_BYTES)
        values = _numbers(text[span], name)
        if kind in _RANGES:
            return values[0] + values[2] * np.arange(shape[1])[None]
        if len(values) != math.prod(shape) * (1 + (dtype.kind == "c")):
            raise ValueError(f"the file is truncated: the values of {name!r} do not fill it")
        values = values.view(complex) if dtype.kind == "c" else values
        return values.astype(dtype).reshape(shape, order="C" if by_rows else "F")

    def save(target: Path, arrays: Arrays) -> None:
        new = text
        known = [name for name in arrays if name in variables]
        for name in sorted(known, key=lambda name: -variables[name].span.start):
            kind, _, by_rows, span = variables[name]
            if kind in _RANGES:  # It becomes a matrix.
                span = slice(text.rindex(kind, 0, span.start), span.stop)
            head = f"matrix\n# rows: 1\n# columns: {arrays[name].size}\n" * (kind in _RANGES)
            rows = arrays[name] if by_rows else arrays[name].reshape(-1, 1, order="F")
            lines = "".join(f" {' '.join(map(_spelled, row))}\n" for row in rows.tolist())
            new = f"{new[: span.start]}{head}{lines}\n\n{new[span.stop :]}"
        for name in arrays.keys() - variables.keys():
            new += f"\n# name: {name}\n# type: scalar\n{arrays[name].item()!r}\n\n\n"
        with writing(target) as file:
            file.write(new.encode("latin-1"))

    shapes = {name: variable.shape for name, variable in variables.items()}
    return variable_source(shapes, load, save, options, unread=unread)


def _find_variables(text: str) -> tuple[dict[str, _Variable], int]:
    """The numeric variables, and the bytes of the largest array in a cell or an object.

    What a structure or a cell holds follows it, and is only counted.
    """
    check_number_of("variables", text.count("# name: "), MAX_VARIABLES)
    heads, variables, unread = list(_HEAD.finditer(text)), {}, 0
    owners: list[tuple[str | None, int]] = []  # A prefix, None in a cell, and the members to come.
    for head, end in zip(heads, [*(h.start() for h in heads[1:]), len(text)], strict=False):
        while owners and not owners[-1][1]:
            owners.pop()
        prefix, left = owners.pop() if owners else ("", 1)
        owners.append((prefix, left - 1))
        check_number_of("levels of structures", len(owners) - 1, MAX_NESTING)
        name, kind, span = f"{prefix}{head[1]}", head[2], slice(head.end(), end)
        sizes = {key: int(n) for key, n in re.findall(r"# (\w+): (\d{1,18})", head[3])}
        listed = re.search(r"# ndims.*\n(.*)", head[3])
        shape = tuple(map(int, re.findall(r"\d{1,18}", listed[1])[:32])) if listed else ()
        shape = shape or (sizes.get("rows", 1), sizes.get("columns", 1))
        if kind == "cell":
            owners.append((None, math.prod(shape)))
        elif kind in ("scalar struct", "struct", "class", "function handle"):
            count = re.search(r"# length: (\d{1,18})", text[head.start() : end])
            is_plain = kind == "scalar struct" and prefix is not None
            owners.append((f"{name}." if is_plain else None, int(count[1]) if count else 0))
        elif prefix is None:
            unread = max(unread, math.prod(shape) * _dtype(kind).itemsize)
        elif kind in _RANGES:
            first, last, step = [*_numbers(text[span], name).tolist(), 0, 0, 0][:3]
            if step and 0 < (steps := (last - first) / step) < 2**62:
                variables[name] = _Variable(kind, (1, int(steps + 1e-6) + 1), True, span)
        elif _NUMERIC.fullmatch(kind):
            variables[name] = _Variable(kind, shape, not listed, span)
    return variables, unread


def _dtype(kind: str) -> np.dtype:
    match = _NUMERIC.fullmatch(kind)
    single, is_complex, whole = match.groups() if match else (None, None, None)
    return np.dtype(whole or ("fF" if single else "dD")[bool(is_complex)])


def _numbers(text: str, name: str) -> np.ndarray:
    cells = re.sub(r"[(),]|#.*", " ", text).replace("NA", "NaN").split()
    try:
        return np.array(cells, float)
    except ValueError:
        raise ValueError(f"the values of {name!r} are truncated or damaged") from None


def _spelled(value: complex) -> str:
    return f"({value.real!r},{value.imag!r})" if isinstance(value, complex) else repr(value)

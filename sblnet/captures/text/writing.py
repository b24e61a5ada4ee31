"""Writing samples as text: a new table, or a copy of the one that they were read from."""

import io
from collections import defaultdict
from collections.abc import Callable
from pathlib import Path

import numpy as np

from sblnet.captures.packing import inner_suffix, writing
from sblnet.captures.source import Blocks, Source
from sblnet.captures.text.dialect import Dialect
from sblnet.captures.text.lines import Text
from sblnet.core.files import final_name


def write(path: Path, blocks: Blocks, like: Source) -> None:
    """A .txt file has a number a line. A .csv or .tsv file has a header, and times if known."""
    separator = {".csv": ",", ".tsv": "\t"}.get(inner_suffix(final_name(path)))
    rate, start = like.sample_rate, 0
    with writing(path) as binary, io.TextIOWrapper(binary, "utf-8", newline="") as file:
        if separator:
            unit = f" ({like.metadata['unit']})" if like.metadata.get("unit") else ""
            names = [name + unit for name in (("I", "Q") if like.is_complex else ("value",))]
            file.write(separator.join(["time (s)"] * bool(rate) + names) + "\n")
        elif rate:
            file.write(f"# sample_rate = {rate!r} Hz\n")
        for block in blocks:
            # Doubles spell single-precision samples exactly, so they read back unchanged.
            values = block.astype(complex if like.is_complex else float)
            if like.is_complex and not separator:
                file.writelines(f"{z.real!r}{z.imag:+}j\n" for z in values.tolist())
                continue
            columns = [(start + np.arange(len(block))) / rate] if rate and separator else []
            columns += [values.real, values.imag] if like.is_complex else [values]
            rows = np.column_stack(columns).tolist()
            file.writelines((separator or "").join(map(repr, row)) + "\n" for row in rows)
            start += len(block)


def copier(
    text: Text,
    dialect: Dialect,
    rows: np.ndarray,
    cells: list[int],
    samples: np.ndarray,
    long_lines: list[int],
) -> Callable[[Path, Blocks, float | None], None]:
    """A function that writes `text` again with new samples in `cells` of the lines `rows`.

    With `long_lines`, these count in the transposed text, as `upright` gives it.
    """
    joint = dialect.separator.strip(" ")

    def rewrite(path: Path, blocks: Blocks, _rate: float | None) -> None:
        lines, start = list(text.lines), 0
        for block in blocks:
            new = block.astype(samples.dtype)
            edits: dict[int, list[tuple[int, complex]]] = defaultdict(list)
            for at in np.flatnonzero(new != samples[start : start + len(new)]):
                value, row = new[at].item(), int(rows[start + at])
                values = (value.real, value.imag) if len(cells) == 2 else (value,)
                for cell, part in zip(cells, values, strict=True):
                    if long_lines:
                        edits[long_lines[cell]].append((row - long_lines[0], part))
                    else:
                        edits[row].append((cell, part))
            for line, changes in edits.items():
                parts = dialect.split(lines[line])
                end = lines[line][len(joint.join(parts)) :]
                for cell, part in changes:
                    parts[cell] = dialect.respell(parts[cell], part)
                lines[line] = joint.join(parts) + end
            start += len(new)
        with writing(path) as file:
            file.write(text.mark)
            file.writelines(line.encode(text.encoding) for line in lines)

    return rewrite

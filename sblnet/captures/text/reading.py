"""A text file as a source of samples."""

import re
import warnings
from dataclasses import replace
from pathlib import Path

import numpy as np

from sblnet.captures.columns import choose
from sblnet.captures.labels import Label
from sblnet.captures.options import Options
from sblnet.captures.source import Source
from sblnet.captures.text import radix, stamps
from sblnet.captures.text.block import Block, find_block, quote, upright
from sblnet.captures.text.dialect import Dialect, sniff
from sblnet.captures.text.header import read_header
from sblnet.captures.text.lines import read_text
from sblnet.captures.text.writing import copier
from sblnet.captures.timing import Axis, sample_rate

_LENGTH = re.compile(
    r"record ?length|(number of |no\.? of )?(data )?(points|samples)|(block ?)?size", re.I
)
_NOT_MEASURED = (9.9e37, 9.91e37)  # How SCPI instruments write infinity and NaN.


def open_file(path: Path, options: Options) -> Source:
    text = read_text(path)
    with radix.blamed(text.lines):
        dialect = sniff(text.lines, options.decimal)
        lines, long_lines = upright(text.lines, dialect)
        block = find_block(lines, dialect)
        labels, settings = read_header(lines, dialect, block)
        axes, names, channel, chosen = choose(labels, list(block.values.T), options)
    radix.check(lines, dialect, block, labels[chosen[0]], chosen[0])
    _check_length(lines, block, settings)
    # An instrument that writes settings saves its channels side by side, but two may be I and Q.
    is_unclear = not axes and (not settings or len(names) == 2)
    if is_unclear and not _are_labelled(lines, dialect, block, labels):
        options.mention_unread(len(names), len(chosen) == 2 or np.iscomplexobj(block.values))
    span = _filled_span(lines, block, chosen)
    rows, parts = block.rows[span], block.values[span][:, chosen]
    samples = parts[:, 0] + 1j * parts[:, 1] if len(chosen) == 2 else parts[:, 0]
    if np.iscomplexobj(parts) and not _is_complex(block, chosen[0]):
        samples = samples.real

    rate = options.sample_rate
    if rate is None:
        timed = []
        for at in axes:
            _check_finite(lines, block, span, [at], "time")
            times = block.values[span, at].real
            written = [dialect.cells(lines[row])[block.columns[at]] for row in stamps.some(rows)]
            timed.append(Axis(labels[at], times, stamps.rounding(times, written)))
        rate = sample_rate(timed, settings) or stamps.clock_rate(lines, rows)

    unit = labels[chosen[0]].unit
    cells = [block.columns[at] for at in chosen]
    return replace(
        Source.of(samples, rate),
        metadata=settings | ({"unit": unit} if unit else {}),
        channels=names,
        channel=channel,
        rewrite=copier(text, dialect, rows, cells, samples, long_lines),
    )


def _are_labelled(lines: list[str], dialect: Dialect, block: Block, labels: list[Label]) -> bool:
    """Whether the columns surely have names: under "Rate,4e5", "Format,float" may be a setting."""
    above = block.rows[0] - 2
    is_under_pair = above >= 0 and len(dialect.cells(lines[above])) == len(labels) == 2
    return any(label.name for label in labels) and (labels[0].is_signal or not is_under_pair)


def _is_complex(block: Block, column: int) -> bool:
    """Whether a column is complex, in a block that has complex literals somewhere."""
    return bool(block.values[:, column].imag.any() or not block.values.imag.any())


def _filled_span(lines: list[str], block: Block, chosen: list[int]) -> slice:
    """The rows of a channel: it may start late or end early, but may have no holes."""
    filled = np.flatnonzero(~block.blank[:, chosen].all(axis=1))
    if not len(filled):
        raise ValueError("the channel has no samples")
    span = slice(int(filled[0]), int(filled[-1]) + 1)
    if block.blank[-1].any() and not lines[block.rows[-1]].endswith(("\n", "\r")):
        raise ValueError(f"{quote(lines, block.rows[-1])} lacks a value: the file is truncated")
    _check_finite(lines, block, span, chosen, "sample")
    if skipped := len(block.rows) - (span.stop - span.start):
        warnings.warn(f"the channel is blank in {skipped:,} rows at its ends", stacklevel=2)
    return span


def _check_finite(
    lines: list[str], block: Block, span: slice, columns: list[int], what: str
) -> None:
    sizes = abs(block.values[span][:, columns])
    finite = (np.isfinite(sizes) & ~np.isin(sizes, _NOT_MEASURED)).all(axis=1)
    if not finite.all():
        at = span.start + int(finite.argmin())
        fault = "blank" if block.blank[at, columns].any() else "NaN or infinite, or over range"
        raise ValueError(f"the {what} in {quote(lines, block.rows[at])} is {fault}")


def _check_length(lines: list[str], block: Block, settings: dict[str, str]) -> None:
    """Instruments often save less than their record, so only a cut in mid-line is refused."""
    for name, value in settings.items():
        match = re.fullmatch(r"(?:\D*:)?(\d+(?:\.\d+)?(?:[eE]\+?\d\d?)?)", value)
        if _LENGTH.fullmatch(name) and match and float(match[1]) > len(block.rows) + 2:
            fact = f"it has {len(block.rows):,} rows, but its {name!r} is {value}"
            if not lines[block.rows[-1]].endswith(("\n", "\r")):
                raise ValueError(f"the file is truncated: {fact}. If it is not, end its last line")
            warnings.warn(f"the file may be truncated: {fact}", stacklevel=2)
            return

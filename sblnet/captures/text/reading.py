"""A text file as a source of samples."""

import re
import warnings
from dataclasses import replace
from pathlib import Path

import numpy as np

from sblnet.captures.labels import iq_names
from sblnet.captures.options import Options, numbered
from sblnet.captures.source import Source
from sblnet.captures.text.block import Block, find_block, quote, upright
from sblnet.captures.text.dialect import sniff
from sblnet.captures.text.header import Label, read_header
from sblnet.captures.text.lines import read_text
from sblnet.captures.text.timing import find_axes, sample_rate
from sblnet.captures.text.writing import copier

_LENGTH = re.compile(
    r"record ?length|(number of |no\.? of )?(data )?(points|samples)|(block ?)?size", re.I
)
_NOT_MEASURED = (9.9e37, 9.91e37)  # How SCPI instruments write infinity and NaN.


def open_file(path: Path, options: Options) -> Source:
    text = read_text(path)
    dialect = sniff(text.lines, options.decimal)
    lines = upright(text.lines, dialect)
    block = find_block(lines, dialect)
    labels, settings = read_header(lines, dialect, block)
    _check_length(lines, block, settings)

    axes = find_axes(labels, block.values, options)
    channels = _channels(labels, axes, block, options)
    names = tuple(labels[group[0]].name for group in channels)
    if not all(names) or len(set(names)) < len(names):
        names = numbered(len(names))
    channel = options.choose(names)
    if not (
        settings or axes or any(label.name for label in labels) or np.iscomplexobj(block.values)
    ):
        options.mention_pair(len(channels))
    chosen = channels[channel]
    span = _filled_span(lines, block, chosen)
    rows, parts = block.rows[span], block.values[span][:, chosen]
    samples = parts[:, 0] + 1j * parts[:, 1] if len(chosen) == 2 else parts[:, 0]
    if np.iscomplexobj(parts) and not _is_complex(block, chosen[0]):
        samples = samples.real

    rate = options.sample_rate
    if rate is None:
        # Channels saved side by side may each bring their own times: the nearest to the left.
        order = sorted(axes, key=lambda at: (at > chosen[0], abs(at - chosen[0])))
        some = rows[np.linspace(0, len(rows) - 1, 199).astype(int)]
        timed = []
        for at in order:
            _check_finite(lines, block, span, [at], "time")
            written = [dialect.cells(lines[row])[block.columns[at]] for row in some]
            timed.append((labels[at], block.values[span, at].real, written))
        rate = sample_rate(timed, settings)

    unit = labels[chosen[0]].unit
    cells = [block.columns[at] for at in chosen]
    return replace(
        Source.of(samples, rate),
        metadata=settings | ({"unit": unit} if unit else {}),
        channels=names,
        channel=channel,
        rewrite=copier(text, dialect, rows, cells, samples) if lines is text.lines else None,
    )


def _is_complex(block: Block, column: int) -> bool:
    """Whether a column is complex, in a block that has complex literals somewhere."""
    return bool(block.values[:, column].imag.any() or not block.values.imag.any())


def _channels(
    labels: list[Label], axes: list[int], block: Block, options: Options
) -> list[list[int]]:
    """The one column of each channel, or its I and its Q."""
    columns = [at for at in range(len(labels)) if at not in axes]
    if not columns:
        raise ValueError("the file has times or an index, but no samples")
    names = [labels[at].name for at in columns]
    if len(names) == 2 and iq_names(names[1], names[0]):
        columns, names = columns[::-1], names[::-1]
    marked = len(names) % 2 == 0 and all(map(iq_names, names[::2], names[1::2]))
    if options.pairs(len(columns), np.iscomplexobj(block.values), marked):
        return [columns[at : at + 2] for at in range(0, len(columns), 2)]
    return [[at] for at in sorted(columns)]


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

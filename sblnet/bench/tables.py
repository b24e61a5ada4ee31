"""A benchmark as tables, for the terminal and for Markdown."""

from collections.abc import Callable, Sequence
from typing import Any

from sblnet.bench import agreement, captures, launches, solvers
from sblnet.bench.record import Benchmark, Part, Row
from sblnet.bench.rig import CODED_SNR_DB, SHARED_SYMBOLS, SNR_DB
from sblnet.bench.settings import PARTS
from sblnet.evaluation.text_table import Table
from sblnet.link.ofdm import Ofdm


def _symbol_rate(preset: str) -> float:
    ofdm = Ofdm.preset(preset)
    return (ofdm.sample_rate or 0) / ofdm.symbol_pitch


REAL_TIME = _symbol_rate("g3-fcc")
"""Symbols a second on a G3-FCC line."""

_RATIOS = {
    "receivers": "× textbook",
    "transforms": "receiver's time over it",
    "captures": "time over scipy's",
    "peers": "× textbook",
    "link": "× first",
    "sparse": "× first",
    "sizes": "cost / N log N",
    "decoders": "× best peer",
}
_INPUT = f"`lin2013` in `gm` noise at {SNR_DB:g} dB"
_NOTES = {
    "agreement": "The torch path on the device against the CPU's kernels, on the same input. A row "
    f"fails if its median symbol's LLRs deviate by over {agreement.MOST_DEVIATION:.0%}, or if over "
    f"{agreement.MOST_DIFFERING:.1%} of its decisions differ.",
    "transforms": f"{_INPUT}. The FFTs are as many as the receiver's torch path makes, on data "
    "that stays in the cache.",
    "launches": f"{launches.FRAMES} frames of `lin2013` on the meta device, warm and with "
    "`check=False`. Each operator is about one kernel launch; views are not counted.",
    "captures": f"`{captures.BAND}` frames in `{captures.NOISE}` noise, {captures.SNR_DB:g} dB "
    f"over its background, from a file. scipy's transform has {captures.STFT_SIZE} points and "
    "holds the whole capture.",
    "receivers": f"{_INPUT}, or {CODED_SNR_DB:g} dB when coded. The textbook loop is "
    f"{solvers.ITERATIONS} EM iterations in NumPy with the N×N inverse, a symbol at a time. Real "
    f"time is that of G3-FCC, {REAL_TIME:,.0f} symbols a second.",
    "link": f"{_INPUT}, on one thread. Ratios are to the first row of each case.",
    "sweep": f"{_INPUT}. The memory is that of the whole process, or of the accelerator.",
    "sizes": "The cost of a symbol over N log N is relative to that at the smallest size.",
    "sparse": "Impulses 30 dB over the background. Ratios are to the first row of each case.",
    "layouts": f"`gm` noise at {SNR_DB:g} dB. The G3 and PRIME signals are real.",
    "batches": f"{_INPUT}.",
    "peers": f"{_INPUT}. The noise left is that on the data tones of the same {SHARED_SYMBOLS} "
    "symbols. ARD and fastrvm solve the real-stacked problem; spgl1 is told the background level.",
    "decoders": "Frames of 14,400 coded bits at an Eb/N0 of 2 dB. BCJR is compared on the first "
    "coded bit of each step. `differing` counts decisions unlike those of the first row of a case.",
}


def table(name: str, part: Part) -> Table:
    """One part. A column that says nothing is left out, and a constant one becomes a note."""
    keys = {"": "name", "case": "case", "backend": "backend", "precision": "precision"}
    labels = {header: [getattr(row, key) for row in part.rows] for header, key in keys.items()}
    if name != "captures":
        labels["symbols"] = [f"{row.symbols:,}" for row in part.rows]
    constant = [key for key, cells in labels.items() if key and len(set(cells)) == 1]
    shared = [f"{key} {labels[key][0]}" for key in constant if labels[key][0]]
    columns = {header: cells for header, cells in labels.items() if header not in constant}
    count = len(columns)
    for header, (value, text) in _figures(name).items():
        if any(value(row) is not None for row in part.rows):
            columns[header] = ["" if value(row) is None else text(value(row)) for row in part.rows]
    notes = [f"In every row: {', '.join(shared)}."] if shared else []
    notes += [f"Skipped {label}: {reason}." for label, reason in part.skipped.items()]
    notes += [f"FAILED {label}: {reason}." for label, reason in part.failed.items()]
    if not part.rows:
        return Table(PARTS[name], ["", "symbols/s"], [], notes, caption=_NOTES[name])
    rows = [list(cells) for cells in zip(*columns.values(), strict=True)]
    return Table(PARTS[name], list(columns), rows, notes, count, _NOTES[name])


def machine_line(benchmark: Benchmark) -> str:
    """The hardware and the versions, in two sentences."""
    about = benchmark.machine
    versions = ", ".join(f"{name} {version}" for name, version in about["versions"].items())
    return (
        f"{about['cpu']} ({about['vectors']}), {about['threads']} of {about['cores']} threads, "
        f"{about['system']}, device {about['device']}; best times, warm. Versions: {versions}."
    )


def markdown(benchmark: Benchmark, parts: Sequence[str] | None = None) -> str:
    """The machine, then each of `parts` (by default all) under a third-level heading."""
    tables = [table(name, benchmark.parts[name]) for name in parts or benchmark.parts]
    sections = [f"### {one.title}\n\n{one.markdown()}" for one in tables]
    return "\n\n".join([machine_line(benchmark), *sections])


def _figures(part: str) -> dict[str, tuple[Callable[[Row], Any], Callable[[Any], str]]]:
    """For each column, how to get a row's value and how to write it."""
    decoding, comparable, whole = part == "decoders", part == "peers", part == "captures"
    line_rate = _symbol_rate(captures.BAND) if whole else REAL_TIME

    def rate(row: Row, unit: float = 1) -> float | None:
        return row.rate / unit if row.runs else None

    return {
        "symbols/s": (lambda row: None if decoding or whole else rate(row), _number),
        "Mbit/s": (lambda row: (row.bits or 0) / row.seconds / 1e6 if decoding else None, _number),
        "× real time": (lambda row: rate(row, line_rate), _number),
        _RATIOS.get(part, "ratio"): (lambda row: row.ratio, _number),
        "peak MB": (lambda row: row.peak_bytes, lambda peak: f"{peak / 1e6:,.0f}"),
        "BER": (lambda row: row.ber, lambda ber: f"{ber:.1e}" if ber else "no errors"),
        "noise left, dB": (lambda row: row.residual_db if comparable else None, "{:.1f}".format),
        "differing": (lambda row: row.differing, str),
        "deviation": (lambda row: row.deviation, "{:.0e}".format),
        "operators": (lambda row: row.operators, "{:,}".format),
        "waits": (lambda row: row.waits, str),
        "host copies": (lambda row: row.copies, str),
        "frames decoded": (lambda row: row.delivered, "{:.0%}".format),
    }


def _number(value: float) -> str:
    """Three significant figures, without an exponent."""
    return f"{float(f'{value:.3g}'):,.0f}" if value >= 99.95 else f"{value:#.3g}"

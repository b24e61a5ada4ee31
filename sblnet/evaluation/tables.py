"""Results as tables: which there are, and what their cells say."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import replace

import numpy as np

from sblnet.core.names import find_name
from sblnet.core.text import markdown_text
from sblnet.evaluation.results import BASELINE, BOUND, Comparison, Curve, Results
from sblnet.evaluation.statistics import Estimate
from sblnet.evaluation.text_table import Table


def report(results: Results) -> list[Table]:
    """Every table of a recipe's results; the one that sums them up comes last."""
    swept = {name: one for name, one in results.items() if _has_range(one)}
    at_one_snr = {name: one for name, one in results.items() if name not in swept}
    tables = [point_table(comparison) for comparison in at_one_snr.values()]
    if len(at_one_snr) > 1:
        tables += [ber_table(replace(results, experiments=at_one_snr))]
    for name, comparison in swept.items():
        tables += [ber_table(replace(results, experiments={name: comparison}))]
        tables += [summary_table(comparison)]
    compared = any(BASELINE in one.curves for one in swept.values())
    if compared and (len(swept) > 1 or any(one.published for one in swept.values())):
        tables += [gain_table(replace(results, experiments=swept))]
    if len(packets := {name: one for name, one in swept.items() if one.counts_packets}) > 1:
        tables += [threshold_table(replace(results, experiments=packets))]
    return tables


def markdown(results: Results) -> str:
    """The whole report as a Markdown page."""
    sections = [f"## {markdown_text(x.title)}\n\n{x.markdown()}" for x in report(results)]
    return "\n\n".join([f"# {markdown_text(results.name)}", *sections]) + "\n"


def ber_table(results: Results, labels: Sequence[str] | None = None) -> Table:
    """The BER of each receiver, with a row for each experiment and SNR."""
    labels = labels or _labels(one.curves for one in results.values())
    rows, several = [], len(results) > 1
    for name, comparison in results.items():
        rates = {label: curve.bit_error_rates() for label, curve in comparison.curves.items()}
        for snr_db in sorted(set().union(*rates.values())):
            cells = [_rate(rates.get(label, {}).get(snr_db)) for label in labels]
            rows.append([name] * several + [f"{snr_db:g}", *cells])
    title = results.name if several else next(iter(results.values())).title
    notes = _limits(rows) + ["Blank: not run."] * (not all(map(all, rows)))
    if not all(map(_has_range, results.values())):
        notes += _skipped(results.values())
    measures = _either(one.snr_name for one in results.values())
    rate = _either(one.rate_name for one in results.values())
    header = ["experiment"] * several + [f"{measures} dB", *labels]
    return Table(f"{title}: {rate}", header, rows, notes, keys=1 + several)


def point_table(comparison: Comparison) -> Table:
    """BER and FER with their intervals, for an experiment at one SNR."""
    (snr_db,) = {point.snr_db for curve in comparison.curves.values() for point in curve.points}
    rows, names = [], ["PER"] if comparison.counts_packets else ["BER", "FER"]
    for label, curve in comparison.curves.items():
        row = [label]
        for rate in (curve.ber(snr_db), curve.fer(snr_db))[: len(names)]:
            row += [
                _rate(rate),
                f"{_scientific(rate.low) if rate.low else 0} to {_scientific(rate.high)}",
            ]
        rows.append(row)
    header = ["receiver", *(cell for name in names for cell in (name, "95 % interval"))]
    return Table(
        f"{comparison.title}: at {snr_db:g} dB",
        header,
        rows,
        _limits(rows) + _wrong([comparison]) + _skipped([comparison]),
    )


def summary_table(comparison: Comparison, labels: Sequence[str] | None = None) -> Table:
    """For each receiver, the SNR at the target BER, its gain, and its distance to the genie."""
    target, curves = comparison.target_ber, comparison.curves
    header = ["receiver", comparison.snr_name, "95 % interval", "Eb/N0"]
    header += ["gain"] * (BASELINE in curves) + ["to genie"] * (BOUND in curves)
    rows, notes = [], [f"Gain is over {BASELINE}."] * (BASELINE in curves)
    for label in labels or curves:
        curve = comparison[label]
        if snr := curve.snr_at(target):
            ends = [_db(end) if math.isfinite(end) else "?" for end in snr[1:]]
            cells = [_db(snr.value), " to ".join(ends), _db(snr.value + comparison.ebn0_offset_db)]
        else:
            cells = [_unbracketed(curve, target), "", ""]
        if BASELINE in curves:
            cells.append(_margin(comparison.gain(label)) if label != BASELINE else "")
        if BOUND in curves:
            cells.append(_margin(comparison.distance(label)) if label != BOUND else "")
        rows.append([label, *cells])
    title = f"{comparison.title}: dB at {_target(comparison)}"
    notes += _legend(rows) + _wrong([comparison]) + _skipped([comparison])
    return Table(title, header, rows, notes)


def gain_table(results: Results, labels: Sequence[str] | None = None) -> Table:
    """Gains over the conventional receiver in every experiment, with any published ones."""
    compared = {name: one for name, one in results.items() if BASELINE in one.curves}
    rows = []
    for label in labels or _labels(one.curves for one in compared.values()):
        if label == BASELINE:
            continue
        cells = [_margin(x.gain(label)) if label in x.curves else "" for x in compared.values()]
        rows.append([label, *cells])
        gains = [x.published.get(find_name(label, x.published) or label) for x in compared.values()]
        if any(gain is not None for gain in gains):
            rows.append(["↳ published", *("" if gain is None else f"{gain:g}" for gain in gains)])
    title = f"Gain in dB over {BASELINE} at {_either(map(_target, compared.values()))}"
    notes = ["± covers the 95 % interval. Blank: does not apply.", *_legend(rows)]
    return Table(title, ["receiver", *compared], rows, notes)


def threshold_table(results: Results, labels: Sequence[str] | None = None) -> Table:
    """The SNR at which each receiver meets the target, with a row for each experiment."""
    labels = labels or _labels(one.curves for one in results.values())
    rows = [
        [name, *(_threshold(one.curves.get(label), one.target_ber) for label in labels)]
        for name, one in results.items()
    ]
    measures = _either(one.snr_name for one in results.values())
    title = f"{measures} in dB at {_either(map(_target, results.values()))}"
    notes = ["± covers the 95 % interval." + " Blank: not run." * (not all(map(all, rows)))]
    notes += _legend(rows) + _wrong(results.values())
    return Table(title, ["experiment", *labels], rows, notes)


def _threshold(curve: Curve | None, target: float) -> str:
    if curve is None:
        return ""
    snr = curve.snr_at(target)
    return _margin(snr, digits=1) if snr else _unbracketed(curve, target)


def _either(names: Iterable[str]) -> str:
    return " or ".join(dict.fromkeys(names))


def _scientific(value: float) -> str:
    digits, exponent = f"{value:.1e}".split("e")
    return f"{digits}e{int(exponent)}"


def _target(comparison: Comparison) -> str:
    if comparison.counts_packets:
        return f"PER {comparison.target_ber:g}"
    return f"BER {np.format_float_scientific(comparison.target_ber, trim='-', exp_digits=1)}"


def _has_range(comparison: Comparison) -> bool:
    return any(len(curve.points) > 1 for curve in comparison.curves.values())


def _labels(groups: Iterable[Iterable[str]]) -> list[str]:
    """Every label once, each after the one that it follows in its own group."""
    labels: list[str] = []
    for group in groups:
        at = 0
        for label in group:
            if label not in labels:
                labels.insert(at, label)
            at = labels.index(label) + 1
    return labels


def _rate(ber: Estimate | None) -> str:
    if ber is None:
        return ""
    return _scientific(ber.value) if ber.value else f"<{_scientific(ber.high)}"


def _db(value: float, digits: int = 2) -> str:
    return f"{value:z.{digits}f}"


def _margin(estimate: Estimate | None, digits: int = 2) -> str:
    if estimate is None:
        return "n/a"
    margin = max(estimate.value - estimate.low, estimate.high - estimate.value)
    return f"{_db(estimate.value, digits)} ±{_db(margin, digits) if math.isfinite(margin) else '?'}"


def _unbracketed(curve: Curve, target: float) -> str:
    """What is known of the SNR at the target when no two points bracket it."""
    rates = curve.bit_error_rates()
    above = [snr_db for snr_db, ber in rates.items() if ber.value > target]
    if above:
        return f"> {above[-1]:g}"
    return next(
        (f"< {snr:g}" for snr, ber in rates.items() if (ber.value or ber.high) <= target), "?"
    )


def _limits(rows: list[list[str]]) -> list[str]:
    shown = any(cell.startswith("<") for row in rows for cell in row)
    return ["<x: no errors, and x is the upper limit."] * shown


def _legend(rows: list[list[str]]) -> list[str]:
    cells = [cell for row in rows for cell in row[1:]]
    meanings = {
        "<>n": "<, > and n/a: no two points bracket the target, and nothing is extrapolated.",
        "?": "?: the counts leave this open.",
    }
    notes = [
        note for signs, note in meanings.items() if any(set(signs) & set(cell) for cell in cells)
    ]
    return notes + ["A wider snr_db or a larger max_symbols may settle it."] * bool(notes)


def _wrong(comparisons: Iterable[Comparison]) -> list[str]:
    curves = [curve for one in comparisons if one.counts_packets for curve in one.curves.values()]
    points = [point for curve in curves for point in curve.points]
    wrong, sent = sum(x.wrong or 0 for x in points), sum(x.frames for x in points)
    return [f"Wrong payloads passed as good: {wrong} in {sent:,} frames."] * bool(points)


def _skipped(comparisons: Iterable[Comparison]) -> list[str]:
    notes = (f"Skipped {name}: {why}." for one in comparisons for name, why in one.skipped.items())
    return list(dict.fromkeys(notes))

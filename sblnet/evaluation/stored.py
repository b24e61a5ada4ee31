"""Results as versioned JSON, and as CSV."""

import csv
import json
import re
from dataclasses import fields
from pathlib import Path
from typing import Any

from sblnet import __version__
from sblnet.core.files import atomic
from sblnet.core.formats import load_json
from sblnet.core.text import csv_text
from sblnet.evaluation.results import Comparison, Curve, Point, Results
from sblnet.evaluation.statistics import proportion

FORMAT, VERSION = "sblnet-results", 2
"""Version 2 adds sweeps of packets. A file with none is still written as version 1."""
JSON_NAME = "results.json"
_COUNTS = [key.name for key in fields(Point) if key.name != "wrong"]
_RATES = ["ber", "ber_low", "ber_high", "fer", "fer_low", "fer_high"]


def save_json(results: Results, path: Path) -> None:
    """Write the counts, with the rates that follow from them for readers other than sblnet."""
    experiments = {
        name: vars(comparison)
        | {
            "curves": {
                label: {"receiver": curve.receiver, "points": _rows(curve)}
                for label, curve in comparison.curves.items()
            }
        }
        for name, comparison in results.items()
    }
    version = VERSION if _has_packets(results) else 1
    header = {"format": FORMAT, "version": version, "sblnet": __version__, "name": results.name}
    text = json.dumps({**header, "experiments": experiments}, indent=1, allow_nan=False)
    # A line for each point and each list of numbers keeps the file short, and its diffs readable.
    text = re.sub(r'\{\n *"snr_db": [-\d][^{}]*\}|\[\n[-+\de.,\s]*\]', _one_line, text)
    with atomic(path) as scratch:
        scratch.write_text(text + "\n", encoding="utf-8")


def load_results(path: str | Path) -> Results:
    """Read the results of `sblnet eval` from its output folder, or from the results.json in it."""
    path = Path(path).expanduser()
    path = path / JSON_NAME if path.is_dir() else path

    def build(stored: dict[str, Any]) -> Results:
        experiments = {name: _comparison(one) for name, one in stored["experiments"].items()}
        return Results(stored["name"], experiments, path.parent)

    return load_json(path, FORMAT, VERSION, build)


def save_csv(results: Results, path: Path) -> None:
    """Write a row for each point. A point that was not measured has empty rates."""
    columns = ["experiment", "receiver", "snr_db", "ebn0_db", *_RATES, "stop", "symbols", "frames"]
    columns += ["bits", "errors", "error_frames", *["wrong"] * _has_packets(results)]
    with atomic(path) as scratch, scratch.open("w", newline="", encoding="utf-8") as file:
        writer = csv.DictWriter(file, columns, extrasaction="ignore", lineterminator="\n")
        writer.writeheader()
        for name, comparison in results.items():
            for label, curve in comparison.curves.items():
                for row in _rows(curve):
                    row["ebn0_db"] = round(row["snr_db"] + comparison.ebn0_offset_db, 3)
                    row["symbols"] = row["frames"] * comparison.symbols
                    writer.writerow(
                        {"experiment": csv_text(name), "receiver": csv_text(label), **row}
                    )


def _rows(curve: Curve) -> list[dict[str, Any]]:
    rates = curve.bit_error_rates()
    rows = [dict(vars(point)) for point in curve.points]
    for row in rows:
        if row["wrong"] is None:
            del row["wrong"]
        if row["snr_db"] in rates:
            values = (*rates[row["snr_db"]], *proportion(row["error_frames"], row["frames"]))
            row.update({key: float(f"{x:.5g}") for key, x in zip(_RATES, values, strict=True)})
        if "wrong" in row:  # A packet's error rate is the frame's; no bits were counted.
            for key in _RATES[:3]:
                row.pop(key, None)
    return rows


def _has_packets(results: Results) -> bool:
    return any(comparison.counts_packets for comparison in results.values())


def _one_line(found: re.Match[str]) -> str:
    return re.sub(r"\n *", "", re.sub(r",\n *", ", ", found[0]))


def _comparison(stored: dict[str, Any]) -> Comparison:
    curves = {
        label: Curve(curve["receiver"], [_point(row) for row in curve["points"]])
        for label, curve in stored["curves"].items()
    }
    others = {key.name: stored[key.name] for key in fields(Comparison) if key.name != "curves"}
    return Comparison(curves=curves, **others)


def _point(row: dict[str, Any]) -> Point:
    point = Point(**{key: row[key] for key in _COUNTS}, wrong=row.get("wrong"))
    sound = 0 <= point.error_frames <= point.errors <= point.bits
    if not sound or (point.stop not in (None, "skipped") and point.frames < 1):
        raise ValueError(f"the counts at {point.snr_db} dB contradict each other")
    return point

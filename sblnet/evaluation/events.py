"""Results as TensorBoard events.

A curve against SNR is a figure and a table there, and never a scalar. TensorBoard would smooth a
scalar, which moves a waterfall to the right, and its steps cannot be fractions of a dB.
"""

import re
from collections.abc import Mapping
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from matplotlib.image import imread
from matplotlib.legend import Legend
from torch.utils.tensorboard import SummaryWriter

from sblnet.core.text import short_name
from sblnet.evaluation.plot import plot
from sblnet.evaluation.results import Comparison, Results

_CARD_WIDTH, _CARD_HEIGHT = 372, 214  # Pixels.
_CARD_MARGINS, _LEGEND_LINE = 70, 13  # Heights in pixels.
_POINTS_PER_INCH = 72


def run_name(label: str) -> str:
    """The name of the folder for a receiver's TensorBoard run."""
    return short_name(re.sub(r"[^\w+=,() -]|^$", "_", label))


def card(comparison: Comparison) -> Figure:
    """Its curves at the size of a card. TensorBoard shrinks a larger image by dropping pixels."""
    figure = plot(comparison)
    (legend,) = figure.findobj(Legend)
    lines = sum(text.get_text().count("\n") + 1 for text in legend.get_texts())
    height = max(_CARD_HEIGHT, _CARD_MARGINS + _LEGEND_LINE * lines)
    figure.set_dpi(_POINTS_PER_INCH)  # A point is then a pixel.
    figure.set_size_inches(_CARD_WIDTH / _POINTS_PER_INCH, height / _POINTS_PER_INCH)
    return figure


def write_events(results: Results, figures: Mapping[str, Path], folder: Path) -> None:
    """Write the `figures` by experiment, and a run for each receiver with its error rates.

    Earlier events in `folder` are replaced, so a resumed sweep shows no point twice.
    """
    for old in folder.rglob("events.out.tfevents.*"):
        old.unlink()
    runs: set[str] = set()
    for label in dict.fromkeys(label for one in results.values() for label in one.curves):
        run = run_name(label)
        while run.lower() in runs:
            run += "_"
        runs.add(run.lower())
        with SummaryWriter(str(folder / run)) as writer:
            for name, comparison in results.items():
                if label in comparison.curves:
                    _write_curve(writer, name, comparison, label)
    with SummaryWriter(str(folder)) as writer:
        for name, path in figures.items():
            pixels = (imread(path)[..., :3] * 255).round().astype(np.uint8)
            writer.add_image(f"{name}/curves_at_full_size", pixels, dataformats="HWC")
            writer.add_figure(f"{name}/curves", card(results[name]), close=False)


def _write_curve(writer: SummaryWriter, name: str, comparison: Comparison, label: str) -> None:
    curve, measure, target = comparison[label], comparison.rate_name, comparison.target_ber
    last = "wrong payloads" if comparison.counts_packets else "FER"
    rows = [
        f"| {comparison.snr_name} (dB) | {measure} | 95 % interval | {last} |",
        "|---" * 4 + "|",
    ]
    for snr_db, rate in curve.bit_error_rates().items():
        interval, wrong = f"{rate.low:.1e} to {rate.high:.1e}", curve.point(snr_db).wrong
        other = f"{curve.fer(snr_db).value:.2e}" if wrong is None else wrong
        rows.append(f"| {snr_db:g} | {rate.value:.2e} | {interval} | {other} |")
    writer.add_text(f"{name}/error_rates", "\n".join(rows))
    if crossing := curve.snr_at(target):
        writer.add_scalar(f"{name}/snr_db_at_{measure.lower()}_{target:g}", crossing.value)

"""Results as TensorBoard events.

A curve against SNR is a figure and a table there, and never a scalar. TensorBoard would smooth a
scalar, which moves a waterfall to the right, and its steps cannot be fractions of a dB.
"""

import re
from collections.abc import Mapping
from pathlib import Path

import numpy as np
from matplotlib.image import imread
from torch.utils.tensorboard import SummaryWriter

from sblnet.core.text import short_name
from sblnet.evaluation.results import Curve, Results


def run_name(label: str) -> str:
    """The name of the folder for a receiver's TensorBoard run."""
    return short_name(re.sub(r"[^\w+=,() -]|^$", "_", label))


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
                    _write_curve(writer, name, comparison[label], comparison.target_ber)
    with SummaryWriter(str(folder)) as writer:
        for name, path in figures.items():
            pixels = (imread(path)[..., :3] * 255).round().astype(np.uint8)
            writer.add_image(f"{name}/curves", pixels, dataformats="HWC")


def _write_curve(writer: SummaryWriter, name: str, curve: Curve, target_ber: float) -> None:
    rows = ["| SNR (dB) | BER | 95 % interval | FER |", "|---|---|---|---|"]
    for snr_db, ber in curve.bit_error_rates().items():
        interval, fer = f"{ber.low:.1e} to {ber.high:.1e}", curve.fer(snr_db).value
        rows.append(f"| {snr_db:g} | {ber.value:.2e} | {interval} | {fer:.2e} |")
    writer.add_text(f"{name}/error_rates", "\n".join(rows))
    if crossing := curve.snr_at(target_ber):
        writer.add_scalar(f"{name}/snr_db_at_ber_{target_ber:g}", crossing.value)

"""Results as TensorBoard events."""

import math
import re
from collections.abc import Mapping
from pathlib import Path

import numpy as np
from matplotlib.image import imread
from torch.utils.tensorboard import SummaryWriter

from sblnet.core.text import short_name
from sblnet.evaluation.results import Curve, Results

STEPS_PER_DB = 100
"""TensorBoard's steps are integers, so a step is a hundredth of a dB."""


def run_name(label: str) -> str:
    """The name of the folder for a receiver's TensorBoard run."""
    return short_name(re.sub(r"[^\w+=,() -]|^$", "_", label))


def write_events(results: Results, figures: Mapping[str, Path], folder: Path) -> None:
    """Write a run for each receiver, so that curves overlay, and the `figures` by experiment.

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
                    _write_curve(writer, name, comparison[label])
    with SummaryWriter(str(folder)) as writer:
        for name, path in figures.items():
            pixels = (imread(path)[..., :3] * 255).round().astype(np.uint8)
            writer.add_image(f"{name}/curves", pixels, dataformats="HWC")


def _write_curve(writer: SummaryWriter, name: str, curve: Curve) -> None:
    for snr_db, ber in curve.bit_error_rates().items():
        values = {"log10_ber_upper_limit": math.log10(ber.high)}
        if ber.value:
            values |= {"ber": ber.value, "log10_ber": math.log10(ber.value)}
            values |= {"fer": curve.fer(snr_db).value}
        for tag, value in values.items():
            writer.add_scalar(f"{name}/{tag}", value, round(snr_db * STEPS_PER_DB))

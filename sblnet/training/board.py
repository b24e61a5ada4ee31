"""What a run shows in TensorBoard."""

import json
import math
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import torch
import yaml
from lightning import Callback, Trainer
from lightning.pytorch.utilities import rank_zero_only
from matplotlib.figure import Figure
from torch import Tensor
from torch.utils.tensorboard import SummaryWriter
from torch.utils.tensorboard.summary import hparams

from sblnet.evaluation.events import card, run_name
from sblnet.receivers.custom import architecture_of
from sblnet.receivers.learned import Learned
from sblnet.training import figures
from sblnet.training.model import size_of
from sblnet.training.validation import Scores

# It sorts first. So TensorBoard opens on it, and its tags are the columns of the HParams table.
SUMMARY = "at_a_glance"


class Board(Callback):
    """Writes a TensorBoard run for each receiver, with the same BER tags, so that they overlay."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self._writers: dict[str, SummaryWriter] = {}
        self._losses: list[Tensor] = []
        self._logged_at = 0
        self._summarised_at, self._speed = -1, 0.0
        self._best: dict[str, float] = {}

    def state_dict(self) -> dict[str, Any]:
        return self._best

    def load_state_dict(self, state: dict[str, Any]) -> None:
        self._best = state

    @rank_zero_only
    def on_train_start(self, trainer: Trainer, module: Any) -> None:
        writer, recipe = self._writer(module.label, trainer), module.recipe
        model = {"model": module.label, **architecture_of(module.receiver)}
        sections = {key: x for key, x in recipe.items() if key not in ("model", "version")}
        # With no list of columns, TensorBoard takes those of all the runs, and first shows the
        # ones that differ. Of several lists it would heed only one.
        _columns, *session = hparams(dict(_flattened(sections | model)), {})
        for summary in session:
            writer.file_writer.add_summary(summary)  # type: ignore[attr-defined]
        text = yaml.safe_dump(recipe, sort_keys=False, default_flow_style=None)
        writer.add_text("recipe", f"```\n{text}```", trainer.global_step)
        self._logged_at = trainer.global_step

    @rank_zero_only
    def on_train_batch_start(self, trainer: Trainer, module: Any, *_: Any) -> None:
        # With a point at every step, TensorBoard's smoothing only rounds the corners.
        if trainer.global_step > self._summarised_at:
            self._summarise(trainer, module)

    @rank_zero_only
    def on_train_batch_end(self, trainer: Any, module: Any, outputs: Any, *_: Any) -> None:
        self._losses.append(outputs["loss"] * trainer.accumulate_grad_batches)
        step, every = trainer.global_step, max(trainer.log_every_n_steps, 1)
        if step >= min(self._logged_at + every, trainer.max_steps):
            scalars = {
                "loss": torch.stack(self._losses).nanmean(),
                "gradient_norm": module.gradient_norm,
                "learning_rate": trainer.optimizers[0].param_groups[0]["lr"],
                "skipped_steps": module.skipped,
            }
            for name, value in scalars.items():
                self._writer(module.label, trainer).add_scalar(f"train/{name}", value, step)
            self._losses, self._logged_at = [], step

    @rank_zero_only
    def on_validation_end(self, trainer: Trainer, module: Any) -> None:
        scores, step = module.scores, trainer.global_step
        writer = self._writer(module.label, trainer)
        writer.add_scalar("validation/loss", scores.loss, step)
        writer.add_scalar("validation/ber", scores.ber[-1], step)
        if scores.loss < self._best.get("loss", math.inf):
            self._best = {"loss": scores.loss, "ber": scores.ber[-1], "step": step}
        self._speed = max(self._speed, scores.speed)  # Other work on the machine only lowers it.
        self._summarise(trainer, module, size=size_of(module.receiver), speed=self._speed)
        for label, rates in scores.link_ber().items():
            for point, ber in rates.items():
                self._writer(label, trainer).add_scalar(f"ber/{point}", ber, step)
        steps = module.receiver.step_parameters() if isinstance(module.receiver, Learned) else {}
        layered = {
            "error_by_layer": {
                "loss": scores.losses,
                "ber": scores.ber,
                "residual_noise_db": scores.residual_db,
            },
            "parameters_by_layer": {name: values.tolist() for name, values in steps.items()},
        }
        for title, series in layered.items():
            for name, values in series.items():
                for layer, value in enumerate(values, 1):
                    writer.add_scalar(f"{title}/{name}/{layer:02}", value, step)
        for name, figure in _figures(scores, layered).items():
            writer.add_figure(f"figures/{name}", figure, step, close=False)
        for each in self._writers.values():
            each.flush()

    def teardown(self, *_: Any, **__: Any) -> None:
        while self._writers:
            self._writers.popitem()[1].close()

    on_exception = teardown

    def _summarise(self, trainer: Trainer, module: Any, **more: float) -> None:
        """Log the figures of the best weights so far, once there are any."""
        writer, self._summarised_at = self._writer(module.label, trainer), trainer.global_step
        for name, value in (self._best | more).items():
            writer.add_scalar(f"{SUMMARY}/{name}", value, trainer.global_step)

    def _writer(self, label: str, trainer: Trainer) -> SummaryWriter:
        if label not in self._writers:
            # A killed run may have logged steps that its checkpoint lacks; these replace them.
            purge_step = trainer.global_step + 1 if trainer.ckpt_path else 0
            folder = self.folder / run_name(label)
            # TensorBoard reads a folder's files by name, which orders them only to the second.
            if any(folder.glob(f"events.out.tfevents.{int(time.time())}.*")):
                time.sleep(1)
            self._writers[label] = SummaryWriter(str(folder), purge_step=purge_step, flush_secs=5)
        return self._writers[label]


def _figures(scores: Scores, layered: dict[str, Any]) -> dict[str, Figure]:
    drawn = {"impulses": figures.impulses(*scores.impulses)}
    if len(scores.losses) > 1:
        drawn |= {title: figures.by_layer(series) for title, series in layered.items() if series}
    return drawn | {f"ber_{name}": card(comparison) for name, comparison in scores.links.items()}


def _flattened(value: Any, place: str = "") -> Iterator[tuple[str, Any]]:
    """The leaves of nested mappings, named like their overrides; a list becomes text."""
    if isinstance(value, dict):
        for key, entry in value.items():
            yield from _flattened(entry, f"{place}.{key}" if place else key)
    else:
        yield place, value if isinstance(value, int | float | str) else json.dumps(value)

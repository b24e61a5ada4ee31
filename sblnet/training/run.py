"""Training from a recipe, from start or resumption to stored weights."""

from collections.abc import Mapping
from contextlib import nullcontext
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import torch
from lightning import Callback

from sblnet.core.devices import resolve_device
from sblnet.evaluation.identity import describe, digest
from sblnet.receivers.weights import load_weights
from sblnet.training.board import Board
from sblnet.training.console import Reporter
from sblnet.training.data import Stream
from sblnet.training.folder import EVENTS_NAME, claim
from sblnet.training.module import Trainee
from sblnet.training.recipe import Recipe, load_recipe
from sblnet.training.saver import Saver
from sblnet.training.trainer import build_trainer, tamed
from sblnet.training.validation import Link, link_defaults

# The trainer options that change what a step does. The others may change when a run is resumed.
_DECISIVE = ("accumulate_grad_batches", "gradient_clip_algorithm", "gradient_clip_val", "precision")


@dataclass(frozen=True)
class Run:
    """Where a training run left its weights."""

    folder: Path

    @property
    def best(self) -> Path:
        """The weights of the lowest validation loss."""
        return self.folder / "best.safetensors"

    @property
    def last(self) -> Path:
        """The weights of the final step."""
        return self.folder / "last.safetensors"


def train(
    recipe: str | Path | Mapping[str, Any],
    *,
    out: str | Path | None = None,
    device: str | torch.device = "cpu",
    fresh: bool = False,
    quiet: bool = False,
    **overrides: Any,
) -> Run:
    """Train or fine-tune an unfolded receiver. The same call resumes a run that was stopped.

    Args:
        recipe: a shipped recipe's name, a YAML file or a mapping.
        out: the folder to save in and to resume from. Left out, it is one under runs/ that these
            settings, and no others, always get.
        device: "cpu", "cuda", "cuda:1" or "auto".
        fresh: whether to replace the run that `out` holds.
        quiet: whether to print nothing.
        overrides: `seed`, or changes to a section of the recipe: `trainer={"max_steps": 20}`.
    """
    loaded, target = load_recipe(recipe, overrides), resolve_device(device)
    module, stream = _prepare(loaded)
    settings = _settings(module)
    folder = _default_folder(loaded, settings) if out is None else Path(out).expanduser()
    callbacks: list[Callback] = [Board(folder / EVENTS_NAME), Saver(folder)]
    if not quiet:
        callbacks.append(Reporter(bar=loaded.trainer.get("enable_progress_bar") is not False))
    try:
        with tamed():
            trainer = build_trainer(
                {"default_root_dir": folder, **loaded.trainer}, target, callbacks
            )
            leader = trainer.is_global_zero
            with claim(folder, settings, fresh=fresh) if leader else nullcontext():
                last = folder / "last.ckpt"
                done = 0 if fresh or not last.exists() else int(load_weights(last).figures["step"])
                if leader and not quiet:
                    print(_opening(module, folder, done, trainer.max_steps), flush=True)
                if done < trainer.max_steps:
                    trainer.fit(module, stream, ckpt_path=last if done else None, weights_only=True)
    except KeyboardInterrupt:
        command = "the same command, less --fresh," if fresh else "the same command"
        raise KeyboardInterrupt(f"interrupted; {command} resumes in {folder}") from None
    run = Run(folder)
    if leader and not quiet:
        print(_closing(run))
    return run


def _prepare(recipe: Recipe) -> tuple[Trainee, Stream]:
    """Build all that a run needs, so that bad input is refused before anything is written."""
    receiver, validation = recipe.model.build(), recipe.validation
    stream = Stream(recipe.data, recipe.seed, recipe.optimizer.groups, validation.groups)
    defaults = link_defaults(receiver, recipe.data)
    links = [
        Link(name, {**defaults, **settings}, validation.frames, recipe.seed)
        for name, settings in validation.links.items()
    ]
    sized = replace(recipe.model, **receiver.architecture)  # type: ignore[arg-type]
    return Trainee(receiver, replace(recipe, model=sized), links), stream


def _settings(module: Trainee) -> dict[str, Any]:
    """What tells one experiment from another; files are known by what they hold."""
    recipe, receiver = module.recipe, module.receiver
    start = digest(receiver.network.state_dict())
    return describe(
        {
            "seed": recipe.seed,
            "model": {"name": receiver.name, **receiver.architecture, "weights": start},
            "data": recipe.data,
            "optimizer": recipe.optimizer,
            "validation": {"groups": recipe.validation.groups},
            "trainer": {key: recipe.trainer.get(key) for key in _DECISIVE},
        }
    )


def _default_folder(recipe: Recipe, settings: dict[str, Any]) -> Path:
    # A short trial must not become the start of the full run, whose schedule is another.
    length = [recipe.trainer.get(key) for key in ("max_steps", "devices", "num_nodes")]
    return Path("runs") / f"{recipe.name}-{digest([settings, length])[:8]}"


def _opening(module: Trainee, folder: Path, done: int, steps: int) -> str:
    if done >= steps:
        return f"Already trained for {done} steps in {folder}; --fresh starts again."
    receiver = module.receiver
    count = sum(parameter.numel() for parameter in receiver.parameters())
    action = f"Resuming from step {done} of {steps}" if done else f"Training for {steps} steps"
    return (
        f"{action}: {receiver.name}, {receiver.architecture['layers']} layers, {count:,} weights.\n"
        f"Watch with: tensorboard --logdir {folder / EVENTS_NAME}\n"
    )


def _closing(run: Run) -> str:
    best, last = (load_weights(path).figures for path in (run.best, run.last))
    lines = [
        "",
        f"Best weights, from step {best['step']}: {run.best}",
        f"Last weights, from step {last['step']}: {run.last}",
    ]
    if best["step"] == 0:
        lines.append("No validation beat the starting weights, so those are the best.")
    if skipped := last["skipped steps"]:
        lines.append(f"Steps skipped because their gradient was not finite: {skipped}.")
    return "\n".join(lines)

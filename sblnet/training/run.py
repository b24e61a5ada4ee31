"""Training from a recipe, from start or resumption to stored weights."""

import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, nullcontext
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import torch
from lightning import Callback

from sblnet.core.devices import resolve_device
from sblnet.core.specs import stored_fields
from sblnet.core.terminal import any_encoding, tensorboard_command
from sblnet.evaluation.folder import EVENTS_NAME
from sblnet.receivers.base import Receiver
from sblnet.receivers.custom import architecture_of, restore
from sblnet.receivers.learned import Learned
from sblnet.receivers.runs import origin_of
from sblnet.receivers.weights import BEST_NAME, load_weights
from sblnet.training.board import Board
from sblnet.training.console import Reporter
from sblnet.training.data import Stream
from sblnet.training.folder import LAST_CHECKPOINT, claim
from sblnet.training.identity import code_digest, default_folder, settings_of
from sblnet.training.links import Link, link_defaults
from sblnet.training.model import size_of
from sblnet.training.module import TrainingModule
from sblnet.training.recipe import Recipe, load_recipe
from sblnet.training.saver import Saver
from sblnet.training.trainer import build_trainer, check_nothing_requeued, quiet_lightning


@dataclass(frozen=True)
class Run:
    """Where a training run left its weights. It stands for its folder wherever a path does."""

    folder: Path

    @property
    def best(self) -> Path:
        """The weights of the lowest validation loss."""
        return self.folder / BEST_NAME

    @property
    def last(self) -> Path:
        """The weights of the final step."""
        return self.folder / "last.safetensors"

    def __fspath__(self) -> str:
        return str(self.folder)


@any_encoding()
def train(
    recipe: str | Path | Mapping[str, Any] | None = None,
    *,
    out: str | Path | None = None,
    device: str | torch.device = "cpu",
    fresh: bool = False,
    quiet: bool = False,
    **overrides: Any,
) -> Run:
    """Train or fine-tune a receiver. The same call resumes a run that was stopped.

    Args:
        recipe: a shipped recipe's name, a YAML file or a mapping. With `model`, it may be left out.
        out: the folder to save in and to resume from. Left out, it is one under runs/ that these
            settings and starting weights, and no others, always get.
        device: "cpu", "cuda", "cuda:1" or "auto".
        fresh: whether to replace the run that `out` holds.
        quiet: whether to print nothing.
        overrides: `seed`, or changes to a section of the recipe: `trainer={"max_steps": 20}`.
            `model` may also be anything that `receiver` takes as a name, or a `Receiver` with
            parameters. That object is trained on its own layout, and left in evaluation mode with
            the best weights.
    """
    loaded, target = load_recipe(recipe, overrides), resolve_device(device)
    module, stream = _prepare(loaded)
    settings = settings_of(loaded, module.receiver)
    folder = default_folder(loaded, module, settings) if out is None else Path(out).expanduser()
    origin = origin_of(module.receiver, folder) | {"code": code_digest(module)}
    saver = Saver(folder)
    callbacks: list[Callback] = [Board(folder / EVENTS_NAME), saver]
    if not quiet:
        callbacks.append(Reporter(bar=loaded.trainer.get("enable_progress_bar") is not False))
    try:
        with quiet_lightning(), _put_back(module.receiver):
            trainer = build_trainer(
                {"default_root_dir": folder, **loaded.trainer}, target, callbacks
            )
            leader = trainer.is_global_zero
            with claim(folder, settings, fresh=fresh, origin=origin) if leader else nullcontext():
                last = folder / LAST_CHECKPOINT
                done = 0 if fresh or not last.exists() else int(load_weights(last).figures["step"])
                if not done:
                    check_nothing_requeued(trainer, folder)
                if leader and not quiet:
                    print(_opening(module, folder, done, trainer.max_steps), flush=True)
                if done < trainer.max_steps:
                    trainer.fit(module, stream, ckpt_path=last if done else None, weights_only=True)
    except KeyboardInterrupt:
        command = "the same command, less --fresh," if fresh else "the same command"
        raise KeyboardInterrupt(f"interrupted; {command} resumes in {folder}") from None
    run = Run(saver.folder)
    if isinstance(loaded.model.name, Receiver):
        restore(module.receiver, run.best).eval()
    if leader:
        _close(run, quiet)
    return run


def _prepare(recipe: Recipe) -> tuple[TrainingModule, Stream]:
    """Build all that a run needs, so that bad input is refused before anything is written."""
    receiver, validation = recipe.model.build(recipe.data, recipe.seed), recipe.validation
    keys = stored_fields(recipe.optimizer)
    sizes = recipe.seed, keys.pop("groups"), validation.groups
    module = TrainingModule(receiver, optimizer=keys.pop("name", "Adam"), **keys)
    stream = Stream(recipe.data, *sizes, code=recipe.model.code)
    module.check(stream)
    defaults = link_defaults(receiver, recipe.data)
    module.links = [
        Link(name, {**defaults, **settings}, validation.frames, recipe.seed).fit_for(receiver)
        for name, settings in validation.links.items()
    ]
    parts = getattr(receiver, "optional_parts", ())
    options = recipe.model.options | architecture_of(receiver)
    options |= {part: 0 for part in parts if part not in options}
    module.recipe = replace(recipe, model=replace(recipe.model, options=options)).plain()
    return module, stream


@contextmanager
def _put_back(receiver: Receiver) -> Iterator[None]:
    """Undo Lightning's moves of `receiver` to another device and precision."""
    places = [(x, x.device, x.dtype) for x in receiver.parameters()]
    buffers = {name: x.dtype for name, x in receiver.named_buffers()}
    try:
        yield
    finally:
        receiver.zero_grad()
        receiver.to(places[0][1])
        for parameter, device, dtype in places:
            parameter.data = parameter.data.to(device, dtype)
        for name, buffer in receiver.named_buffers():
            buffer.data = buffer.data.to(buffers.get(name, buffer.dtype))


def _opening(module: TrainingModule, folder: Path, done: int, steps: int) -> str:
    if done >= steps:
        return f"Already trained for {done} steps in {folder}; --fresh starts again."
    receiver = module.receiver
    depth = f"{receiver.architecture['layers']} layers, " if isinstance(receiver, Learned) else ""
    action = f"Resuming from step {done} of {steps}" if done else f"Training for {steps} steps"
    return (
        f"{action}: {module.label}, {depth}{size_of(receiver):,} weights.\n"
        f"Watch with: {tensorboard_command(folder / EVENTS_NAME)}\n"
    )


def _close(run: Run, quiet: bool) -> None:
    best, last = (load_weights(path).figures for path in (run.best, run.last))
    lines = [
        "",
        f"Best weights, from step {best['step']}: {run.best}",
        f"Last weights, from step {last['step']}: {run.last}",
    ]
    if best["step"] == 0:
        lines.append("No validation beat the starting weights, so those are the best.")
    if skipped := last["skipped steps"]:
        lines.append(f"Steps skipped because their loss or gradient was not finite: {skipped}.")
        if quiet:
            warnings.warn(lines[-1], stacklevel=3)
    if not quiet:
        print("\n".join(lines))

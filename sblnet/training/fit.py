"""Training in Lightning, from start or resumption to stored weights."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from dataclasses import replace
from pathlib import Path

import torch
from lightning import Callback

from sblnet.core.specs import stored_fields
from sblnet.core.terminal import tensorboard_command
from sblnet.evaluation.folder import EVENTS_NAME
from sblnet.receivers.base import Receiver
from sblnet.receivers.custom import architecture_of, restore
from sblnet.receivers.learned import Learned
from sblnet.receivers.runs import origin_of
from sblnet.receivers.weights import load_weights
from sblnet.training.board import Board
from sblnet.training.console import Reporter
from sblnet.training.data import Stream
from sblnet.training.folder import LAST_CHECKPOINT, Run, claim
from sblnet.training.identity import code_digest, default_folder, settings_of
from sblnet.training.links import Link
from sblnet.training.model import size_of
from sblnet.training.module import TrainingModule
from sblnet.training.recipe import Recipe
from sblnet.training.saver import Saver
from sblnet.training.trainer import (
    build_trainer,
    check_nothing_requeued,
    checked_options,
    quiet_lightning,
)


def fit(
    recipe: Recipe,
    receiver: Receiver,
    links: list[Link],
    device: torch.device,
    out: str | Path | None,
    *,
    fresh: bool,
    quiet: bool,
) -> Run:
    """Train the recipe's `receiver`, shown on its `links`. The rest is as for `train`."""
    recipe = replace(recipe, trainer=checked_options(recipe.trainer))
    module, stream = _prepare(recipe, receiver, links)
    settings = settings_of(recipe, module.receiver)
    folder = default_folder(recipe, module, settings) if out is None else Path(out).expanduser()
    origin = origin_of(module.receiver, folder) | {"code": code_digest(module)}
    saver = Saver(folder)
    callbacks: list[Callback] = [Board(folder / EVENTS_NAME), saver]
    if not quiet:
        callbacks.append(Reporter(bar=recipe.trainer.get("enable_progress_bar") is not False))
    try:
        with quiet_lightning(), _put_back(module.receiver):
            trainer = build_trainer(
                {"default_root_dir": folder, **recipe.trainer}, device, callbacks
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
    if isinstance(recipe.model.name, Receiver):
        restore(module.receiver, run.best).eval()
    if leader:
        _close(run, quiet)
    return run


def _prepare(
    recipe: Recipe, receiver: Receiver, links: list[Link]
) -> tuple[TrainingModule, Stream]:
    """Build all that a run needs, so that bad input is refused before anything is written."""
    validation = recipe.validation
    keys = stored_fields(recipe.optimizer)
    sizes = recipe.seed, keys.pop("groups"), validation.groups
    module = TrainingModule(receiver, optimizer=keys.pop("name", "Adam"), **keys)
    stream = Stream(recipe.data, *sizes, code=recipe.model.code)
    module.check(stream)
    module.links = [link.fit_for(receiver) for link in links]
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
            warnings.warn(lines[-1], stacklevel=4)
    if not quiet:
        print("\n".join(lines))

"""Lightning's Trainer, built from a recipe's options and kept quiet."""

import inspect
import logging
import os
import signal
import threading
import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import jsonargparse
import torch
from lightning import Callback, Trainer
from lightning.fabric.plugins.environments import SLURMEnvironment
from lightning.fabric.utilities.exceptions import MisconfigurationException
from lightning.fabric.utilities.warnings import PossibleUserWarning

from sblnet.core.names import check_keys
from sblnet.core.options import as_number, check_count
from sblnet.training.folder import REQUEUED

# Our own callbacks log, save and show progress.
_DEFAULTS = {
    "devices": 1,
    "logger": False,
    "enable_checkpointing": False,
    "enable_model_summary": False,
    # The stream has no epochs: validation goes by the step, and runs once before the first.
    "max_epochs": -1,
    "check_val_every_n_epoch": None,
    "num_sanity_val_steps": 1,
    # Tensors that receivers cache while validating must still be fit for autograd afterwards.
    "inference_mode": False,
}
_PRECISIONS = ("32-true", "64-true", "bf16-mixed")


def trainer_options(given: Mapping[str, Any]) -> dict[str, Any]:
    """`given` as Trainer spells it, with whole numbers for counts written as 2k."""
    options = check_keys("trainer key", given, inspect.signature(Trainer).parameters)
    for key, value in options.items():
        if isinstance(value, str) and value[-1:].isalpha() and as_number(value).is_integer():
            options[key] = int(as_number(value))
    return options


def as_launched(options: Mapping[str, Any]) -> dict[str, Any]:
    """`options`, with the `devices` and `num_nodes` that torchrun or srun has started."""
    if "TORCHELASTIC_RUN_ID" in os.environ:
        world, devices = (int(os.environ.get(x, 1)) for x in ("WORLD_SIZE", "LOCAL_WORLD_SIZE"))
    elif SLURMEnvironment.detect() and "SLURM_STEP_ID" in os.environ:
        world = int(os.environ["SLURM_NTASKS"])
        devices = max(1, world // int(os.environ.get("SLURM_NNODES", 1)))
    else:
        return dict(options)
    if world == 1:
        return dict(options)
    launched = {"devices": devices, "num_nodes": world // devices}
    for key, count in launched.items():
        if isinstance(options.get(key), int) and options[key] not in (count, -1):
            raise ValueError(
                f"trainer {key} is {options[key]}, but the launcher has started {world} processes, "
                f"{devices} on each machine: leave {key} out"
            )
    if launched["num_nodes"] == 1:
        del launched["num_nodes"]
    return {**launched, **options}


def build_trainer(
    options: Mapping[str, Any], device: torch.device, callbacks: list[Callback]
) -> Trainer:
    """A Trainer on `device`, unless the `options` say otherwise, with `callbacks` added."""
    hardware: dict[str, Any] = {"accelerator": device.type}
    if device.index:
        hardware["devices"] = [device.index]
    arguments = {**_DEFAULTS, **hardware, **_typed(options), "enable_progress_bar": False}
    theirs = arguments.get("callbacks") or []
    arguments["callbacks"] = [*callbacks, *(theirs if isinstance(theirs, list) else [theirs])]
    if str(arguments.get("precision")).startswith("transformer-engine"):
        _refuse(arguments["precision"])  # Trainer would first ask for that package.
    trainer = Trainer(**arguments)
    check_precision(trainer)
    return trainer


def check_precision(trainer: Trainer) -> None:
    """Raise a ValueError for a precision that cannot hold the ratio of an impulse to the noise."""
    if trainer.precision not in _PRECISIONS:
        _refuse(trainer.precision)


def check_nothing_requeued(trainer: Trainer, folder: Path) -> None:
    """Raise a FileExistsError if a new run in `folder` would resume from another folder's."""
    root = Path(trainer.default_root_dir)
    foreign = SLURMEnvironment.detect() and root.resolve() != folder.resolve()
    if foreign and (found := next(root.glob(REQUEUED), None)):
        raise FileExistsError(
            f"Lightning would resume from {found}, which is of an earlier run: remove it, or "
            "leave trainer.default_root_dir out"
        )


def _refuse(precision: str) -> None:
    raise ValueError(
        f"trainer precision {precision} cannot hold the range between impulses and the "
        f"background. Choose from: {', '.join(_PRECISIONS)}"
    )


@contextmanager
def quiet_lightning() -> Iterator[None]:
    """Silence Lightning's tips, and turn its ways of stopping into ordinary exceptions."""
    loggers = [logging.getLogger(name) for name in ("lightning.pytorch", "lightning.fabric")]
    levels = [logger.level for logger in loggers]
    on_interrupt = signal.getsignal(signal.SIGINT)
    try:
        for logger in loggers:
            logger.setLevel(logging.WARNING)
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", category=PossibleUserWarning)
            warnings.filterwarnings("ignore", r".*isinstance\(treespec, LeafSpec\)")
            yield
    except MisconfigurationException as error:
        raise ValueError(f"trainer: {error}") from None
    except SystemExit:  # Lightning answers Ctrl-C and SIGTERM by exiting.
        raise KeyboardInterrupt from None
    finally:
        for logger, level in zip(loggers, levels, strict=True):
            logger.setLevel(level)
        if on_interrupt is not None and threading.current_thread() is threading.main_thread():
            signal.signal(signal.SIGINT, on_interrupt)


def _typed(options: Mapping[str, Any]) -> dict[str, Any]:
    """`options` checked against Trainer's signature, with `class_path` entries built."""
    known = inspect.signature(Trainer).parameters
    parser = jsonargparse.ArgumentParser(exit_on_error=False)
    parser.add_class_arguments(Trainer, skip=set(known) - set(options), instantiate=False)
    try:
        parsed = parser.instantiate(parser.parse_object(dict(options)))
    except jsonargparse.ArgumentError as error:
        raise ValueError(f"trainer: {' '.join(str(error).split())}") from None
    return {key: parsed[key] for key in options}


def checked_options(written: Mapping[str, Any]) -> dict[str, Any]:
    """A recipe's `trainer` section as the arguments of this process's Trainer."""
    trainer = as_launched(trainer_options(written))
    for key in ("max_steps", "val_check_interval", "accumulate_grad_batches"):
        # Lightning divides by these. The interval may also be a duration, as text or a mapping.
        if key == "max_steps" or isinstance(trainer.get(key), int | float):
            trainer[key] = check_count(f"trainer {key}", trainer[key], 1)
    return trainer

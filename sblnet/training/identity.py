"""What tells one training run from another."""

from pathlib import Path
from typing import Any

from torch import nn

from sblnet.core.text import short_name
from sblnet.evaluation.identity import describe, digest
from sblnet.receivers.base import Receiver
from sblnet.receivers.custom import architecture_of, name_of, network_of
from sblnet.receivers.learned import Learned
from sblnet.receivers.weights import tensors_of
from sblnet.training.module import TrainingModule
from sblnet.training.recipe import Recipe

# The trainer options that change what a step does. The others may change when a run is resumed.
_DECISIVE = ("accumulate_grad_batches", "gradient_clip_algorithm", "gradient_clip_val", "precision")


def settings_of(recipe: Recipe, receiver: Receiver) -> dict[str, Any]:
    """What a run must share with the one that it resumes; files are known by what they hold.

    A user's model counts by the shapes of its weights, as a script need not seed their values.
    """
    tensors = tensors_of(network_of(receiver))
    is_repeatable = recipe.model.is_shipped or recipe.model.weights
    start = tensors if is_repeatable else {name: list(x.shape) for name, x in tensors.items()}
    is_built = isinstance(recipe.model.name, Receiver) and not isinstance(receiver, Learned)
    options = {} if is_built else architecture_of(receiver)
    optimizer = {key: x for key, x in recipe.optimizer.spec().items() if key != "kind"}
    return describe(
        {
            "seed": recipe.seed,
            "model": options | {"name": name_of(receiver), "weights": digest(start)},
            "data": recipe.data,
            "optimizer": {"type": "Optimizer", **optimizer},
            "validation": {"groups": recipe.validation.groups},
            "trainer": {key: recipe.trainer.get(key) for key in _DECISIVE},
        }
    )


def code_digest(module: TrainingModule) -> str:
    """A digest of the user's code in a run, and of the options that the model was built with."""
    every = dict.fromkeys(type(part) for part in module.modules())
    classes = [kind for kind in every if not kind.__module__.startswith(("sblnet.", "torch."))]
    loss = None if isinstance(module.loss, nn.Module) else module.loss
    return digest([classes, architecture_of(module.receiver), loss, module.settings.name])


def default_folder(recipe: Recipe, module: TrainingModule, settings: dict[str, Any]) -> Path:
    """A folder under runs/ that this run, from these starting weights, always gets."""
    # A short trial must not become the start of the full run, whose schedule is another.
    parts = [settings, [recipe.trainer.get(key) for key in ("max_steps", "devices", "num_nodes")]]
    if not (recipe.model.is_shipped and isinstance(recipe.optimizer.loss, str | None)):
        parts += [code_digest(module), tensors_of(module.receiver)]
    return Path("runs") / f"{short_name(recipe.name)}-{digest(parts)[:8]}"

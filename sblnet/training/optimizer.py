"""A recipe's `optimizer` section: the loss, what minimises it, and on which schedule."""

import math
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any

import torch

from sblnet.core.imports import import_object, is_import_path
from sblnet.core.names import check_name
from sblnet.core.specs import ADDED, Model
from sblnet.training.limits import MOST_GROUPS
from sblnet.training.loss import LOSSES, Loss
from sblnet.training.model import spelled_out

# Adam's first steps move every weight by the full rate, and a short run may not recover.
_LEAST_WARMUP = 20
_OPTIMIZERS = {
    name: kind
    for name, kind in vars(torch.optim).items()
    if isinstance(kind, type) and issubclass(kind, torch.optim.Optimizer) and name != "Optimizer"
}


@dataclass(frozen=True)
class Optimizer(Model):
    """The `optimizer` section.

    Attributes:
        loss: a name from `LOSSES`, or a `Loss`, itself or by import path. Left out, it is
            "residual-noise" for `unfolded-null`, and otherwise "effective-snr".
        free_layers: the share of the layers, from the first, whose outputs the loss leaves out.
            They may then be more cautious than would pay if they were the last. Coded draws
            leave none out.
        groups: draws of the data in a step, each with its own layout and noise model.
        learning_rate: its peak.
        warmup: the share of the steps over which it rises to the peak.
        final: the share of the peak to which it then falls, along half a cosine.
        name: that of a class in `torch.optim`, or any callable (parameters, lr=) that gives an
            optimiser, itself or by import path.
        options: its other keywords.
    """

    kind = "optimizer"
    loss: str | Loss | None = None
    free_layers: float = 0.0
    groups: int = 3
    learning_rate: float = 3e-3
    warmup: float = 0.03
    final: float = 0.02
    name: str | Callable[..., torch.optim.Optimizer] = field(default="Adam", metadata=ADDED)
    options: Mapping[str, Any] | None = field(default=None, metadata=ADDED)

    def __post_init__(self) -> None:
        if isinstance(self.name, torch.optim.Optimizer):
            raise TypeError(
                "the optimizer must be a class, such as torch.optim.SGD, or a function "
                "(parameters, lr) that builds one; not one that is built already"
            )
        if not isinstance(self.options, Mapping | None):
            raise ValueError(f"optimizer options must be a mapping, not {self.options!r}")
        if "lr" in (self.options or {}):
            raise ValueError("give the optimizer's lr as optimizer.learning_rate")
        if self.loss is not None:
            self._keep("loss", _checked("loss", self.loss, LOSSES))
        self._keep("name", _checked("optimizer", self.name, _OPTIMIZERS))
        self._whole("groups", 1, MOST_GROUPS)
        self._number("learning_rate", 0, 10, strict=True)
        self._number("free_layers", 0, 0.99)
        self._number("warmup", 0, 1)
        self._number("final", 0, 1)

    def spec(self) -> dict[str, Any]:
        return {key: spelled_out(value) for key, value in super().spec().items()}

    def loss_for(self, model: str) -> Loss:
        """The loss of the model of this name."""
        usual = "residual-noise" if model == "unfolded-null" else "effective-snr"
        loss = _found(usual if self.loss is None else self.loss, LOSSES)
        return loss() if isinstance(loss, type) else loss

    def build(self, parameters: Iterable[torch.nn.Parameter]) -> torch.optim.Optimizer:
        """The optimiser of `parameters`, at its peak rate."""
        options = {"foreach": True} if self.name == "Adam" and not self.options else self.options
        build = _found(self.name, _OPTIMIZERS)
        try:
            built = build(list(parameters), lr=self.learning_rate, **(options or {}))
        except (TypeError, ValueError) as error:
            raise ValueError(f"optimizer {spelled_out(self.name)}: {error}") from error
        if not isinstance(built, torch.optim.Optimizer):
            raise TypeError(f"{spelled_out(self.name)} gave no torch optimizer, but {built!r}")
        return built

    def share_of_peak(self, step: int, steps: int) -> float:
        """The learning rate at one of so many `steps`, over its peak."""
        warmup = max(math.ceil(self.warmup * steps), min(_LEAST_WARMUP, steps // 2))
        if step < warmup:
            return (step + 1) / warmup
        fall = math.cos(math.pi * (step - warmup) / max(steps - warmup, 1))
        return self.final + (1 - self.final) * (1 + fall) / 2


def _checked(what: str, source: Any, known: Mapping[str, Any]) -> Any:
    if not (callable(source) or is_import_path(source)):
        return check_name(what, source, known)
    if not callable(_found(source, known)):
        raise TypeError(f"the {what} {source} is not a function or a class")
    return source


def _found(source: Any, known: Mapping[str, Any]) -> Any:
    if callable(source):
        return source
    return known[source] if source in known else import_object(source)

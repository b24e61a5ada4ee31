"""A recipe's `model` section."""

import inspect
import os
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import torch

from sblnet.core.global_seed import seeded
from sblnet.core.names import find_name
from sblnet.link.code import Code
from sblnet.link.ofdm import Ofdm
from sblnet.receivers.base import Receiver
from sblnet.receivers.construction import plain
from sblnet.receivers.custom import Blueprint, iteration_of, name_of, restore
from sblnet.receivers.learned import Learned
from sblnet.receivers.table import RECEIVERS, look_up
from sblnet.training.family import Family


@dataclass(frozen=True)
class Network:
    """The `model` section.

    Attributes:
        name: a `Receiver`, or anything that `sblnet.receiver` takes.
        weights: where to start, if not from the untrained model.
        options: the section's other keys, which go to the model's class.
    """

    name: Any = "unfolded"
    weights: str | None = None
    options: dict[str, Any] = field(default_factory=dict)

    @classmethod
    def of(cls, keys: Mapping[str, Any], version: int) -> "Network":
        """The section from its `keys`. A recipe of `version` 1 knows of no optional parts."""
        options = {find_name(key, ["name", "weights"]) or key: x for key, x in keys.items()}
        name, weights = options.pop("name", cls.name), options.pop("weights", None)
        name = os.fspath(name) if isinstance(name, os.PathLike) else name
        name = find_name(name, RECEIVERS) or name
        if not isinstance(weights, str | os.PathLike | None):
            raise TypeError(f"model weights must be 'shipped', a path or None, not {weights!r}")
        for size in ("layers", "hidden"):
            if options.get(size, ...) is None:
                del options[size]
        if isinstance(name, Receiver) and options:
            raise ValueError(f"the model is built already, so it cannot take {', '.join(options)}")
        if isinstance(name, torch.nn.Module) and not isinstance(name, Receiver):
            raise TypeError(
                f"model must be a sblnet.Receiver, not a {type(name).__name__}. Call a network "
                "from a Receiver's detect(y, h), or give the class of a rule to sblnet.unfold"
            )
        if version == 1 and weights is None and isinstance(name, str) and name in RECEIVERS:
            parts = getattr(RECEIVERS[name], "optional_parts", ())
            options = {part: 0 for part in parts if not find_name(part, options)} | options
        return cls(name, weights and os.fspath(weights), options)

    @property
    def is_shipped(self) -> bool:
        """Whether it is one of ours, by name."""
        return isinstance(self.name, str) and self.name in RECEIVERS

    @property
    def label(self) -> str:
        """The name of the model."""
        return name_of(self.name) if isinstance(self.name, Receiver) else self._blueprint.name

    @property
    def any_layout(self) -> bool:
        """Whether one set of its weights serves every layout."""
        if isinstance(self.name, Receiver):
            return isinstance(self.name, Learned)
        kind = self._blueprint.kind
        return bool(iteration_of(kind)) or issubclass(kind, Learned)

    @property
    def code(self) -> Code | None:
        """The code that it was built with, or must be."""
        if isinstance(self.name, Receiver):
            return code_of(self.name)
        wanted = self._blueprint.options.get("code")
        return Code() if wanted and wanted.default is wanted.empty else None

    def build(self, family: Family, seed: int) -> Receiver:
        """The receiver that training on `family` starts from."""
        if isinstance(self.name, Receiver):
            return restore(self.name, self.weights) if self.weights else self.name
        if self.is_shipped and not self.any_layout:
            learned = [name for name, kind in RECEIVERS.items() if issubclass(kind, Learned)]
            raise ValueError(
                f"unknown learned receiver {self.name!r}: it has no parameters to train. Choose "
                f"from {', '.join(learned)}, or name a class of your own as FILE.py:NAME"
            )
        options = self._blueprint.spelled(self.options)
        if self.weights or (self.any_layout and self._blueprint.weights is None):
            options["weights"] = self.weights
        if self.code:
            options["code"] = self.code
        # Any layout will do for a model that takes each draw's own.
        ofdm = next(iter(family.fixed_layouts()), Ofdm.preset("lin2013"))
        with seeded(seed):
            return self._blueprint.build(ofdm, **options)

    def spec(self) -> dict[str, Any]:
        """The section as plain data."""
        options = {key: x for key, x in self.options.items() if plain(x) is not ...}
        return {"name": spelled_out(self.name), "weights": self.weights, **options}

    @cached_property
    def _blueprint(self) -> Blueprint:
        return look_up(self.name)


def code_of(receiver: Receiver) -> Code | None:
    """The code that a receiver keeps as its `code`, if it does."""
    code = getattr(receiver, "code", None)
    return code if isinstance(code, Code) else None


def size_of(receiver: Receiver) -> int:
    """How many weights it has."""
    return sum(parameter.numel() for parameter in receiver.parameters())


def spelled_out(value: Any) -> Any:
    """A class, a function or an object of a class as its import path; a name as it is."""
    if not callable(value):
        return value
    named = value if inspect.isclass(value) or inspect.isroutine(value) else type(value)
    return f"{named.__module__}:{named.__qualname__}"

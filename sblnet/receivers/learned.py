"""What the unfolded receivers share: an architecture, a network and its stored weights."""

import inspect
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any, ClassVar, Self

import torch
from torch import Tensor, nn

from sblnet.core.global_seed import seeded
from sblnet.core.names import check_keys, find_name
from sblnet.core.options import check_count, check_flag
from sblnet.core.shipped import shipped
from sblnet.kernels.backend import Backend
from sblnet.link.ofdm import Ofdm
from sblnet.receivers.base import Detection, Receiver
from sblnet.receivers.construction import keywords, plain
from sblnet.receivers.weights import Weights, check_tensors, load_weights

_MOST_LAYERS, _WIDEST = 64, 512


class Learned(Receiver):
    """A classic iteration unfolded into a fixed number of layers with learned parameters.

    A subclass sets the class attributes, and implements `detect`, `build` and `by_layer`.

    Args:
        ofdm: the layout of the tones.
        weights: "shipped"; a safetensors file, a checkpoint or the folder of a training run; or
            None for an untrained network, which equals the classic iteration.
        layers: how many layers. Stored weights bring their own, as of every other size.
        hidden: the width of the learned M-step, or 0 for none.
        backend: as for every receiver.
        sizes: any other keys of the architecture. None leaves one at its default.

    Attributes:
        name: this receiver's name, which its weights carry.
        classic: the name of the receiver that it unfolds.
        default_architecture: the keywords of `build` for an untrained network.
        optional_parts: the keys of the architecture that 0 switches off. They are then absent from
            it, as they are from weights that were stored before the part existed. Such weights
            may be loaded with a part switched on, which keeps its untrained values.
        weightless_parts: those of them with no tensors, which may also be loaded switched off.
        architecture: the keywords of `build` for this network.
        network: every learned parameter. It does not depend on the layout.
    """

    name: str
    classic: ClassVar[str]
    default_architecture: Mapping[str, Any]
    optional_parts: ClassVar[tuple[str, ...]] = ()
    weightless_parts: ClassVar[tuple[str, ...]] = ()

    def __init__(
        self,
        ofdm: Ofdm,
        *,
        weights: str | Path | None = "shipped",
        layers: int | None = None,
        hidden: Any = None,
        backend: Backend = "auto",
        **sizes: Any,
    ) -> None:
        super().__init__(ofdm, backend=backend)
        usual = {key: x for key, x in (("layers", layers), ("hidden", hidden)) if x is not None}
        asked = self._checked(self.name, usual | sizes)
        if weights is None:
            self.architecture = self._without_off(self.default_architecture, asked)
            self.network = self._untrained(self.architecture)
            return
        weights = find_name(weights, ["shipped"]) or weights
        stored = self._stored(weights)
        original = self._original(weights, stored, asked)
        self.architecture = self._without_off(original, asked)
        self.network = self._untrained(self.architecture)
        grown = any(part in self.architecture for part in {*self.optional_parts} - {*original})
        check_tensors(weights, stored, self._untrained(original) if grown else self.network)
        self.network.load_state_dict(stored.tensors, strict=False)

    def build(self, *args: Any, **architecture: Any) -> nn.Module:
        """The untrained network of an architecture."""
        raise NotImplementedError(f"{type(self).__name__} must implement build")

    def by_layer(self, y: Tensor, h: Tensor, skip: int = 0) -> list[Detection]:
        """What `detect` would give after each layer but the first `skip`, differentiably."""
        raise NotImplementedError(f"{type(self).__name__} must implement by_layer")

    def step_parameters(self) -> dict[str, Tensor]:
        """The scalar parameters of the steps by name, each [layers]."""
        return {}

    def for_layout(self, ofdm: Ofdm, **options: Any) -> Self:
        """A receiver for another layout, with its own `options`, that shares this `network`."""
        usual = {**self._stand_in(), "weights": None, "backend": self.backend}
        other = type(self)(ofdm, **{**usual, **options})
        other.network, other.architecture = self.network, self.architecture
        other.training = self.training
        return other

    def extra_repr(self) -> str:
        return ", ".join(f"{key}={size}" for key, size in self.architecture.items())

    def _stand_in(self) -> dict[str, Any]:
        """The options of a receiver like this one, whose own network is cheap to build."""
        parts = {part: self.architecture.get(part, 0) for part in self.optional_parts}
        return {"layers": 1, "hidden": 0, **parts}

    def _checked(self, owner: object, sizes: Mapping[str, Any]) -> dict[str, Any]:
        """`sizes` as they are kept, or a ValueError that names their `owner`."""
        checked = {}
        for key, size in sizes.items():
            if size is None:
                continue
            if key not in (*self.default_architecture, *self.optional_parts):
                raise ValueError(f"{owner} is for another architecture: {self.name} has no {key}")
            limits = (1, _MOST_LAYERS) if key == "layers" else (0, _WIDEST)
            is_switch = key in self.optional_parts and isinstance(size, bool)
            checked[key] = int(size) if is_switch else check_count(f"{owner}: {key}", size, *limits)
        return checked

    def _without_off(self, base: Mapping[str, Any], asked: Mapping[str, Any]) -> dict[str, Any]:
        merged = {**base, **asked}
        return {key: x for key, x in merged.items() if key not in self.optional_parts or x}

    def _untrained(self, architecture: Mapping[str, Any]) -> nn.Module:
        with seeded(0):  # Every untrained network is the same.
            return self.build(**architecture)

    def _stored(self, source: str | Path) -> Weights:
        if not isinstance(source, str | os.PathLike):
            raise TypeError(f"weights must be 'shipped', a path or None, not {source!r}")
        if source == "shipped":
            source = shipped("checkpoints") / f"{self.name}.safetensors"
        return load_weights(source, self.name)

    def _original(self, source: object, stored: Weights, asked: dict[str, Any]) -> dict[str, Any]:
        """The architecture of `stored`, unless what is `asked` contradicts it."""
        sizes = self._checked(source, stored.architecture)
        for key, size in stored.architecture.items():
            if key not in sizes or sizes[key] != size:  # A file is not read as leniently as a user.
                raise ValueError(f"{source} is damaged: {key} must be a number, not {size!r}")
            if key in asked and plain(asked[key]) != size and key not in self.weightless_parts:
                whose = "shipped weights" if source == "shipped" else f"weights in {source}"
                raise ValueError(
                    f"the {whose} have {key}={size}, not {asked[key]}; leave {key} out, or "
                    "pass weights=None for an untrained network of that size"
                )
        off = dict.fromkeys(self.optional_parts, 0)
        return self._without_off({**self.default_architecture, **off}, sizes)


class Unfolding(Learned):
    """A step rule in each layer of the one loop. A subclass says which iteration that is.

    A subclass that ships with weights also sets `name` and `default_architecture`. Any other takes
    both from the rule.

    Args:
        rule: the class of the rule. Its `shared` says whether one instance serves every layer.
        options: `Learned`'s, `shared`, and the keywords of `rule`.
    """

    default_layers: ClassVar[int]

    def __init__(self, ofdm: Ofdm, rule: Any, **options: Any) -> None:
        self.rule = rule
        if not self._is_shipped:
            own = {key: x.default for key, x in keywords(rule).items() if x.default is not x.empty}
            self.name = rule.__name__
            self.default_architecture = {"layers": self.default_layers, "shared": rule.shared} | own
        options.setdefault("weights", None)
        super().__init__(ofdm, **options)

    def build(self, *args: Any, **architecture: Any) -> nn.Module:
        layers, shared = architecture["layers"], architecture.pop("shared", self.rule.shared)
        if "layers" not in keywords(self.rule):
            del architecture["layers"]
        try:
            inspect.signature(self.rule).bind(**architecture)
        except TypeError as error:
            raise ValueError(f"{self.name}: {error}") from None
        if shared:
            return self.rule(**architecture)
        return nn.ModuleList([self.rule(**architecture) for _ in range(layers)])

    def rules(self) -> list[Any]:
        """The rule of each layer."""
        if isinstance(self.network, nn.ModuleList):
            return list(self.network)
        return [self.network] * self.architecture["layers"]

    def step_parameters(self) -> dict[str, Tensor]:
        rules = [dict(rule.named_parameters()) for rule in self.rules()]
        scalars = [name for name, x in rules[0].items() if x.numel() == 1 and not x.is_complex()]
        return {name: torch.stack([rule[name] for rule in rules]).flatten() for name in scalars}

    @property
    def _is_shipped(self) -> bool:
        return hasattr(type(self), "name")

    def _stand_in(self) -> dict[str, Any]:
        if self._is_shipped:
            return super()._stand_in()
        return {**self.architecture, "rule": self.rule, "shared": True}

    def _checked(self, owner: object, sizes: Mapping[str, Any]) -> dict[str, Any]:
        if self._is_shipped:
            return super()._checked(owner, sizes)
        known = {"layers": 0, "shared": 0} | keywords(self.rule)
        checked = check_keys(f"{self.name} option", sizes, known)
        checked |= super()._checked(owner, {"layers": checked.pop("layers", None)})
        if (shared := checked.pop("shared", None)) is not None:
            checked["shared"] = check_flag(f"{owner}: shared", shared)
        return checked

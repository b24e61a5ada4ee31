"""What the unfolded receivers share: an architecture, a network and its stored weights."""

from dataclasses import replace
from pathlib import Path
from typing import Any, ClassVar, Self

import torch
from torch import Tensor, nn

from sblnet.core.options import check_count
from sblnet.core.shipped import shipped
from sblnet.kernels.backend import Backend
from sblnet.link.ofdm import Ofdm
from sblnet.receivers.base import Detection, Receiver
from sblnet.receivers.weights import Weights, load_weights

_SIZES = {"layers": (1, 64), "hidden": (0, 512)}


class Learned(Receiver):
    """A classic iteration unfolded into a fixed number of layers with learned parameters.

    A subclass sets the class attributes, and implements `detect` and the three methods below that
    say so.

    Args:
        ofdm: the layout of the tones.
        weights: "shipped"; the path of a safetensors file or a checkpoint from `sblnet train`; or
            None for an untrained network, which equals the classic iteration.
        layers: how many layers. Stored weights bring their own.
        hidden: the width of the learned M-step, or 0 for none. Stored weights bring their own.
        backend: as for every receiver.

    Attributes:
        name: this receiver's name, which its weights carry.
        classic: the name of the receiver that it unfolds.
        default_architecture: the layers and hidden of an untrained network.
        architecture: the layers and hidden of this one.
        network: every learned parameter. It does not depend on the layout.
    """

    name: ClassVar[str]
    classic: ClassVar[str]
    default_architecture: ClassVar[dict[str, int]]

    def __init__(
        self,
        ofdm: Ofdm,
        *,
        weights: str | Path | None = "shipped",
        layers: int | None = None,
        hidden: int | None = None,
        backend: Backend = "auto",
    ) -> None:
        super().__init__(ofdm, backend=backend)
        sizes = {"layers": layers, "hidden": hidden}
        given = {key: size for key, size in sizes.items() if size is not None}
        asked = _checked_sizes(self.name, given)
        stored = None if weights is None else self._stored(weights, asked)
        self.architecture: dict[str, int] = {
            **self.default_architecture,
            **(stored.architecture if stored else asked),
        }
        # torch's layers draw their starting values from the global generator: lend them a seeded
        # one, so that every untrained network is the same and the caller's stream is untouched.
        with torch.random.fork_rng(devices=[]):
            torch.default_generator.manual_seed(0)
            self.network = self.build(**self.architecture)
        if stored:
            self._fill(weights, stored.tensors)

    def build(self, *args: Any, **architecture: Any) -> nn.Module:
        """The untrained network of the given `layers` and `hidden`."""
        raise NotImplementedError(f"{type(self).__name__} must implement build")

    def by_layer(self, y: Tensor, h: Tensor, skip: int = 0) -> list[Detection]:
        """What `detect` would give after each layer but the first `skip`, differentiably."""
        raise NotImplementedError(f"{type(self).__name__} must implement by_layer")

    def step_parameters(self) -> dict[str, Tensor]:
        """The scalar parameters of the steps by name, each [layers]."""
        raise NotImplementedError(f"{type(self).__name__} must implement step_parameters")

    def for_layout(self, ofdm: Ofdm, **options: Any) -> Self:
        """A receiver for another layout, with its own `options`, that shares this `network`."""
        smallest = {"weights": None, "layers": 1, "hidden": 0, "backend": self.backend}
        other = type(self)(ofdm, **{**smallest, **options})
        other.network, other.architecture = self.network, self.architecture
        return other.train(self.training)

    def extra_repr(self) -> str:
        return ", ".join(f"{key}={size}" for key, size in self.architecture.items())

    def _stored(self, source: str | Path, asked: dict[str, int]) -> Weights:
        if not isinstance(source, str | Path):
            raise TypeError(f"weights must be 'shipped', a path or None, not {source!r}")
        is_shipped = source == "shipped"
        path = shipped("checkpoints") / f"{self.name}.safetensors" if is_shipped else source
        stored = load_weights(path)
        if stored.receiver != self.name:
            raise ValueError(f"{path} holds weights for {stored.receiver!r}, not for {self.name!r}")
        if set(stored.architecture) != set(self.default_architecture):
            raise ValueError(
                f"{path} is for another architecture: it sets {sorted(stored.architecture)}, "
                f"and {self.name} has {sorted(self.default_architecture)}"
            )
        stored = replace(stored, architecture=_checked_sizes(path, stored.architecture))
        for key, size in asked.items():
            if size != stored.architecture[key]:
                raise ValueError(
                    f"the {'shipped weights' if is_shipped else f'weights in {path}'} have "
                    f"{key}={stored.architecture[key]}, not {size}; leave {key} out, or pass "
                    "weights=None for an untrained network of that size"
                )
        return stored

    def _fill(self, source: object, tensors: dict[str, Tensor]) -> None:
        own, given = (
            {name: f"shape {list(x.shape)}" for name, x in state.items()}
            for state in (self.network.state_dict(), tensors)
        )
        for name in sorted({*own, *given}):
            if own.get(name) != given.get(name):
                raise ValueError(
                    f"the weights ({source}) are for another architecture: for {name!r} they have "
                    f"{given.get(name, 'nothing')}, and {self.name} has {own.get(name, 'nothing')}"
                )
        self.network.load_state_dict(tensors)


def _checked_sizes(owner: object, sizes: dict[str, int]) -> dict[str, int]:
    return {key: check_count(f"{owner}: {key}", x, *_SIZES[key]) for key, x in sizes.items()}

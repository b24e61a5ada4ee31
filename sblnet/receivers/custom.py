"""Receivers from users' own classes, and stored weights in them."""

import inspect
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, TypeVar

from torch import nn

from sblnet.core.names import check_keys
from sblnet.link.ofdm import Ofdm
from sblnet.receivers.base import Receiver
from sblnet.receivers.construction import keywords, plain, remembered
from sblnet.receivers.ep import UnfoldedEp
from sblnet.receivers.learned import Learned, Unfolding
from sblnet.receivers.unfolded_null import UnfoldedEm
from sblnet.receivers.weights import check_tensors, load_weights
from sblnet.sbl.ep.rules import AllToneRule
from sblnet.sbl.learned_rule import NullToneRule

R = TypeVar("R", bound=Receiver)
_FROM_THE_LINK = ("code", "backend")  # Options that belong to a use, and not to the weights.


def unfold(
    rule: type[NullToneRule] | type[AllToneRule],
    ofdm: Ofdm,
    *,
    layers: int | None = None,
    shared: bool | None = None,
    weights: str | Path | None = None,
    **options: Any,
) -> Receiver:
    """A receiver that runs null-tone EM or the all-tone iteration with `rule` in every layer.

    Args:
        rule: a subclass of `NullToneRule` or `AllToneRule`. If it takes `layers`, it is told.
        ofdm: the layout of the tones.
        layers: how many; by default 6 on the null tones, and 12 on all tones.
        shared: whether all the layers have one instance of the rule, or each its own.
        weights: a weights file or a run's folder, which brings its own layers and options.
        options: the keywords of `rule`, and `backend`. Also `scatter` as for `sbl-null`, or `code`
            to put the decoder in the all-tone loop.

    >>> import sblnet
    >>> unfold(sblnet.NullToneRule, sblnet.Ofdm.preset("lin2013"), layers=3).architecture
    {'layers': 3, 'shared': False}
    """
    if (iteration := iteration_of(rule)) is None:
        hint = ", and its options by keyword" if isinstance(rule, nn.Module) else ""
        raise TypeError(
            f"unfold takes a subclass of NullToneRule or AllToneRule{hint}, not {_shown(rule)}"
        )
    return iteration(ofdm, rule, layers=layers, shared=shared, weights=weights, **options)


def restore(receiver: R, weights: str | Path) -> R:
    """Load a weights file, a checkpoint or a run's best weights into `receiver`, and return it.

    Weights of another class or size are refused, and leave it as it was.
    """
    stored = load_weights(weights, name_of(receiver))
    if isinstance(receiver, Learned):
        own, keys = architecture_of(receiver), {*stored.architecture, *receiver.optional_parts}
        for key in sorted(keys - {*receiver.weightless_parts}):
            if (size := stored.architecture.get(key, 0)) != own.get(key, 0):
                raise ValueError(
                    f"the weights in {weights} have {key}={size}, not {own.get(key, 0)}"
                )
    check_tensors(weights, stored, network_of(receiver))
    network_of(receiver).load_state_dict(stored.tensors, strict=False)
    return receiver


@dataclass(frozen=True)
class Blueprint:
    """How to build a receiver on any layout.

    Attributes:
        name: what to call it.
        kind: a subclass of `Receiver`, or the class of a rule to unfold.
        weights: a file or a run's folder to load, unless the options name another.
        defaults: options that it gets unless others are given.
    """

    name: str
    kind: Any
    weights: Path | None = None
    defaults: dict[str, Any] = field(default_factory=dict)

    @classmethod
    def of(cls, kind: object, source: object = None, **fields: Any) -> "Blueprint":
        """That of a user's class, which was named as `source`."""
        if not (inspect.isclass(kind) and (issubclass(kind, Receiver) or iteration_of(kind))):
            raise TypeError(
                f"{source or _shown(kind)} is not a subclass of sblnet.Receiver, "
                "sblnet.NullToneRule or sblnet.AllToneRule"
            )
        return cls(kind.__name__, kind, **fields)

    @property
    def options(self) -> dict[str, inspect.Parameter]:
        """The keywords that `build` takes."""
        usual = keywords(unfold, skip=2)
        if iteration := iteration_of(self.kind):
            own = keywords(self.kind) | keywords(iteration, skip=2)
            return own | usual | keywords(Receiver, skip=1)
        own = keywords(self.kind, skip=1)
        return own if self._is_ours else {"weights": usual["weights"]} | own

    def build(self, ofdm: Ofdm, **options: Any) -> Receiver:
        """The receiver for `ofdm`."""
        options = self.defaults | self.spelled(options)
        loads_itself = iteration_of(self.kind) or issubclass(self.kind, Learned)
        weights = self.weights
        if loads_itself and weights:
            options.setdefault("weights", weights)
        if iteration_of(self.kind):
            return unfold(self.kind, ofdm, **options)
        if not loads_itself and "weights" not in keywords(self.kind):
            weights = options.pop("weights", weights)
        if loads_itself or weights is None:
            return self._construct(ofdm, options)
        stored = self.spelled(load_weights(weights, self.name).architecture)
        return restore(self._construct(ofdm, stored | options), weights).eval()

    def spelled(self, options: dict[str, Any]) -> dict[str, Any]:
        """`options` under the names that the class has for them, or a ValueError."""
        parameters = inspect.signature(self.kind).parameters.values()
        takes_any = any(x.kind is x.VAR_KEYWORD for x in parameters) and not iteration_of(self.kind)
        return options if takes_any else check_keys(f"{self.name} option", options, self.options)

    @property
    def _is_ours(self) -> bool:
        return bool(self.kind.__module__.startswith("sblnet."))

    def _construct(self, ofdm: Ofdm, options: dict[str, Any]) -> Receiver:
        for option, parameter in self.options.items():
            if parameter.default is parameter.empty and option not in options:
                raise ValueError(f"{self.name} needs the argument {option}=")
        if not inspect.signature(self.kind).parameters:
            raise TypeError(f"{self.name} must take the layout, an Ofdm, as its first argument")
        return self.kind(ofdm, **options)


def iteration_of(rule: object) -> type[Unfolding] | None:
    """The receiver that unfolds the class `rule`; None if it is no rule."""
    for base, iteration in ((NullToneRule, UnfoldedEm), (AllToneRule, UnfoldedEp)):
        if inspect.isclass(rule) and issubclass(rule, base):
            return iteration
    return None


def name_of(receiver: Receiver) -> str:
    """The name that a receiver's weights carry."""
    return receiver.name if isinstance(receiver, Learned) else type(receiver).__name__


def network_of(receiver: Receiver) -> nn.Module:
    """The module whose state dict a receiver's weights are."""
    return receiver.network if isinstance(receiver, Learned) else receiver


def architecture_of(receiver: Receiver) -> dict[str, Any]:
    """The options that a receiver's weights carry: those that are plain data."""
    options = {key: plain(x) for key, x in (_options_of(receiver) or {}).items()}
    return {key: x for key, x in options.items() if x is not ...}


def class_of(receiver: Receiver) -> type | None:
    """The class from which, with its weights, a `Blueprint` builds `receiver` again, if any."""
    is_rule = type(receiver) in (UnfoldedEm, UnfoldedEp)
    kind: Any = receiver.rule if is_rule else type(receiver)
    if (options := _options_of(receiver)) is None:
        return None
    defaults = {key: x.default for key, x in keywords(kind).items()}
    lost = [key for key, x in options.items() if plain(x) is ... and x is not defaults.get(key)]
    return None if lost else kind


def _options_of(receiver: Receiver) -> dict[str, Any] | None:
    if isinstance(receiver, Learned):
        return receiver.architecture
    options = remembered(receiver)
    return options and {key: x for key, x in options.items() if key not in _FROM_THE_LINK}


def _shown(value: object) -> str:
    return value.__name__ if inspect.isclass(value) else f"an instance of {type(value).__name__}"

"""The receivers of an experiment, built from a recipe's entries."""

import inspect
import os
import threading
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import torch
from torch import Tensor

from sblnet.core.global_seed import seeded
from sblnet.core.names import find_name
from sblnet.evaluation.identity import describe, digest
from sblnet.evaluation.recipe import as_list
from sblnet.evaluation.scenario import Batch, Scenario
from sblnet.noise.table import noise_model
from sblnet.receivers.base import Detection, Receiver, unchecked
from sblnet.receivers.custom import Blueprint, iteration_of
from sblnet.receivers.runs import is_run
from sblnet.receivers.table import RECEIVERS, look_up
from sblnet.receivers.weights import BEST_NAME


class _InapplicableError(Exception):
    """The link lacks something that a receiver needs."""


@dataclass(frozen=True)
class ReceiverUnderTest:
    """A receiver, its name, and a description of all that decides its output."""

    receiver: Receiver
    name: str
    settings: dict[str, Any]


def build_receivers(
    entries: Any, scenario: Scenario, probe: Batch, *, any_layout: bool = False
) -> tuple[dict[str, ReceiverUnderTest], dict[str, str]]:
    """The receivers by label, and why each one that does not apply to `scenario` is skipped.

    `probe` is any batch of the scenario; it shows which oracles there are. With `any_layout`, an
    entry must be one that can be built for other layouts too.
    """
    built: dict[str, ReceiverUnderTest] = {}
    skipped: dict[str, str] = {}
    for source, label, options in _labelled(entries):
        if label in built or label in skipped:
            raise ValueError(f"two receivers are labelled {label!r}: give one its own `label`")
        if any_layout and not (isinstance(source, Blueprint) or _is_receiver_class(source)):
            raise TypeError(
                f"{label} must be a name, a run's folder or a subclass of Receiver here, since it "
                "is built anew for the header"
            )
        try:
            module, settings = _build(source, options, scenario, probe.y.device)
            if not scenario.can_tell(module, probe):
                raise _InapplicableError("it needs each noise sample's variance, which is unknown")
            built[label] = ReceiverUnderTest(module, _name_of(source), settings)
        except _InapplicableError as reason:
            skipped[label] = str(reason)
        except ValueError as error:
            raise ValueError(str(error) if label in str(error) else f"{label}: {error}") from error
    if not built:
        reasons = "".join(f"; {label}: {why}" for label, why in skipped.items())
        raise ValueError(f"no receiver applies to this link{reasons}")
    return built, skipped


def _labelled(entries: Any) -> Iterator[tuple[Any, str, dict[str, Any]]]:
    """Each receiver as a `Blueprint` or a user's callable, with its label and its options."""
    listed = []
    for entry in as_list(entries):
        options = dict(entry) if isinstance(entry, Mapping) else {"name": entry}
        options = {find_name(key, ["name", "label"]) or key: x for key, x in options.items()}
        source = options.pop("name", None)
        if not (isinstance(source, str | os.PathLike) or callable(source)):
            raise TypeError(
                "a receiver must be a name, a training run's folder, a mapping with `name`, a "
                f"Receiver or a function (y, h), not {entry!r}"
            )
        listed += [(_found(one, options), dict(options)) for one in _runs_in(source) or [source]]
    paths = [x.weights for x, _ in listed if isinstance(x, Blueprint) and x.weights]
    names = [path.resolve().name for path in paths]
    for source, options in listed:
        label = _name_of(source)
        if isinstance(source, Blueprint) and source.weights:
            label = source.weights.resolve().name
            label = label if names.count(label) == 1 else str(source.weights)
        yield source, str(options.pop("label", label)), options


def _runs_in(source: Any) -> list[Path]:
    """The training runs in a folder that is not one itself."""
    if callable(source) or find_name(source, RECEIVERS) or not source:
        return []
    folder = Path(os.path.expanduser(source))  # noqa: PTH111 (this one never raises)
    is_parent = os.path.isdir(folder) and not is_run(folder)  # noqa: PTH112
    return sorted(file.parent for file in folder.glob(f"*/{BEST_NAME}")) if is_parent else []


def _found(source: Any, options: dict[str, Any]) -> Any:
    is_trained = _is_receiver_class(source) and "weights" in options
    return look_up(source) if is_trained or iteration_of(source) or not callable(source) else source


def _is_receiver_class(source: Any) -> bool:
    return inspect.isclass(source) and issubclass(source, Receiver)


def _build(
    source: Any, options: dict[str, Any], scenario: Scenario, device: torch.device
) -> tuple[Receiver, dict[str, Any]]:
    if isinstance(source, Blueprint):
        accepted = source.options
        options = _with_link(source.spelled(options), accepted, scenario)
        with seeded(0):  # A user's class may draw its untrained weights.
            module = source.build(scenario.ofdm, **options).eval()
        if RECEIVERS.get(source.name) is not source.kind:
            return Isolated(module.to(device), scenario), {"digest": digest(module)}
        every = {key: parameter.default for key, parameter in accepted.items()}
        every |= source.defaults | options
        if "weights" in every:
            every["weights"] = digest(module.state_dict())
        return module.to(device), {"name": source.name, **describe(every)}
    if inspect.isclass(source):
        _, *parameters = inspect.signature(source).parameters.values()
        accepted = {parameter.name: parameter for parameter in parameters}
        build: Callable[..., Any] = source
        source = build(scenario.ofdm, **_with_link(options, accepted, scenario))
        source = source.to(device) if isinstance(source, torch.nn.Module) else source
    elif options:
        raise ValueError(f"it is built already, so it cannot take the options {list(options)}")
    if isinstance(source, Receiver) and source.ofdm != scenario.ofdm:
        raise ValueError("it was built for another Ofdm than the experiment's: pass that as ofdm=")
    return Isolated(source, scenario), {"digest": digest(source)}


def _with_link(
    options: dict[str, Any], accepted: Mapping[str, inspect.Parameter], scenario: Scenario
) -> dict[str, Any]:
    """`options`, with the link's code and noise model for a receiver that asks for them."""
    options = dict(options)
    required = {key for key, parameter in accepted.items() if parameter.default is parameter.empty}
    if "code" in accepted:
        wanted = options.pop("code", None)
        if not isinstance(wanted, bool | None):
            raise ValueError(f"code must be true or false, not {wanted!r}; the link has the code")
        if scenario.code is None and (wanted or "code" in required):
            raise _InapplicableError("it needs a coded link")
        if scenario.code is not None and wanted is not False:
            options["code"] = scenario.code
    if "noise" in options:
        options["noise"] = noise_model(options["noise"])
    elif "noise" in required:
        if scenario.noise.mixture() is None:
            raise _InapplicableError("it needs noise that is a known Gaussian mixture")
        options["noise"] = scenario.noise
    return options


def _name_of(source: Any) -> str:
    if isinstance(source, Blueprint):
        return source.name
    return getattr(source, "__name__", type(source).__name__).strip("<>")


class Isolated(Receiver):
    """A user's receiver, on copies of its input and one thread at a time, as it may keep state."""

    def __init__(self, call: Callable[..., Any], scenario: Scenario) -> None:
        super().__init__(scenario.ofdm)
        self.call, self.lock = call, threading.Lock()
        vars(self)["oracle"] = getattr(call, "oracle", ())

    def forward(
        self, y: Tensor, h: Tensor | None = None, *, check: bool = True, **oracle: Tensor
    ) -> Detection:
        h = y.new_ones(1, 1, y.shape[-1]) if h is None else h
        ours = isinstance(self.call, Receiver) and not check
        call = partial(unchecked, self.call) if ours else self.call
        with self.lock:
            out = call(y.clone(), h.clone(), **{key: x.clone() for key, x in oracle.items()})
        if not hasattr(out, "llr"):
            raise TypeError(f"it must return an object with .llr, not {type(out).__name__}")
        llr = torch.as_tensor(out.llr, device=y.device)
        return Detection(llr, getattr(out, "impulses", torch.zeros_like(y)))

"""Training recipes: their sections, defaults and overrides."""

import dataclasses
import json
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, TypeVar

from sblnet.captures.options import Options
from sblnet.core.names import check_keys, check_name, find_name
from sblnet.core.options import check_count
from sblnet.core.overrides import with_entry
from sblnet.core.recipes import open_recipe
from sblnet.core.specs import Model
from sblnet.link.ofdm import Ofdm
from sblnet.receivers.learned import Learned
from sblnet.receivers.table import RECEIVERS
from sblnet.training.family import Family
from sblnet.training.loss import LOSSES
from sblnet.training.trainer import trainer_options

VERSION = 1
TRAINER_DEFAULTS = {
    "max_steps": 1000,
    "val_check_interval": 200,
    "log_every_n_steps": 10,
    "gradient_clip_val": 1.0,
}
_LINK_KEYS = ("ofdm", "noise", "channel", "code", "symbols", "snr_db", "receivers")
_SECTIONS = ("model", "data", "optimizer", "validation", "trainer")

Section = TypeVar("Section", bound=Model)


@dataclass(frozen=True)
class Network(Model):
    """The `model` section: a learned receiver's name, and its options of the same names."""

    kind = "model"
    name: str = "unfolded"
    weights: str | None = None
    layers: int | None = None
    hidden: int | None = None

    def __post_init__(self) -> None:
        self._keep("name", find_name(self.name, RECEIVERS) or self.name)
        if isinstance(self.weights, Path):
            self._keep("weights", str(self.weights))

    def build(self) -> Learned:
        """The receiver that training starts from."""
        learned = {name: kind for name, kind in RECEIVERS.items() if issubclass(kind, Learned)}
        kind = learned[check_name("learned receiver", self.name, learned)]
        ofdm = Ofdm.preset("lin2013")  # Any will do: each draw of the data brings its own.
        return kind(ofdm, weights=self.weights, layers=self.layers, hidden=self.hidden)


@dataclass(frozen=True)
class Optimizer(Model):
    """The `optimizer` section: what Adam minimises, and its schedule.

    Attributes:
        loss: a name from `LOSSES`. Left out, it is "residual-noise" for `unfolded-null`, and
            otherwise "effective-snr".
        free_layers: the share of the layers, from the first, whose outputs the loss leaves out.
            They may then be more cautious than would pay if they were the last. Coded draws
            leave none out.
        groups: draws of the data in a step, each with its own layout and noise model.
        learning_rate: its peak.
        warmup: the share of the steps over which it rises to the peak.
        final: the share of the peak to which it then falls, along half a cosine.
    """

    kind = "optimizer"
    loss: str | None = None
    free_layers: float = 0.0
    groups: int = 3
    learning_rate: float = 3e-3
    warmup: float = 0.03
    final: float = 0.02

    def __post_init__(self) -> None:
        if self.loss is not None:
            self._keep("loss", check_name("loss", self.loss, LOSSES))
        self._whole("groups", 1, 1000)
        self._number("learning_rate", 0, 10, strict=True)
        self._number("free_layers", 0, 0.99)
        self._number("warmup", 0, 1)
        self._number("final", 0, 1)


@dataclass(frozen=True)
class Validation(Model):
    """The `validation` section.

    Attributes:
        groups: draws of the data, on seeds of their own, whose loss chooses the best weights.
        links: by name, the links whose BER is shown, in the keys of an evaluation recipe. `ofdm`
            and `noise` default to the data's first preset and noise, and `receivers` to the
            classic receiver and, where the link is coded, `sbl-feedback`.
        frames: frames at each SNR of a link.
    """

    kind = "validation"
    groups: int = 24
    links: Mapping[str, Mapping[str, Any]] = field(default_factory=dict)
    frames: int = 8

    def __post_init__(self) -> None:
        self._whole("groups", 1, 10_000)
        self._whole("frames", 1, 10_000)
        links = {
            str(name): check_keys("validation link key", _mapping(f"link {name}", link), _LINK_KEYS)
            for name, link in _mapping("validation links", self.links).items()
        }
        self._keep("links", links)


@dataclass(frozen=True)
class Recipe:
    """All that decides a training run. `trainer` holds the arguments of Lightning's Trainer."""

    name: str
    seed: int
    model: Network
    data: Family
    optimizer: Optimizer
    validation: Validation
    trainer: dict[str, Any]

    @property
    def loss(self) -> str:
        """The name of the loss."""
        usual = "residual-noise" if self.model.name == "unfolded-null" else "effective-snr"
        return self.optimizer.loss or usual

    def plain(self) -> dict[str, Any]:
        """The recipe with its defaults filled in, as plain data that `load_recipe` takes."""
        recipe: dict[str, Any] = {"version": VERSION, "seed": self.seed}
        for name in _SECTIONS:
            section = getattr(self, name)
            keys = section.spec() if isinstance(section, Model) else section
            recipe[name] = {key: value for key, value in keys.items() if key != "kind"}
        return json.loads(json.dumps(recipe, default=str))


def load_recipe(recipe: str | Path | Mapping[str, Any], overrides: Mapping[str, Any]) -> Recipe:
    """A recipe by shipped name, path or mapping, with `overrides` applied.

    An override is named by its path, as in "trainer.max_steps". A mapping given for a whole
    section changes only the keys that it has.
    """
    stem, written = open_recipe("train", recipe, VERSION)
    name = stem or "training"
    settings: dict[str, Any] = {"seed": 0, **{section: {} for section in _SECTIONS}}
    settings["trainer"] |= TRAINER_DEFAULTS
    # Whole values go first, so that `--data.noise.shift 0.5 --data.noise a.npy` shifts a.npy.
    changes = sorted(overrides.items(), key=lambda change: change[0].count("."))
    for place, value in [*written.items(), *changes]:
        key, *inner = str(place).split(".")
        key = _check_key(key)
        if key in _SECTIONS and not inner:
            for entry, part in _mapping(key, value).items():
                settings[key] = with_entry(key, settings[key], [entry], part)
        else:
            settings[key] = with_entry(key, settings[key], inner, value)
    if settings["data"].get("noise", ...) is None:
        raise ValueError(f"the recipe {name} needs a recording: give --data.noise FILE")
    trainer = trainer_options(settings["trainer"])
    for key in ("max_steps", "val_check_interval", "accumulate_grad_batches"):
        # Lightning divides by these. The interval may also be a duration, as text or a mapping.
        if key == "max_steps" or isinstance(trainer.get(key), int | float):
            trainer[key] = check_count(f"trainer {key}", trainer[key], 1)
    return Recipe(
        name,
        check_count("seed", settings["seed"], 0, 2**53),
        _section(Network, settings["model"]),
        _section(Family, settings["data"]),
        _section(Optimizer, settings["optimizer"]),
        _section(Validation, settings["validation"]),
        trainer,
    )


def _check_key(key: str) -> str:
    """A top-level key, or a ValueError that says where it belongs if it is an inner one."""
    homes = {kind.kind: _keys(kind) for kind in (Network, Family, Optimizer, Validation)}
    homes |= {"trainer": list(TRAINER_DEFAULTS), "data.noise.reader": _keys(Options)}
    for home, keys in homes.items():
        if inner := find_name(key, keys):
            raise ValueError(f"unknown recipe key {key!r}. Did you mean '{home}.{inner}'?")
    return check_name("recipe key", key, ["seed", *_SECTIONS])


def _keys(kind: type) -> list[str]:
    return [key.name for key in dataclasses.fields(kind)]


def _section(kind: type[Section], keys: Mapping[str, Any]) -> Section:
    return kind(**check_keys(f"{kind.kind} key", keys, _keys(kind)))


def _mapping(name: str, value: Any) -> dict[str, Any]:
    if not isinstance(value, Mapping | None):
        raise ValueError(f"{name} must be a mapping of keys to values, not {value!r}")
    return dict(value or {})

"""Training recipes: their sections, defaults and overrides."""

import dataclasses
import json
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from sblnet.captures.options import Options
from sblnet.core.imports import is_import_path
from sblnet.core.names import check_keys, check_name, find_name
from sblnet.core.options import check_count
from sblnet.core.overrides import with_entry
from sblnet.core.recipes import is_file, open_recipe, recipe_version
from sblnet.core.specs import Model
from sblnet.receivers.base import Receiver
from sblnet.training.family import Family
from sblnet.training.limits import LARGEST_SEED, MOST_VALIDATION_GROUPS
from sblnet.training.links import usual_links
from sblnet.training.model import Network
from sblnet.training.optimizer import Optimizer

VERSION = 2
"""A recipe of version 1 leaves the optional parts of an untrained network off."""

TRAINER_DEFAULTS = {
    "max_steps": 1000,
    "val_check_interval": 200,
    "log_every_n_steps": 10,
    "gradient_clip_val": 1.0,
}
_LINK_KEYS: tuple[str, ...] = ("ofdm", "noise", "channel", "code", "symbols", "snr_db", "receivers")
_LINK_KEYS += ("snr_over", "front_end")
_SECTIONS = ("model", "data", "optimizer", "validation", "trainer")
# Other trainers' words for our keys.
_OTHER_WORDS = {
    "lr": "optimizer.learning_rate",
    "steps": "trainer.max_steps",
    "epochs": "trainer.max_steps",
    "batch_size": "data.frames",
}


@dataclass(frozen=True)
class Validation(Model):
    """The `validation` section.

    Attributes:
        groups: draws of the data, on seeds of their own, whose loss chooses the best weights.
        links: by name, the links whose BER is shown, in the keys of an evaluation recipe. `ofdm`
            and `noise` default to the data's first preset and noise, and `receivers` to the
            classic receiver and, where the link is coded, `sbl-feedback`. Left out for a user's
            model, they are `usual_links`.
        frames: frames at each SNR of a link.
    """

    kind = "validation"
    groups: int = 24
    links: Mapping[str, Mapping[str, Any]] = field(default_factory=dict)
    frames: int = 8

    def __post_init__(self) -> None:
        self._whole("groups", 1, MOST_VALIDATION_GROUPS)
        self._whole("frames", 1, 10_000)
        links = {
            str(name): check_keys("validation link key", _mapping(f"link {name}", link), _LINK_KEYS)
            for name, link in _mapping("validation links", self.links).items()
        }
        self._keep("links", links)


@dataclass(frozen=True)
class Recipe:
    """All that decides a training run. `trainer` has Lightning's arguments, unchecked."""

    name: str
    seed: int
    model: Network
    data: Family
    optimizer: Optimizer
    validation: Validation
    trainer: dict[str, Any]

    def plain(self) -> dict[str, Any]:
        """The recipe with its defaults filled in, as plain data that `load_recipe` takes."""
        recipe: dict[str, Any] = {"version": VERSION, "seed": self.seed}
        for name in _SECTIONS:
            section = getattr(self, name)
            recipe[name] = section if isinstance(section, dict) else section.spec()
            if isinstance(section, Model):
                del recipe[name]["kind"]
        return json.loads(json.dumps(recipe, default=str))


def load_recipe(recipe: Any, overrides: Mapping[str, Any]) -> Recipe:
    """A recipe by shipped name, path or mapping, with `overrides` applied.

    A model may stand in its place, and with a model among the overrides it may be None.

    An override is named by its path, as in "trainer.max_steps". A mapping given for a whole
    section changes only the keys that it has.
    """
    if _is_model(recipe):
        recipe, overrides = None, {"model.name": recipe, **overrides}
    source = {} if recipe is None else recipe
    stem, written = open_recipe("train", source, VERSION)
    if any(find_name(key, written) for key in ("receivers", "experiments")):
        raise ValueError(f"the recipe {stem or 'given'} compares receivers: give it to sblnet eval")
    settings: dict[str, Any] = {"seed": 0, **{section: {} for section in _SECTIONS}}
    settings["trainer"] |= TRAINER_DEFAULTS
    # Whole values go first, so that `--data.noise.shift 0.5 --data.noise a.npy` shifts a.npy.
    changes = sorted(overrides.items(), key=lambda change: change[0].count("."))
    for place, value in [*written.items(), *changes]:
        key, *inner = str(place).split(".")
        key = _check_key(key)
        if not inner and key in ("model", "optimizer") and not isinstance(value, Mapping | None):
            # Another model takes none of the recipe's sizes; another optimiser keeps its schedule.
            settings[key] = {**({} if key == "model" else settings[key]), "name": value}
        elif key in _SECTIONS and not inner:
            for entry, part in _mapping(key, value).items():
                settings[key] = with_entry(key, settings[key], [entry], part)
        else:
            settings[key] = with_entry(key, settings[key], inner, value)
    if recipe is None and not find_name("name", settings["model"]):
        raise ValueError("give a recipe, or a model to train")
    model = Network.of(settings["model"], recipe_version("train", source) or VERSION)
    data = check_keys("data key", settings["data"], _keys(Family))
    if data.get("noise", ...) is None:
        raise ValueError(f"the recipe {stem or 'given'} needs a recording: give --data.noise FILE")
    family = Family(**_for_model(data, model, _overridden_data(overrides)))
    validation = check_keys("validation key", settings["validation"], _keys(Validation))
    if "links" not in validation and (recipe is None or not model.is_shipped):
        validation["links"] = usual_links(family, model.code, uncoded=model.any_layout)
    return Recipe(
        stem or ("training" if recipe is not None and model.is_shipped else model.label),
        check_count("seed", settings["seed"], 0, LARGEST_SEED),
        model,
        family,
        Optimizer(**check_keys("optimizer key", settings["optimizer"], _keys(Optimizer))),
        Validation(**validation),
        settings["trainer"],
    )


def _is_model(recipe: Any) -> bool:
    names_class = is_import_path(recipe) and (
        recipe.endswith(".py") or (":" in recipe and not is_file(recipe))
    )
    return callable(recipe) or names_class


def _overridden_data(overrides: Mapping[str, Any]) -> list[str]:
    """The keys of the `data` section that `overrides` set."""
    keys: list[str] = []
    for place, value in overrides.items():
        section, *inner = str(place).split(".")
        if find_name(section, ["data"]):
            keys += inner[:1] or list(value or {})
    return keys


def _for_model(data: dict[str, Any], model: Network, overridden: list[str]) -> dict[str, Any]:
    """The `data` section, with the layout and the code of a model that has its own."""
    data = dict(data)
    if isinstance(model.name, Receiver):
        ofdm = model.name.ofdm
        for key in ("layouts", "modulations"):
            if not (model.any_layout or find_name(key, overridden)):
                data.pop(key, None)  # The recipe's are for a model that takes any.
        if "layouts" not in data:
            modulations = data.get("modulations", ofdm.modulation)
            listed = [modulations] if isinstance(modulations, str) else modulations
            data["layouts"] = [dataclasses.replace(ofdm, modulation=x) for x in listed]
    if model.code:
        data["coded"] = data.get("coded", 1) if model.any_layout else 1
    return data


def _check_key(key: str) -> str:
    """A top-level key, or a ValueError that says where it belongs if it is an inner one."""
    homes = {kind.kind: _keys(kind) for kind in (Family, Optimizer, Validation)}
    homes = {"model": ["name", "weights", "layers", "hidden", "shared"]} | homes
    homes |= {"trainer": list(TRAINER_DEFAULTS), "data.noise.reader": _keys(Options)}
    for home, keys in homes.items():
        if inner := find_name(key, keys):
            raise ValueError(f"unknown recipe key {key!r}. Did you mean '{home}.{inner}'?")
    if word := find_name(key, _OTHER_WORDS):
        raise ValueError(f"unknown recipe key {key!r}. Did you mean '{_OTHER_WORDS[word]}'?")
    return check_name("recipe key", key, ["seed", *_SECTIONS])


def _keys(kind: type) -> list[str]:
    return [key.name for key in dataclasses.fields(kind)]


def _mapping(name: str, value: Any) -> dict[str, Any]:
    if not isinstance(value, Mapping | None):
        raise ValueError(f"{name} must be a mapping of keys to values, not {value!r}")
    return dict(value or {})

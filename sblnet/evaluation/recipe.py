"""Evaluation recipes: their keys, defaults and overrides. Nothing here imports torch."""

import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Annotated, Any

from sblnet.core import limits
from sblnet.core.names import check_keys, check_name, find_name, folded, is_none
from sblnet.core.options import as_number, check_count, check_flag
from sblnet.core.overrides import as_mapping, with_entry
from sblnet.core.ranges import numbers
from sblnet.core.recipes import open_recipe
from sblnet.core.specs import ADDED
from sblnet.core.text import shown

VERSION = 1


@dataclass(frozen=True)
class Experiment:
    """The settings of one figure: a link, the receivers on it, and when to stop counting."""

    ofdm: Annotated[Any, "a preset, or Ofdm's fields with or without a `preset`"] = "lin2013"
    noise: Annotated[Any, "a noise model's name or mapping, or the path of a recording"] = "gm"
    channel: Annotated[Any, "a channel model's name or mapping"] = "flat"
    code: Annotated[Any, "true for the convolutional code; {soft: false} decodes it hard"] = False
    symbols: Annotated[int, "OFDM symbols in a frame"] = 100
    time_interleave: Annotated[bool, "interleave the time samples of each frame"] = False
    channel_estimate: Annotated[str | None, "pilots or preamble: estimate the channel"] = None
    receivers: Annotated[Any, "names, or mappings of `name`, `label` and options"] = (
        "conventional,sbl-null,genie"
    )
    snr_db: Annotated[Any, "SNRs in dB, and ranges FIRST:LAST:STEP with both ends"] = "-20:14:1"
    seed: Annotated[int, "the seed of every bit, channel and noise sample"] = 0
    target_ber: Annotated[float, "the BER, or with packets the PER, at which to compare"] = 1e-4
    errors: Annotated[int, "the bit errors that a point needs before it stops"] = 200
    error_frames: Annotated[int, "the frames with an error that a point needs"] = 10
    min_symbols: Annotated[int, "the symbols that a point needs"] = 0
    near_symbols: Annotated[int, "the symbols that it needs under 10 times the target BER"] = 0
    max_symbols: Annotated[int, "the symbols at which a point stops, whatever its errors"] = 20_000
    floor: Annotated[Any, "the BER under which a curve ends; auto; off runs every point"] = "auto"
    title: Annotated[str | None, "the figure's title; by default it describes the link"] = None
    published: Annotated[Any, "a publication's gains in dB by receiver, shown beside ours"] = None
    front_end: Annotated[Any, "a filter and a converter: {filter: true, clip_db: 12}"] = field(
        default=None, metadata=ADDED
    )
    snr_over: Annotated[str, "total noise; its background; or n0 for Es/N0"] = field(
        default="total", metadata=ADDED
    )
    packets: Annotated[Any, "count lost G3 packets: true, or {modulation, clock_ppm}"] = field(
        default=None, metadata=ADDED
    )

    def __post_init__(self) -> None:
        least = {"errors": 1, "max_symbols": 1, "seed": 0}
        least |= {"error_frames": 0, "min_symbols": 0, "near_symbols": 0}
        checked: dict[str, Any] = {
            key: check_count(key, getattr(self, key), least[key]) for key in least
        }
        checked["symbols"] = check_count("symbols", self.symbols, 1, limits.SYMBOLS)
        checked["time_interleave"] = check_flag("time_interleave", self.time_interleave)
        checked["packets"] = None if is_none(self.packets) else self.packets
        checked["snr_db"] = _grid(self.snr_db)
        checked["target_ber"] = target = _rate("target_ber", self.target_ber)
        checked["floor"] = _floor(self.floor, target)
        checked["published"] = _gains(self.published or {})
        for key, value in checked.items():
            object.__setattr__(self, key, value)
        if self.min_symbols > self.max_symbols:
            raise ValueError(
                f"min_symbols ({self.min_symbols}) exceeds max_symbols ({self.max_symbols})"
            )


KEYS = {key: hint.__metadata__[0] for key, hint in Experiment.__annotations__.items()}
"""What each key of a recipe means."""

_LINK_KEYS = {"ofdm", "noise", "channel", "code", "time_interleave", "channel_estimate"}
_LINK_KEYS |= {"front_end", "snr_over", "packets"}


@dataclass(frozen=True)
class Recipe:
    """Named experiments."""

    name: str
    experiments: dict[str, Experiment]


def load_recipe(
    recipe: str | Path | Mapping[str, Any] | None,
    overrides: Mapping[str, Any],
    only: str | Sequence[str] | None = None,
) -> Recipe:
    """A recipe by shipped name, path or mapping, with `overrides` applied to every experiment.

    Besides plain keys, "noise.shift" overrides one entry of a mapping and "receivers+" appends.
    """
    stem, shared = _opened({} if recipe is None else recipe)
    name = re.sub(r"[^\w.-]+", "-", stem or "sweep")
    shared = check_keys("recipe key", shared, [*KEYS, "experiments", "version"])
    own = shared.pop("experiments", None)
    own = {name: {}} if own is None else _checked_experiments(own)
    chosen = list(own) if only is None else only.split(",") if isinstance(only, str) else only
    if not chosen:
        raise ValueError("there is no experiment to run")
    experiments = {}
    for label in [check_name("experiment", typed, own) for typed in chosen]:
        settings = _overridden(_overridden(shared, own[label]), overrides)
        # What was said of the recipe's link does not hold for another.
        touched = {find_name(key.partition(".")[0], KEYS) for key in overrides}
        if touched & _LINK_KEYS and "title" not in touched:
            settings.pop("title", None)
        if touched & {*_LINK_KEYS, "target_ber"} and "published" not in touched:
            settings.pop("published", None)
        experiments[label] = Experiment(**settings)
    return Recipe(name, experiments)


def as_list(receivers: Any) -> list[Any]:
    """Receivers as a list of entries, from a list, "a,b", one entry, or a mapping by label."""
    if isinstance(receivers, str):
        return [name.strip() for name in receivers.split(",")]
    if isinstance(receivers, Mapping) and not find_name("name", receivers):
        return [
            {**(entry if isinstance(entry, Mapping) else {"name": entry}), "label": label}
            for label, entry in receivers.items()
        ]
    return list(receivers) if isinstance(receivers, Sequence) else [receivers]


def _opened(recipe: str | Path | Mapping[str, Any]) -> tuple[str | None, dict[str, Any]]:
    """What `open_recipe` gives, or a ValueError that says what to do with a training's files."""
    try:
        stem, keys = open_recipe("eval", recipe, VERSION)
    except FileNotFoundError:
        if isinstance(recipe, Mapping) or not Path(recipe).is_dir():
            raise
        raise FileNotFoundError(
            f"there is no recipe file {recipe}, but a folder. To evaluate a training run, name it "
            f"as a receiver: sblnet eval demo --receivers+ {recipe}"
        ) from None
    if any(find_name(key, keys) for key in ("model", "trainer")):
        raise ValueError(
            f"the recipe {stem or 'given'} trains a model: give it to sblnet train, and then "
            "name the run's folder in --receivers"
        )
    return stem, keys


def _checked_experiments(experiments: Any) -> dict[str, Mapping[str, Any]]:
    if not isinstance(experiments, Mapping):
        raise ValueError("experiments must map each experiment's name to its own keys")
    for name, settings in experiments.items():
        if not (isinstance(name, str) and re.fullmatch(r"\w[\w.+-]*", name)):
            raise ValueError(f"experiment {name!r} needs a name fit for a file, such as coded-gm")
        if not isinstance(settings, Mapping | None):
            raise ValueError(f"experiment {name} must be a mapping of keys, not {settings!r}")
    return {name: settings or {} for name, settings in experiments.items()}


def _overridden(settings: Mapping[str, Any], overrides: Mapping[str, Any]) -> dict[str, Any]:
    result = dict(settings)
    # Whole values go first, so that `--noise.shift 1 --noise a.npy` shifts a.npy.
    for written in sorted(overrides, key=lambda key: str(key)[-1:] == "+" or "." in str(key)):
        value = overrides[written]
        key, *inner = str(written).split(".")
        if folded(key) == "receivers+":
            listed = result.get("receivers", Experiment.receivers)
            result["receivers"] = [*as_list(listed), *as_list(value)]
            continue
        key = check_name("recipe key", key, KEYS)
        if inner:
            old = as_mapping(key, result.get(key, getattr(Experiment, key)))
            value = with_entry(key, old, inner, value)
        result[key] = value
    return result


def _rate(key: str, value: Any) -> float:
    if not 0 < (rate := as_number(value)) < 0.5:
        raise ValueError(f"{key} must be an error rate between 0 and 0.5, not {shown(value)}")
    return rate


def _floor(value: Any, target: float) -> float | None:
    if is_none(value) or as_number(value) == 0:
        return None
    if folded(value) == "auto":
        return target / 2
    if not 0 < as_number(value) <= target:
        raise ValueError(f"floor must be auto, off or a BER up to target_ber, not {shown(value)}")
    return as_number(value)


def _gains(published: Any) -> dict[str, float]:
    if not isinstance(published, Mapping) or any(
        math.isnan(as_number(x, "dB")) for x in published.values()
    ):
        raise ValueError(f"published must map receivers to gains in dB, not {shown(published)}")
    return {str(label): as_number(gain, "dB") for label, gain in published.items()}


def _grid(value: Any) -> tuple[float, ...]:
    """Rising SNRs, to a thousandth of a dB."""
    points = {round(x, 3) + 0.0 for x in numbers("snr_db", value, limits.SNR_POINTS, "dB")}
    if not points:
        raise ValueError("snr_db is empty")
    if abs(widest := max(points, key=abs)) > (most := limits.LEVEL_DB):
        raise ValueError(f"snr_db takes numbers from -{most} to {most}, not {widest:g}")
    return tuple(sorted(points))

"""Finding and reading YAML recipes. Nothing here imports torch."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any, Literal

from sblnet.core import limits
from sblnet.core.formats import check_version
from sblnet.core.names import check_name, find_name
from sblnet.core.options import check_count
from sblnet.core.plain_yaml import parse_yaml
from sblnet.core.shipped import shipped

Kind = Literal["eval", "train"]

FILE_KEYS = ("noise", "path", "weights")
"""The keys whose value may name a file."""


def shipped_recipes(kind: Kind) -> list[str]:
    """The names of the recipes that come with the package."""
    return sorted(path.stem for path in shipped(kind).glob("*.yaml"))


def find_recipe(kind: Kind, recipe: str | Path) -> Path:
    """The file of a recipe given by its shipped name ("demo") or by its path."""
    path = Path(recipe).expanduser()
    if isinstance(recipe, str) and recipe in shipped_recipes(kind):
        return shipped(kind) / f"{recipe}.yaml"
    if path.is_file():
        return path
    if isinstance(recipe, str) and not path.suffix and path.name == recipe:
        return shipped(kind) / f"{check_name(f'{kind} recipe', recipe, shipped_recipes(kind))}.yaml"
    raise FileNotFoundError(f"there is no recipe file {path}")


def open_recipe(
    kind: Kind, recipe: str | Path | Mapping[str, Any], newest: int
) -> tuple[str | None, dict[str, Any]]:
    """A recipe's name, which a mapping lacks, and all its keys but the version, which is checked.

    The files that lie beside a recipe file are named so that any folder finds them.
    """
    if isinstance(recipe, Mapping):
        name, keys = None, dict(recipe)
    else:
        path = find_recipe(kind, recipe)
        name, keys = path.stem, _anchored(read_recipe(path), path.parent)
    check_version("the recipe", keys.pop(find_name("version", keys) or "version", newest), newest)
    return name, keys


def recipe_version(kind: Kind, recipe: str | Path | Mapping[str, Any]) -> int | None:
    """The version that a recipe states, once `open_recipe` has checked it."""
    keys = recipe if isinstance(recipe, Mapping) else read_recipe(find_recipe(kind, recipe))
    key = find_name("version", keys)
    return None if key is None else check_count("version", keys[key])


def read_recipe(path: Path) -> dict[str, Any]:
    """The mapping that a recipe file holds."""
    try:
        with path.open("rb") as file:
            recipe = parse_yaml(file.read(limits.RECIPE_BYTES + 1))
    except ValueError as error:
        raise ValueError(f"{path}: {error}") from None
    if not isinstance(recipe, dict):
        raise ValueError(f"{path} is not a recipe: it must hold a YAML mapping of keys to values")
    return recipe


def is_file(path: str | Path) -> bool:
    """Whether a value names a file. Unlike `Path.is_file`, it takes text too long for a name."""
    return os.path.isfile(path)  # noqa: PTH113


def _anchored(value: Any, folder: Path, key: Any = None) -> Any:
    if isinstance(value, dict):
        return {name: _anchored(entry, folder, name) for name, entry in value.items()}
    if isinstance(value, list):
        return [_anchored(entry, folder, key) for entry in value]
    names_file = find_name(key, FILE_KEYS) and isinstance(value, str)
    if names_file and Path(value).suffix and is_file(folder / value):
        return str(folder / value)
    file, _, name = value.rpartition(":") if isinstance(value, str) else ("", "", "")
    if file.endswith(".py") and is_file(folder / file):
        return f"{folder / file}:{name}"
    return value

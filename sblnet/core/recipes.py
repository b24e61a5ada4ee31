"""Finding and reading YAML recipes. Nothing here imports torch."""

import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any, Literal

import yaml

from sblnet.core.formats import check_version
from sblnet.core.names import check_name, find_name
from sblnet.core.shipped import shipped

Kind = Literal["eval", "train"]

FILE_KEYS = ("noise", "path", "weights")
"""The keys whose value may name a file."""


def shipped_recipes(kind: Kind) -> list[str]:
    """The names of the recipes that come with the package."""
    return sorted(path.stem for path in shipped(kind).glob("*.yaml"))


def find_recipe(kind: Kind, recipe: str | Path) -> Path:
    """The file of a recipe given by its shipped name ("demo") or by its path."""
    path = Path(recipe)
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


def read_recipe(path: Path) -> dict[str, Any]:
    """The mapping that a recipe file holds."""
    try:
        recipe = parse_yaml(path.read_bytes())
    except ValueError as error:
        raise ValueError(f"{path}: {error}") from None
    if not isinstance(recipe, dict):
        raise ValueError(f"{path} is not a recipe: it must hold a YAML mapping of keys to values")
    return recipe


def parse_yaml(text: str | bytes) -> Any:
    """Plain data from YAML, in which 1e-4 is a number, 2:10:1 is text and no key comes twice."""
    try:
        return yaml.load(text, _Loader)
    except yaml.MarkedYAMLError as error:
        line = f" at line {error.problem_mark.line + 1}" if error.problem_mark else ""
        raise ValueError(f"invalid YAML{line}: {error.problem}") from None
    except yaml.YAMLError:
        raise ValueError("invalid YAML: it is not text") from None


def _anchored(value: Any, folder: Path, key: Any = None) -> Any:
    if isinstance(value, dict):
        return {name: _anchored(entry, folder, name) for name, entry in value.items()}
    if isinstance(value, list):
        return [_anchored(entry, folder, key) for entry in value]
    names_file = find_name(key, FILE_KEYS) and isinstance(value, str)
    if names_file and Path(value).suffix and (folder / value).is_file():
        return str(folder / value)
    return value


class _Loader(yaml.SafeLoader):
    """The safe loader, less the traps of YAML 1.1."""

    def resolve(self, kind: Any, value: Any, implicit: Any) -> str:
        if kind is yaml.ScalarNode and implicit[0]:
            if re.fullmatch(r"[-+]?((\d+\.?\d*|\.\d+)[eE][-+]?\d+|\.\d+)", value):
                return "tag:yaml.org,2002:float"
            if ":" in value:  # YAML 1.1 would read a range as a number in base 60.
                return "tag:yaml.org,2002:str"
        return super().resolve(kind, value, implicit)

    def compose_mapping_node(self, anchor: Any) -> yaml.MappingNode:
        node = super().compose_mapping_node(anchor)
        keys = [key.value for key, _ in node.value]
        for at, (key, _) in enumerate(node.value):
            if key.value in keys[:at]:
                problem = f"the key {key.value!r} comes twice"
                raise yaml.MarkedYAMLError(problem=problem, problem_mark=key.start_mark)
        return node

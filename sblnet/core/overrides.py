"""Changing one entry inside a recipe's value, as `noise.reader.channel` does."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from sblnet.core import limits
from sblnet.core.names import find_name

_LONG_FORMS = ("ofdm", "noise", "channel", "code", "front_end", "packets")


def with_entry(key: str, old: Any, path: Sequence[str], value: Any) -> Any:
    """A copy of `old`, the value of `key`, with `value` at `path` inside it."""
    if len(path) > limits.NESTING:
        raise ValueError(f"an entry of {key} is nested deeper than {limits.NESTING} levels")
    if not path:
        return value
    if not isinstance(old, Mapping):
        old = {} if old is None else as_mapping(key, old)
    entry = find_name(path[0], old) or path[0]
    return {**old, entry: with_entry(entry, old.get(entry), path[1:], value)}


def as_mapping(key: str, value: Any) -> Mapping[str, Any]:
    """The long form of a key's value, in which one entry can be changed."""
    key = find_name(key, _LONG_FORMS) or key
    if key not in _LONG_FORMS:
        raise ValueError(f"{key} has no entries to set with a dot: give its whole value")
    if isinstance(value, Mapping):
        return value
    if key in ("code", "front_end", "packets") and isinstance(value, bool | None):
        return {}
    if not isinstance(value, str | Path):
        raise ValueError(f"{key} is not a name or a mapping, so a dot cannot set one entry of it")
    if key == "noise" and Path(value).suffix:
        return {"kind": "trace", "path": value}
    return {{"ofdm": "preset", "packets": "modulation"}.get(key, "kind"): value}

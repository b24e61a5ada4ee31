"""The versions of stored formats, and reading those that are JSON."""

import json
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar

from sblnet.core.options import check_count

Stored = TypeVar("Stored")


def check_version(source: object, found: Any, newest: int) -> None:
    """Raise a ValueError that names `source`, unless the version `found` is 1 to `newest`."""
    if (version := check_count(f"the format version of {source}", found, 1)) > newest:
        raise ValueError(
            f"{source} has format version {version}, newer than the {newest} that this sblnet "
            "reads: upgrade sblnet"
        )


def load_json(
    path: Path, kind: str | None, newest: int, build: Callable[[dict[str, Any]], Stored]
) -> Stored:
    """What `build` makes of a JSON file whose "format" is `kind`; None for one without that key.

    A foreign, newer or damaged file is a ValueError. So is an entry that `build` cannot use.
    """
    try:
        stored = json.loads(path.read_bytes())
    except (ValueError, RecursionError):
        raise ValueError(f"{path} is damaged, or is not JSON") from None
    if not isinstance(stored, dict) or stored.get("format") != kind or "version" not in stored:
        raise ValueError(f"{path} does not hold the format {kind or 'that sblnet writes there'}")
    check_version(path, stored["version"], newest)
    try:
        return build(stored)
    except (KeyError, TypeError, AttributeError, ValueError) as error:
        raise ValueError(f"{path} is damaged: {type(error).__name__}: {error}") from None

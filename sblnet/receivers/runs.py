"""A training run's folder as a receiver.

Weights name no code. The run's record says where a user's class lives, and like a recipe it can
make sblnet import that.
"""

import os
from pathlib import Path
from typing import Any

from sblnet.core.formats import load_json
from sblnet.core.imports import import_object, import_path_of, imported_from
from sblnet.receivers.base import Receiver
from sblnet.receivers.custom import Blueprint, class_of
from sblnet.receivers.unfolded_null import UnfoldedEm
from sblnet.receivers.weights import BEST_NAME

RUN_NAME, RUN_VERSION = "run.json", 2
"""Version 2 adds `origin`."""


def is_run(folder: Path) -> bool:
    """Whether `folder` is that of a training run."""
    return (folder / RUN_NAME).is_file() or (folder / BEST_NAME).is_file()


def origin_of(receiver: Receiver, folder: Path) -> dict[str, Any]:
    """What a run in `folder` records, so that `blueprint_of` finds the class of `receiver`."""
    kind, folder = class_of(receiver), folder.resolve()
    path = import_path_of(kind) if kind and not kind.__module__.startswith("sblnet.") else None
    paths, file = [path] if path else [], (path or "").rpartition(":")[0]
    if file.endswith(".py") and Path(file).anchor == folder.anchor:
        # The first finds it when the project has moved as a whole, the second when the run has.
        paths.insert(0, paths[0].replace(file, os.path.relpath(file, folder)))
    scatters = isinstance(receiver, UnfoldedEm) and receiver.scatter
    return {
        "paths": paths,
        "script": kind is not None and kind.__module__ == "__main__",
        "options": {"scatter": True} if scatters else {},
    }


def recorded_origin(folder: Path) -> dict[str, Any]:
    """The origin in a run's record; an empty one if it has none."""

    def checked(record: dict[str, Any]) -> dict[str, Any]:
        origin = {"paths": [], "script": False, "options": {}, **record.get("origin", {})}
        return origin | {"paths": [*map(str, origin["paths"])], "options": {**origin["options"]}}

    record = folder / RUN_NAME
    return load_json(record, None, RUN_VERSION, checked) if record.is_file() else checked({})


def blueprint_of(folder: Path, name: str, origin: dict[str, Any]) -> Blueprint:
    """That of the user's class `name`, with the best weights of the run in `folder`."""
    by_hand = f"Name the class yourself, as {{name: FILE.py:{name}, weights: {folder}}}"
    if not origin["paths"]:
        raise ValueError(
            f"{folder} does not say how to build its {name}, as when the class was made inside a "
            f"function or given objects. Build it, and pass sblnet.restore(receiver, '{folder}')"
        )
    for path in origin["paths"]:
        place, _, inner = path.rpartition(":")
        if place.endswith(".py"):
            if not (file := folder / place).is_file():
                continue
            if (
                origin["script"]
                and not imported_from(file)
                and b"__main__" not in file.read_bytes()
            ):
                raise ValueError(
                    f"the {name} of {folder} is in the script {file.resolve()}, which would train "
                    "again if imported: put that part under `if __name__ == '__main__':`"
                )
            path = f"{file}:{inner}"
        try:
            kind = import_object(path)
        except ValueError as error:
            raise ValueError(f"{folder}: {error}. {by_hand}") from None
        return Blueprint.of(kind, path, weights=folder, defaults=origin["options"])
    raise ValueError(f"the {name} of {folder} was in {place}, which is gone. {by_hand}")

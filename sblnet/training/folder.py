"""A run's folder: whose it is, and whether there is something to resume."""

import json
import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from sblnet.core.files import atomic
from sblnet.core.folders import check_same, hold
from sblnet.core.formats import load_json

VERSION = 1
RUN_NAME, EVENTS_NAME = "run.json", "tensorboard"


@contextmanager
def claim(folder: Path, settings: dict[str, Any], *, fresh: bool) -> Iterator[None]:
    """Hold `folder` for one run. It must be new, empty, or from a run of the same `settings`.

    With `fresh`, it may be from any run, whose files are then removed.
    """
    record = folder / RUN_NAME
    with hold(folder, RUN_NAME, "training run"):
        if record.exists():
            stored = load_json(record, None, VERSION, lambda run: dict(run["settings"]))
            if fresh:
                _clear(folder)
            else:
                check_same(folder, stored, settings)
        with atomic(record) as scratch:
            scratch.write_text(json.dumps({"version": VERSION, "settings": settings}, indent=1))
        yield


def _clear(folder: Path) -> None:
    for name in ("last.ckpt", "last.safetensors", "best.ckpt", "best.safetensors"):
        (folder / name).unlink(missing_ok=True)
    if (folder / EVENTS_NAME).exists():
        shutil.rmtree(folder / EVENTS_NAME)

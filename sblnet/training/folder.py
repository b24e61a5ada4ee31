"""A run's folder: whose it is, and whether there is something to resume."""

import json
import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from filelock import FileLock, Timeout

from sblnet.core.files import atomic
from sblnet.evaluation.folder import _difference

VERSION = 1
RUN_NAME, EVENTS_NAME = "run.json", "tensorboard"
_ELSEWHERE = "Choose another folder with --out"


@contextmanager
def claim(folder: Path, settings: dict[str, Any], *, fresh: bool) -> Iterator[None]:
    """Hold `folder` for one run. It must be new, empty, or from a run of the same `settings`.

    With `fresh`, it may be from any run, whose files are then removed.
    """
    record = folder / RUN_NAME
    if folder.exists() and not folder.is_dir():
        raise NotADirectoryError(f"{folder} is a file. {_ELSEWHERE}")
    if not record.exists() and (foreign := sorted(folder.glob("[!.]*"))):
        raise FileExistsError(
            f"{folder} holds files that are not a training run's, such as {foreign[0].name}. "
            f"{_ELSEWHERE}"
        )
    folder.mkdir(parents=True, exist_ok=True)
    try:
        lock = FileLock(folder / ".train.lock").acquire(timeout=0)
    except Timeout:
        raise FileExistsError(f"another training is running in {folder}") from None
    with lock:
        if record.exists():
            stored = _stored_settings(record)
            if fresh:
                _clear(folder)
            elif difference := _difference(stored, settings):
                raise FileExistsError(
                    f"{folder} holds a different experiment ({difference}). "
                    f"{_ELSEWHERE}, or replace it with --fresh"
                )
        for left_by_a_kill in folder.glob(".*.partial.*"):
            left_by_a_kill.unlink()
        with atomic(record) as scratch:
            scratch.write_text(json.dumps({"version": VERSION, "settings": settings}, indent=1))
        yield


def _stored_settings(record: Path) -> dict[str, Any]:
    try:
        stored = json.loads(record.read_bytes())
        if stored["version"] <= VERSION:
            return dict(stored["settings"])
    except (ValueError, TypeError, KeyError):
        raise ValueError(f"{record} is damaged, or not a training run's. {_ELSEWHERE}") from None
    raise ValueError(
        f"{record} has format version {stored['version']}, and this sblnet reads up to {VERSION}: "
        "upgrade sblnet"
    )


def _clear(folder: Path) -> None:
    for name in ("last.ckpt", "last.safetensors", "best.ckpt", "best.safetensors"):
        (folder / name).unlink(missing_ok=True)
    if (folder / EVENTS_NAME).exists():
        shutil.rmtree(folder / EVENTS_NAME)

"""A run's folder: whose it is, and whether there is something to resume."""

import json
import shutil
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from sblnet.core.files import atomic
from sblnet.core.folders import check_same, hold
from sblnet.core.formats import load_json
from sblnet.evaluation.folder import EVENTS_NAME
from sblnet.receivers.runs import RUN_NAME, RUN_VERSION
from sblnet.receivers.weights import BEST_NAME

LAST_CHECKPOINT = "last.ckpt"
REQUEUED = "hpc_ckpt_*.ckpt"
"""What Lightning saves when SLURM requeues a job, and resumes from unasked."""


@contextmanager
def claim(
    folder: Path, settings: dict[str, Any], *, fresh: bool, origin: dict[str, Any] | None = None
) -> Iterator[None]:
    """Hold `folder` for one run. It must be new, empty, or from a run of the same `settings`.

    With `fresh`, it may be from any run, whose files are then removed.

    Args:
        origin: where the model's class lives, and a digest of the user's `code`. Edited code only
            warns: to refuse would cost a long run for the sake of an added print.
    """
    record, origin = folder / RUN_NAME, dict(origin or {})
    with hold(folder, RUN_NAME, "training run"):
        if record.exists():
            stored, code = load_json(record, None, RUN_VERSION, _settings_and_code)
            if fresh:
                _clear(folder)
            else:
                check_same(folder, stored, settings)
            if code not in (None, origin.get("code")) and (folder / LAST_CHECKPOINT).exists():
                origin["code"] = code
                warnings.warn(
                    f"the model, loss or optimizer has been edited since the run in {folder} "
                    "began; --fresh (fresh=True) starts again",
                    stacklevel=1,
                )
        with atomic(record) as scratch:
            kept = {"version": RUN_VERSION, "settings": settings, "origin": origin}
            scratch.write_text(json.dumps(kept, indent=1))
        yield


def _settings_and_code(record: dict[str, Any]) -> tuple[dict[str, Any], str | None]:
    return dict(record["settings"]), record.get("origin", {}).get("code")


def _clear(folder: Path) -> None:
    run = Run(folder)
    for path in (folder / LAST_CHECKPOINT, run.last, folder / "best.ckpt", run.best):
        path.unlink(missing_ok=True)
    for checkpoint in folder.glob(REQUEUED):
        checkpoint.unlink()
    if (folder / EVENTS_NAME).exists():
        shutil.rmtree(folder / EVENTS_NAME)


@dataclass(frozen=True)
class Run:
    """Where a training run left its weights. It stands for its folder wherever a path does."""

    folder: Path

    @property
    def best(self) -> Path:
        """The weights of the lowest validation loss."""
        return self.folder / BEST_NAME

    @property
    def last(self) -> Path:
        """The weights of the final step."""
        return self.folder / "last.safetensors"

    def __fspath__(self) -> str:
        return str(self.folder)

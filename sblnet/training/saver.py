"""Writing the best and the last checkpoints and weights."""

import copy
import math
from pathlib import Path
from typing import Any

from lightning import Callback, Trainer

from sblnet.core.files import atomic
from sblnet.receivers.custom import restore
from sblnet.receivers.weights import save_weights
from sblnet.training.validation import score

SAVE_EVERY = 10
"""Steps between checkpoints, and so the most that a kill can cost."""

_VALIDATION_SET = 2  # Raise it when a recipe's validation frames change.


class Saver(Callback):
    """Keeps `best` and `last` in a folder, each as a .ckpt and a .safetensors.

    The starting weights compete for `best` too, so fine-tuning never hands back worse ones.
    """

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self.best_loss = math.inf
        self._saved_at = -1
        self._is_comparable = True

    def setup(self, trainer: Trainer, *_: Any, **__: Any) -> None:
        # A default folder is named by the starting weights, which each process may have drawn anew.
        self.folder = trainer.strategy.broadcast(self.folder)

    def on_train_start(self, trainer: Trainer, module: Any) -> None:
        # The loss in the checkpoint may be that of other frames.
        if not self._is_comparable and self.best_loss < math.inf:
            best = restore(copy.deepcopy(module.receiver), self.folder).eval()
            groups = trainer.datamodule.validation  # type: ignore[attr-defined]
            self.best_loss = trainer.strategy.broadcast(score(best, module.loss, groups, []).loss)

    def on_train_batch_end(self, trainer: Trainer, module: Any, *_: Any) -> None:
        step = trainer.global_step
        # The final step is saved once it is validated, or a resumed run would never validate it.
        if step % SAVE_EVERY == 0 and self._saved_at < step and 0 < step < trainer.max_steps:
            self._save(trainer, module, "last")

    def on_validation_end(self, trainer: Trainer, module: Any) -> None:
        if module.validation_loss < self.best_loss:
            self.best_loss = module.validation_loss
            self._save(trainer, module, "best")
        if not trainer.sanity_checking:
            self._save(trainer, module, "last")

    def on_train_end(self, trainer: Trainer, module: Any) -> None:
        if self.best_loss == math.inf:  # Validation was switched off.
            self._save(trainer, module, "best")
        if self._saved_at < trainer.global_step:
            self._save(trainer, module, "last")

    def state_dict(self) -> dict[str, Any]:
        return {"best_loss": self.best_loss, "validation_set": _VALIDATION_SET}

    def load_state_dict(self, state: dict[str, Any]) -> None:
        self.best_loss = state["best_loss"]
        self._is_comparable = state.get("validation_set") == _VALIDATION_SET

    def _save(self, trainer: Trainer, module: Any, name: str) -> None:
        checkpoint = self.folder / f"{name}.ckpt"
        if name == "last":
            self._saved_at = trainer.global_step
        if not trainer.is_global_zero:
            # Every process must call it, and only the first writes.
            trainer.save_checkpoint(checkpoint, weights_only=False)
            return
        save_weights(checkpoint.with_suffix(".safetensors"), module.weights())
        with atomic(checkpoint) as scratch:
            trainer.save_checkpoint(scratch, weights_only=False)

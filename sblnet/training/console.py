"""What a run prints."""

from typing import Any

from lightning import Callback, Trainer
from lightning.pytorch.utilities import rank_zero_only
from rich import progress as bars
from rich.console import Console


class Reporter(Callback):
    """A line for each validation, with each link's BER over all its SNRs, and a progress bar."""

    def __init__(self, bar: bool) -> None:
        self._wants_bar = bar
        self._bar: bars.Progress | None = None
        self._headed = False

    @rank_zero_only
    def on_train_start(self, trainer: Trainer, module: Any) -> None:
        errors = Console(stderr=True)
        if self._wants_bar and errors.is_terminal:
            self._bar = bars.Progress(
                bars.BarColumn(24),
                bars.MofNCompleteColumn(),
                bars.TimeElapsedColumn(),
                bars.TimeRemainingColumn(),
                console=errors,
                transient=True,
                refresh_per_second=2,
                redirect_stdout=Console().is_terminal,
            )
            self._bar.add_task("", total=trainer.max_steps, completed=trainer.global_step)
            self._bar.start()

    def on_train_batch_end(self, trainer: Trainer, *_: Any) -> None:
        if self._bar:
            self._bar.update(self._bar.task_ids[0], completed=trainer.global_step)

    @rank_zero_only
    def on_validation_end(self, trainer: Trainer, module: Any) -> None:
        links, own = module.scores.links, module.label
        titles = [f"BER {name}" for name in links]

        def show(first: str, loss: str, cells: list[str]) -> None:
            padded = [cell.rjust(max(len(x), 7)) for cell, x in zip(cells, titles, strict=True)]
            print(f"{first:>14}", f"{loss:>15}", *padded, sep="  ", flush=True)

        def rates(label: str) -> list[str]:
            return [_mean_ber(comparison.curves.get(label)) for comparison in links.values()]

        if not self._headed:
            show("", "validation loss", titles)
            for label in module.scores.link_ber():
                if label != own:
                    show(label, "", rates(label))
            self._headed = True
        show(f"step {trainer.global_step}", f"{module.scores.loss:.4f}", rates(own))

    def teardown(self, *_: Any, **__: Any) -> None:
        if self._bar:
            self._bar.stop()
            self._bar = None

    on_exception = teardown


def _mean_ber(curve: Any) -> str:
    if curve is None:
        return "-"
    errors = sum(point.errors for point in curve.points)
    return f"{errors / sum(point.bits for point in curve.points):.1e}" if errors else "0"

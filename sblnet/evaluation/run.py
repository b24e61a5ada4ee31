"""Running a recipe: the sweeps, their progress bar, and saving as they go."""

import time
from collections.abc import Callable, Mapping, Sequence
from contextlib import ExitStack
from functools import partial
from pathlib import Path
from typing import Any

import torch
from rich import progress as bars
from rich.console import Console

from sblnet.core.devices import resolve_device
from sblnet.core.terminal import any_encoding, open_command, tensorboard_command
from sblnet.core.text import one_line
from sblnet.evaluation.folder import claim, default_folder, figure_path, write_reports
from sblnet.evaluation.identity import digest
from sblnet.evaluation.plan import Plan
from sblnet.evaluation.recipe import load_recipe
from sblnet.evaluation.results import Results
from sblnet.evaluation.stored import JSON_NAME, save_json
from sblnet.evaluation.sweep import sweep
from sblnet.evaluation.tables import report
from sblnet.evaluation.workers import Workers, workers

SAVE_SECONDS = 2.0


@any_encoding()
def evaluate(
    recipe: str | Path | Mapping[str, Any] | None = None,
    *,
    out: str | Path | None = None,
    only: str | Sequence[str] | None = None,
    device: str | torch.device = "cpu",
    fresh: bool = False,
    quiet: bool = False,
    **overrides: Any,
) -> Results:
    """Measure BER against SNR for several receivers, on the same bits and noise.

    Under torchrun or Fabric every process must make the same call. They share the work, and each
    gets the whole results.

    Args:
        recipe: a shipped recipe's name, a YAML file or a mapping. Left out, the overrides are the
            recipe, and its one experiment is called "sweep".
        out: the folder to save in and to resume from; "auto" chooses one under runs/. Left out,
            nothing is written.
        only: the experiments to run, if not all.
        device: "cpu", "cuda", "cuda:1" or "auto".
        fresh: whether to replace the results that `out` holds.
        quiet: whether to leave out the progress bar and the tables.
        overrides: recipe keys. Among the `receivers` may be a `Receiver` subclass or instance, or
            any callable (y, h) whose result has `.llr`; a mapping gives them labels.

    >>> results = evaluate(noise="gm", receivers="conventional", snr_db=[0, 3], quiet=True)
    >>> 0.07 < results["sweep"]["conventional"].ber(0).value < 0.1
    True
    """
    loaded, target = load_recipe(recipe, overrides, only), resolve_device(device)
    with workers(target) as team, ExitStack() as held:
        plans = {name: Plan.of(one, target) for name, one in loaded.experiments.items()}
        results = Results(
            loaded.name, {name: one.empty_comparison() for name, one in plans.items()}
        )
        if len(set(team.gather(lambda: digest([one.settings for one in results.values()])))) > 1:
            raise ValueError("the processes were given different recipes, weights or recordings")
        if out is not None:
            results.folder = default_folder(results) if out == "auto" else Path(out).expanduser()

        def open_folder() -> Results:
            if results.folder:
                held.enter_context(claim(results.folder, results, fresh=fresh))
            return results

        results = team.lead(open_folder)
        console = Console(
            quiet=quiet or not team.leader, highlight=False, markup=False, emoji=False
        )
        _sweep_all(plans, results, team, console)
        _write_reports(results, team)
    for table in report(results):
        table.print(console)
    if results.folder:
        console.print(_closing(results, results.folder), soft_wrap=True)
    return results


def _closing(results: Results, folder: Path) -> str:
    """Where the results are, and how to look at them."""
    first, *others = results
    plot = open_command(folder if others else figure_path(folder, first))
    return (
        f"\nResults:     {folder}\n{'Plots:' if others else 'Plot:':<13}{plot}\n"
        f"TensorBoard: {tensorboard_command(folder)}"
    )


def _sweep_all(plans: dict[str, Plan], results: Results, team: Workers, console: Console) -> None:
    folder = results.folder if team.leader else None
    save = _saver(results, folder)
    points = [c.points for comparison in results.values() for c in comparison.curves.values()]

    def finished() -> int:
        return sum(point.stop is not None for curve in points for point in curve)

    if results.complete:
        console.print(f"Already complete in {folder}; --fresh counts again.", soft_wrap=True)
    elif finished():
        console.print(f"Resuming in {folder}.", soft_wrap=True)
    try:
        with _progress(console) as progress:
            bar = progress.add_task("", total=sum(map(len, points)), completed=finished())
            for name, plan in plans.items():
                was_complete = results[name].complete
                for snr_db, labels in sweep(plan, results[name], team):
                    who = labels[0] if len(labels) == 1 else f"{len(labels)} receivers"
                    where = f"{name}, {snr_db:g} dB, {who}"
                    progress.update(bar, description=one_line(where), completed=finished())
                    save(SAVE_SECONDS)
                if not (was_complete or results.complete):
                    _write_reports(results, team)
                    console.print(f"Finished {name}.")
    except KeyboardInterrupt:
        if folder:
            raise KeyboardInterrupt(f"interrupted; the same command resumes in {folder}") from None
        raise
    finally:
        save(0)


def _write_reports(results: Results, team: Workers) -> None:
    if results.folder:
        team.lead(partial(write_reports, results, results.folder))


def _saver(results: Results, folder: Path | None) -> Callable[[float], None]:
    """A function that saves `results`, unless it did so within a given number of seconds."""
    last = -float("inf")

    def save(seconds: float) -> None:
        nonlocal last
        if folder and time.monotonic() - last >= seconds:
            save_json(results, folder / JSON_NAME)
            last = time.monotonic()

    return save


def _progress(console: Console) -> bars.Progress:
    return bars.Progress(
        bars.BarColumn(24),
        bars.MofNCompleteColumn(),
        bars.TimeElapsedColumn(),
        bars.TextColumn("{task.description}", markup=False),
        console=Console(stderr=True),
        transient=True,
        refresh_per_second=4,
        redirect_stdout=console.is_terminal,
        disable=console.quiet or not Console(stderr=True).is_terminal,
    )

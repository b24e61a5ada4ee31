"""The output folder: whose it is, and what goes in it."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from sblnet.core.files import atomic
from sblnet.core.folders import check_same, hold
from sblnet.core.text import short_name
from sblnet.evaluation.identity import digest
from sblnet.evaluation.results import Results
from sblnet.evaluation.stored import JSON_NAME, load_results, save_csv
from sblnet.evaluation.tables import markdown

EVENTS_NAME = "tensorboard"
_CSV_NAME, _MARKDOWN_NAME = "results.csv", "results.md"


def default_folder(results: Results) -> Path:
    """A folder under runs/ that this recipe with these settings, and no other, always gets."""
    return Path("runs") / f"{short_name(results.name)}-{digest(_identity(results))[:8]}"


def figure_path(folder: Path, experiment: str) -> Path:
    """Where an experiment's figure is saved."""
    return folder / Path(f"{short_name(experiment)}.png").name


@contextmanager
def claim(folder: Path, results: Results, *, fresh: bool) -> Iterator[None]:
    """Hold `folder` for one sweep, and put the counts that it already has into `results`.

    It must be new, empty or from the same experiments. With `fresh`, its counts are not taken, and
    it may be from other experiments.
    """
    with hold(folder, JSON_NAME, "sweep"):
        if (folder / JSON_NAME).exists():
            stored = load_results(folder)
            if fresh:
                for name in stored:
                    figure_path(folder, name).unlink(missing_ok=True)
                for name in (_CSV_NAME, _MARKDOWN_NAME):
                    (folder / name).unlink(missing_ok=True)
            else:
                _adopt(stored, results, folder)
        yield


def write_reports(results: Results, folder: Path) -> None:
    """Write the CSV, the Markdown, the figures and the events of the finished experiments."""
    # These load matplotlib and TensorBoard, which a sweep without a folder has no use for.
    from sblnet.evaluation.events import write_events
    from sblnet.evaluation.plot import plot

    done = Results(results.name, {name: one for name, one in results.items() if one.complete})
    save_csv(done, folder / _CSV_NAME)
    with atomic(folder / _MARKDOWN_NAME) as scratch:
        scratch.write_text(markdown(done), encoding="utf-8")
    figures = {name: figure_path(folder, name) for name in done}
    for name, path in figures.items():
        with atomic(path) as scratch:
            plot(done[name]).savefig(scratch)
    write_events(done, figures, folder / EVENTS_NAME)


def _adopt(stored: Results, results: Results, folder: Path) -> None:
    expected = _identity(results)
    for name in stored.keys() & expected.keys():
        # A receiver that an earlier release skipped may apply now; it joins with no counts.
        receivers = expected[name]["receivers"].items()
        counted = {label: x for label, x in receivers if label not in stored[name].skipped}
        expected[name] = expected[name] | {"receivers": counted}
    check_same(folder, _identity(stored), expected)
    for name, comparison in results.items():
        comparison.curves |= stored[name].curves


def _identity(results: Results) -> dict[str, Any]:
    return {name: comparison.settings for name, comparison in results.items()}

"""The progress of a command that works through a capture."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from rich.console import Console
from rich.progress import Progress


@contextmanager
def progress_bar(doing: str) -> Iterator[Callable[[int, int | None], None]]:
    """A function of the samples done and of all, if known, that shows them on standard error."""
    console = Console(stderr=True)
    with Progress(
        console=console,
        transient=True,
        disable=not console.is_terminal,
        redirect_stdout=sys.stdout.isatty(),
    ) as bar:
        task = bar.add_task(doing, total=None)

        def progress(done: int, total: int | None) -> None:
            # A log file gets a line for each tenth.
            tenths = bar.tasks[0].percentage // 10
            if total and not console.is_terminal and 10 * done // total > tenths:
                print(f"{doing}: {100 * done // total} %", file=sys.stderr)
            bar.update(task, completed=done, total=total)

        yield progress

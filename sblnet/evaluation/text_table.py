"""A table of text, laid out for the terminal or as Markdown."""

from collections.abc import Iterator
from dataclasses import dataclass

import rich.table
from rich import box
from rich.console import Console
from rich.text import Text

from sblnet.core.terminal import spelled
from sblnet.core.text import markdown_text, one_line


@dataclass(frozen=True)
class Table:
    """Rows of text under a header. The first `keys` columns name a row.

    All is plain text, and may be a user's, but for the `caption`: that is Markdown.
    """

    title: str
    header: list[str]
    rows: list[list[str]]
    notes: list[str]
    keys: int = 1
    caption: str = ""

    def markdown(self) -> str:
        """The table and its notes, without the title."""
        rule = ["---"] * self.keys + ["---:"] * (len(self.header) - self.keys)
        lines = [
            "| " + " | ".join(map(markdown_text, row)) + " |"
            for row in (self.header, rule, *self.rows)
        ]
        notes = filter(None, [self.caption, *map(markdown_text, self.notes)])
        return "\n".join([*lines, "", *notes]).strip()

    def print(self, console: Console) -> None:
        """Print the table, in several parts if it is wider than the terminal."""

        def fitted(cells: list[str]) -> list[str]:
            return [spelled(one_line(cell), console.encoding) for cell in cells]

        title, *notes = fitted([self.title, *filter(None, [self.caption]), *self.notes])
        rows = [fitted(row) for row in self.rows]
        Table(title, fitted(self.header), rows, notes, self.keys)._print(console)

    def _print(self, console: Console) -> None:
        console.print(Text(f"\n{self.title}", "bold"))
        for columns in self._parts(console.width):
            part = rich.table.Table(box=box.SIMPLE_HEAD, padding=(0, 0, 0, 1), show_edge=False)
            for at in columns:
                part.add_column(Text(self.header[at]), justify="right" if at else "left")
            for row in self.rows:
                if any(row[at] for at in columns[self.keys :]):
                    part.add_row(*(Text(row[at]) for at in columns))
            console.print("", part)
        for note in self.notes:
            console.print(Text(note, "dim"))

    def _parts(self, width: int) -> Iterator[list[int]]:
        widths = [max(map(len, column)) + 2 for column in zip(self.header, *self.rows, strict=True)]
        part = list(range(self.keys + 1))
        for at in range(self.keys + 1, len(widths)):
            if sum(widths[column] for column in (*part, at)) - 1 > width:
                yield part
                part = part[: self.keys]
            part = [*part, at]
        yield part

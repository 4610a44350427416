"""The results as tables, for a terminal or as Markdown."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace

from rich import box
from rich.console import Console
from rich.table import Table as RichTable
from rich.text import Text


@dataclass(frozen=True)
class Row:
    measure: str
    result: str
    target: str = ""
    met: bool | None = None
    """None where there is no target."""

    @property
    def cells(self) -> list[str]:
        return [self.measure, self.result, self.target, "" if self.met is None else "yes" if self.met else "NO"]


def until_met(measure: Callable[[], list[Row]], tries: int) -> list[Row]:
    """For runs against the clock, which one stall of the machine can spoil. A result names any try but the first."""
    rows = measure()
    for attempt in range(2, tries + 1):
        if all(row.met for row in rows):
            break
        rows = [replace(row, result=f"{row.result} (try {attempt})") for row in measure()]
    return rows


@dataclass
class Table:
    title: str
    header: list[str]
    rows: list[list[str]] = field(default_factory=list)
    note: str = ""


def targets_table(rows: list[Row], note: str) -> Table:
    return Table("Targets", ["measure", "result", "target", "met"], [row.cells for row in rows], note)


def show(tables: list[Table]) -> None:
    console = Console(markup=False, highlight=False)
    if not console.is_terminal:
        console.width = 160
    for table in tables:
        drawn = RichTable(*table.header, box=box.SIMPLE_HEAD, pad_edge=False)
        for row in table.rows:
            drawn.add_row(*(Text(cell, style="bold red" if cell == "NO" else "") for cell in row))
        console.print(Text(table.title, style="bold"), drawn, table.note + "\n", sep="")


def as_markdown(tables: list[Table]) -> str:
    parts = []
    for table in tables:
        lines = [table.header, ["---"] * len(table.header), *table.rows]
        parts += [f"## {table.title}", "\n".join(f"| {' | '.join(line)} |" for line in lines), table.note]
    return "\n\n".join(filter(None, parts)) + "\n"

"""`python -m benchmarks`."""

import sys
import time
from pathlib import Path

import click

from . import solver_rows
from .case import Case
from .comparison import PEERS, compare
from .results import as_markdown, show, targets_table


@click.command()
@click.argument("rows", nargs=-1)
@click.option("--problem", "-p", "problems", multiple=True)
@click.option("--mode", "-m", "modes", multiple=True)
@click.option("--requests", default=200)
@click.option("--repeats", default=3)
@click.option("--markdown", type=click.Path(path_type=Path))
def main(
    rows: tuple[str, ...],
    problems: tuple[str, ...],
    modes: tuple[str, ...],
    requests: int,
    repeats: int,
    markdown: Path | None,
) -> None:
    started = time.monotonic()

    def say(text: str) -> None:
        print(f"[{time.monotonic() - started:4.0f} s] {text}", file=sys.stderr, flush=True)

    peers = [peer for peer in PEERS if peer in rows or not rows]
    done = [
        compare(Case(p, m, requests), peers, repeats, say)
        for p in problems or ("arm", "wall", "quadrotor")
        for m in modes or ("etc", "stc")
    ]
    found = [solver_rows.agreement(c) for c in done if peers] + [
        solver_rows.speed_up(c, p) for p in peers for c in done
    ]
    found += map(solver_rows.tail, done)
    tables = [solver_rows.requests_table(done), solver_rows.solvers_table(done, repeats), targets_table(found, "")]
    show(tables)
    if markdown:
        markdown.write_text(as_markdown(tables))

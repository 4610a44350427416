"""`python -m benchmarks`: which rows to measure, and in what order."""

import sys
import time
from collections.abc import Callable, Iterator, Sequence
from typing import TextIO

import click

from . import commands, loop, machine, solver_rows
from .case import Case
from .cold_starts import cold_starts
from .comparison import PEERS, Comparison, compare
from .estimator_step import estimator_rows
from .monitor_load import monitor_rows
from .recording import PLANTS
from .results import Row, as_markdown, show, targets_table, until_met
from .scaling import scaling, state_scaling

PROBLEMS, MODES = ("arm", "wall", "quadrotor", "cartpole", "chain"), ("etc", "stc")
_REPLAYED = (*PEERS, "live", "tail", "enclosure", "quadrotor")
ROWS = (*_REPLAYED, "cold", "scaling", "states", "estimator", "round-trip", "monitor", "loop", "cli", "memory")
_NOTE = (
    "Every figure is with the Jacobian's enclosure on. A time is the least of its repeats. A run against the clock "
    "is made again if it misses its target, up to the number of repeats, and then says so."
)
Say = Callable[[str], None]


def _replayed_rows(rows: Sequence[str], comparisons: list[Comparison]) -> Iterator[Row]:
    for peer in PEERS:
        yield from (solver_rows.speed_up(comparison, peer) for comparison in comparisons if peer in comparison.entrants)
    if "tuned" in rows:
        yield from (row for comparison in comparisons for row in solver_rows.against_tuned(comparison))
    if "live" in rows:
        yield from map(loop.live_solve, comparisons)
    if "tail" in rows:
        yield from map(solver_rows.tail, comparisons)
    if "enclosure" in rows:
        yield from map(solver_rows.enclosure, comparisons)
    if "quadrotor" in rows:
        yield from (solver_rows.warm_update(c) for c in comparisons if c.case.example == "quadrotor")


def _other_rows(rows: Sequence[str], problems: Sequence[str], repeats: int, say: Say) -> Iterator[Row]:
    measures: dict[str, Callable[[], list[Row]]] = {
        "quadrotor": lambda: [commands.first_build()] if "quadrotor" in problems else [],
        "scaling": lambda: [row for example in problems if example not in PLANTS for row in scaling(example, repeats)],
        "states": lambda: state_scaling(repeats),
        "estimator": estimator_rows,
        "cold": lambda: cold_starts(say),
        "round-trip": lambda: until_met(loop.round_trip, repeats),
        "monitor": lambda: monitor_rows(repeats),
        "loop": lambda: [*until_met(loop.real_time, repeats), loop.virtual_time(repeats)],
        "cli": lambda: commands.start_times(repeats),
        "memory": lambda: [loop.endurance()],
    }
    for name, measure in measures.items():
        if name in rows:
            say(name)
            yield from measure()


@click.command()
@click.argument("rows", nargs=-1, type=click.Choice(ROWS), metavar="[ROW]...")
@click.option("--problem", "-p", "problems", multiple=True, type=click.Choice(PROBLEMS), help="Default: all.")
@click.option("--mode", "-m", "modes", multiple=True, type=click.Choice(MODES), help="Default: both.")
@click.option("--requests", type=click.IntRange(1), help="The least warm requests in each case. Default: 150.")
@click.option("--repeats", type=click.IntRange(1), default=3, show_default=True)
@click.option("--short", is_flag=True, help="Only check that costs agree, on a few requests of arm and wall.")
@click.option("--markdown", type=click.File("w", "utf-8", lazy=False), help="Write the tables to this file too.")
def main(
    rows: Sequence[str],
    problems: Sequence[str],
    modes: Sequence[str],
    requests: int | None,
    repeats: int,
    short: bool,
    markdown: TextIO | None,
) -> None:
    """Measure etmpc against its speed targets. With no ROW, measure them all.

    \b
    tuned, ipopt, fatrop,  a whole update of ours against one solve of that peer;
    acados                 the first and the last are acados, tuned and at its defaults
    live                   an update in a real-time run against a replayed one
    cold                   our cost from a cold start against IPOPT's on a fine mesh
    tail                   our 99th percentile over our median
    enclosure              the share of an update in the enclosure and tube
    quadrotor              its warm update and its first build
    scaling, states        time and memory, against the mesh and the plant's size
    estimator              one step of it, for 4 and 12 states
    round-trip, monitor    latency on loopback; the monitor at 10 kHz
    loop                   the arm in real time at 1 kHz, and in virtual time
    cli, memory            start-up times; growth in an hour of plant time

    The exit status is 1 if the solvers' costs disagree. A missed speed target is printed, and is no error.
    """
    started = time.monotonic()

    def say(text: str) -> None:
        click.echo(f"[{time.monotonic() - started:4.0f} s] {text}", err=True)

    rows, problems = rows or ROWS, problems or PROBLEMS[: 2 if short else None]
    peers = [peer for peer in PEERS if peer in rows and not (short and peer == "tuned")]
    if short and not peers:
        raise click.UsageError(f"--short compares costs alone. Name no row, or some of {', '.join(PEERS)}.")
    tables = [] if short else [machine.describe()]
    others = [] if short else list(_other_rows(rows, problems, repeats, say))  # first, while this process is small
    comparisons = []
    for example in problems:
        for mode in modes or MODES:
            if any(row in rows for row in _REPLAYED if row != "quadrotor" or example == row):
                say(f"{example}, {mode}: recording")
                case = Case(example, mode, requests or (6 if short else 150))
                comparisons.append(compare(case, peers, 0 if short else repeats, say))
    agreements = [
        solver_rows.agreement(comparison)
        for comparison in comparisons
        if set(peers) - {"tuned"} and not comparison.case.is_held
    ]
    if short:
        tables.append(targets_table(agreements, ""))
    else:
        if comparisons:
            tables.append(solver_rows.requests_table(comparisons))
            tables += [solver_rows.solvers_table(comparisons, repeats), solver_rows.profile_table(comparisons)]
        tables.append(targets_table([*agreements, *_replayed_rows(rows, comparisons), *others], _NOTE))
    say("done")
    show(tables)
    if markdown:
        markdown.write(as_markdown(tables))
    sys.exit(0 if all(row.met for row in agreements) else 1)

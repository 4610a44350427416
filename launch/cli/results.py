"""`etmpc report` and `etmpc sweep`."""

from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING

import click

from ...shared.errors import EtmpcError, InputError
from . import options

if TYPE_CHECKING:
    from ...report.sweep_folder import Grid, Outcome, Point


@click.command()
@click.argument("folders", nargs=-1, required=True, type=options.PATH, metavar="DIR...")
@options.as_json
@click.option("--out", type=options.PATH, metavar="FILE", help="Write only the page, to this .html file.")
def report(folders: tuple[Path, ...], as_json: bool, out: Path | None) -> None:
    """Rebuild a run's or a sweep's results, or compare runs.

    With one DIR it writes the summary, the trace and report.html there again, from the logs: a crashed run opens
    too. With several it writes comparison.html in the current folder.
    """
    from ...report.sweep_folder import is_sweep

    if out is not None and out.suffix.lower() not in (".html", ".htm"):
        raise InputError(f"--out {out}: give a file whose name ends in .html.")
    folders = tuple({folder.resolve(): folder for folder in folders}.values())
    sweeps = list(filter(is_sweep, folders))
    if len(folders) > 1 and sweeps:
        raise InputError(f"{sweeps[0]} holds a sweep, and only runs are compared. Give it alone.")
    if len(folders) > 1:
        _compare(folders, out or Path("comparison.html"), as_json)
    elif sweeps:
        _rebuild_sweep(folders[0], out, as_json)
    else:
        _rebuild_run(folders[0], out, as_json)


def _rebuild_run(folder: Path, out: Path | None, as_json: bool) -> None:
    from ...report.result import load_run, print_summary, write_report, write_results
    from ...report.table import print_json

    run = load_run(folder) if out else write_results(folder)
    if out:
        write_report(run, out)
    if as_json:
        print_json(run.summary)
    else:
        print_summary(run, out)


def _rebuild_sweep(folder: Path, out: Path | None, as_json: bool) -> None:
    from ...report.sweep_folder import read_grid, read_outcomes
    from ...report.sweep_page import write_sweep_page, write_sweep_results

    if out:
        grid = read_grid(folder)
        outcomes = read_outcomes(folder, grid)
        write_sweep_page(grid, outcomes, out)
    else:
        grid, outcomes = write_sweep_results(folder)
    _print_sweep(grid, outcomes, folder, out, as_json)


def _compare(folders: tuple[Path, ...], out: Path, as_json: bool) -> None:
    from ...report.comparison import run_labels, write_comparison
    from ...report.figure import STYLES
    from ...report.result import load_run
    from ...report.table import number, print_json, print_rows
    from ...report.verdict import judge

    if len(folders) > STYLES:
        raise InputError(f"{len(folders)} runs are over the limit of {STYLES} on one page. Use etmpc sweep for more.")
    runs = list(map(load_run, folders))
    write_comparison(runs, out)
    summaries = dict(zip(run_labels(runs), (run.summary for run in runs), strict=True))
    if as_json:
        print_json(summaries)
        return
    rows = {
        f"{label}:": f"{judge(summary, run.scenario).headline.lower()}, cost {number(summary['cost'], digits=5)}, "
        f"{summary['updates']:,} updates, {summary['network']['messages']:,} messages"
        for (label, summary), run in zip(summaries.items(), runs, strict=True)
    }
    print_rows(f"{len(runs)} runs", rows | {"report": str(out)})


@click.command()
@options.scenario
@click.option("--vary", multiple=True, metavar="KEY=A,B,...", help="A key and its values. Repeat it for a grid.")
@click.option("--seeds", type=click.IntRange(min=1), metavar="N", help="Run each point with N seeds.")
@options.settings
@options.as_json
@click.option("--out", type=options.PATH, metavar="DIR", help="The sweep's folder. Default: one under runs/.")
@click.option("--jobs", type=click.IntRange(1, 4096), metavar="N", help="Runs at once. Default: one a core.")
@click.option("--scheduler", metavar="ADDRESS", help="Run on this Dask cluster instead.")
def sweep(
    scenario: str,
    vary: tuple[str, ...],
    seeds: int | None,
    settings: tuple[str, ...],
    as_json: bool,
    out: Path | None,
    jobs: int | None,
    scheduler: str | None,
) -> None:
    """Run a grid of settings in virtual time.

    It writes sweep.csv, a row a run, and report.html. The same command resumes a sweep that was interrupted. Try:

    etmpc sweep arm --vary trigger.threshold=0.004,0.007,0.02 --seeds 3
    """
    from ...shared.scenario.scenario_file import parse_overrides
    from ..sweep.grid import plan_sweep
    from ..sweep.sweep import default_folder, run_sweep
    from .terminal import terminal_observer

    if jobs and scheduler is not None:
        raise InputError("a cluster's workers decide how many runs go at once. Drop --jobs.")
    planned = plan_sweep(scenario, parse_overrides(settings), vary, seeds)
    folder = out or default_folder(planned.grid)
    outcomes = run_sweep(planned, folder, terminal_observer(), scheduler=scheduler, jobs=jobs)
    _print_sweep(planned.grid, outcomes, folder, None, as_json)
    if all(outcome.error for outcome in outcomes.values()):
        raise EtmpcError(f"every run failed; the first: {next(iter(outcomes.values())).error}")


def _print_sweep(
    grid: "Grid", outcomes: Mapping["Point", "Outcome"], folder: Path, page: Path | None, as_json: bool
) -> None:
    from ...report.sweep_folder import row_of
    from ...report.sweep_page import judge_sweep
    from ...report.table import print_json, print_rows

    if as_json:
        print_json({"folder": str(folder), "rows": [row_of(outcome, grid) for outcome in outcomes.values()]})
        return
    verdict = judge_sweep(grid, outcomes)
    rows = {"result": "\n".join([verdict.headline, *verdict.details]), "table": str(folder / "sweep.csv")}
    print_rows(f"{grid.name}, sweep", rows | {"report": str(page or folder / "report.html")})


COMMANDS = [report, sweep]

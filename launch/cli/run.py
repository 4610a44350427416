"""`etmpc run` and `etmpc solve`."""

from pathlib import Path

import click

from . import options


@click.command()
@options.scenario
@options.settings
@options.as_json
@click.option("--out", type=options.PATH, help="The run folder. Default: a new one under runs/.")
@click.option("--virtual-time", is_flag=True, help="Run in one process, as fast as it can.")
@click.option("--no-report", is_flag=True, help="Write no report.html.")
@click.option("--external-plant", is_flag=True, help="Start all but the plant, and wait for yours.")
@click.option("--controller", metavar="ADDRESS", help="Where the controller listens.")
@click.option("--monitor", metavar="ADDRESS", help="Where the monitor listens.")
@click.option("--keys", type=options.PATH, help="A folder from etmpc keygen.")
@click.option("--insecure", is_flag=True, help="Allow listening beyond loopback with no keys.")
def run(
    scenario: str,
    settings: tuple[str, ...],
    as_json: bool,
    out: Path | None,
    virtual_time: bool,
    no_report: bool,
    external_plant: bool,
    controller: str | None,
    monitor: str | None,
    keys: Path | None,
    insecure: bool,
) -> None:
    """Run the closed loop, and write a run folder."""
    from ...report.result import print_summary
    from ...report.table import print_json
    from ..run.running import run_setup
    from ..run.supervisor import Wiring
    from .terminal import terminal_observer

    setup = options.load(scenario, settings)
    wiring = Wiring(external_plant, controller, monitor, keys, insecure)
    result = run_setup(setup, out, terminal_observer(), virtual_time=virtual_time, report=not no_report, wiring=wiring)
    if as_json:
        print_json(result.summary)
    else:
        print_summary(result)


@click.command()
@options.scenario
@options.settings
@options.as_json
def solve(scenario: str, settings: tuple[str, ...], as_json: bool) -> None:
    """Make one plan from the initial state, with no delay."""
    from ...report.table import print_json, print_rows
    from ..api import solve_setup
    from .terminal import terminal_observer

    setup = options.load(scenario, settings)
    solution = solve_setup(setup, terminal_observer())
    if as_json:
        print_json(solution.as_json())
        return
    bounds = ", ".join(f"{name} {'none' if tau is None else format(tau, '.4g')}" for name, tau in solution.tau.items())
    rows = {
        "certified": "yes" if solution.certified else f"no: {solution.reason}",
        "cost": f"{solution.cost:.6g}" + f", but {solution.warning}" * bool(solution.warning),
        "segments": str(len(solution.eta)),
        "largest eta": f"{solution.eta.max():.3g}",
        "time between updates, s": bounds,
        "solver": f"{solution.solve_ms:.2f} ms, {solution.nlp_solves} NLP solves, {solution.iterations} iterations",
    }
    print_rows(setup.problem.name, rows)


COMMANDS = [run, solve]

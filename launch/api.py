"""`etmpc.solve` and `etmpc.run`."""

from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ..controller.solver.solution import Solution
from ..controller.solver.solver import Solver
from ..shared.scenario.setup import Setup
from .observer import Observer
from .scenarios import Where, load_scenario

if TYPE_CHECKING:
    from ..report.result import Run


def solve(scenario: Where, *, overrides: Mapping[str, Any] | None = None) -> Solution:
    """One update from `plant.initial_state` at time 0, with no delay.

    `scenario` is a file or an example's name, and `overrides` maps keys such as "trigger.mode" to values.
    """
    return solve_setup(load_scenario(scenario, overrides), Observer())


def solve_setup(setup: Setup, observer: Observer) -> Solution:
    return Solver(setup, 0, observer.progress, all_bounds=True).update(0, setup.scenario.plant.initial_state)


def run(
    scenario: Where,
    *,
    out: Where | None = None,
    virtual_time: bool = False,
    overrides: Mapping[str, Any] | None = None,
    report: bool = True,
) -> "Run":
    """Runs the closed loop and writes a run folder: `out`, or a new one under `runs`.

    With `report=False` the folder gets no report.html.
    """
    from .run.running import run_setup

    folder = None if out is None else Path(out)
    return run_setup(load_scenario(scenario, overrides), folder, Observer(), virtual_time=virtual_time, report=report)

"""A whole run: the folder, the loop in real or virtual time, and the results."""

import datetime
import time
from contextlib import suppress
from pathlib import Path

from ...controller.solver.solver import Solver
from ...report.result import Run, load_run, write_results
from ...shared.errors import EtmpcError
from ...shared.scenario.setup import Setup
from ..observer import Observer
from . import run_folder
from .supervisor import Wiring, supervise
from .virtual import VirtualLoop, open_logs

_LONG_RUN = 60.0  # s


def run_setup(
    setup: Setup,
    out: Path | None,
    observer: Observer,
    *,
    virtual_time: bool,
    report: bool = True,
    wiring: Wiring | None = None,
) -> Run:
    """However the loop ends, the folder gets its summary and trace."""
    wiring = wiring or Wiring()
    wiring.check(setup, virtual_time)
    run_folder.require_free(out)
    solver = Solver(setup, setup.scenario.budget_ns, observer.progress)
    folder = run_folder.create(setup, out, virtual_time=virtual_time)
    if not virtual_time and not wiring.external_plant and setup.scenario.duration > _LONG_RUN:
        wait = datetime.timedelta(seconds=round(setup.scenario.duration))
        observer.say(f"in real time this run takes {wait}; --virtual-time runs it at full speed")
    observer.started(setup, folder, None if wiring.external_plant else setup.scenario.duration)
    try:
        try:
            if virtual_time:
                _run_virtual(solver, folder, observer)
            else:
                del solver  # it is compiled now, and the controller's process makes its own
                supervise(setup, folder, observer, wiring)
        finally:
            observer.stopped()
    except BaseException:
        with suppress(EtmpcError):
            write_results(folder, report=report)
        observer.say(f"the run ended early; what it logged is in {folder}")
        raise
    return finish_folder(folder, observer, report=report)


def finish_folder(folder: Path, observer: Observer, *, report: bool) -> Run:
    """On a disk that has filled, the results are still returned."""
    try:
        return write_results(folder, report=report)
    except EtmpcError as error:
        run = load_run(folder)
        if not run.summary["cut_logs"]:
            raise
        observer.say(str(error))
        return run


def _run_virtual(solver: Solver, folder: Path, observer: Observer) -> None:
    due = 0.0

    def after_sample(t: int) -> None:
        nonlocal due
        if (now := time.monotonic()) >= due:
            due = now + 0.1
            observer.tick()

    with open_logs(solver.setup, folder, observer) as logs:
        VirtualLoop(solver, logs).run(after_sample)

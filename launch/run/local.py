"""`LocalClient`: the whole loop inside your own program."""

from collections.abc import Mapping
from contextlib import ExitStack
from pathlib import Path
from typing import Any

from ...controller.solver.solver import Solver
from ...plant_sim.client.endpoint import Outgoing
from ...plant_sim.client.session import Session
from ..client import Client
from ..estimator import sensors_of
from ..observer import Observer
from ..scenarios import Where, load_scenario
from . import run_folder
from .running import finish_folder
from .virtual import VirtualRoles, open_logs


class LocalClient(Client):
    """`Client` with no sockets: the controller and the monitor run in this process, in virtual time.

    `scenario` and `overrides` are as for `run`. With `out`, closing it leaves a whole run folder there.
    """

    def __init__(
        self, scenario: Where, *, overrides: Mapping[str, Any] | None = None, out: Where | None = None
    ) -> None:
        setup, observer, folder = load_scenario(scenario, overrides), Observer(), None if out is None else Path(out)
        run_folder.require_free(folder)
        solver = Solver(setup, setup.scenario.budget_ns, observer.progress)
        sensors_of(setup, observer.progress)  # so that a refusal leaves no folder
        if folder:
            folder = run_folder.create(setup, folder, virtual_time=True).absolute()
        self._begin(Session(_VirtualLink(solver, folder, observer)))


class _VirtualLink(VirtualRoles):
    """Time passes only when the caller's loop says so, and never past the next sample."""

    def __init__(self, solver: Solver, folder: Path | None, observer: Observer) -> None:
        with ExitStack() as stack:
            if folder:
                stack.callback(finish_folder, folder, observer, report=True)
            super().__init__(solver, stack.enter_context(open_logs(solver.setup, folder, observer)))
            self._resources = stack.pop_all()

    def clock(self) -> int:
        """There is no other clock, so none can vouch for a leap in time."""
        return self._now

    def take_in(self, t: int, applied: int) -> None:
        self.applied = applied
        self.pass_time(t)

    def look_ahead(self, t: int, applied: int) -> None:
        self.take_in(t, applied)

    def wait_until(self, t: int, applied: int) -> None:
        assert self.endpoint.sample
        self.take_in(min(t, self.endpoint.sample.t + self.endpoint.ready.sample_period), applied)

    def send(self, outgoing: Outgoing) -> None:
        self.send_from_plant(outgoing)

    def restart(self) -> None:
        self.endpoint, self.applied, self._now = self.endpoint.successor(), 0, 0
        self.greet()

    def close(self) -> None:
        with self._resources:
            if self.endpoint.sample:
                self.pass_time(self.endpoint.sample.t + self.endpoint.ready.sample_period)
            self.finish()

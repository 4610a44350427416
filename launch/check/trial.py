"""A scenario's first plan, made as a run makes it, and what can be measured from there."""

import math
import statistics
import time
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import casadi as ca
import numpy as np

from ...controller.codegen.build import Progress
from ...controller.solver.committed import committed_input
from ...controller.solver.solution import Array, Solution
from ...controller.solver.solver import NoPlanError, Solver
from ...shared.clock import to_ns, to_seconds
from ...shared.logs import discard
from ...shared.norms import length
from ...shared.protocol.wire import VERSION, Request
from ...shared.scenario.scenario import Network
from ...shared.scenario.setup import Setup
from ...shared.spline import Spline
from ..run.virtual import VirtualLoop
from .holding import Holding, applied_input, holding_of
from .rehearsal import Loop, fastest_periodic, rehearse

_FINE_MESH = 160  # segments
_MOST_SAMPLES = 2000  # that are simulated
_NEXT_TO_NONE = 1e-9  # of an estimate's error, which may not be 0
_FIRST_PLAN, _LOOP, _FINE_PLAN = 4.0, 4.0, 0.6  # the most seconds for each


@dataclass
class Spending:
    """The worst-case measured error, `at_s` into the plan, by source; and its growth until the next plan acts."""

    at_s: float
    noise: float
    disturbance: float
    discretisation: float
    delay: float


@dataclass
class Margin:
    """`range` is that of a two-sided bound. `room` is the distance at the start, and negative outside."""

    name: str
    backoff: float
    range: float | None
    room: float


class Trial:
    """`plan` is None if there is none. A solve is cut short after `time_limit` seconds, and a loop at `deadline`."""

    def __init__(
        self, setup: Setup, progress: Progress, time_limit: float = _FIRST_PLAN, deadline: float = math.inf
    ) -> None:
        self.setup, self._progress, self._time_limit, self._deadline = setup, progress, time_limit, deadline
        self._solver = Solver(setup, setup.scenario.budget_ns, progress, all_bounds=True)
        self.began = time.process_time()
        self._rehearsed = min(setup.scenario.duration, _MOST_SAMPLES * setup.scenario.plant.sample_period)
        self.plan: Solution | None = None
        try:
            self.plan = self._update(0, setup.scenario.plant.initial_state, None, time_limit)
            self.reason = self.plan.reason
        except NoPlanError as error:
            self.reason = str(error)
        self.certified = not self.reason
        self.verdict, self.caveat = self._solver.verdict, self._solver.caveat

    def varied(self, changes: Mapping[str, Any], time_limit: float, deadline: float = math.inf) -> "Trial":
        trial = Trial(self.setup.varied(changes), self._progress, time_limit, deadline)
        trial._rehearsed = self._rehearsed  # a shorter sample must not pass by ending sooner
        return trial

    @property
    def shortest_interval(self) -> float:
        """s1: no two updates can be closer."""
        return to_seconds(self.setup.scenario.timing.first_sample)

    @cached_property
    def solve_ms(self) -> tuple[float, float | None]:
        """Medians of three, in wall time: the first update, which starts cold, and the next, from the prediction."""
        assert self.plan
        if not self.certified or self.plan.solve_ms > 500:
            return self.plan.solve_ms, None
        t, first, later = to_ns(self.plan.least_interval), [], []
        y, acting = self.plan.state_at(self.plan.least_interval).tolist(), applied_input(self.plan)
        for _ in range(3 if self.plan.solve_ms < 100 else 1):
            self._solver.forget()
            first.append(self._update(0, self.setup.scenario.plant.initial_state, None).solve_ms)
            try:
                later.append(self._update(t, y, acting).solve_ms)
            except NoPlanError:
                continue
        return statistics.median(first), statistics.median(later) if later else None

    @cached_property
    def update_bytes(self) -> int:
        """Of the first request and its replies, on the wire."""
        sizes = []

        def log(record: Any) -> None:
            if isinstance(record, dict) and record.get("kind") in ("request", "plan", "prediction"):
                sizes.append(record["bytes"])

        scenario = self.setup.scenario
        ideal = {"latency_budget": scenario.network.latency_budget, "encoding": scenario.network.encoding}
        solver = Solver(self.setup, scenario.budget_ns, self._progress)
        one_sample = {"network": Network.model_validate(ideal), "duration": scenario.plant.sample_period}
        solver.setup = replace(self.setup, scenario=scenario.model_copy(update=one_sample))
        VirtualLoop(solver, {"controller": log, "plant": discard, "monitor": discard}).run()
        return sum(sizes)

    @cached_property
    def loop(self) -> Loop:
        """The start of the closed loop. It ends at the first plan that fails."""
        return self._rehearse({}, past_failures=False)

    @property
    def has_yardstick(self) -> bool:
        """Periodic control puts off an end equality for ever, so its cost is that of another task."""
        return not any(self.setup.problem.end_equalities)

    @cached_property
    def periodic(self) -> Loop:
        """The same, with an update as often as one can be made, certified or not."""
        changes = fastest_periodic(self.setup)
        if self.setup.varied(changes).scenario == self.setup.scenario and self.loop.finished:
            return self.loop
        return self._rehearse(changes, past_failures=True)

    def _rehearse(self, changes: dict[str, Any], past_failures: bool) -> Loop:
        limit = min(self._time_limit, self.setup.scenario.solver.time_limit or math.inf)
        setup = self.setup.varied(changes | {"duration": self._rehearsed, "solver.time_limit": limit})
        effort = _LOOP if self._deadline == math.inf else min(2 * _LOOP, self._deadline - time.process_time())
        return rehearse(setup, self._progress, effort=effort, past_failures=past_failures)

    def spending(self) -> Spending | None:
        """The tube is found again with nothing that pushes, then with no noise either. The rest is the mesh's."""
        plan, scenario = self.plan, self.setup.scenario
        if plan is None or not len(plan.tube):
            return None
        monitored = scenario.trigger.mode == "etc"
        at = (plan.tau["tube"] or 0.0) if monitored else plan.next_request
        lag = scenario.network.latency_budget + monitored * scenario.plant.sample_period
        # Periodic mode never caps the tube, and on a fine mesh the residual does not blur the differences.
        period = min(max(at + scenario.plant.sample_period, self.shortest_interval), scenario.solver.horizon)
        changes: dict[str, Any] = {"trigger.mode": "periodic", "trigger.period": period, "solver.tightening": "none"}
        changes |= self.setup.tuning.as_keys()
        changes |= dict.fromkeys(
            ["solver.segments", "solver.max_segments"], max(_FINE_MESH, len(plan.eta) - plan.first)
        )
        radii = []
        calm: dict[str, Any] = {
            "bounds.disturbance": 0,
            "bounds.parameters": {},
            "bounds.leeway": {},
            "plant.hold": False,
        }
        exact: dict[str, Any] = {"bounds.noise": 0}
        if sensing := self.setup.sensing:  # the estimate's error stands for the noise, whatever else changes
            changes["bounds.estimate"] = self.setup.noise_box if sensing.has_outputs else None
            exact = (
                {"bounds.estimate": [_NEXT_TO_NONE * r for r in self.setup.noise_box]} if sensing.has_outputs else exact
            )
            calm["estimator.drift"] = {}
        for removed in ({}, calm, exact):
            changes |= removed
            other = self.varied(changes, _FINE_PLAN).plan
            if other is None or not len(other.tube):
                return None
            radii.append(_radius(other, at))
        whole = _radius(plan, at)
        noise = min(max(radii[1] - radii[2], 0.0), whole)
        disturbance = min(max(radii[0] - radii[1], 0.0), whole - noise)
        delay = max(_radius(plan, at + lag) - whole, 0.0)
        # Noise counts twice: in the plan's start, and in the later sample.
        return Spending(at, noise + self.setup.noise, disturbance, whole - noise - disturbance, delay)

    def time_constants(self) -> list[float]:
        """Of the dynamics linearised at the start, the fastest first. An integrator has none."""
        setup = self.setup
        x = ca.SX.sym("x", len(setup.problem.states))
        rate = setup.problem.dynamics(ca.vertcat(x, *setup.fallback_input), self._context(0.0))
        jacobian = np.array(ca.Function("start", [x], [ca.jacobian(rate, x)])(setup.scenario.plant.initial_state))
        speeds = abs(np.linalg.eigvals(np.where(np.isfinite(jacobian).all(), jacobian, 0)))
        return sorted(1 / float(speed) for speed in speeds if speed * setup.scenario.solver.horizon > 1e-4)

    def margins(self) -> list[Margin]:
        if self.plan is None:
            return []
        problem, backoff = self.setup.problem, self.plan.backoff.max(axis=0).tolist()
        excesses, margins = iter(self.start_excesses()[0].tolist()), []
        for row, kept in zip(problem.affine, backoff, strict=False):
            names = [name for name, at in zip(row.names, (row.lower, row.upper), strict=True) if math.isfinite(at)]
            room = -max(next(excesses) for _ in names)
            margins.append(Margin(", ".join(names), kept, row.upper - row.lower if len(names) == 2 else None, room))
        general = zip(problem.general_names, backoff[len(problem.affine) :], excesses, strict=True)
        return margins + [Margin(name, kept, None, -excess) for name, kept, excess in general]

    def start_excesses(self) -> tuple[Array, Array]:
        """How far the start is beyond each side of each constraint, and the gradients of that in the state."""
        setup = self.setup
        x = ca.SX.sym("x", len(setup.problem.states))
        excesses = setup.problem.excesses(ca.vertcat(x, *setup.fallback_input), self._context(0.0))
        values, gradients = ca.Function("start", [x], [excesses, ca.jacobian(excesses, x)])(
            setup.scenario.plant.initial_state
        )
        return np.array(values).ravel(), np.array(gradients)

    @cached_property
    def holding(self) -> Holding | None:
        held = self.plan and self.certified and self.setup.problem.inputs
        return holding_of(self.setup, self.plan) if self.plan and held else None

    def within_noise(self) -> list[str]:
        """The constraints that the start keeps, but by less than a measurement can be wrong."""
        setup, p = self.setup, self.setup.scenario.trigger.norm
        dual = math.inf if p == 1 else 1 / (1 - 1 / p)
        found = []
        for name, excess, gradient in zip(self._side_names(), *self.start_excesses(), strict=True):
            doubt = np.abs(gradient) @ setup.noise_box + setup.noise_ball * length(gradient.tolist(), dual)
            found += [name] * bool(-2 * doubt < excess <= 0)  # the measurement may be off, and is known only to that
        return found

    def _side_names(self) -> list[str]:
        problem = self.setup.problem
        sides = (side for row in problem.affine for side in zip(row.names, (row.lower, row.upper), strict=True))
        return [*(name for name, at in sides if math.isfinite(at)), *problem.general_names]

    def _context(self, t: float) -> list[float]:
        return [t, *self.setup.signals.piece(t)[0]]

    def _update(self, t: int, y: list[float], acting: Spline | None, time_limit: float = math.inf) -> Solution:
        setup = self.setup
        request = Request(v=VERSION, run=0, model="", t=t, y=y, input=acting, fallback=setup.fallback_input)
        limit = min(time_limit, setup.scenario.solver.time_limit or math.inf)
        return self._solver.update(t, y, committed_input(request, setup.scenario.budget_ns), limit)


def _radius(plan: Solution, t: float) -> float:
    """The tube's, or its last if it ends sooner."""
    return plan.tube_at(min(t, float(plan.tube_mesh[-1])))

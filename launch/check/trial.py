"""A scenario's first plan, made as a run makes it, and what can be measured from there."""

import math
import statistics
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import casadi as ca
import numpy as np

from ...controller.codegen.build import Progress
from ...controller.role import committed_input
from ...controller.solver.binding import Verdict
from ...controller.solver.solution import Array, Solution
from ...controller.solver.solver import NoPlanError, Solver
from ...plant_sim.simulator.evaluator import Evaluator
from ...plant_sim.simulator.integrator import Integrator
from ...shared.clock import first_sample_after, to_ns, to_seconds
from ...shared.errors import EtmpcError
from ...shared.logs import discard
from ...shared.norms import length
from ...shared.protocol.wire import VERSION, Request
from ...shared.scenario.scenario import Network
from ...shared.scenario.setup import Setup
from ...shared.spline import Spline, horner
from ..run.virtual import VirtualLoop

_FINE_MESH = 160  # segments
_MOST_SAMPLES = 2000  # that are simulated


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


@dataclass
class Holding:
    """Of holding each sample's mean input: the most that it changes dx/dt, and how far it moves the state."""

    disturbance: float
    drift: float


@dataclass
class Rehearsal:
    """The start of the closed loop, in virtual time. It ends at the first plan that fails, and says why."""

    seconds: float
    updates: int
    uncertified_s: float
    reason: str


class Trial:
    """`plan` is None if there is none. A solve that takes over `time_limit` seconds is cut short."""

    def __init__(self, setup: Setup, progress: Progress, time_limit: float = math.inf) -> None:
        self.setup, self._progress, self._time_limit = setup, progress, time_limit
        self._solver = Solver(setup, setup.scenario.budget_ns, progress, all_bounds=True)
        self._rehearsed = min(setup.scenario.duration, _MOST_SAMPLES * setup.scenario.plant.sample_period)
        self.plan: Solution | None = None
        try:
            self.plan = self._update(0, setup.scenario.plant.initial_state, None, time_limit)
            self.reason = self.plan.reason
        except NoPlanError as error:
            self.reason = str(error)
        self.certified = not self.reason
        self.verdict, self.caveat = self._solver.verdict, self._solver.caveat
        self.later_verdict = Verdict.CERTIFIED
        """Of the plan that ended the rehearsal."""

    def varied(self, changes: Mapping[str, Any], time_limit: float = math.inf) -> "Trial":
        trial = Trial(self.setup.varied(changes), self._progress, time_limit)
        trial._rehearsed = self._rehearsed  # a shorter sample must not pass by ending sooner
        return trial

    @property
    def shortest_interval(self) -> float:
        """s1: no two updates can be closer."""
        return to_seconds(first_sample_after(self.setup.scenario.budget_ns, self.setup.scenario.sample_ns))

    @cached_property
    def solve_ms(self) -> tuple[float, float | None]:
        """Medians of three, in wall time: the first update, which starts cold, and the next, from the prediction."""
        assert self.plan
        if not self.certified:
            return self.plan.solve_ms, None
        t, first, later = to_ns(self.plan.least_interval), [], []
        y, acting = self.plan.state_at(self.plan.least_interval).tolist(), self._input(self.plan)
        for _ in range(3 if self.plan.solve_ms < 500 else 1):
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
    def rehearsal(self) -> Rehearsal:
        scenario = self.setup.scenario
        result = Rehearsal(self._rehearsed, 0, 0.0, "")

        reached = 0

        def log(record: Any) -> None:
            if isinstance(record, dict) and record["event"] in ("plan", "no plan"):
                result.updates += 1
                if record["reason"] and not result.reason:
                    result.seconds, result.reason = to_seconds(record["t"]), record["reason"]
                    self.later_verdict = solver.verdict

        def after_sample(t: int) -> None:
            nonlocal reached
            reached = t
            if result.reason:
                raise EtmpcError(result.reason)

        limit = min(self._time_limit, scenario.solver.time_limit or math.inf)
        setup = self.setup.varied({"duration": result.seconds, "solver.time_limit": limit})
        solver = Solver(setup, scenario.budget_ns, self._progress)
        loop = VirtualLoop(solver, {"controller": log, "plant": discard, "monitor": discard})
        try:
            loop.run(after_sample)
        except EtmpcError as error:
            if not result.reason:
                result.seconds, result.reason = to_seconds(reached), str(error)
        result.uncertified_s = to_seconds(loop.endpoint.uncertified)
        return result

    def spending(self) -> Spending | None:
        """The tube is found again with no disturbance, then with no noise either. What is left is the mesh's part."""
        plan, scenario = self.plan, self.setup.scenario
        if plan is None or not len(plan.tube):
            return None
        monitored = scenario.trigger.mode == "etc"
        at = (plan.tau["tube"] or 0.0) if monitored else plan.next_request
        lag = scenario.network.latency_budget + monitored * scenario.plant.sample_period
        # Periodic mode never caps the tube, and on a fine mesh the residual does not blur the differences.
        period = min(max(at + scenario.plant.sample_period, self.shortest_interval), scenario.solver.horizon)
        changes: dict[str, Any] = {"trigger.mode": "periodic", "trigger.period": period, "solver.tightening": "none"}
        changes |= dict.fromkeys(
            ["solver.segments", "solver.max_segments"], max(_FINE_MESH, len(plan.eta) - plan.first)
        )
        radii = []
        for removed in ({}, {"bounds.disturbance": 0}, {"bounds.noise": 0}):
            changes |= removed
            other = self.varied(changes, time_limit=2.0).plan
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
        """From the takeover to the earliest next one. The drift is in the trigger's norm."""
        plan, setup = self.plan, self.setup
        if plan is None or not self.certified or not setup.problem.inputs:
            return None
        try:
            return self._hold(plan)
        except EtmpcError:  # with no feedback, the held input drives the state out of the model's domain
            return Holding(math.inf, math.inf)

    def _hold(self, plan: Solution) -> Holding:
        setup = self.setup
        problem, period, inputs = setup.problem, setup.scenario.plant.sample_period, self._input(plan)
        z, context = ca.SX.sym("z", problem.dynamics.size1_in(0)), ca.SX.sym("c", problem.dynamics.size1_in(1))
        rate = Evaluator([z, context], [problem.dynamics(z, context)])
        takeover, calm = inputs.mesh[0], [0.0] * len(problem.states)
        smooth, held = (Integrator(problem, plan.state_at(takeover).tolist()) for _ in range(2))
        result = Holding(0.0, 0.0)
        for sample in range(min(round(plan.least_interval / period), _MOST_SAMPLES)):
            start = takeover + sample * period
            spans = list(inputs.pieces(start, min(start + period, inputs.mesh[-1])))
            pieces = [(a, b - a, inputs.stretched(k, a, b)) for k, a, b in spans]
            areas = [[h * sum(c / (j + 1) for j, c in enumerate(p)) for p in piece] for _, h, piece in pieces]
            mean = (np.sum(areas, axis=0) / sum(h for _, h, _ in pieces)).tolist() if pieces else []
            for a, h, piece in pieces:
                now = self._context(a)
                steady = np.array(rate([*smooth.x, *mean, *now]))
                for s in (0.0, 0.5, 1.0):
                    change = steady - rate([*smooth.x, *(horner(p, s) for p in piece), *now])
                    result.disturbance = max(result.disturbance, length(change.tolist(), setup.scenario.trigger.norm))
                slopes = setup.signals.piece(a)[1]
                smooth.advance(h, piece, calm, now, slopes)
                held.advance(h, [[u] for u in mean], calm, now, slopes)
            result.drift = max(result.drift, setup.norm.distance(smooth.x, held.x))
        return result

    def _context(self, t: float) -> list[float]:
        return [t, *self.setup.signals.piece(t)[0]]

    def _input(self, plan: Solution) -> Spline:
        return Spline(0, plan.mesh[plan.first :].tolist(), plan.input[plan.first :].tolist())

    def _update(self, t: int, y: list[float], acting: Spline | None, time_limit: float = math.inf) -> Solution:
        setup = self.setup
        request = Request(v=VERSION, run=0, model="", t=t, y=y, input=acting, fallback=setup.fallback_input)
        limit = min(time_limit, setup.scenario.solver.time_limit or math.inf)
        return self._solver.update(t, y, committed_input(request, setup.scenario.budget_ns), limit)


def _radius(plan: Solution, t: float) -> float:
    """The tube's, or its last if it ends sooner."""
    return plan.tube_at(min(t, float(plan.tube_mesh[-1])))

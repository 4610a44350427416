"""The controller's logic: it answers a request with a plan and a prediction. No I/O."""

import math
import time
import zlib
from contextlib import suppress
from itertools import pairwise
from typing import Any, NamedTuple

import msgspec
import numpy as np
from msgspec import UNSET

from ..shared.clock import CLOCK_READING, DRIFT, SECOND, to_ns, to_seconds
from ..shared.logs import Log
from ..shared.model.usage import guarded_parameters
from ..shared.protocol.compact import Packed, Reads, pack_replies
from ..shared.protocol.live import Values
from ..shared.protocol.packing import OutOfRange
from ..shared.protocol.wire import (
    VERSION,
    BadMessage,
    Plan,
    Prediction,
    Ready,
    Request,
    Trigger,
    check_law,
    check_sample,
    encode,
)
from ..shared.records import NoPlan, PlanMade
from ..shared.scenario.signals import Points
from ..shared.spline import Spline
from .rounding import input_steps, round_plan
from .solver.committed import Committed, committed_input, committed_law
from .solver.solution import Solution
from .solver.solver import NoPlanError, Solver

_NOT_PLANT_TIME = "the time is a clock's reading, long past every parameter's schedule. Count it from the first sample."
_OTHER_ESTIMATOR = (
    "the plant does not run this scenario's estimator, so its measurements' error is not the one that plans allow for. "
    "Give etmpc.Client the controller's scenario."
)


class _Update(NamedTuple):
    request: Request
    live: Values
    waited: int
    solve_ms: float
    outcome: Solution | NoPlanError


class Replies(NamedTuple):
    plan: Plan | Packed
    prediction: Prediction | Packed
    next_request: int


class Controller:
    """Plan ids count up from `first_plan`. In real time an update has a time limit by default."""

    def __init__(self, solver: Solver, log: Log, first_plan: int, real_time: bool) -> None:
        self._solver, self._log = solver, log
        self._next_plan, self._first_plan = first_plan, first_plan
        self._run: int | None = None
        self._reason, self._warned_of_cost = "", False
        self._unlogged: _Update | None = None
        setup = solver.setup
        scenario, inputs, network = setup.scenario, setup.problem.inputs, setup.scenario.network
        self._real_time, self._most_pieces = real_time, solver.most_pieces
        self._settled = dict(zip(setup.problem.parameters, map(_settled, setup.signals.points), strict=True))
        leeways = zip(setup.leeway_absolute, setup.leeway_relative, strict=True)
        self._leeway = dict(zip(setup.problem.parameters, leeways, strict=True))
        self._is_scheduled = any(len(points) > 1 for points in setup.signals.points)
        self._flight = 2 * (network.delay + network.jitter)
        self._trigger: dict[str, Any] = {
            "threshold": setup.threshold,
            "norm": scenario.trigger.norm,
            "weights": setup.weights,
            "noise": setup.noise,
        }
        ready = Ready(
            v=VERSION,
            run=0,
            model=setup.problem.identity,
            t=0,
            mode=scenario.trigger.mode,
            sample_period=scenario.sample_ns,
            latency_budget=scenario.budget_ns,
            retry=max(scenario.budget_ns // 3, to_ns(self._flight - network.jitter) + 1),
            states=[state.name for state in setup.problem.states],
            inputs=[u.name for u in inputs],
            input_lower=[u.lower for u in inputs],
            input_upper=[u.upper for u in inputs],
            fallback=setup.fallback_input,
            periods=setup.problem.periods if any(setup.problem.periods) else UNSET,
            parameters=list(setup.problem.parameters),
            guarded=guarded_parameters(setup.problem),
            trigger=Trigger(**self._trigger) if network.encoding == "compact" else UNSET,
            allowed=setup.sensing.allowed if setup.sensing else UNSET,
            estimator=setup.sensing.identity(setup.sensing.allowed) if setup.sensing else UNSET,
            feedback=scenario.feedback.enabled or UNSET,
        )
        self._input_steps = input_steps(setup) if ready.trigger else []
        self.ready = msgspec.structs.replace(ready, config=1 + zlib.crc32(encode(ready)))

    def warm_up(self) -> None:
        """Touches the code and the memory that the first update needs, and leaves no state behind."""
        setup = self._solver.setup
        ready = self.ready
        request = Request(
            v=VERSION,
            run=0,
            model=ready.model,
            t=0,
            y=setup.scenario.plant.initial_state,
            input=None,
            fallback=ready.fallback,
        )
        with suppress(NoPlanError):  # the first request will say so
            solution = self._solver.update(0, request.y, committed_input(request, ready.latency_budget))
            self._compacted(*self._replies(request, {}, solution), solution, Reads.PLANT)
        self._solver.forget()

    def forget(self, run: int) -> None:
        """That run's next update starts cold."""
        if run == self._run:
            self._run = None

    def check(self, request: Request) -> None:
        check_sample(request, self.ready, self._solver.input_coefficients)
        if request.input and len(request.input.mesh) > self._most_pieces:
            raise BadMessage("wrong size", "input.mesh")
        if request.law and self.ready.feedback:
            check_law(request.law, request.t, self.ready)
            committed, _ = self._committed(request)
            longest = max(len(p) for segment in request.law.state.coefficients for p in segment)
            if len(committed.mesh) > self._most_pieces or longest > self._solver.input_coefficients + 1:
                raise BadMessage("wrong size", "law")

    def _committed(self, request: Request) -> tuple[Spline, Committed | bool]:
        committed = committed_input(request, self.ready.latency_budget)
        if request.law and self.ready.feedback and self.ready.latency_budget:
            return committed_law(request.law, committed)
        return committed, request.law is not UNSET

    def answer(self, request: Request, live: Values, reads: Reads, waited: int) -> Replies | None:
        """`waited` is the request's time in the queue, in ns. Call `log_answer` once the replies are on their way."""
        if request.run != self._run:
            self._solver.forget()
            self._run = request.run
        self._solver.round_inputs([step * (Reads.PLANT in reads) for step in self._input_steps])
        started = time.perf_counter()
        outcome: Solution | NoPlanError
        try:
            committed, feedback = self._committed(request)
            outcome = self._solver.update(request.t, request.y, committed, self._time_limit(waited), live, feedback)
            if request.t >= CLOCK_READING and self._is_scheduled:
                outcome.certified, outcome.reason = False, _NOT_PLANT_TIME
            if request.estimator != self.ready.estimator:
                outcome.certified, outcome.reason = False, _OTHER_ESTIMATOR
        except NoPlanError as error:
            outcome = error
        self._unlogged = _Update(request, live, waited, (time.perf_counter() - started) * 1e3, outcome)
        if isinstance(outcome, NoPlanError):
            return None
        replies = self._compacted(*self._replies(request, live, outcome), outcome, reads)
        self._next_plan += 1
        return replies

    def log_answer(self) -> None:
        assert self._unlogged
        record = self._record(self._unlogged)
        if self._unlogged.live:
            record["parameters"] = self._unlogged.live
        if record["reason"] and not self._reason:
            record["warning"] = f"at {to_seconds(record['t']):g} s, not certified: {record['reason']}"
        elif record.get("cost_warning") and not self._warned_of_cost:
            record["warning"] = f"at {to_seconds(record['t']):g} s, {record.get('cost_warning')}"
            self._warned_of_cost = True
        self._reason = record["reason"]
        self._log(record)

    def _record(self, update: _Update) -> PlanMade | NoPlan:
        request, outcome, queue_ms = update.request, update.outcome, update.waited / 1e6
        if isinstance(outcome, NoPlanError):
            return NoPlan(
                event="no plan", run=request.run, t=request.t, y=request.y, queue_ms=queue_ms, reason=str(outcome)
            )
        record = PlanMade(
            event="plan",
            run=request.run,
            t=request.t,
            y=request.y,
            queue_ms=queue_ms,
            solve_ms=update.solve_ms,
            certified=outcome.certified,
            reason=outcome.reason,
            cost=outcome.cost,
            tau=outcome.tau,
            next_request=outcome.next_request,
            least_interval=outcome.least_interval,
            nlp_solves=outcome.nlp_solves,
            iterations=outcome.iterations,
            cut_short=outcome.cut_short,
            plan=self._next_plan - 1,
            segments=len(outcome.eta) - outcome.first,
        )
        if outcome.warning:
            record["cost_warning"] = outcome.warning
        if self._solver.caveat:
            record["caveat"] = self._solver.caveat
        if record["plan"] == self._first_plan:
            record["detail"] = {key: np.asarray(getattr(outcome, key)).tolist() for key in _DETAILED}
        return record

    def _time_limit(self, waited: int) -> float:
        """By default, most of what the latency budget leaves: the last iteration and the reply need the rest."""
        limit = self._solver.setup.scenario.solver.time_limit
        if limit is not None:
            return limit
        left = 0.8 * (to_seconds(self.ready.latency_budget) - self._flight) - to_seconds(waited)
        return left if self._real_time and left > 0 else math.inf  # a plan that must be late may as well be good

    def _covers(self, t: int, live: Values) -> dict[str, tuple[float, float]]:
        """The live values for which a plan stands: within the leeway of its own, and none if its schedule varied."""
        constant = {name: value for name, (since, value) in self._settled.items() if since <= to_seconds(t)}
        covered = {}
        for name, value in (constant | live).items():
            absolute, relative = self._leeway[name]
            covered[name] = (value - absolute - relative * abs(value), value + absolute + relative * abs(value))
        return covered

    def _replies(self, request: Request, live: Values, solution: Solution) -> tuple[Plan, Prediction]:
        t, mesh, first = request.t, solution.mesh.tolist(), solution.first
        tube = Spline(t, solution.tube_mesh.tolist(), solution.tube[:, None].tolist()) if len(solution.tube) else None
        timing = self._solver.setup.scenario.timing
        period, budget = timing.sample_period, timing.latency_budget
        next_request = t + period * round(solution.next_request * SECOND / period)
        common: dict[str, Any] = self._trigger | {
            "v": VERSION,
            "run": request.run,
            "model": request.model,
            "t": t,
            "plan": self._next_plan,
            "takeover": t + budget,
            "next_request": next_request,
            "least_interval": period * round(solution.least_interval * SECOND / period),
            "certified": solution.certified,
            "reason": solution.reason,
            "state": Spline(t, mesh, solution.state.tolist()),
            "tube": tube,
            "covers": self._covers(t, live) or UNSET,
        }
        monitored = self.ready.mode == "etc"
        reach = min(max(tube.end if tube else 0, next_request + budget), next_request + budget + timing.slack)
        plan = Plan(
            **common,
            input=Spline(t, mesh[first:], solution.input[first:].tolist()),
            valid_until=t + timing.first_judged if monitored else reach,
            ack_window=timing.window if monitored else 0,
            hold=(timing.slack, DRIFT) if self._solver.setup.scenario.plant.hold else UNSET,
        )
        if len(solution.gains):  # its tube needs no monitor
            gains = solution.gains.reshape(len(solution.gains), -1, 1).tolist()
            plan.gains = Spline(t, [mesh[first], *solution.gain_mesh[1:-1].tolist(), mesh[-1]], gains)
            plan.valid_until, plan.ack_window = tube.end if tube else t, 0
            plan.sampling = UNSET if plan.hold else (timing.slack, DRIFT)
        return plan, Prediction(**common)

    def _compacted(self, plan: Plan, prediction: Prediction, solution: Solution, reads: Reads) -> Replies:
        """For those who read that encoding, and if it can hold the plan."""
        ready, plain = self.ready, Replies(plan, prediction, plan.next_request)
        if not (reads and ready.trigger):
            return plain
        try:
            rounded = round_plan(solution, ready.trigger, ready.mode, ready.timing)
            plan.least_interval = prediction.least_interval = min(plan.least_interval, to_ns(solution.least_interval))
            for_plant, for_monitor = pack_replies(plan, rounded, ready, reads)
        except OutOfRange:
            return plain
        return Replies(
            for_plant if Reads.PLANT in reads else plan,
            for_monitor if Reads.MONITOR in reads else prediction,
            plan.next_request,
        )


_DETAILED = ["first", "mesh", "state", "input", "eta", "backoff", "tube_mesh", "tube"]


def _settled(points: Points) -> tuple[float, float]:
    """From when a schedule keeps its last value, and that value."""
    last = points[-1][1]
    changes = [after for (_, value), (after, _) in pairwise(points) if value != last]
    return max(changes, default=-math.inf), last

"""The controller's logic: it answers a request with a plan and a prediction. No I/O."""

import math
import time
from contextlib import suppress
from typing import Any

import numpy as np

from ..shared.clock import SECOND, first_sample_after, to_ns, to_seconds
from ..shared.logs import Log
from ..shared.protocol.wire import VERSION, BadMessage, Plan, Prediction, Ready, Request, check_sample
from ..shared.spline import Spline
from .solver.solution import Solution
from .solver.solver import NoPlanError, Solver


class Controller:
    """Plan ids count up from `first_plan`. In real time an update has a time limit by default."""

    def __init__(self, solver: Solver, log: Log, first_plan: int, real_time: bool) -> None:
        self._solver, self._log = solver, log
        self._next_plan, self._first_plan = first_plan, first_plan
        self._run: int | None = None
        self._reason = ""
        self._record: dict[str, Any] = {}
        setup = solver.setup
        scenario, inputs, network = setup.scenario, setup.problem.inputs, setup.scenario.network
        self._real_time, self._most_pieces = real_time, solver.most_pieces
        self._flight = 2 * (network.delay + network.jitter)
        self._trigger: dict[str, Any] = {
            "threshold": scenario.trigger.threshold,
            "norm": scenario.trigger.norm,
            "weights": setup.weights,
            "noise": setup.noise,
        }
        self.ready = Ready(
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
        )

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
            self._replies(request, self._solver.update(0, request.y, committed_input(request, ready.latency_budget)))
        self._solver.forget()

    def forget(self, run: int) -> None:
        """That run's next update starts cold."""
        if run == self._run:
            self._run = None

    def check(self, request: Request) -> None:
        check_sample(request, self.ready, self._solver.input_coefficients)
        if request.input and len(request.input.mesh) > self._most_pieces:
            raise BadMessage("wrong size")

    def answer(self, request: Request, waited: int) -> tuple[Plan, Prediction] | None:
        """`waited` is the request's time in the queue, in ns. Call `log_answer` once the replies are on their way."""
        if request.run != self._run:
            self._solver.forget()
            self._run = request.run
        started = time.perf_counter()
        self._record = {
            "event": "plan",
            "run": request.run,
            "t": request.t,
            "y": request.y,
            "queue_ms": waited / 1e6,
        }
        try:
            committed = committed_input(request, self.ready.latency_budget)
            solution = self._solver.update(request.t, request.y, committed, self._time_limit(waited))
        except NoPlanError as error:
            self._record |= {"event": "no plan", "reason": str(error)}
            return None
        self._record |= {"solve_ms": (time.perf_counter() - started) * 1e3, "solution": solution}
        replies = self._replies(request, solution)
        self._next_plan += 1
        return replies

    def log_answer(self) -> None:
        record = self._record
        if solution := record.pop("solution", None):
            record |= {key: getattr(solution, key) for key in _LOGGED}
            record |= {"plan": self._next_plan - 1, "segments": len(solution.eta) - solution.first}
            if self._next_plan - 1 == self._first_plan:
                record["detail"] = {key: np.asarray(getattr(solution, key)).tolist() for key in _DETAILED}
        if record["reason"] and not self._reason:
            record["warning"] = f"at {to_seconds(record['t']):g} s, not certified: {record['reason']}"
        self._reason = record["reason"]
        self._log(record)

    def _time_limit(self, waited: int) -> float:
        """By default, most of what the latency budget leaves: the last iteration and the reply need the rest."""
        limit = self._solver.setup.scenario.solver.time_limit
        if limit is not None:
            return limit
        left = 0.8 * (to_seconds(self.ready.latency_budget) - self._flight) - to_seconds(waited)
        return left if self._real_time and left > 0 else math.inf  # a plan that must be late may as well be good

    def _replies(self, request: Request, solution: Solution) -> tuple[Plan, Prediction]:
        t, mesh, first = request.t, solution.mesh.tolist(), solution.first
        tube = Spline(t, solution.tube_mesh.tolist(), solution.tube[:, None].tolist()) if len(solution.tube) else None
        period, budget = self.ready.sample_period, self.ready.latency_budget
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
        }
        monitored = self.ready.mode == "etc"
        plan = Plan(
            **common,
            input=Spline(t, mesh[first:], solution.input[first:].tolist()),
            valid_until=budget + (t + first_sample_after(budget, period) if monitored else next_request),
            ack_window=period + budget if monitored else 0,
        )
        return plan, Prediction(**common)


_LOGGED = [
    "certified",
    "reason",
    "cost",
    "tau",
    "next_request",
    "least_interval",
    "nlp_solves",
    "iterations",
    "cut_short",
]
_DETAILED = ["first", "mesh", "state", "input", "eta", "backoff", "tube_mesh", "tube"]


def committed_input(request: Request, delay: int) -> Spline:
    """The input from the measurement to the takeover, with its origin at the measurement."""
    mesh, pieces, span = [0.0], [], to_seconds(delay)
    if (acting := request.input) is not None:
        start = acting.since_origin(request.t)
        for k, a, b in acting.pieces(start, min(start + span, acting.mesh[-1])):
            if b - start - mesh[-1] > 1e-10:
                mesh.append(b - start)
                pieces.append(acting.stretched(k, a, b))
    if span - mesh[-1] > 1e-10:
        mesh.append(span)
        pieces.append([[value] for value in request.fallback])
    return Spline(request.t, mesh, pieces)

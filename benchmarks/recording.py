"""The requests that the controller gets in closed loop, and our solver's replay of them."""

import time
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from itertools import count
from pathlib import Path
from typing import Any

from etmpc.controller.solver.solution import Solution
from etmpc.controller.solver.solver import Solver
from etmpc.launch.run.virtual import VirtualLoop
from etmpc.launch.scenarios import load_scenario
from etmpc.shared.logs import Log, discard
from etmpc.shared.scenario.setup import Setup
from etmpc.shared.spline import Spline

NO_LOGS: dict[str, Log] = dict.fromkeys(("controller", "monitor", "plant"), discard)
PLANTS = {path.parent.name: path for path in sorted(Path(__file__).parent.glob("plants/*/scenario.toml"))}


@dataclass(frozen=True)
class Request:
    t: int
    y: list[float]
    committed: Spline | None
    warm: bool
    """False for the first of a run."""


def quiet(what: str, done: int, total: int) -> None:
    """Takes a build's progress."""


def load(name: str, overrides: Mapping[str, Any]) -> Setup:
    """A benchmark plant, or else an example."""
    return load_scenario(PLANTS.get(name, name), overrides)


def make_solver(example: str, overrides: Mapping[str, Any]) -> Solver:
    setup = load(example, overrides)
    return Solver(setup, setup.scenario.budget_ns, quiet)


class _Recorder(Solver):
    def __init__(self, setup: Setup) -> None:
        super().__init__(setup, setup.scenario.budget_ns, quiet)
        self.requests: list[Request] = []

    def update(self, t: int, y: Any, committed: Spline | None = None, *rest: Any, **named: Any) -> Solution:
        self.requests.append(Request(t, list(y), committed, warm=bool(self.requests)))
        return super().update(t, y, committed, *rest, **named)


def record(example: str, overrides: Mapping[str, Any], warm: int) -> list[Request]:
    """Whole virtual-time runs, with seeds 0, 1, ..., until they hold at least `warm` warm requests."""
    requests: list[Request] = []
    recorder = _Recorder(load(example, overrides))
    for seed in count():
        # The seed is the simulator's alone, so one solver serves every run.
        recorder.setup, recorder.requests = recorder.setup.varied({"seed": seed}), []
        VirtualLoop(recorder, NO_LOGS).run()
        requests += recorder.requests
        if len(requests) - (seed + 1) >= warm or seed >= warm:
            break
    return requests


def replay(solver: Solver, requests: list[Request]) -> Iterator[tuple[Solution, float]]:
    """Each solution, and the seconds that its whole update took as Python sees it."""
    for request in requests:
        if not request.warm:
            solver.forget()
        started = time.perf_counter()
        solution = solver.update(request.t, request.y, request.committed)
        yield solution, time.perf_counter() - started

"""How an iteration's time and the solver's memory grow with the mesh."""

import math

import numpy as np

from etmpc.controller.solver import Solver

from .machine import allocated_mb
from .recording import Request, make_solver, quiet, record, replay
from .results import Row

_SQP_PHASES = ("linearise", "QP", "line search")
_MODE = {"trigger.mode": "stc"}


def _iteration_seconds(example: str, segments: int, requests: list[Request], repeats: int) -> float:
    """The median over warm requests, with refinement off."""
    mesh = {"solver.segments": segments, "solver.max_segments": segments, "solver.tolerance": math.inf}
    solver = make_solver(example, _MODE | mesh)
    times = [
        [sum(solver.profile()[phase] for phase in _SQP_PHASES) / s.iterations for s, _ in replay(solver, requests)]
        for _ in range(repeats + 1)
    ]
    return float(np.median(np.min(times, axis=0)[[request.warm for request in requests]]))


def _memory_mb(solver: Solver, segments: int) -> float:
    """What creating another allocates, now that `solver` has borne what is allocated only once."""
    setup = solver.setup.varied({"solver.max_segments": segments})
    before = allocated_mb()
    _kept = Solver(setup, setup.scenario.budget_ns, quiet)
    return allocated_mb() - before


def scaling(example: str, repeats: int) -> list[Row]:
    requests = record(example, _MODE, 1)[:30]
    short, long = (_iteration_seconds(example, segments, requests, repeats) for segments in (20, 200))
    solver = make_solver(example, {"solver.max_segments": 20})
    small, large, huge = (_memory_mb(solver, segments) for segments in (20, 200, 1000))
    return [
        Row(
            f"time per iteration, 20 to 200 segments ({example})",
            f"{long / short:.1f} times ({short * 1e3:.3g} to {long * 1e3:.3g} ms)",
            "at most 12 times",
            long <= 12 * short,
        ),
        Row(
            f"memory at 20, 200 and 1000 segments ({example})",
            f"{small:.3g}, {large:.3g} and {huge:.3g} MB",
            "linear, within 20%",
            large <= 12 * small and huge <= 6 * large,
        ),
    ]

"""How an iteration's time and the solver's memory grow with the mesh."""

import math

import numpy as np

from etmpc.controller.solver.solver import Solver

from .machine import allocated_mb
from .recording import Request, make_solver, quiet, record, replay
from .results import Row

_SQP_PHASES = ("linearise", "QP", "line search")
_MODE = {"trigger.mode": "stc"}


def _iteration_seconds(example: str, sizes: list[int], requests: list[Request], repeats: int) -> list[float]:
    """For each mesh size, the median over warm requests, with refinement off. The sizes take turns."""

    def each(solver: Solver) -> list[float]:
        return [sum(solver.profile()[name] for name in _SQP_PHASES) / s.iterations for s, _ in replay(solver, requests)]

    meshes = [{"solver.segments": n, "solver.max_segments": n, "solver.tolerance": math.inf} for n in sizes]
    solvers = [make_solver(example, _MODE | mesh) for mesh in meshes]
    least = np.min([list(map(each, solvers)) for _ in range(2 * repeats)], axis=0)
    return [float(np.median(times[[request.warm for request in requests]])) for times in least]


def _memory_mb(solver: Solver, segments: int) -> float:
    """What creating another allocates, now that `solver` has borne what is allocated only once."""
    setup = solver.setup.varied({"solver.max_segments": segments})
    before = allocated_mb()
    _kept = Solver(setup, setup.scenario.budget_ns, quiet)
    return allocated_mb() - before


def scaling(example: str, repeats: int) -> list[Row]:
    requests = record(example, _MODE, 1)[:30]
    short, long = _iteration_seconds(example, [20, 200], requests, repeats)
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

"""How an iteration's time and the solver's memory grow with the mesh, and with the plant."""

import math
import tempfile
from pathlib import Path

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
    small, large, huge = (_memory_mb(solver, segments) for segments in (20, 60, 100))
    bend = (huge - large) / (large - small)
    return [
        Row(
            f"time per iteration, 20 to 200 segments ({example})",
            f"{long / short:.1f} times ({short * 1e3:.3g} to {long * 1e3:.3g} ms)",
            "at most 12 times",
            long <= 12 * short,
        ),
        Row(
            f"memory at 20, 60 and 100 segments ({example})",
            f"{small:.3g}, {large:.3g} and {huge:.3g} MB",
            "linear, within 20%",
            0.8 <= bend <= 1.2,
        ),
    ]


_MASSES = """
import casadi as ca
from etmpc import Model
model = Model("masses")
q, v = ([model.state(f"{{kind}}{{i}}") for i in range({count})] for kind in "qv")
u = model.input("u", min=-2, max=2)
stretches = [b - a for a, b in zip([0, *q], q)]
pulls = [d + 0.5 * d**3 for d in stretches] + [u]
rates = v + [after - before - speed for before, after, speed in zip(pulls, pulls[1:], v)]
model.dynamics({{state.name(): rate for state, rate in zip(q + v, rates)}})
model.minimize(running=(q[-1] - 0.5) ** 2 + ca.sumsqr(ca.vertcat(*v)) + 0.1 * u**2)
"""


def _of_states(states: int, repeats: int) -> tuple[float, float]:
    """The median seconds of a warm update, and the megabytes, for a row of masses on a fixed mesh."""
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "model.py").write_text(_MASSES.format(count=states // 2))
        Path(folder, "scenario.toml").write_text(
            f'model = "model.py"\nduration = 2\nplant.initial_state = {[0] * states}\nbounds.disturbance = 1e-3\n'
            'trigger = { mode = "periodic", threshold = 0.1, period = 0.1 }\n'
            "solver = { horizon = 4, segments = 20, max_segments = 20, tolerance = inf }\n"
        )
        requests, solver = record(folder, {}, 1), make_solver(folder, {})
    least = np.min([[seconds for _, seconds in replay(solver, requests)] for _ in range(repeats)], axis=0)
    return float(np.median(least[1:])), _memory_mb(solver, 20)


def state_scaling(repeats: int) -> list[Row]:
    """Dense linear algebra takes time in the cube of the states, and memory in the square."""
    (quick, small), (slow, large) = _of_states(8, repeats), _of_states(64, repeats)
    times = f"{slow / quick:.0f} times ({quick * 1e3:.3g} to {slow * 1e3:.3g} ms)"
    return [
        Row("a warm update, 8 to 64 states", times, "at most 512 times", slow <= 8**3 * quick),
        Row(
            "memory, 8 to 64 states",
            f"{large / small:.0f} times ({small:.3g} to {large:.3g} MB)",
            "at most 64 times",
            large <= 8**2 * small,
        ),
    ]

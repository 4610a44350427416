"""Roughly where the loop will take the plant: a few coarse optimal trajectories, each from the end of the last.

It only chooses the points at which the estimator's radius is forecast, so it need not converge.
"""

from typing import Any

import casadi as ca
import numpy as np

from ..model.problem import Problem
from .forecast import Array
from .scenario import Scenario
from .signals import Signals

_MESH = np.linspace(0, 1, 21) ** 1.5  # of the horizon; finer at first, where a plan is followed
_KEPT = [0, 1, 3, 5, 8, 12, 17]  # of its segments
_LEGS = 3
_LEAN = 0.6  # of each step toward its end: a little past the middle damps a stiff mode
_TIMES = 64  # at which the parameters' schedules are compared
_OPTIONS: dict[str, Any] = {"print_time": False, "show_eval_warnings": False, "calc_lam_p": False} | {
    "ipopt": {"print_level": 0, "sb": "yes", "max_iter": 50, "tol": 1e-3, "acceptable_iter": 3}
}


def sketch(scenario: Scenario, problem: Problem, signals: Signals, fallback: list[float]) -> Array:
    """Rows of the states, the inputs, the time and the parameters."""
    n, variables, count = len(problem.states), problem.states + problem.inputs, len(_MESH) - 1
    start, context = ca.SX.sym("start", n), ca.SX.sym("context", 1 + len(problem.parameters))
    stages, times = ca.SX.sym("z", len(variables), count), _MESH * scenario.solver.horizon
    cost, defects, excesses, points, x = ca.SX(0), [], [], [], start
    for k, h in enumerate(np.diff(times).tolist()):
        end, u, elapsed = stages[:n, k], stages[n:, k], float(times[k] + _LEAN * h)
        z, now = ca.vertcat(x + _LEAN * (end - x), u), ca.vertcat(context[0] + elapsed, context[1:, 0])
        cost += h * (problem.running_cost(z, ca.SX.zeros(u.numel()), now, start, elapsed) + problem.soft_cost(z, now))
        defects.append(end - x - h * problem.dynamics(z, now))
        excesses.append(problem.excesses(stages[:, k], now))
        points.append(ca.vertcat(z, now))
        x = end
    cost += problem.terminal_cost(x, now, start, float(times[-1]))
    equal = [True] * n * count + problem.end_equalities
    rows = ca.vertcat(*defects, problem.end(x, start, now)[1:, 0], *excesses)
    floors = [0.0 if is_equal else -np.inf for is_equal in equal + [False] * (rows.numel() - len(equal))]
    nlp = {"x": ca.vec(stages), "p": ca.vertcat(start, context), "f": cost, "g": ca.densify(rows)}
    solver = ca.nlpsol("sketch", "ipopt", nlp, _OPTIONS)
    read = ca.Function("points", [nlp["x"], nlp["p"]], [ca.horzcat(*(points[k] for k in _KEPT)).T, x])

    state, found = scenario.plant.initial_state, []
    limits = {"lbx": [v.lower for v in variables] * count, "ubx": [v.upper for v in variables] * count}
    for t in _telling_times(scenario, signals):
        given = [*state, t, *signals.piece(t)[0]]
        result = solver(x0=[*state, *fallback] * count, p=given, lbg=floors, ubg=0, **limits)
        kept, last = read(result["x"], given)
        if solver.stats()["return_status"] != "Diverging_Iterates" and kept.is_regular():
            found.append(kept.full())
            state = last.elements()
    return np.vstack([np.empty((0, len(variables) + context.numel())), *found])


def _telling_times(scenario: Scenario, signals: Signals) -> list[float]:
    """The start, and those at which the parameters differ most from the times that are taken."""
    times = np.linspace(0, scenario.duration, _TIMES)
    values = np.array([[t, *signals.piece(t)[0]] for t in times.tolist()])
    values /= np.where(np.ptp(values, axis=0) > 0, np.ptp(values, axis=0), np.inf)
    values[:, 0] /= _TIMES  # time alone decides only where nothing is scheduled
    taken = [0]
    while len(taken) < _LEGS:
        taken.append(int(np.abs(values[:, None] - values[taken]).sum(axis=2).min(axis=1).argmax()))
    return sorted(times[taken].tolist())

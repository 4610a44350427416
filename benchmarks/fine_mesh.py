"""IPOPT on a fine mesh: a reference for the cost, which shares nothing with our solver but the model's functions."""

import math
from typing import Any

import casadi as ca
import numpy as np

from etmpc.shared.model.model import Expression
from etmpc.shared.scenario.setup import Setup

from .trajectory import contexts

SEGMENTS = 300
_OPTIONS: dict[str, Any] = {"print_level": 0, "sb": "yes", "max_iter": 1500, "max_cpu_time": 20.0, "tol": 1e-7}
# With its own scaling, MUMPS can spend minutes on one factorisation, which no time limit interrupts.
_OPTIONS |= {"mumps_permuting_scaling": 0, "mumps_scaling": 0}


def reference_cost(setup: Setup, segments: int = SEGMENTS) -> float:
    """By Radau collocation, from the state held under the fallback input. NaN if IPOPT does not converge.

    An input is constant on each segment, or linear if it may not jump.
    """
    problem, horizon = setup.problem, setup.scenario.solver.horizon
    start, fallback, h = (
        np.array(setup.scenario.plant.initial_state),
        np.array(setup.fallback_input),
        horizon / segments,
    )
    points = ca.collocation_points(3, "radau")
    slopes, _, weights = ca.collocation_coeff(points)
    times = h * (np.arange(segments)[:, None] + points).ravel()
    context, opti = contexts(setup, times - 1e-9 * h).T, ca.Opti()

    def variables(first: Any, declared: Any, columns: int) -> Expression:
        sizes = np.array([v.nominal or max(abs(value), 1) for v, value in zip(declared, first, strict=True)])
        scaled = opti.variable(len(sizes), columns)
        opti.set_initial(scaled, np.tile((first / sizes)[:, None], columns))
        return ca.diag(sizes) @ scaled if len(sizes) else scaled

    x, u = variables(start, problem.states, len(times)), variables(fallback, problem.inputs, segments)
    continuous = ca.diag([float(j in problem.continuous) for j in range(len(fallback))])
    moves = continuous @ (u - ca.horzcat(fallback, u[:, :-1])) if problem.continuous else 0 * u
    each, remaining = np.repeat(np.arange(segments), 3).tolist(), np.tile(1 - np.array(points), segments)
    z = ca.vertcat(x, u[:, each] - moves[:, each] @ ca.diag(remaining))
    nodes, rates = ca.horzcat(start, x), problem.dynamics(z, context)
    for j in range(3):
        rise = sum(slopes[i, j] * nodes[:, i : len(times) + i - 2 : 3] for i in range(4))
        opti.subject_to(ca.vec(ca.diag(1 / np.maximum(abs(start), 1)) @ (rise - h * rates[:, j::3])) == 0)
    for j, variable in enumerate(problem.inputs):
        opti.subject_to(opti.bounded(variable.lower, u[j, :], variable.upper))
        if variable.max_rate:
            opti.subject_to(opti.bounded(-variable.max_rate, moves[j, :] / h, variable.max_rate))
    point = problem.running.sx_in()
    if (excesses := problem.excesses(*point)).numel():
        opti.subject_to(ca.vec(ca.Function("excesses", point, [excesses])(z, context)) <= 0)
    running = problem.running_cost(z, moves[:, each] / h, context, start, times[None])
    if problem.soft_prices:
        paid = opti.variable(len(problem.soft_prices), len(times))
        opti.subject_to([ca.vec(paid) >= 0, ca.vec(paid - problem.soft(z, context)) >= 0])
        running += ca.DM(problem.soft_prices).T @ paid
    ends = problem.end(x[:, -1], start, context[:, -1])
    for e, equality in enumerate(problem.end_equalities, 1):
        opti.subject_to(ends[e] == 0 if equality else ends[e] <= 0)
    terminal = problem.terminal_cost(x[:, -1], context[:, -1], start, horizon)
    opti.minimize(h * running @ ca.repmat(weights, segments) + terminal)
    opti.solver("ipopt", {"print_time": False, "expand": True, "show_eval_warnings": False}, _OPTIONS)
    try:
        return float(opti.solve().value(opti.f))
    except RuntimeError:
        return math.nan

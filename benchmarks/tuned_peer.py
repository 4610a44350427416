"""acados as an expert sets it up: Gauss-Newton, a constant input and one RK4 step a stage, and loose tolerances."""

from collections.abc import Iterator
from typing import Any

import casadi as ca
import numpy as np

from etmpc.controller.solver.solution import Array
from etmpc.shared.model.model import Expression
from etmpc.shared.scenario.setup import Setup

from .acados_peer import built, finite, new_ocp, residuals
from .peer import Answer
from .trajectory import Trajectory, call, contexts
from .transcription import Task

QP_SOLVERS = ("PARTIAL_CONDENSING_HPIPM", "FULL_CONDENSING_HPIPM", "FULL_CONDENSING_QPOASES")
_TOLERANCES = {"stat": 1e-2, "comp": 1e-2, "eq": 1e-5, "ineq": 1e-5}


def _stepped(setup: Setup, x: Expression, u: Expression, h: Expression, context: Expression) -> Expression:
    """`context` has a column for the stage's start, its middle and its end."""
    slopes = [0 * x]
    for column, share in ((0, 0), (1, 0.5), (1, 0.5), (2, 1)):
        slopes.append(setup.problem.dynamics(ca.vertcat(x + share * h * slopes[-1], u), context[:, column]))
    return x + h / 6 * (slopes[1] + 2 * slopes[2] + 2 * slopes[3] + slopes[4])


def _describe(setup: Setup, bounded: list[int]) -> Any:
    """A stage's parameters are its length, that of the one before, and its three contexts."""
    ocp, problem = new_ocp(), setup.problem
    x, u = ca.SX.sym("x", len(problem.states)), ca.SX.sym("u", len(problem.inputs))
    p = ca.SX.sym("p", 2 + 3 * (1 + len(problem.parameters)))
    h, before, context = p[0], p[1], ca.reshape(p[2:], -1, 3)
    model, cost, limits = ocp.model, ocp.cost, ocp.constraints
    model.name, model.x, model.u, model.p = "peer", x, u, p
    model.disc_dyn_expr = ca.cse(_stepped(setup, x, u, h, context))
    ocp.parameter_values = np.ones(p.numel())

    # The trapezoidal rule on the states' part of the cost. The input's part is constant over the stage.
    running, ending = problem.running(ca.vertcat(x, u), context[:, 0]), problem.end(x, x, context[:, 0])
    of_state, of_input = ca.sqrt((before + h) / 2) * residuals(running, x), ca.sqrt(h) * residuals(running, u)
    if ca.depends_on(of_state, u):
        raise ValueError("the tuned peer takes no cost that multiplies a state by an input")
    last = ca.vertcat(ca.substitute(of_state, h, 0), residuals(ending[0], x))
    for suffix, errors in (("", ca.vertcat(of_state, of_input)), ("_e", last)):
        if size := errors.numel():
            setattr(cost, f"cost_type{suffix}", "NONLINEAR_LS")
            setattr(model, f"cost_y_expr{suffix}", ca.cse(errors))
            setattr(cost, f"W{suffix}", np.eye(size))
            setattr(cost, f"yref{suffix}", np.zeros(size))

    limits.x0, limits.idxbu = np.zeros(x.numel()), np.arange(u.numel())
    limits.lbu, limits.ubu = (
        finite(np.array([getattr(v, side) for v in problem.inputs])) for side in ("lower", "upper")
    )
    for suffix in ("", "_e") if bounded else ():
        setattr(limits, f"idxbx{suffix}", np.array(bounded))
        for field in ("lbx", "ubx"):
            setattr(limits, field + suffix, np.zeros(len(bounded)))
    if ending.numel() > 1:
        model.con_h_expr_e = ending[1:]
        limits.lh_e = limits.uh_e = np.zeros(ending.numel() - 1)
    return ocp


class TunedPeer:
    """It keeps bounds at its nodes and end equalities, and no other constraint. It is timed by its own clock."""

    def __init__(self, setup: Setup, qp_solver: str, real_time: bool) -> None:
        self._setup, self._real_time, self._name = setup, real_time, qp_solver.lower().replace("_", " ")
        self._bounded = [i for i, v in enumerate(setup.problem.states) if np.isfinite([v.lower, v.upper]).any()]
        ocp = _describe(setup, self._bounded)
        ocp.dims.N, ocp.solver_options.tf = 2, 2.0
        options = ocp.solver_options
        options.integrator_type, options.nlp_solver_type = "DISCRETE", "SQP_RTI" if real_time else "SQP"
        options.qp_solver, options.hpipm_mode, options.qp_solver_warm_start = qp_solver, "SPEED", 1
        for name, value in _TOLERANCES.items():
            setattr(options, f"nlp_solver_tol_{name}", value)
        self._solver = built(ocp)
        self._shares, self.settings = np.linspace(0, 1, 3), ""

    def set_mesh(self, stages: int, growth: float) -> "TunedPeer":
        """The last stage is `growth` times as long as the first."""
        lengths = growth ** np.linspace(0, 1, stages)
        self._shares = np.append(0, lengths.cumsum()) / lengths.sum()
        self._solver.set_new_time_steps(np.ones(stages))
        self.settings = f"{stages} stages that grow {growth:g}-fold, {self._name}"
        return self

    def _load(self, task: Task, plan: Trajectory) -> Array:
        """Returns the mesh."""
        ours, states, solver = task.ours, self._setup.problem.states, self._solver
        mesh = ours.mesh[0] + self._shares * (ours.mesh[-1] - ours.mesh[0])
        h = np.append(np.diff(mesh), 0)
        previews = contexts(self._setup, mesh[:, None] + h[:, None] * [0, 0.5, 1]).reshape(len(mesh), -1)
        x, u = plan.read(plan.state, mesh), plan.read(plan.input, mesh + h / 2)
        x[0] = ours.state[0, :, 0]
        backoff = np.array([np.interp(mesh, ours.mesh, [0, *task.backoff[:, c]]) for c in range(len(self._bounded))]).T
        for k in range(len(mesh)):
            solver.set(k, "p", np.array([h[k], h[k - 1] * (k > 0), *previews[k]]))
            solver.set(k, "x", x[k])
            if k < len(mesh) - 1:
                solver.set(k, "u", u[k])
            for field, side, sign in (("lbx", "lower", 1), ("ubx", "upper", -1)) if self._bounded or k == 0 else ():
                bounds = np.array([getattr(states[i], side) for i in self._bounded])
                solver.set(k, field, finite(bounds + sign * backoff[k]) if k else x[0])
        return np.asarray(mesh)

    def _trajectory(self, mesh: Array) -> Trajectory:
        """The cubic through each stage's ends, with the model's slopes there."""
        x = np.array([self._solver.get(k, "x") for k in range(len(mesh))])
        u = np.array([self._solver.get(k, "u") for k in range(len(mesh) - 1)])
        first, last = (
            np.diff(mesh)[:, None] * self._rates(np.hstack([x[end], u]), mesh[end])
            for end in (slice(None, -1), slice(1, None))
        )
        rise = np.diff(x, axis=0)
        powers = np.stack([x[:-1], first, 3 * rise - 2 * first - last, first + last - 2 * rise], axis=2)
        return Trajectory(mesh, powers, u[:, :, None])

    def _rates(self, points: Array, times: Array) -> Array:
        return call(self._setup.problem.dynamics, points, contexts(self._setup, times))

    def replay(self, tasks: list[Task]) -> Iterator[Answer]:
        plan, solver = tasks[0].ours, self._solver
        for task in tasks:
            if not task.warm or not np.isfinite(plan.state).all():
                plan = task.ours
                solver.reset()
            mesh = self._load(task, plan)
            status = solver.solve()
            plan = self._trajectory(mesh)
            iterations = 1 if self._real_time else int(np.ravel(solver.get_stats("sqp_iter"))[0])
            yield Answer(plan, status == 0, iterations, float(np.ravel(solver.get_stats("time_tot"))[0]))

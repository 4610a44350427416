"""The problem that every peer solves: our scheme, cost and input polynomials, on a uniform mesh.

State bounds hold at the nodes alone, which is cheaper than our rows between them.
"""

from dataclasses import dataclass

import casadi as ca
import numpy as np
from numpy.polynomial import legendre

from etmpc.controller.codegen.schemes import SCHEMES, bernstein
from etmpc.controller.solver.solution import Array, Solution
from etmpc.shared.model.model import Expression
from etmpc.shared.scenario.setup import Setup

from .recording import Request
from .trajectory import Trajectory, call, contexts


@dataclass(frozen=True)
class Task:
    """What a peer is given for a request, at no charge: our takeover state and our back-off from each bound."""

    warm: bool
    ours: Trajectory
    backoff: Array
    """[segment of ours, bounded state], at each segment's end."""

    @classmethod
    def of(cls, request: Request, solution: Solution) -> "Task":
        return cls(request.warm, Trajectory.of(solution, request.t), solution.backoff[solution.first :])


@dataclass(frozen=True)
class Instance:
    """A task on a uniform mesh. The bounds are [node, state], and fix the first node."""

    mesh: Array
    lower: Array
    upper: Array
    parameters: Array
    """[node, value]: the step, then the context at each collocation point and at each Gauss point."""


class Transcription:
    """A segment in symbols: from state `x`, under the input's Bernstein coefficients `u`, to state `end`."""

    def __init__(self, setup: Setup) -> None:
        problem, name = setup.problem, setup.scenario.solver.scheme
        self.bounded = [i for i, v in enumerate(problem.states) if np.isfinite([v.lower, v.upper]).any()]
        if name not in ("trapezoidal", "hermite-simpson"):
            raise ValueError(f"the peers have no {name} scheme")
        if problem.general_names or len(problem.affine) > len(self.bounded) or not all(problem.end_equalities):
            raise ValueError("the peers take bounds and end equalities only")
        self.setup, self._scheme = setup, SCHEMES[name]
        n, self.nx = self._scheme.stages, len(problem.states)
        self.feasibility = 0.01 * min(setup.tolerances)
        """The collocation defect at which a solver may stop. Ours stops at this, or less."""
        self.nu = n * len(problem.inputs)
        self.input_lower = np.tile([u.lower for u in problem.inputs], n)
        self.input_upper = np.tile([u.upper for u in problem.inputs], n)
        gauss, weights = legendre.leggauss(n)
        self._points = np.concatenate([self._scheme.points, (gauss + 1) / 2])
        self._weights = weights / 2
        self._to_bernstein = np.linalg.inv(bernstein(n - 1, self._points[:n]))
        self._to_powers = np.linalg.solve(
            np.vander(self._points[:n], increasing=True), np.linalg.inv(self._to_bernstein)
        )

        self.x, self.u, self.end = ca.SX.sym("x", self.nx), ca.SX.sym("u", self.nu), ca.SX.sym("end", self.nx)
        self.p = ca.SX.sym("p", 1 + 2 * n * (1 + len(problem.parameters)))
        self._h, self._context = self.p[0], ca.reshape(self.p[1:], -1, 2 * n)
        self._inputs = ca.reshape(self.u, -1, n) @ ca.sparsify(ca.DM(bernstein(n - 1, self._points).T))
        arguments = [self.x, self.u, self.end, self.p]
        self.linear = ca.is_linear(self.step(self.end), ca.vertcat(self.x, self.u, self.end))
        self._polynomial = ca.Function("polynomial", arguments, [ca.densify(self._powers(self.end).T)])

    def _rate(self, x: Expression, point: int) -> Expression:
        return self.setup.problem.dynamics(ca.vertcat(x, self._inputs[:, point]), self._context[:, point])

    def _powers(self, end: Expression) -> Expression:
        """[state, power]: the polynomial through both ends, with the model's slope at the start, or at both."""
        first, rise = self._h * self._rate(self.x, 0), end - self.x
        if self._scheme.stages == 2:
            return ca.horzcat(self.x, first, rise - first)
        last = self._h * self._rate(end, 2)
        return ca.horzcat(self.x, first, 3 * rise - 2 * first - last, first + last - 2 * rise)

    def _state(self, end: Expression, point: int) -> Expression:
        return self._powers(end) @ ca.DM(self._points[point] ** np.arange(self._scheme.stages + 1))

    def step(self, end: Expression) -> Expression:
        """Where the scheme's quadrature arrives. Collocation means that this is `end`."""
        states = [self.x, end] if self._scheme.stages == 2 else [self.x, self._state(end, 1), end]
        slopes = ca.horzcat(*(self._rate(x, point) for point, x in enumerate(states)))
        return self.x + self._h * (slopes @ ca.DM(self._scheme.integrals(1.0)))

    def swept(self, sweeps: int) -> Expression:
        """The end state as an explicit function: Euler's step, corrected by fixed-point sweeps."""
        end = self.x + self._h * self._rate(self.x, 0)
        for _ in range(sweeps):
            end = self.step(end)
        return end

    def sweeps_needed(self, tasks: list[Task], segments: int) -> int:
        """The fewest that solve the collocation equations to `feasibility`, along each of our plans."""
        instances = [self.instance(task, segments) for task in tasks]
        x, u = zip(*(self.guess(task.ours, at) for task, at in zip(tasks, instances, strict=True)), strict=True)
        points = (
            np.vstack([nodes[:-1] for nodes in x]),
            np.vstack(u),
            np.vstack([at.parameters[:-1] for at in instances]),
        )
        for sweeps in range(1, 10):
            defect = ca.densify(self.swept(sweeps + 1) - self.swept(sweeps))
            if (
                np.abs(call(ca.Function("defect", [self.x, self.u, self.p], [defect]), *points)).max()
                <= self.feasibility
            ):
                return sweeps
        raise ValueError("fixed-point sweeps do not converge on this mesh")

    def quadrature(self, end: Expression) -> list[tuple[Expression, Expression, Expression]]:
        """The weight, [x; u] and context at each Gauss point."""
        return [
            (self._h * weight, ca.vertcat(self._state(end, j), self._inputs[:, j]), self._context[:, j])
            for j, weight in enumerate(self._weights, self._scheme.stages)
        ]

    def cost(self, end: Expression) -> Expression:
        return sum(weight * self.setup.problem.running(z, context) for weight, z, context in self.quadrature(end))

    def ending(self) -> tuple[Expression, Expression]:
        """The terminal cost and the end equalities, with `x` as the last state."""
        initial = ca.SX.sym("initial", self.nx)
        values = self.setup.problem.end(self.x, initial, self._context[:, 0])
        if ca.depends_on(values, initial):
            raise ValueError("the peers take no end condition that uses initial()")
        return values[0], values[1:, 0]

    def instance(self, task: Task, segments: int) -> Instance:
        ours, states = task.ours, self.setup.problem.states
        mesh, h = np.linspace(ours.mesh[0], ours.mesh[-1], segments + 1, retstep=True)
        backoff = np.zeros((segments + 1, self.nx))
        for column, i in enumerate(self.bounded):
            backoff[:, i] = np.interp(mesh, ours.mesh, [0, *task.backoff[:, column]])
        lower, upper = [v.lower for v in states] + backoff, [v.upper for v in states] - backoff
        lower[0] = upper[0] = ours.state[0, :, 0]
        preview = contexts(self.setup, mesh[:, None] + h * self._points).reshape(segments + 1, -1)
        return Instance(mesh, lower, upper, np.column_stack([np.full(segments + 1, h), preview]))

    def guess(self, plan: Trajectory, instance: Instance) -> tuple[Array, Array]:
        """An earlier plan, shifted: the state at each node, and each segment's input."""
        mesh, n = instance.mesh, self._scheme.stages
        times = mesh[:-1, None] + np.diff(mesh)[:, None] * np.clip(self._points[:n], 1e-6, 1 - 1e-6)
        inputs = self._to_bernstein @ plan.read(plan.input, times.ravel()).reshape(len(times), n, -1)
        return (
            np.clip(plan.read(plan.state, mesh), instance.lower, instance.upper),
            np.clip(inputs.reshape(len(times), -1), self.input_lower, self.input_upper),
        )

    def trajectory(self, instance: Instance, x: Array, u: Array) -> Trajectory:
        n = self._scheme.stages
        state = call(self._polynomial, x[:-1], u, x[1:], instance.parameters[:-1]).reshape(len(u), self.nx, n + 1)
        return Trajectory(instance.mesh, state, (self._to_powers @ u.reshape(len(u), n, -1)).transpose(0, 2, 1))


def shifted(rows: Array, before: Array, now: Array) -> Array:
    """Multipliers with a row for each segment, moved from one uniform mesh to a later one. The last is held."""
    steps = round((now[0] - before[0]) / (now[1] - now[0]))
    return np.take(rows, np.arange(len(rows)) + int(steps), axis=0, mode="clip")

"""IPOPT and fatrop, through CasADi."""

import time
from collections.abc import Iterator
from functools import cache
from typing import Any

import casadi as ca
import numpy as np

from etmpc.controller.solver.solution import Array

from .casadi_nlp import Block, assemble
from .peer import Answer
from .trajectory import bind
from .transcription import Task, Transcription, shifted


@cache
def _blocks(form: Transcription, lifted: bool, sweeps: int) -> tuple[Block, Block]:
    x, u, end = form.x, form.u, form.end
    if lifted:
        following = ca.SX.sym("following", form.nx)
        rows = ca.vertcat(following - end, end - form.step(end))
        segment = Block(ca.vertcat(x, u, end, following), form.p, form.cost(end), rows)
    else:
        reached = form.swept(sweeps) if sweeps else end
        segment = Block(
            ca.vertcat(x, u, end), form.p, form.cost(reached), end - (reached if sweeps else form.step(end))
        )
    return segment, Block(x, form.p, *form.ending())


def _options(solver: str, tolerance: float, feasibility: float, barrier: float) -> dict[str, Any]:
    common = {"print_level": 0, "constr_viol_tol": feasibility, "mu_init": barrier, "max_iter": 200}
    if solver == "fatrop":
        pushes = dict.fromkeys(("bound_push", "bound_frac"), barrier)
        return {"structure_detection": "auto", "fatrop": common | pushes | {"tolerance": tolerance}}
    pushes = {
        f"warm_start_{name}": barrier
        for name in ("bound_push", "bound_frac", "slack_bound_push", "slack_bound_frac", "mult_bound_push")
    }
    own = {"tol": tolerance, "compl_inf_tol": tolerance, "warm_start_init_point": "yes", "sb": "yes"}
    return {"ipopt": common | pushes | own | {"fast_step_computation": "yes", "min_refinement_steps": 0}}


class CasadiPeer:
    """IPOPT takes the implicit scheme as it is. fatrop needs each state as an explicit function of the stage
    before: by `sweeps`, or with none, by lifting the segment's end into the stage's controls."""

    def __init__(
        self, solver: str, form: Transcription, segments: int, tolerance: float, barrier: float, sweeps: int = 0
    ) -> None:
        self._form, self._segments, self._lifted = form, segments, solver == "fatrop" and not sweeps
        self.settings = f"tolerance {tolerance:g}, mu_init {barrier:g}"
        if solver == "fatrop":
            self.settings += f", {sweeps} sweeps" if sweeps else ", lifted"
        segment, ending = _blocks(form, self._lifted, sweeps)
        self._strides = {"x": segment.size - form.nx, "g": segment.rows}
        nlp = assemble(segment, ending, self._strides["x"], segments, form.p.numel(), solver)
        options = _options(solver, tolerance, min(tolerance, form.feasibility), barrier)
        options |= {"cache": nlp.functions, "equality": [True] * nlp.problem["g"].numel()}
        options |= {"print_time": False} | {f"calc_{x}": False for x in ("f", "g", "lam_x", "lam_p")}
        self._solver = ca.nlpsol("peer", solver, nlp.problem, options)
        self._in = {name: np.zeros(self._solver.nnz_in(name)) for name in self._solver.name_in()}
        self._out = {name: np.zeros(self._solver.nnz_out(name)) for name in self._solver.name_out()}
        self._buffer, self._solve = bind(self._solver, self._in.values(), self._out.values())

    def _pack(self, x: Array, u: Array, ends: Array | float) -> Array:
        stages = np.zeros((self._segments, self._strides["x"]))
        nx, nu = self._form.nx, self._form.nu
        stages[:, :nx], stages[:, nx : nx + nu] = x[:-1], u
        if self._lifted:
            stages[:, nx + nu :] = ends
        return np.concatenate([stages.ravel(), x[-1]])

    def _stages(self, vector: Array, kind: str) -> Array:
        return vector[: self._segments * self._strides[kind]].reshape(self._segments, -1)

    def replay(self, tasks: list[Task]) -> Iterator[Answer]:
        form, given, found = self._form, self._in, self._out
        plan = tasks[0].ours
        for task in tasks:
            instance = form.instance(task, self._segments)
            if not task.warm:
                plan = task.ours
            x, u = form.guess(plan, instance)
            given["x0"][:] = self._pack(x, u, x[1:])
            given["lbx"][:] = self._pack(instance.lower, form.input_lower, -np.inf)
            given["ubx"][:] = self._pack(instance.upper, form.input_upper, np.inf)
            given["p"][:] = instance.parameters.ravel()
            for kind in "xg":
                prices = given[f"lam_{kind}0"]
                prices[:] = found[f"lam_{kind}"] if task.warm else 0
                self._stages(prices, kind)[:] = shifted(self._stages(prices, kind), plan.mesh, instance.mesh)
            started = time.perf_counter()
            self._solve()
            seconds = time.perf_counter() - started
            stages, stats = self._stages(found["x"], "x"), self._buffer.stats()
            x = np.vstack([stages[:, : form.nx], found["x"][-form.nx :]])
            plan = form.trajectory(instance, x, stages[:, form.nx : form.nx + form.nu])
            iterations = stats["fatrop"]["iterations_count"] if "fatrop" in stats else stats["iter_count"]
            yield Answer(plan, stats["success"], iterations, seconds)

"""acados' SQP with its default options, through its Python interface."""

import contextlib
import io
import shutil
import tempfile
import time
from collections.abc import Iterator
from functools import cache
from pathlib import Path
from typing import Any
from unittest import mock

import casadi as ca
import numpy as np

from etmpc.controller.codegen import acados
from etmpc.controller.solver.solution import Array
from etmpc.shared.model.model import Expression

from .compiling import compile_library
from .peer import Answer
from .transcription import Task, Transcription, shifted

_template = cache(acados.import_template)


def residuals(cost: Expression, variables: Expression) -> Expression:
    """r with cost = |r|^2 / 2 + a constant. Gauss-Newton, acados' default, needs the cost in this form."""
    hessian, gradient = ca.hessian(cost, variables)
    if not hessian.is_constant():
        raise ValueError("the acados peer takes quadratic costs only")
    values, vectors = np.linalg.eigh(np.array(ca.evalf(hessian)))
    kept = values > 1e-12
    return ca.sparsify(ca.DM((vectors[:, kept] / np.sqrt(values[kept])).T)) @ gradient


def _describe(form: Transcription, segments: int, sweeps: int) -> Any:
    ocp, problem, bounded = new_ocp(), form.setup.problem, form.bounded
    model, cost, limits = ocp.model, ocp.cost, ocp.constraints
    model.name, model.x, model.u, model.p = "peer", form.x, form.u, form.p
    end = form.swept(sweeps)
    model.disc_dyn_expr = ca.cse(end)
    ocp.parameter_values = np.ones(form.p.numel())

    z, context = (ca.SX.sym("a", problem.running.size1_in(i)) for i in range(2))
    running = ca.Function("running", [z, context], [residuals(problem.running(z, context), z)])
    h = form.p[0]  # acados multiplies a stage's cost by its step
    stage = ca.vertcat(*(ca.sqrt(weight / h) * running(*point) for weight, *point in form.quadrature(end)))
    terminal, equalities = form.ending()
    for suffix, errors in (("", stage), ("_e", residuals(terminal, form.x))):
        if size := errors.numel():
            setattr(cost, f"cost_type{suffix}", "NONLINEAR_LS")
            setattr(model, f"cost_y_expr{suffix}", ca.cse(errors))
            setattr(cost, f"W{suffix}", np.eye(size))
            setattr(cost, f"yref{suffix}", np.zeros(size))

    limits.x0 = np.zeros(form.nx)
    limits.idxbu, limits.lbu, limits.ubu = np.arange(form.nu), finite(form.input_lower), finite(form.input_upper)
    for suffix in ("", "_e") if bounded else ():
        setattr(limits, f"idxbx{suffix}", np.array(bounded))
        setattr(limits, f"lbx{suffix}", np.zeros(len(bounded)))
        setattr(limits, f"ubx{suffix}", np.zeros(len(bounded)))
    if equalities.numel():
        model.con_h_expr_e = equalities
        limits.lh_e = limits.uh_e = np.zeros(equalities.numel())
    ocp.dims.N, ocp.solver_options.tf = segments, form.setup.scenario.solver.horizon
    ocp.solver_options.integrator_type = "DISCRETE"
    ocp.solver_options.nlp_solver_type = "SQP"  # the default is one iteration, which is not a solve
    return ocp


def finite(bounds: Array) -> Array:
    """This acados has no infinite bound, and a huge one costs its interior-point method iterations."""
    return np.clip(bounds, -100, 100)


def new_ocp() -> Any:
    return _template().AcadosOcp()


def built(ocp: Any) -> Any:
    """Its solver, compiled for this processor."""
    acados.load()
    with (
        tempfile.TemporaryDirectory() as scratch,
        contextlib.chdir(scratch),
        contextlib.redirect_stdout(io.StringIO()),
    ):
        folder = Path(scratch)
        ocp.code_export_directory = scratch
        # The template derives Hessians from these adjoints. They build slowly, and Gauss-Newton calls none.
        with mock.patch.object(ca, "jtimes", lambda values, variables, *_: ca.SX(*variables.shape)):
            _template().AcadosOcpSolver.generate(ocp, json_file="peer.json")
        sources = [folder / "acados_solver_peer.c", *sorted(folder.glob("peer_*/*.c"))]
        includes = ["-DACADOS_WITH_QPOASES", *(f"-I{path}" for path in (folder, *acados.INCLUDES))]
        library = compile_library(sources, includes, acados.libraries())
        shutil.copy(library, folder / f"libacados_ocp_solver_peer{acados.libraries()[-1].suffix}")
        return _template().AcadosOcpSolver(ocp, "peer.json", build=False, generate=False)


class AcadosPeer:
    """acados has no trapezoidal or Hermite-Simpson scheme, so its discrete dynamics solve ours by `sweeps`."""

    def __init__(self, form: Transcription, segments: int, sweeps: int) -> None:
        self._form, self._segments, self._sweeps = form, segments, sweeps
        self.settings = ""
        self._solver = built(_describe(form, segments, sweeps))

    def set_tolerance(self, tolerance: float) -> "AcadosPeer":
        self.settings = f"tolerance {tolerance:g}, {self._sweeps} sweeps"
        feasibility = min(tolerance, self._form.feasibility)
        for name, value in (("stat", tolerance), ("comp", tolerance), ("eq", feasibility), ("ineq", feasibility)):
            self._solver.options_set(f"tol_{name}", value)
        return self

    def _read(self, field: str, stages: range) -> Array:
        return np.array([self._solver.get(k, field) for k in stages])

    def _write(self, field: str, stages: range, rows: Array) -> None:
        for k, row in zip(stages, rows, strict=True):
            self._solver.set(k, field, row)

    def replay(self, tasks: list[Task]) -> Iterator[Answer]:
        form, solver = self._form, self._solver
        nodes, stages = range(self._segments + 1), range(self._segments)
        plan = tasks[0].ours
        for task in tasks:
            instance = form.instance(task, self._segments)
            if task.warm:
                for field, where in (("pi", stages), ("lam", stages[1:]), ("t", stages[1:])):
                    self._write(field, where, shifted(self._read(field, where), plan.mesh, instance.mesh))
            else:
                plan = task.ours
                solver.reset()
            x, u = form.guess(plan, instance)
            self._write("x", nodes, x)
            self._write("u", stages, u)
            self._write("p", nodes, instance.parameters)
            for field, bounds in (("lbx", instance.lower), ("ubx", instance.upper)):
                solver.set(0, field, bounds[0])
                self._write(field, nodes[1:], finite(bounds[1:, form.bounded]))
            started = time.perf_counter()
            status = solver.solve()
            seconds = time.perf_counter() - started
            plan = form.trajectory(instance, self._read("x", nodes), self._read("u", stages))
            yield Answer(plan, status == 0, int(solver.get_stats("sqp_iter")[0]), seconds)

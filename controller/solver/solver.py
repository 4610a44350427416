"""The compiled solver for one scenario. A call does a whole update."""

import ctypes
import math
import time
import weakref
from collections.abc import Sequence
from itertools import accumulate
from typing import Any

import numpy as np

from ...shared.clock import first_sample_after, to_seconds
from ...shared.errors import EtmpcError, InputError
from ...shared.model.model import Variable
from ...shared.scenario.setup import Setup
from ...shared.spline import Spline
from ..codegen.build import Progress, build
from ..codegen.model_code import Sizes, model_code
from ..codegen.schemes import SCHEMES
from . import binding
from .reasons import explain, standing_reason
from .solution import Array, Solution


class NoPlanError(EtmpcError):
    """There is no plan to send, certified or not."""


class Solver:
    """`delay` is the latency budget, in ns. With `all_bounds`, each solution has every bound on the interval."""

    def __init__(self, setup: Setup, delay: int, progress: Progress, *, all_bounds: bool = False) -> None:
        self.setup = setup
        self._delay = to_seconds(delay)
        self._code = code = model_code(setup.problem, SCHEMES[setup.scenario.solver.scheme])
        if code.unruled and setup.scenario.bounds.lipschitz is None:
            raise InputError(
                f"{setup.model_path}: the dynamics use {' and '.join(sorted(code.unruled))}, which has no interval "
                "rule, so their Jacobian cannot be enclosed. Declare bounds.lipschitz in the scenario."
            )
        self._library = binding.load(build(code, setup.problem.name, progress))
        self._standing_reason = standing_reason(setup, code)
        self._arrays = _arrays(setup)
        pointers = {name: array.ctypes.data for name, array in self._arrays.items()}
        settings = binding.Settings(**_numbers(setup, delay), **pointers, all_bounds=all_bounds)
        self._handle = self._library.etmpc_create(settings)
        if not self._handle:
            raise EtmpcError("there is not enough memory for the solver. Lower solver.max_segments.")
        weakref.finalize(self, self._library.etmpc_destroy, self._handle)
        self._result = binding.Result.from_address(self._library.etmpc_result(self._handle))
        self._views = _views(self._result, code.sizes, len(setup.problem.inputs))
        # Plain ctypes arrays take a short list several times faster than NumPy's do.
        self._measurement: Any = (ctypes.c_double * code.sizes.nx)()
        self._mesh: Any = (ctypes.c_double * (self.most_pieces + 1))()
        self._input: Any = (ctypes.c_double * (self.most_pieces * code.sizes.nu * code.sizes.ns))()
        addresses = {name: ctypes.addressof(getattr(self, f"_{name}")) for name in ("measurement", "mesh", "input")}
        self._request = binding.Request(**addresses)

    @property
    def most_pieces(self) -> int:
        """Of a committed input."""
        return 2 * self.setup.scenario.solver.max_segments + 8

    @property
    def input_coefficients(self) -> int:
        return self._code.sizes.ns

    def forget(self) -> None:
        """The next update starts cold, as the first did."""
        self._library.etmpc_forget(self._handle)

    def update(
        self, t: int, y: Sequence[float], committed: Spline | None = None, time_limit: float = math.inf
    ) -> Solution:
        """From a measurement at plant time t. `committed` is the input over the delay, with its origin at t."""
        started = time.perf_counter()
        request = self._request
        request.time, request.time_limit, request.pieces = to_seconds(t), time_limit, 0
        self._measurement[:] = y
        if committed is not None and self._delay > 0:
            self._commit(committed)
        self._library.etmpc_update(self._handle, request)
        result, reason = self._result, self._standing_reason
        if result.verdict:
            reason = explain(result, self.setup, self._code, self._delay)
            if result.verdict == binding.Verdict.NO_PLAN:
                raise NoPlanError(reason)
        mesh, state, input_, eta, tube_mesh, tube, backoff = self._views
        count, cells = result.segments, result.cells
        return Solution(
            not reason,
            reason,
            result.cost,
            mesh[: count + 1].copy(),
            state[:count].copy(),
            input_[:count].copy(),
            eta[:count].copy(),
            {key: tau if tau == tau else None for key, tau in zip(_TAU, result.bounds[:], strict=True)},
            tube_mesh[: cells + 1].copy(),
            tube[:cells].copy(),
            backoff[:count].copy(),
            result.first,
            result.next_request,
            result.least_interval,
            result.lipschitz,
            result.nlp_solves,
            result.iterations,
            result.cut_short != 0,
            (time.perf_counter() - started) * 1e3,
        )

    def profile(self) -> dict[str, float]:
        """The seconds that the last update spent in each phase of the C code."""
        return dict(zip(binding.PHASES, self._result.seconds[:], strict=True))

    def _commit(self, committed: Spline) -> None:
        self._request.pieces = pieces = len(committed.coefficients)
        self._mesh[: pieces + 1] = committed.mesh
        self._mesh[0], self._mesh[pieces] = 0, self._delay
        width, flat = self._code.sizes.ns, []
        for piece in committed.coefficients:
            for polynomial in piece:
                flat += polynomial if len(polynomial) == width else polynomial + [0.0] * (width - len(polynomial))
        self._input[: len(flat)] = flat  # a model with no input leaves its idle one at zero


def _views(result: binding.Result, sizes: Sizes, inputs: int) -> list[Array]:
    """Of the result's arrays, which never move."""

    def view(name: str, *shape: int) -> Array:
        memory = (ctypes.c_double * math.prod(shape)).from_address(getattr(result, name))
        return np.frombuffer(memoryview(memory)).reshape(shape)

    segments, cells = result.most_segments, result.most_cells
    return [
        view("mesh", segments + 1),
        view("state", segments, sizes.nx, sizes.ns + 1),
        view("input", segments, sizes.nu, sizes.ns)[:, :inputs],
        view("eta", segments, sizes.nx),
        view("tube_mesh", cells + 1),
        view("tube", cells, 2),
        view("backoff", segments, sizes.na + sizes.ng),
    ]


_TAU = [name.replace("-", "_") for name in binding.BOUNDS]


def _numbers(setup: Setup, delay: int) -> dict[str, float]:
    scenario = setup.scenario
    trigger, solver, bounds = scenario.trigger, scenario.solver, scenario.bounds
    return {
        "mode": binding.MODES.index(trigger.mode),
        "schedule": binding.BOUNDS.index(trigger.schedule),
        "tightening": binding.TIGHTENINGS.index(solver.tightening),
        "relative_error": solver.error == "relative",
        "segments": solver.segments,
        "max_segments": solver.max_segments,
        "refine_for_interval": solver.refine_for_interval,
        "horizon": solver.horizon,
        "period": trigger.period,
        "sample_period": to_seconds(scenario.sample_ns),
        "delay": to_seconds(delay),
        "first_sample": to_seconds(first_sample_after(delay, scenario.sample_ns)),
        "threshold": trigger.threshold,
        "p": trigger.norm,
        "noise": bounds.noise,
        "disturbance": bounds.disturbance,
        "lipschitz": math.nan if bounds.lipschitz is None else bounds.lipschitz,
    }


def _nominal(variable: Variable, start: float) -> float:
    """With none declared: the size of its range, or of where it starts. A very wide range says nothing."""
    widest = max(abs(variable.lower), abs(variable.upper))
    return variable.nominal or (widest if widest < 1e6 * max(abs(start), 1) else max(abs(start), 1))


def _arrays(setup: Setup) -> dict[str, Any]:
    problem, signals = setup.problem, setup.signals.points
    inputs = problem.inputs or (Variable("", "", -1, 1, None),)
    starts = [*setup.scenario.plant.initial_state, *(setup.fallback_input or [0])]
    numbers = {
        "scales": setup.norm.scales,
        "tolerance": setup.tolerances,
        "nominal": [_nominal(v, start) for v, start in zip(problem.states + inputs, starts, strict=True)],
        "input_lower": [u.lower for u in inputs],
        "input_upper": [u.upper for u in inputs],
        "affine": [g for row in problem.affine for g in (*row.gradient, *[0.0] * (not problem.inputs))],
        "affine_lower": [row.lower for row in problem.affine],
        "affine_upper": [row.upper for row in problem.affine],
        "signal_points": [number for signal in signals for point in signal for number in point],
    }
    counts = {"end_equality": problem.end_equalities, "signal_start": [0, *accumulate(map(len, signals))]}
    arrays: dict[str, Any] = {name: np.array(values, dtype=np.float64) for name, values in numbers.items()}
    return arrays | {name: np.array(values, dtype=np.intc) for name, values in counts.items()}

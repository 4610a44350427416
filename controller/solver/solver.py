"""The compiled solver for one scenario. A call does a whole update."""

import ctypes
import math
import signal
import time
import weakref
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ...shared.clock import to_seconds
from ...shared.errors import EtmpcError, InputError
from ...shared.scenario.setup import Setup
from ...shared.spline import INSTANT, Spline
from ..codegen.build import Progress, build
from ..codegen.model_code import Sizes, model_code
from ..codegen.schemes import SCHEMES
from . import binding
from .committed import Committed
from .reasons import INVALID_REQUEST, OUT_OF_MEMORY, caveat_of, cost_warning, explain, standing_reason
from .settings import proved_ranges, settings_of
from .solution import Array, Solution


class NoPlanError(EtmpcError):
    """There is no plan to send, certified or not."""


class Solver:
    """`delay` is the latency budget, in ns. With `all_bounds`, each solution has every bound on the interval."""

    def __init__(self, setup: Setup, delay: int, progress: Progress, *, all_bounds: bool = False) -> None:
        self.setup = setup
        self._delay = to_seconds(delay)
        self.code = code = model_code(setup.problem, SCHEMES[setup.scenario.solver.scheme])
        if code.enclosures.needs_constant and setup.scenario.bounds.lipschitz is None:
            raise InputError(
                f"{setup.model_path}: the dynamics use {' and '.join(sorted(code.enclosures.opaque))}, which has no "
                "enclosure. Write a table of one variable with model.table, or declare bounds.lipschitz."
            )
        if code.enclosures.opaque and any(map(np.any, proved_ranges(setup))):
            raise InputError(
                f"{setup.path}: bounds.parameters and bounds.leeway need dynamics with an enclosure, and these use "
                f"{' and '.join(sorted(code.enclosures.opaque))}. Count the parameters' effect in bounds.disturbance."
            )
        if code.enclosures.opaque and setup.scenario.feedback.enabled:
            raise InputError(
                f"{setup.path}: feedback.enabled needs dynamics with an enclosure, and these use "
                f"{' and '.join(sorted(code.enclosures.opaque))}. Write a table with model.table, or set it false."
            )
        self.covers_holding = setup.scenario.plant.hold and not code.enclosures.opaque
        self._library = binding.load(build(code, setup.problem.name, progress))
        self.standing_reason = standing_reason(setup, code)
        self.caveat = caveat_of(setup, code)
        self.settings = settings_of(setup, delay, all_bounds, self.covers_holding)
        self._handle = self._create(self.settings)
        self._library.etmpc_watch(self._handle, binding.CTRL_C_IS_WAITING)
        weakref.finalize(self, self._library.etmpc_destroy, self._handle)
        self._result = binding.Result.from_address(self._library.etmpc_result(self._handle))
        self._views = _views(self._result, code.sizes, len(setup.problem.inputs))
        self.most_pieces: int = self._result.most_pieces
        """Of a committed input."""
        self._parameter_places = {name: i for i, name in enumerate(setup.problem.parameters)}
        # Plain ctypes arrays take a short list several times faster than NumPy's do.
        self._measurement: Any = (ctypes.c_double * code.sizes.nx)()
        self._parameters: Any = (ctypes.c_double * code.sizes.np)()
        self._mesh: Any = (ctypes.c_double * (self.most_pieces + 1))()
        self._input: Any = (ctypes.c_double * (self.most_pieces * code.sizes.nu * code.sizes.ns))()
        self._applied: Any = (ctypes.c_double * len(setup.problem.inputs))()
        self._input_steps: Any = (ctypes.c_double * code.sizes.nu)()
        self._has_feedback = setup.scenario.feedback.enabled
        self._law: tuple[Array, Array] | None = None
        arrays = ("measurement", "mesh", "input", "applied", "input_steps")
        addresses = {name: ctypes.addressof(getattr(self, f"_{name}")) for name in arrays}
        self._request = binding.Request(**addresses)

    def _create(self, settings: binding.Settings) -> int:
        handle = ctypes.c_void_p()
        if self._library.etmpc_create(settings, handle) == binding.Status.INVALID_SETTINGS:
            field = self._library.etmpc_validate(settings).decode()
            raise InputError(f"the solver refuses the value of its setting `{field}`. Correct it in {self.setup.path}.")
        if not handle.value:
            raise EtmpcError(OUT_OF_MEMORY)
        return handle.value

    @property
    def verdict(self) -> binding.Verdict:
        """Of the last update."""
        return binding.Verdict(self._result.finding.verdict)

    @property
    def input_coefficients(self) -> int:
        return self.code.sizes.ns

    def round_inputs(self, steps: Sequence[float]) -> None:
        """From now on, each input of a plan lies on a grid with its step, and is certified so. 0 is for none."""
        self._input_steps[: len(steps)] = steps

    def forget(self) -> None:
        """The next update starts cold, as the first did."""
        self._library.etmpc_forget(self._handle)

    def update(
        self,
        t: int,
        y: Sequence[float],
        committed: Spline | None = None,
        time_limit: float = math.inf,
        parameters: Mapping[str, float] | None = None,
        feedback: Committed | bool = True,
    ) -> Solution:
        """From a measurement at plant time t. `committed` is the input over the delay, with its origin at t.
        With no delay it gives the input at t, which by default is the fallback.

        `parameters` are live values: each overrides its schedule, and is held over the plan.

        `feedback` says whether the plant applies gains, or else is the law by which it does so over the delay.
        """
        started = time.perf_counter()
        request = self._request
        request.time, request.time_limit, request.pieces = to_seconds(t), time_limit, 0
        self._measurement[:] = y
        if committed is not None and self._delay > 0:
            self._commit(committed)
        elif self.code.sizes.ncontinuous:
            self._applied[:] = [u[0] for u in committed.coefficients[0]] if committed else self.setup.fallback_input
        request.parameters = self._set_live(parameters) if parameters else None
        if self._has_feedback:
            self._set_feedback(feedback)
        if status := self._library.etmpc_update(self._handle, request):
            if status == binding.Status.INTERRUPTED:
                signal.raise_signal(signal.SIGINT)  # asking has cleared it
                raise NoPlanError("the update was interrupted.")
            raise NoPlanError(OUT_OF_MEMORY if status == binding.Status.OUT_OF_MEMORY else INVALID_REQUEST)
        result, reason = self._result, self.standing_reason
        if verdict := result.finding.verdict:
            reason = explain(result, self.setup, self.code, self._delay)
            if verdict == binding.Verdict.NO_PLAN:
                raise NoPlanError(reason)
        mesh, state, input_, eta, tube_mesh, tube, backoff, gain_mesh, gains = self._views
        count, cells = result.segments, result.cells
        solution = Solution(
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
            result.cut_short,
            (time.perf_counter() - started) * 1e3,
            None if math.isnan(result.cost_error) else result.cost_error,
            "" if reason and not result.converged else cost_warning(result, self.setup),
        )
        if stretches := result.stretches:
            lasting = np.diff(gain_mesh[: stretches + 1]) > INSTANT
            solution.gain_mesh = np.append(gain_mesh[0], gain_mesh[1 : stretches + 1][lasting])
            solution.gains = gains[:stretches][lasting]
        return solution

    def last_request(self) -> dict[str, Any]:
        """The fields of the last update's EtmpcRequest that are set."""
        request, sizes = self._request, self.code.sizes
        fields = {name: getattr(request, name) for name in ("time", "time_limit", "pieces", "corrects")}
        fields |= {"measurement": self._measurement[:], "mesh": self._mesh[: request.pieces + 1]}
        fields |= {"input": self._input[: request.pieces * sizes.nu * sizes.ns], "applied": self._applied[:]}
        fields |= {"input_steps": self._input_steps[:], "parameters": self._parameters[:] if request.parameters else []}
        if request.gains and self._law:
            fields |= {"gains": self._law[0].ravel().tolist(), "reference": self._law[1].ravel().tolist()}
        return fields

    def profile(self) -> dict[str, float]:
        """The seconds that the last update spent in each phase of the C code."""
        return dict(zip(binding.PHASES, self._result.seconds[:], strict=True))

    def _set_live(self, parameters: Mapping[str, float]) -> int:
        """Returns the values' address."""
        self._parameters[:] = [math.nan] * len(self._parameters)
        for name, value in parameters.items():
            self._parameters[self._parameter_places[name]] = value
        return ctypes.addressof(self._parameters)

    def _set_feedback(self, feedback: Committed | bool) -> None:
        request = self._request
        request.corrects, request.gains, request.reference = bool(feedback), None, None
        if not isinstance(feedback, bool) and request.pieces:
            width = self.code.sizes.ns + 1
            reference = [[p + [0.0] * (width - len(p)) for p in piece] for piece in feedback.reference]
            self._law = np.array(feedback.gains, dtype=float), np.array(reference, dtype=float)
            request.gains, request.reference = (array.ctypes.data for array in self._law)

    def _commit(self, committed: Spline) -> None:
        self._request.pieces = pieces = len(committed.coefficients)
        self._mesh[: pieces + 1] = committed.mesh
        self._mesh[0], self._mesh[pieces] = 0, self._delay
        width, flat = self.code.sizes.ns, []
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
        view("gain_mesh", binding.MOST_STRETCHES + 1),
        view("gains", binding.MOST_STRETCHES, sizes.nu, sizes.nx),
    ]


_TAU = [name.replace("-", "_") for name in binding.BOUNDS]

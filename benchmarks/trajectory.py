"""A plan from any solver, and its cost and error by a dense quadrature that no solver uses itself."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any

import casadi as ca
import numpy as np
from numpy.polynomial import legendre

from etmpc.controller.solver.solution import Array, Solution
from etmpc.shared.clock import to_seconds
from etmpc.shared.scenario.setup import Setup

_NODES, _WEIGHTS = legendre.leggauss(24)
_NODES, _WEIGHTS = (_NODES + 1) / 2, _WEIGHTS / 2


@dataclass(frozen=True)
class Trajectory:
    """The horizon alone, in plant time. Polynomials are [segment, variable, power], as in `Solution`."""

    mesh: Array
    state: Array
    input: Array

    @classmethod
    def of(cls, solution: Solution, t: int) -> "Trajectory":
        first = solution.first
        return cls(to_seconds(t) + solution.mesh[first:], solution.state[first:], solution.input[first:])

    def read(self, polynomials: Array, times: Array) -> Array:
        """[time, variable]. Past the end, the last value is held."""
        k = np.clip(np.searchsorted(self.mesh, times, side="right") - 1, 0, len(polynomials) - 1)
        s = np.clip((times - self.mesh[k]) / np.diff(self.mesh)[k], 0, 1)
        values: Array = np.einsum("tip,tp->ti", polynomials[k], np.vander(s, polynomials.shape[2], increasing=True))
        return values


def contexts(setup: Setup, times: Array) -> Array:
    """[..., 1 + parameter]: the time, then each parameter's preview."""
    return np.stack([times, *(np.interp(times, *np.transpose(points)) for points in setup.signals.points)], axis=-1)


def bind(function: ca.Function, arguments: Iterable[Array], results: Iterable[Array]) -> tuple[Any, Callable[[], None]]:
    """A buffer to keep, and a call that works on these contiguous arrays in place, with none of CasADi's copying."""
    pair: tuple[Any, Callable[[], None]] = function.buffer()
    for i, array in enumerate(arguments):
        pair[0].set_arg(i, array.ravel().data)
    for i, array in enumerate(results):
        pair[0].set_res(i, array.ravel().data)
    return pair


def call(function: ca.Function, *arguments: Array) -> Array:
    """The first result for each row of the arguments."""
    rows = [np.ascontiguousarray(argument, dtype=float) for argument in arguments]
    result = np.zeros((len(rows[0]), function.nnz_out(0)))
    _buffer, evaluate = bind(function.map(len(result)), rows, [result])
    evaluate()
    return result


def _sample(setup: Setup, plan: Trajectory) -> tuple[Array, Array]:
    times = (plan.mesh[:-1, None] + np.diff(plan.mesh)[:, None] * _NODES).ravel()
    return np.hstack([plan.read(plan.state, times), plan.read(plan.input, times)]), contexts(setup, times)


def dense_cost(setup: Setup, plan: Trajectory) -> float:
    running = call(setup.problem.running, *_sample(setup, plan)).reshape(-1, len(_NODES))
    end = setup.problem.end(plan.state[-1].sum(axis=1), plan.state[0, :, 0], contexts(setup, plan.mesh[-1:])[0])
    return float(np.diff(plan.mesh) @ running @ _WEIGHTS) + float(end[0])


def dense_error(setup: Setup, plan: Trajectory) -> float:
    """The largest eta over its tolerance, with the jump before a segment counted in it."""
    z, context = _sample(setup, plan)
    h, (segments, states, powers) = np.diff(plan.mesh), plan.state.shape
    slope = plan.read(plan.state[:, :, 1:] * np.arange(1, powers) / h[:, None, None], context[:, 0])
    residual = np.abs(slope - call(setup.problem.dynamics, z, context)).reshape(segments, -1, states)
    eta = np.einsum("k,n,kni->ki", h, _WEIGHTS, residual)
    eta[1:] += np.abs(plan.state[1:, :, 0] - plan.state[:-1].sum(axis=2))
    return float(np.max(eta / setup.tolerances))

"""The true dynamics, by Dormand and Prince's adaptive 5(4) pair: no collocation, and none of the solver's code."""

import math
from collections.abc import Sequence
from typing import Any

import casadi as ca
import numpy as np

from ...shared.errors import EtmpcError
from ...shared.model.problem import Problem

_TABLEAU = [
    [],
    [1 / 5],
    [3 / 40, 9 / 40],
    [44 / 45, -56 / 15, 32 / 9],
    [19372 / 6561, -25360 / 2187, 64448 / 6561, -212 / 729],
    [9017 / 3168, -355 / 33, 46732 / 5247, 49 / 176, -5103 / 18656],
    [35 / 384, 0, 500 / 1113, 125 / 192, -2187 / 6784, 11 / 84],
]
_ERROR = [71 / 57600, 0, -71 / 16695, 71 / 1920, -17253 / 339200, 22 / 525, -1 / 40]
_TOLERANCE = 1e-11  # of a step, relative to each state's size
_LOOKS = 8  # at the constraints, within a step
_SHORTEST = 2.0**-14  # of a piece; it bounds the work across a discontinuity
INPUT_COEFFICIENTS = 3


class Evaluator:
    """Calls a CasADi function of one vector on fixed buffers, some thirty times faster than a plain call."""

    def __init__(self, arguments: Sequence[ca.SX], results: Sequence[ca.SX]) -> None:
        argument, result = ca.vertcat(*arguments), ca.densify(ca.vertcat(*results))
        self._function = ca.Function("evaluate", [argument], [result], {"cse": True})
        self._argument, self._result = np.zeros(argument.numel()), np.zeros(result.numel())
        buffer: tuple[Any, Any] = self._function.buffer()
        self._buffer, self._call = buffer
        self._buffer.set_arg(0, self._argument.data)
        self._buffer.set_res(0, self._result.data)

    def __call__(self, values: list[float]) -> list[float]:
        self._argument[:] = values
        self._call()
        result: list[float] = self._result.tolist()
        return result


class Integrator:
    """Keeps the state `x`, and adds up the running `cost` and the largest `violation` until they are reset."""

    def __init__(self, problem: Problem, x: list[float]) -> None:
        self._step = _step(problem, [v.nominal or 1.0 for v in problem.states])
        self.x = list(x)
        self.cost = self.violation = 0.0
        self._h = math.inf

    def advance(
        self,
        duration: float,
        inputs: list[list[float]],
        push: list[float],
        context: list[float],
        slopes: list[float],
    ) -> None:
        """Over one piece: the inputs are polynomials of a time from 0 to 1, and the context is linear in time."""
        padded = [c for polynomial in inputs for c in (*polynomial, 0.0, 0.0)[:INPUT_COEFFICIENTS]]
        fixed = [duration, *padded, *push, *context, *slopes]
        done, shortest = 0.0, duration * _SHORTEST
        while done < duration:
            left = duration - done
            h = left if self._h > 0.9 * left else max(self._h, shortest)
            error, cost, violation, *x = self._step([done, h, *self.x, *fixed])
            if not math.isfinite(error + sum(x)):
                if h <= 2 * shortest:
                    raise EtmpcError(
                        f"the simulated plant has no finite state after {context[0] + done:.4g} s, from {self.x}. "
                        "Keep sqrt, log and division inside their domain, and check that the loop is stable."
                    )
                error = 1e5
            if error > 1 or h >= self._h or error > 0.5:
                self._h = max(h * min(0.9 * max(error, 1e-10) ** -0.2, 5), shortest)
            if error <= 1 or (h <= 2 * shortest and math.isfinite(sum(x))):
                self.x, done = x, duration if h == left else done + h
                self.cost += cost
                self.violation = max(self.violation, violation)


def _step(problem: Problem, sizes: list[float]) -> Evaluator:
    nx, nu, count = len(problem.states), len(problem.inputs), len(problem.parameters)
    done, h, duration = (ca.SX.sym(name) for name in ("done", "h", "duration"))
    x, push = ca.SX.sym("x", nx), ca.SX.sym("v", nx)
    powers = ca.SX.sym("u", INPUT_COEFFICIENTS, nu)
    context, slopes = ca.SX.sym("c", 1 + count), ca.SX.sym("slopes", count)

    def point(state: ca.SX, share: float) -> tuple[ca.SX, ca.SX]:
        elapsed = done + share * h
        u = powers.T @ ca.vertcat(*((elapsed / duration) ** j for j in range(INPUT_COEFFICIENTS)))
        return ca.vertcat(state, u), context + elapsed * ca.vertcat(1, slopes)

    def combine(weights: Sequence[float], values: list[ca.SX]) -> ca.SX:
        return h * sum((w * value for w, value in zip(weights, values, strict=False)), ca.SX(0))

    rates: list[ca.SX] = []
    costs: list[ca.SX] = []
    for row in _TABLEAU:
        end = x + combine(row, rates)
        rates.append(problem.dynamics(*point(end, sum(row))) + push)
        costs.append(problem.running(*point(end, sum(row))))
    error = ca.norm_2(combine(_ERROR, rates) / (_TOLERANCE * (ca.DM(sizes) + ca.fabs(x))))
    excesses = [ca.SX(0)]
    for s in np.linspace(0, 1, _LOOKS + 1):  # on the cubic that matches both ends' states and rates
        bulge = (1 - s) * (h * rates[0] - (end - x)) - s * (h * rates[-1] - (end - x))
        excesses.append(problem.excesses(*point(x + s * (end - x) + s * (1 - s) * bulge, s)))
    arguments = [done, h, x, duration, ca.vec(powers), push, context, slopes]
    return Evaluator(arguments, [error, combine(_TABLEAU[-1], costs), ca.mmax(ca.vertcat(*excesses)), end])

"""One step of Dormand and Prince's 5(4) pair, and what an enclosure says that its stages may have missed."""

from collections.abc import Sequence
from itertools import pairwise

import casadi as ca
import numpy as np

from ...shared.model.graph import Node, column
from ...shared.model.problem import Problem
from .enclosure import HUGE, Range, enclose
from .evaluator import Evaluator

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
_DENSE = [  # the dense output is the cubic that matches both ends, plus this combination times s^2 (1 - s)^2
    -12715105075 / 11282082432,
    0,
    87487479700 / 32700410799,
    -10690763975 / 1880347072,
    701980252875 / 199316789632,
    -1453857185 / 822651844,
    69997945 / 29380423,
]
INPUT_COEFFICIENTS = 3
_LOOKS = 8  # at the constraints, within a step

TOLERANCE = 1e-11  # of a step's error estimate, relative to each state's size
UNRESOLVED_TOLERANCE = 1e-9  # of the bound on what a step may miss, likewise
_COST_TOLERANCE = 1e-7  # of both for the cost, relative to the cost so far
_VIOLATION_TOLERANCE = 1e-6  # relative
_NEGLIGIBLE = 1e-12  # as a cost or a violation


class Piece:
    """The symbols of a step within a piece, over which the inputs are polynomials and the context is linear in time."""

    def __init__(self, problem: Problem) -> None:
        nx, nu, count = len(problem.states), len(problem.inputs), len(problem.parameters)
        self.done, self.duration = ca.SX.sym("done"), ca.SX.sym("duration")
        self.x, self.push = ca.SX.sym("x", nx), ca.SX.sym("v", nx)
        self._powers = ca.SX.sym("u", INPUT_COEFFICIENTS, nu)
        self._context, self._slopes = ca.SX.sym("c", 1 + count), ca.SX.sym("slopes", count)
        self.arguments = [
            self.done,
            self.x,
            self.duration,
            ca.vec(self._powers),
            self.push,
            self._context,
            self._slopes,
        ]
        self.sizes = ca.DM([state.nominal or 1.0 for state in problem.states]) + ca.fabs(self.x)

    def signals(self, elapsed: Node) -> ca.SX:
        """[u; context; their rates of change; push]: all that moves the state, besides itself."""
        s, (constant, linear, square) = elapsed / self.duration, ca.horzsplit(self._powers.T, [0, 1, 2, 3])
        u, speeds = constant + s * (linear + s * square), ca.vertcat(1, self._slopes)
        return column(
            [u, self._context + elapsed * speeds, (linear + 2 * s * square) / self.duration, speeds, self.push]
        )


class Step:
    """`field` gives the state's rate from the state and `Piece.signals`."""

    def __init__(self, problem: Problem, field: ca.Function) -> None:
        self._piece = piece = Piece(problem)
        self._h, self._scale = h, scale = ca.SX.sym("h"), ca.SX.sym("scale")
        state, signals = ca.SX.sym("x", field.size1_in(0)), ca.SX.sym("signals", field.size1_in(1))
        nu = len(problem.inputs)
        point = column([state, signals[:nu]]), signals[nu : nu + 1 + len(problem.parameters)]
        input_rates = signals[nu + point[1].numel() :][:nu, 0]
        running, excesses = problem.loop_cost(*point, input_rates) + problem.soft_cost(*point), problem.excesses(*point)
        cost_rate = ca.Function("running", [state, signals], [running])
        self._excesses = ca.Function("excesses", [state, signals], [excesses])

        def combine(weights: Sequence[float], values: list[ca.SX]) -> ca.SX:
            return h * sum((w * value for w, value in zip(weights, values, strict=False) if w), ca.SX(0))

        rates: list[ca.SX] = []
        costs: list[ca.SX] = []
        for row in _TABLEAU:
            end, now = piece.x + combine(row, rates), piece.signals(piece.done + sum(row) * h)
            rates.append(field(end, now))
            costs.append(cost_rate(end, now))
        self._controls = [piece.x, piece.x + h * rates[0] / 3, end - h * rates[-1] / 3, end]
        self._bulge = combine(_DENSE, rates)

        values = column([ca.densify(part) for part in (running, field(state, signals), excesses)])
        cost_range, *rest = enclose(values, column([state, signals]), self._ranges())
        rate_ranges, self._excess_ranges = rest[: state.numel()], rest[state.numel() :]
        cost_size = _COST_TOLERANCE * (scale + h * ca.fabs(costs[0])) + _NEGLIGIBLE
        missed = column([each.unresolved for each in rate_ranges]) / (UNRESOLVED_TOLERANCE * piece.sizes)
        cost_error = ca.fabs(combine(_ERROR, costs)) / cost_size
        results = [
            ca.norm_2(combine(_ERROR, rates) / (TOLERANCE * piece.sizes)) + _if_finite(cost_error),
            h * (ca.sum1(missed) + _if_finite(cost_range.unresolved / cost_size)),
            ca.mmax(column([-HUGE, *(each.high for each in self._excess_ranges)])),
            combine(_TABLEAU[-1], costs),
            end,
        ]
        self.take = Evaluator([h, scale, *piece.arguments], results)
        """From h, the cost so far and the piece: the error and what may be missed, each in tolerances; a bound on the
        constraints' excess; the cost; and the new state."""
        self.search = self._search()
        """From h, the violation so far and the piece: the violation, and how much more may hide, in tolerances."""

    def _search(self) -> Evaluator:
        piece, shares = self._piece, np.linspace(0, 1, _LOOKS + 1).tolist()
        looks = [self._excesses(self._state_at(s), piece.signals(piece.done + s * self._h)) for s in shares]
        before, at, after = (ca.horzcat(*looks[k : k + _LOOKS - 1]) for k in range(3))
        slope, bend = (after - before) / 2, before - 2 * at + after
        vertices = ca.if_else(ca.fabs(slope) < -bend, at - slope**2 / (2 * bend), at)  # of the parabolas through them
        third_differences = ca.fabs(ca.diff(bend, 1, 1))
        found, possible = [self._scale], []
        for side, each in enumerate(self._excess_ranges):
            seen = ca.mmax(column([look[side] for look in looks]))
            peak, error = ca.fmax(seen, ca.mmax(vertices[side, :])), ca.mmax(third_differences[side, :]) / 8
            found.append(ca.if_else(each.unresolved > _tolerance(peak), seen, ca.fmax(seen, peak - error)))
            possible.append(ca.fmin(each.high, peak + error + each.unresolved))
        violation = ca.mmax(column(found))
        hidden = (ca.mmax(column(possible)) - violation) / _tolerance(violation)
        return Evaluator([self._h, self._scale, *piece.arguments], [violation, hidden])

    def _state_at(self, s: float) -> ca.SX:
        a, b, c, d = self._controls
        r = 1 - s
        state: ca.SX = (
            a + 3 * r * r * s * (b - a) + 3 * r * s * s * (c - a) + s**3 * (d - a) + (r * s) ** 2 * self._bulge
        )
        return state

    def _ranges(self) -> list[Range]:
        """Of the state and the signals over the step: each polynomial lies among its Bernstein coefficients."""
        piece, quartic = self._piece, _raised(self._controls)
        quartic[2] += self._bulge / 6
        ranges = [Range.curve(column([control[i] for control in quartic])) for i in range(piece.x.numel())]
        moments: list[list[Node]] = [piece.signals(piece.done + s * self._h).elements() for s in (0, 0.5, 1)]
        for a, m, b in zip(*moments, strict=True):
            ranges.append(
                Range.point(a)
                if ca.is_equal(a, b)
                else Range.curve(column(_raised(_raised([a, m + (m - (a + b) / 2), b]))))
            )
        return ranges


def _raised(controls: list[Node]) -> list[Node]:
    """The same polynomial's Bernstein coefficients, one degree up."""
    inner = [b + (k / len(controls)) * (a - b) for k, (a, b) in enumerate(pairwise(controls), 1)]
    return [controls[0], *inner, controls[-1]]


def _if_finite(value: Node) -> Node:
    """A cost that is not finite does not stop the plant."""
    return ca.if_else(value < ca.inf, value, 0)


def _tolerance(violation: Node) -> Node:
    return _VIOLATION_TOLERANCE * ca.fmax(violation, 0) + _NEGLIGIBLE

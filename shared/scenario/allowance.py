"""Forecasts the estimator's radius over the operating points of a scenario. Like the forecast, it proves nothing."""

import math
from functools import cached_property
from typing import Protocol

import casadi as ca
import numpy as np

from ..model.problem import Problem
from .forecast import Array, Filter, Linearised
from .scenario import Scenario
from .signals import Signals
from .sketch import sketch

_TOLERANCE = 3e-5  # of a rate's size: the residual that the estimator may leave
_LEAST = 1e-9  # of a state's usual size
_GUESSED = 1e3  # usual sizes: the first set of a state that nothing is known of
_PATIENCE = 0.25  # of the horizon: a radius that still shrinks by then is taken as it is
_FAR_WORSE = 30  # times the median: the plant is taken to pass such a blind spot quickly
_IN_CASE = 2  # times what the expected motion needs, for an extreme that is dear to allow for
_CHEAP = 0.01  # of a bounded state's range
_CORNERS, _ROUNDS = 8, 2  # at which curvature and jumps are sampled
_FINE_SENSOR = 1e-3  # of a state's usual size


class Sensed(Protocol):
    """What the forecast needs of `Sensing`, which describes each."""

    scenario: Scenario
    problem: Problem
    signals: Signals
    has_outputs: bool
    drifting: list[str]
    estimated: list[str]
    varied: list[int]
    every: list[int]
    fallback: list[float]
    absolute: list[float]
    relative: list[float]
    ranges: list[float]
    start: list[float]
    rates: list[float]
    disturbance: list[float]
    noise: list[float]
    usual: list[float]
    initial: list[float] | None


class Forecast:
    """A point is a row of the states, the inputs, the time and the parameters."""

    def __init__(self, sensing: Sensed) -> None:
        self._sensing, problem = sensing, sensing.problem
        self._n, self._m = len(problem.states), len(sensing.estimated)
        z, context = problem.dynamics.sx_in()
        self._moved = [*range(self._n), *(z.numel() + 1 + i for i in sensing.varied)]
        point, both = ca.vertcat(z, context), ca.vertcat(problem.dynamics(z, context), problem.measure(z, context))
        slopes = ca.jacobian(both, point[self._moved])
        self._is_linear = slopes.is_constant()
        self._function = ca.Function("linearised", [point], [ca.densify(ca.vec(ca.horzcat(both, slopes).T))])
        self._start = np.array([*sensing.start[: self._n], *sensing.fallback, 0, *sensing.signals.piece(0.0)[0]])
        usual, is_guessed = np.array(sensing.usual + sensing.ranges), sensing.initial is None and sensing.has_outputs
        first = sensing.initial if sensing.has_outputs else sensing.noise
        self._filter = Filter(
            box=np.array([*(first or _GUESSED * usual[: self._n]), *sensing.ranges]),
            guessed=(np.arange(self._m) < self._n) & is_guessed,
            least=_LEAST * usual,
            period=sensing.scenario.plant.sample_period,
            every=np.array(sensing.every),
        )

    @cached_property
    def tolerance(self) -> Array:
        rates = np.abs(self._evaluate(np.vstack([self._start, self._extremes(unbounded=1.0)]))[0][:, : self._n])
        return np.asarray(_TOLERANCE * np.median(np.sort(np.nan_to_num(rates, posinf=0), axis=0)[-2:], axis=0))

    @cached_property
    def radii(self) -> Array:
        """Of each that is estimated; infinite for one that the sensors cannot reveal."""
        (plant, radii, expected), n = self._settled, self._n
        usual = np.quantile(radii[:expected], 0.5, axis=0, method="lower")
        usual = np.where(np.isinf(usual), radii.min(axis=0), usual)
        needed = np.maximum(np.where(radii <= _FAR_WORSE * usual, radii, 0)[:expected].max(axis=0), usual)
        spans = np.array([state.upper - state.lower for state in self._sensing.problem.states])
        is_cheap = (radii[:, :n] <= np.minimum(_FAR_WORSE * needed[:n], _CHEAP * spans)).all(axis=1, keepdims=True)
        found = np.maximum(np.where(is_cheap, radii, np.minimum(radii, _IN_CASE * needed)).max(axis=0), needed)
        found[n:] = np.maximum(radii[:expected, n:].max(axis=0), np.minimum(found, _IN_CASE * needed)[n:])
        if not self._filter.guessed.any():
            early = self._filter.after(plant.at(np.arange(1)), _PATIENCE * self._sensing.scenario.solver.horizon)[0]
            found = np.maximum(found, np.where(np.isinf(early), 0, early))
        return np.asarray(found)

    def best_sensor(self, hidden: list[int]) -> int:
        """Of those states, the one whose sensor would reveal most."""
        plant = self._settled[0].at(np.zeros(len(hidden), np.intp))
        c = np.hstack([plant.c, np.eye(self._m)[hidden, None]])
        noise = np.column_stack([plant.noise, _FINE_SENSOR * np.array(self._sensing.usual)[hidden]])
        with_one_more = self._filter._replace(every=np.append(self._filter.every, 1))
        radii = with_one_more.settled(plant._replace(c=c, noise=noise))
        return hidden[int(np.isinf(radii[:, : self._n]).sum(axis=1).argmin())]

    @cached_property
    def _settled(self) -> tuple[Linearised, Array, int]:
        """The plant and its radii at each point, and how many of the first are on the expected motion."""
        sensing, expected, extremes = self._sensing, self._start[None], np.empty((0, len(self._start)))
        if not self._is_linear:
            expected = np.vstack(
                [expected, sketch(sensing.scenario, sensing.problem, sensing.signals, sensing.fallback)]
            )
            extremes = self._extremes(unbounded=0.0)
        points = np.vstack([expected, extremes])
        usable = np.asarray(np.isfinite(self._evaluate(points)[1]).all(axis=(1, 2)))
        usable[0] |= not usable[: len(expected)].any()
        points = points[usable]
        radii, remainder = np.zeros((len(points), self._m)), None
        for _ in range(1 + _ROUNDS):
            earlier, remainder = remainder, self._remainder(points, radii)
            if earlier is not None and np.allclose(remainder, earlier, atol=0.02 * self._given + 1e-300):
                break
            plant = self._linearised(points, remainder)
            radii = self._filter.settled(plant)
        return plant, radii, int(usable[: len(expected)].sum())

    @property
    def _given(self) -> Array:
        """What pushes each rate and each output in any case."""
        return np.append(self._sensing.disturbance[: self._n] + self.tolerance, self._sensing.noise)

    def _evaluate(self, points: Array) -> tuple[Array, Array]:
        """The rates and then the outputs, and their slopes by the states and the uncertain parameters."""
        found = self._function(points.T).full().T.reshape(len(points), -1, 1 + len(self._moved))
        return found[:, :, 0], found[:, :, 1:]

    def _ranges(self, points: Array) -> Array:
        """Of the uncertain parameters that are not estimated."""
        sensing = self._sensing
        ranges = np.abs(points[:, self._moved[self._n :]]) * sensing.relative + sensing.absolute
        return np.asarray(ranges[:, len(sensing.drifting) :])

    def _linearised(self, points: Array, remainder: Array) -> Linearised:
        n, m, slopes = self._n, self._m, np.nan_to_num(self._evaluate(points)[1], posinf=0, neginf=0)
        by_range, boxed = slopes[:, :, m:] * self._ranges(points)[:, None], self._given + remainder
        a, pushes = np.zeros((len(points), m, m)), np.zeros((len(points), m, len(self._moved)))
        a[:, :n], pushes[:, :n, m:] = slopes[:, :n, :m], by_range[:, :n]
        pushes[:, range(n), range(n)], pushes[:, range(n, m), range(n, m)] = boxed[:, :n], self._sensing.rates
        a[:, range(n, m), range(n, m)] = -np.divide(self._sensing.rates, self._sensing.ranges)  # it stays in its range
        return Linearised(a, pushes, slopes[:, n:, :m], boxed[:, n:] + np.abs(by_range[:, n:]).sum(axis=2))

    @np.errstate(all="ignore")
    def _remainder(self, points: Array, radii: Array) -> Array:
        """What curvature and jumps add to each rate and output, over sets of those radii."""
        n, (values, slopes) = self._n, self._evaluate(points)
        capped = np.minimum(radii[:, n:], 2 * np.array(self._sensing.ranges))
        reach = np.hstack([np.nan_to_num(radii[:, :n], posinf=0), capped, self._ranges(points)])
        signs = np.random.default_rng(0).choice([-1.0, 1.0], (_CORNERS // 2, len(self._moved)))
        doubts, misses, seen = [np.zeros_like(values)], [np.zeros_like(values)], [values]
        for sign in np.vstack([signs, -signs]):
            corners = points.copy()
            corners[:, self._moved] += sign * reach
            there, bent = self._evaluate(corners)
            doubts.append(np.einsum("pij,pj->pi", np.abs(bent - slopes), reach))
            misses.append(there - values - np.einsum("pij,pj->pi", slopes, sign * reach))
            seen.append(there)
        miss, span = (np.fmax.reduce(each) - np.fmin.reduce(each) for each in (misses, seen))
        return np.asarray(np.nan_to_num(np.fmin(np.fmax(np.fmax.reduce(doubts), miss), span), posinf=0))

    def _extremes(self, unbounded: float) -> Array:
        """From the start, each state and input alone at its bounds, or a nominal size away. An input that has neither
        is moved by `unbounded`.
        """
        problem, points = self._sensing.problem, []
        for i, v in enumerate(problem.states + problem.inputs):
            for sign, bound in ((-1, v.lower), (1, v.upper)):
                size = v.nominal or unbounded * (i >= self._n)
                value = self._start[i] + sign * size if size and math.isinf(bound) else bound
                points += [[*self._start[:i], value, *self._start[i + 1 :]]] * math.isfinite(value)
        return np.array(points).reshape(len(points), len(self._start))

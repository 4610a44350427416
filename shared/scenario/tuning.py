"""The threshold, the weights and the tolerances of a scenario that gives no threshold.

Each state is allowed the error that the bounds could give it in a useful time, but only a small share of its distance
to a constraint. Every figure is in the state's own unit, so a change of units changes nothing. None of this needs to
be right: the certificate checks each plan whatever is chosen here.
"""

import math
from typing import NamedTuple

import casadi as ca
import numpy as np
from numpy.typing import NDArray

from ..clock import to_seconds
from ..model.problem import Problem
from ..norms import Norm, length
from .scenario import Scenario

Array = NDArray[np.float64]

_INTERVAL = 0.5  # of the geometric mean of the horizon and the time that the loop takes to react
_MOST_GROWTH = 1.5  # time constants of an unstable mode, in that interval
_CORRECTED = 2  # times that interval, under feedback: it holds one state by moving others, which need the room
_ROOM = 0.04  # of a state's distance to a constraint
_NOISE = 0.3  # of the threshold, at most; two measurements can differ by twice that
_SCHEDULED = 0.7  # of the threshold, that stc's worst case may reach before a second plan can act
_YIELDING = 3  # how much further a free state's allowance is raised than that of a constrained one
_LEAST = 1e-3  # of a state's usual size, where the bounds say next to nothing
_TOLERANCE = 1 / 30  # of a state's allowance
_EFFORT = 0.5  # of the way to an input's bound, at which the parameters' errors are judged
_QUICK_MOVE = 0.1  # of the horizon, in which an input goes that far
_NOMINAL = 30, 1000  # allowances, that a state's usual size lies between
_NO_RANGE = 1e6  # a bound this many times the start says nothing of the usual size
_STEPS, _SUBSTEPS = 32, 64  # of the linearised flow
_RAYS = 2.0 ** (np.arange(1, 81) / 8)  # allowances, at which constraints are looked for


class Facts(NamedTuple):
    """What the choice rests on. The parameters' values and errors are those at the start."""

    scenario: Scenario
    problem: Problem
    fallback_input: list[float]
    noise_ball: float
    noise_box: list[float]
    disturbance: list[float]
    parameters: list[float]
    parameter_errors: list[float]
    schedule: str
    given_weights: list[float] | None
    given_tolerances: list[float] | None


class Tuning(NamedTuple):
    threshold: float
    weights: list[float]
    tolerances: list[float]

    def as_keys(self) -> dict[str, float | list[float]]:
        return {
            "trigger.threshold": self.threshold,
            "trigger.weights": self.weights,
            "solver.tolerance": self.tolerances,
        }


def choose_tuning(facts: Facts, patience: float = 1.0) -> Tuning:
    """It keeps the weights and the tolerances that are given. Where it chooses the weights, the threshold is 1.

    `patience` multiplies the time that a plan is meant to last.
    """
    p = facts.scenario.trigger.norm
    allowed, noise = allowances(facts, patience), np.array(facts.noise_box)
    if facts.given_weights is None:
        threshold, weights = 1.0, _rounded(allowed ** -(1 if math.isinf(p) else p))
    else:
        weights, norm = facts.given_weights, Norm(p, facts.given_weights)
        least = (length(list(norm.scales * noise), p) + norm.gain * facts.noise_ball) / _NOISE
        (threshold,) = _rounded(np.array([max(np.median(norm.scales * allowed), least)]))
        allowed = np.minimum(allowed, threshold / np.array(norm.scales))
    return Tuning(threshold, weights, facts.given_tolerances or _rounded(_TOLERANCE * allowed))


@np.errstate(all="ignore")
def allowances(facts: Facts, patience: float = 1.0) -> Array:
    """The error of each state that, alone, raises an event."""
    scenario, start = facts.scenario, _Start(facts)
    timing = scenario.timing
    reaction = to_seconds(timing.first_sample + timing.latency_budget)
    useful = max(min(_INTERVAL * math.sqrt(reaction * scenario.solver.horizon), _MOST_GROWTH / start.growth), reaction)
    patience *= _CORRECTED if scenario.feedback.enabled else 1
    least = np.maximum(start.error(reaction), _LEAST * start.usual_sizes(useful))
    most = np.maximum(_ROOM * start.distances(least), least)
    allowed = np.clip(start.error(patience * useful), least, most)
    allowed = _fitted(allowed, most, np.array(facts.noise_box) / _NOISE, scenario.trigger.norm)
    allowed = np.maximum(allowed, facts.noise_ball / _NOISE)
    if scenario.trigger.mode != "stc":
        return allowed
    allowed = _fitted(allowed, most, start.error(reaction) / _SCHEDULED, scenario.trigger.norm)
    return allowed * (1 if facts.schedule == "tube" else max(start.gronwall(reaction, allowed) / _SCHEDULED, 1))


def nominal_sizes(facts: Facts, tuning: Tuning) -> list[float]:
    """Of each state and input, for the optimiser's scaling. With none declared: the size of its range, or else of where
    it starts, or else 1. That last is a guess at the unit, so it gives way if a small error is far from small by it."""
    variables = facts.problem.states + facts.problem.inputs
    starts = np.abs([*facts.scenario.plant.initial_state, *facts.fallback_input])
    widest = np.array([max(abs(v.lower), abs(v.upper)) for v in variables])
    ranged = widest / _NO_RANGE < np.maximum(starts, 1)
    sizes, n = np.where(ranged, widest, np.maximum(starts, 1)), len(facts.problem.states)

    def fitted(*errors: Array) -> Array:
        least, most = _NOMINAL[0] * np.min(errors, axis=0), _NOMINAL[1] * np.max(errors, axis=0)
        return np.where(ranged[:n], sizes[:n], np.maximum(np.clip(sizes[:n], least, most), starts[:n]))

    judged = tuning.threshold / np.array(Norm(facts.scenario.trigger.norm, tuning.weights).scales)
    if any(weight != 1 for weight in tuning.weights) and (fitted(judged) != sizes[:n]).any():
        sizes[:n] = np.nan_to_num(fitted(judged, allowances(facts)), nan=1)
    return [variable.nominal or float(size) for variable, size in zip(variables, sizes, strict=True)]


def _fitted(allowed: Array, most: Array, box: Array, p: float) -> Array:
    """Raises the allowances until the box is within the threshold, and past `most` only as a last resort."""
    factor = 1.0
    while length(list(box / allowed), p) > 1:
        allowed = np.maximum(allowed, np.clip(most, factor * box / _YIELDING, factor * box))
        factor *= 1.02
    return allowed


class _Start:
    """The plant, linearised where it starts."""

    def __init__(self, facts: Facts) -> None:
        problem, self._facts = facts.problem, facts
        z, context = problem.dynamics.sx_in()
        n, rate = len(problem.states), problem.dynamics(z, context)
        self._x, self._u = np.array(facts.scenario.plant.initial_state), np.array(facts.fallback_input)
        self._context = [0.0, *facts.parameters]
        self._noise = np.array(facts.noise_box) + facts.noise_ball
        self._disturbance = np.array(facts.disturbance)
        self._excesses = ca.Function("excesses", [z, context], [problem.excesses(z, context)])
        linearised = ca.Function("start", [z, context], [rate, ca.jacobian(rate, z), ca.jacobian(rate, context)])

        def at(u: Array) -> list[Array]:
            parts = linearised(np.append(self._x, u), self._context)
            return [np.nan_to_num(part.full(), posinf=0, neginf=0) for part in parts]

        drift, by_z, _ = at(self._u)
        self._jacobian = by_z[:, :n]
        self.growth = max(float(np.linalg.eigvals(self._jacobian).real.max()), 1 / facts.scenario.solver.horizon)
        reach = [max(u.upper - rest, rest - u.lower, key=abs) for u, rest in zip(problem.inputs, self._u, strict=True)]
        efforts = [_EFFORT * r if r < math.inf else u.nominal or 0 for u, r in zip(problem.inputs, reach, strict=True)]
        self._levers = by_z[:, n:] * efforts
        self._drift = drift
        pushed = [self._u, *(self._u + sign * np.array(efforts) for sign in (-1, 1))]
        lower, upper = [u.lower for u in problem.inputs], [u.upper for u in problem.inputs]
        radii = facts.parameter_errors
        self._parameter_pushes = [at(np.clip(u, lower, upper))[2][:, 1:] * radii for u in pushed]

    def error(self, seconds: float) -> Array:
        """The most that each measurement could differ from its prediction after this long."""
        facts, maps = self._facts, self._flow(seconds)
        error = self._noise + (np.abs(maps) @ self._noise).max(axis=0)
        error += _moved(maps, seconds, np.diag(self._disturbance))
        error += np.max([_moved(maps, seconds, pushes) for pushes in self._parameter_pushes], axis=0)
        if facts.scenario.plant.hold:  # a quick move of each input, and a jump at a late sample
            h, move = facts.scenario.plant.sample_period, _QUICK_MOVE * facts.scenario.solver.horizon
            error += np.abs(self._levers).sum(axis=1) * (h * h / 8 / move + to_seconds(facts.scenario.timing.slack))
        return np.asarray(np.nan_to_num(error, posinf=0))

    def gronwall(self, seconds: float, allowed: Array) -> float:
        """The paper's bound on the measured error after this long, as a share of the allowances."""
        p = self._facts.scenario.trigger.norm
        scaled = np.abs(self._jacobian) * allowed / allowed[:, None]
        lipschitz = scaled.sum(axis=0).max() ** (1 / p) * scaled.sum(axis=1).max() ** (1 - 1 / p)
        push = self._disturbance + np.max([np.abs(pushes).sum(axis=1) for pushes in self._parameter_pushes], axis=0)
        error = length(list((2 * self._noise + seconds * push / _EFFORT) / allowed), p)
        return float(np.nan_to_num(error * np.exp(min(lipschitz * seconds, _MOST_GROWTH)), posinf=0))

    def usual_sizes(self, seconds: float) -> Array:
        """The least of each state's range, its nominal size, and how far it can move in this time."""
        motion = _moved(self._flow(seconds), seconds, np.hstack([self._levers, self._drift]))
        sizes = []
        for state, moved, x in zip(self._facts.problem.states, motion, self._x, strict=True):
            known = [size for size in (state.upper - state.lower, state.nominal or 0, moved) if 0 < size < math.inf]
            sizes.append(min(known, default=abs(x) or 1.0))
        return np.array(sizes)

    def distances(self, steps: Array) -> Array:
        """From the start to a constraint along each state: the mean of both ways, where both have one."""
        n, kept = len(self._x), self._excesses(np.append(self._x, self._u), self._context).full() <= 0
        found = np.full((2, n), math.inf)
        for way, i in np.ndindex(2, n if kept.any() else 0):
            points = np.tile(np.append(self._x, self._u)[:, None], len(_RAYS))
            points[i] += (-1) ** way * steps[i] * _RAYS
            crossed = ((self._excesses.map(len(_RAYS))(points, self._context).full() > 0) & kept).any(axis=0)
            found[way, i] = steps[i] * _RAYS[crossed.argmax()] if crossed.any() else math.inf
        return np.asarray(np.where(np.isfinite(found).all(axis=0), found.mean(axis=0), found.min(axis=0)))

    def _flow(self, seconds: float) -> Array:
        """e^(At) at even times up to `seconds`, by backward Euler steps, which a stiff mode cannot upset."""
        identity = np.eye(len(self._x))
        try:
            step = np.linalg.matrix_power(identity - self._jacobian * seconds / (_STEPS * _SUBSTEPS), -_SUBSTEPS)
        except np.linalg.LinAlgError:
            step = identity
        return np.array([np.linalg.matrix_power(step, k) for k in range(1, _STEPS + 1)])


def _moved(maps: Array, seconds: float, pushes: Array) -> Array:
    """How far the columns of `pushes`, each with any sign at any time, can move each state."""
    return np.asarray(seconds * np.abs(maps @ pushes).sum(axis=2).mean(axis=0))


def _rounded(values: Array) -> list[float]:
    return [float(f"{value:.3g}") for value in np.clip(values, 1e-300, 1e300)]

"""The disturbance and the noise: seeded and random, or as harmful as their bounds allow."""

import math
import random
from collections.abc import Callable

import casadi as ca
import numpy as np

from ...shared.clock import to_seconds
from ...shared.norms import length, steepest
from ...shared.scenario.setup import Setup
from ..client.actuator import Accepted
from .evaluator import Evaluator

_MOST_STEPS = 200  # of the adjoint


class Adversary:
    def __init__(self, setup: Setup) -> None:
        scenario, problem = setup.scenario, setup.problem
        self._scenario, self._signals, self._norm = scenario, setup.signals, setup.norm
        self._p = p = scenario.trigger.norm
        self._q = math.inf if p == 1 else 1 / (1 - 1 / p)
        self._n = len(problem.states)
        self._noise_draw = random.Random(f"{scenario.seed} noise").random
        self._push_draw = random.Random(f"{scenario.seed} disturbance").random
        z, context = (
            ca.SX.sym("z", self._n + len(problem.inputs)),
            ca.SX.sym("c", 1 + len(problem.parameters)),
        )
        x, excesses = z[: self._n], problem.excesses(z, context)
        self._sides = excesses.numel()
        self._constraints = Evaluator([z, context], [excesses, ca.vec(ca.jacobian(excesses, x).T)])
        self._jacobian = Evaluator([z, context], [ca.vec(ca.jacobian(problem.dynamics(z, context), x).T)])
        self._planned_for = 0
        self._pushes: list[tuple[int, list[float]]] = []

    def noise(self, t: int, x: list[float], acting: Accepted | None) -> list[float]:
        kind, bound = self._scenario.plant.noise, self._scenario.bounds.noise
        if kind == "random":
            return self._in_ball(bound, self._noise_draw)
        if kind == "none" or acting is None:
            return [0.0] * self._n
        error = _error(t, x, acting)
        if length(error, self._p) <= bound:
            return [-e for e in error]
        hiding = [-bound * d for d in steepest(self._outward(error), self._p)]
        return [math.copysign(min(abs(h), abs(e)), h) for h, e in zip(hiding, error, strict=True)]

    def disturbance(self, t: int, x: list[float], u: list[float], acting: Accepted | None) -> list[float]:
        """It is constant until the next sample."""
        kind, bound = self._scenario.plant.disturbance, self._scenario.bounds.disturbance
        if isinstance(kind, list):
            return kind
        if kind == "none":
            return [0.0] * self._n
        if kind == "random":
            return self._in_ball(bound, self._push_draw)
        if kind == "adjoint" and acting and (push := self._adjoint(t, x, u, acting)):
            return [bound * d for d in push]
        direction = self._toward_constraint(t, x, u) or self._outward(
            _error(t, x, acting) if acting else [0.0] * self._n
        )
        return [bound * d for d in steepest(direction, self._p)]

    def _in_ball(self, radius: float, draw: Callable[[], float]) -> list[float]:
        point = [2 * draw() - 1 for _ in range(self._n)]
        scale = radius * draw() ** (1 / self._n) / (length(point, self._p) or 1)
        return [scale * value for value in point]

    def _outward(self, error: list[float]) -> list[float]:
        """The gradient of the weighted norm."""
        scales = self._norm.scales
        weighted = [s * e for s, e in zip(scales, error, strict=True)] if any(error) else scales
        return [s * d for s, d in zip(scales, steepest(weighted, self._q), strict=True)]

    def _point(self, t: int, x: list[float], u: list[float]) -> list[float]:
        return [*x, *u, to_seconds(t), *self._signals.piece(to_seconds(t))[0]]

    def _toward_constraint(self, t: int, x: list[float], u: list[float]) -> list[float] | None:
        """The gradient of the constraint that is nearest in the weighted norm."""
        values = self._constraints(self._point(t, x, u)) if self._sides else []
        best, nearest = -math.inf, None
        for side in range(self._sides):
            gradient = values[self._sides + side * self._n :][: self._n]
            size = length([g / s for g, s in zip(gradient, self._norm.scales, strict=True)], self._q)
            if size > 0 and values[side] / size > best:
                best, nearest = values[side] / size, gradient
        return nearest

    def _adjoint(self, t: int, x: list[float], u: list[float], acting: Accepted) -> list[float] | None:
        if acting.number != self._planned_for:
            self._planned_for, self._pushes = acting.number, self._plan_pushes(t, x, u, acting)
        while self._pushes and self._pushes[-1][0] <= t:
            self._pushes.pop()
        return self._pushes[-1][1] if self._pushes else None

    def _plan_pushes(self, t: int, x: list[float], u: list[float], acting: Accepted) -> list[tuple[int, list[float]]]:
        """The linearised worst case for the earliest next takeover, as (until, direction), the last first.

        Every other plan aims at the nearest constraint, if there is one; the rest at the error's norm.
        """
        plan, n = acting.plan, self._n
        end = min(plan.takeover + plan.least_interval, acting.end)
        steps = min(max((end - t) // self._scenario.sample_ns, 1), _MOST_STEPS)
        times = [t + (end - t) * k // steps for k in range(steps + 1)]
        h, carried = to_seconds(end - t) / steps, [np.eye(n)]
        for at in reversed(times[:-1]):
            a = np.reshape(self._jacobian(self._point(at, plan.state.at(at), plan.input.at(at))), (n, n)) * h / 2
            carried.append(carried[-1] @ np.linalg.lstsq(np.eye(n) - np.nan_to_num(a), np.eye(n) + np.nan_to_num(a))[0])
        maps = np.array(carried[1:])
        drift, gain = maps[-1] @ _error(t, x, acting), h * self._scenario.bounds.disturbance
        aim = self._toward_constraint(t, x, u) if acting.number % 2 else None
        target = aim or self._outward((drift + gain * maps.sum(axis=(0, 2))).tolist())
        for _ in range(1 if aim else 4):
            pushes = [steepest(costate, self._p) for costate in (np.array(target) @ maps).tolist()]
            target = self._outward((drift + gain * np.einsum("kij,kj->i", maps, pushes)).tolist())
        return list(zip(reversed(times[1:]), pushes, strict=True))


def _error(t: int, x: list[float], acting: Accepted) -> list[float]:
    return [a - b for a, b in zip(x, acting.plan.state.at(t), strict=True)]

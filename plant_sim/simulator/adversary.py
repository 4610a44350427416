"""The disturbance, the noise and the parameters' errors: seeded and random, or as harmful as their bounds allow."""

import math
import random
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import casadi as ca
import numpy as np
from numpy.typing import NDArray

from ...shared.clock import to_seconds
from ...shared.norms import length, steepest
from ...shared.scenario.setup import Setup
from ..client.actuator import Accepted
from .evaluator import Evaluator
from .parameters import TrueParameters

_MOST_STEPS = 200  # of the adjoint
_AIMS = 4  # at the error's norm, each from where the last one led

Array = NDArray[np.float64]


@dataclass(frozen=True)
class Region:
    """A ball in the p-norm, plus a box."""

    ball: float
    box: list[float]
    p: float

    def random(self, draw: Callable[[], float]) -> list[float]:
        point = [2 * draw() - 1 for _ in self.box]
        scale = self.ball * draw() ** (1 / len(point)) / (length(point, self.p) or 1)
        return [(scale + radius) * value for value, radius in zip(point, self.box, strict=True)]

    def farthest(self, direction: Sequence[float]) -> list[float]:
        parts = zip(steepest(direction, self.p), self.box, direction, strict=True)
        return [self.ball * unit + radius * ((d > 0) - (d < 0)) for unit, radius, d in parts]


class Adversary:
    def __init__(self, setup: Setup, parameters: TrueParameters) -> None:
        scenario, problem = setup.scenario, setup.problem
        self._scenario, self._parameters, self._norm = scenario, parameters, setup.norm
        p = scenario.trigger.norm
        self._q = math.inf if p == 1 else 1 / (1 - 1 / p)
        self._n = n = len(problem.states)
        self._noises = Region(setup.noise_ball, setup.noise_box, p)
        self._pushes = Region(setup.disturbance_ball, setup.disturbance_box, p)
        self._noise_draw = random.Random(f"{scenario.seed} noise").random
        self._push_draw = random.Random(f"{scenario.seed} disturbance").random
        z, context = ca.SX.sym("z", n + len(problem.inputs)), ca.SX.sym("c", 1 + len(problem.parameters))
        moved = ca.vertcat(z[:n], *(context[1 + i] for i in parameters.uncertain))
        excesses, self._width = problem.excesses(z, context), moved.numel()
        self._sides = excesses.numel()
        self._constraints = Evaluator([z, context], [excesses, ca.vec(ca.jacobian(excesses, moved).T)])
        self._jacobian = Evaluator([z, context], [ca.vec(ca.jacobian(problem.dynamics(z, context), moved).T)])
        self._planned_for = 0
        self._costates: list[tuple[int, list[float]]] = []

    def noise(self, t: int, x: list[float], acting: Accepted | None) -> list[float]:
        kind, region = self._scenario.plant.noise, self._noises
        if kind == "random":
            return region.random(self._noise_draw)
        if kind == "none" or acting is None:
            return [0.0] * self._n
        error = _error(t, x, acting)
        if length(error, region.p) <= region.ball:
            return [-e for e in error]
        hiding = region.farthest(error if any(region.box) else self._outward(error))
        return [-math.copysign(min(abs(h), abs(e)), h) for h, e in zip(hiding, error, strict=True)]

    def disturbance(self, t: int, x: list[float], u: list[float], acting: Accepted | None) -> list[float]:
        """It is constant until the next sample, and so are the parameters' shares, which an adversary sets here."""
        kind = self._scenario.plant.disturbance
        if isinstance(kind, list):
            return kind
        if kind == "none":
            return [0.0] * self._n
        if kind == "random":
            return self._pushes.random(self._push_draw)
        nearest = self._toward_constraint(t, x, u)
        costate = self._adjoint(t, x, nearest, acting) if kind == "adjoint" and acting else None
        if costate is None:
            costate = nearest[: self._n] if nearest else self._outward(_error(t, x, acting) if acting else [])
        if any(self._pushes.box) or self._parameters.uncertain:
            by_state, by_parameter = self._linearised(t, x, u)
            ahead = _passed_back(costate, by_state, self._scenario.plant.sample_period)
            self._switch_parameters(nearest[self._n :] if nearest else [], (ahead @ by_parameter).tolist())
            costate = ahead.tolist() if any(self._pushes.box) else costate
        return self._pushes.farthest(costate)

    def _switch_parameters(self, on_constraint: list[float], on_rate: list[float]) -> None:
        """Each goes to the end of its range that tightens the nearest constraint, or else pushes most, or to either."""
        for k, push in enumerate(on_rate):
            harm = (on_constraint[k] if on_constraint else 0) or push or self._push_draw() - 0.5
            self._parameters.shares[k] = math.copysign(1, harm)

    def _outward(self, error: list[float]) -> list[float]:
        """The gradient of the weighted norm."""
        scales = self._norm.scales
        weighted = [s * e for s, e in zip(scales, error, strict=True)] if any(error) else scales
        return [s * d for s, d in zip(scales, steepest(weighted, self._q), strict=True)]

    def _point(self, t: int, x: list[float], u: list[float]) -> list[float]:
        return [*x, *u, to_seconds(t), *self._parameters.known(to_seconds(t))[0]]

    def _linearised(self, t: int, x: list[float], u: list[float]) -> tuple[Array, Array]:
        """The rate's Jacobians: by the state, and by each uncertain parameter's share of its range."""
        jacobian = np.nan_to_num(np.reshape(self._jacobian(self._point(t, x, u)), (self._n, self._width)))
        return jacobian[:, : self._n], jacobian[:, self._n :] * self._parameters.radii(to_seconds(t))

    def _toward_constraint(self, t: int, x: list[float], u: list[float]) -> list[float] | None:
        """The gradient, by the state and the uncertain parameters, of the constraint nearest in the weighted norm."""
        values = self._constraints(self._point(t, x, u)) if self._sides else []
        best, nearest = -math.inf, None
        for side in range(self._sides):
            gradient = values[self._sides + side * self._width :][: self._width]
            size = length([g / s for g, s in zip(gradient, self._norm.scales, strict=False)], self._q)
            if size > 0 and values[side] / size > best:
                best, nearest = values[side] / size, gradient
        return nearest

    def _adjoint(self, t: int, x: list[float], nearest: list[float] | None, acting: Accepted) -> list[float] | None:
        """Every other plan aims at the nearest constraint, if there is one; the rest at the error's norm."""
        if acting.number != self._planned_for:
            aim = nearest[: self._n] if nearest and acting.number % 2 else None
            self._planned_for, self._costates = acting.number, self._plan_costates(t, x, aim, acting)
        while self._costates and self._costates[-1][0] <= t:
            self._costates.pop()
        return self._costates[-1][1] if self._costates else None

    def _plan_costates(
        self, t: int, x: list[float], aim: list[float] | None, acting: Accepted
    ) -> list[tuple[int, list[float]]]:
        """Of the linearised worst case for the earliest next takeover, as (until, costate), the last first."""
        plan, identity = acting.plan, np.eye(self._n)
        end = min(plan.takeover + plan.least_interval, acting.end)
        steps = min(max((end - t) // self._scenario.sample_ns, 1), _MOST_STEPS)
        times = [t + (end - t) * k // steps for k in range(steps + 1)]
        h, carried, levers = to_seconds(end - t) / steps, [identity], []
        for at in reversed(times[:-1]):
            by_state, by_parameter = self._linearised(at, plan.state.at(at), plan.input.at(at))
            carried.append(carried[-1] @ np.linalg.lstsq(identity - by_state * h / 2, identity + by_state * h / 2)[0])
            levers.append(by_parameter)
        maps = np.array(carried[1:])

        def error_after(pushes: Array, shares: Array) -> list[float]:
            rates = pushes + np.einsum("kij,kj->ki", levers, shares)
            error: list[float] = (maps[-1] @ _error(t, x, acting) + h * np.einsum("kij,kj->i", maps, rates)).tolist()
            return error

        everywhere = np.full((steps, self._n), self._pushes.ball) + self._pushes.box
        target = aim or self._outward(error_after(everywhere, np.ones((steps, self._width - self._n))))
        for _ in range(0 if aim else _AIMS - 1):
            costates = np.array(target) @ maps
            pushes = np.array(list(map(self._pushes.farthest, costates.tolist())))
            target = self._outward(error_after(pushes, np.sign(np.einsum("ki,kij->kj", costates, levers))))
        return list(zip(reversed(times[1:]), (np.array(target) @ maps).tolist(), strict=True))


def _passed_back(costate: list[float], jacobian: Array, period: float) -> Array:
    """The costate a moment earlier, which is not 0 on a state that acts only through others, as a speed does."""
    moment = period / (1 + 2 * period * np.abs(jacobian).sum(axis=1).max())
    total = term = np.array(costate)
    for _ in range(len(costate) - 1):
        term = moment * term @ jacobian
        total = total + term
    return total


def _error(t: int, x: list[float], acting: Accepted) -> list[float]:
    return [a - b for a, b in zip(x, acting.plan.state.at(t), strict=True)]

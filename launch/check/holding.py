"""What an actuator that holds each sample's mean input does to a plan."""

import math
from dataclasses import dataclass

import numpy as np

from ...controller.solver.solution import Solution
from ...plant_sim.simulator.evaluator import Evaluator
from ...plant_sim.simulator.integrator import Integrator
from ...shared.errors import EtmpcError
from ...shared.norms import length
from ...shared.scenario.setup import Setup
from ...shared.spline import Spline, horner

_MOST_SAMPLES = 2000


@dataclass
class Holding:
    """The most that it changes dx/dt, as a norm and for each state, and how far it moves the state."""

    disturbance: float
    drift: float
    by_state: list[float]


def applied_input(plan: Solution) -> Spline:
    return Spline(0, plan.mesh[plan.first :].tolist(), plan.input[plan.first :].tolist())


def holding_of(setup: Setup, plan: Solution) -> Holding:
    """From the takeover to the earliest next one. The drift is in the trigger's norm."""
    try:
        return _simulated(setup, plan)
    except EtmpcError:  # with no feedback, the held input drives the state out of the model's domain
        return Holding(math.inf, math.inf, [math.inf] * len(setup.problem.states))


def _simulated(setup: Setup, plan: Solution) -> Holding:
    problem, period, inputs = setup.problem, setup.scenario.plant.sample_period, applied_input(plan)
    arguments = problem.dynamics.sx_in()
    rate = Evaluator(arguments, problem.dynamics.call(arguments))
    takeover, calm = inputs.mesh[0], [0.0] * len(problem.states)
    smooth, held = (Integrator(problem, plan.state_at(takeover).tolist()) for _ in range(2))
    result = Holding(0.0, 0.0, calm)
    for sample in range(min(round(plan.least_interval / period), _MOST_SAMPLES)):
        start = takeover + sample * period
        spans = list(inputs.pieces(start, min(start + period, inputs.mesh[-1])))
        pieces = [(a, b - a, inputs.stretched(k, a, b)) for k, a, b in spans]
        areas = [[h * sum(c / (j + 1) for j, c in enumerate(p)) for p in piece] for _, h, piece in pieces]
        mean = (np.sum(areas, axis=0) / sum(h for _, h, _ in pieces)).tolist() if pieces else []
        for a, h, piece in pieces:
            values, slopes, _ = setup.signals.piece(a)
            now = [a, *values]
            steady = np.array(rate([*smooth.x, *mean, *now]))
            for s in (0.0, 0.5, 1.0):
                change = np.abs(steady - rate([*smooth.x, *(horner(p, s) for p in piece), *now]))
                result.disturbance = max(result.disturbance, length(change.tolist(), setup.scenario.trigger.norm))
                result.by_state = np.maximum(result.by_state, change).tolist()
            smooth.advance(h, piece, calm, now, slopes)
            held.advance(h, [[u] for u in mean], calm, now, slopes)
        result.drift = max(result.drift, setup.norm.distance(smooth.x, held.x))
    return result

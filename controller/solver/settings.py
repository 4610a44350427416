"""A scenario as the C takes it."""

import math
from itertools import accumulate
from typing import Any

import numpy as np

from ...shared.clock import to_seconds
from ...shared.model.model import Variable
from ...shared.scenario.setup import Setup
from . import binding


def settings_of(setup: Setup, delay: int, all_bounds: bool) -> binding.Settings:
    arrays = _arrays(setup)
    pointers = {name: array.ctypes.data for name, array in arrays.items()}
    settings = binding.Settings(**_numbers(setup, delay), **pointers, all_bounds=all_bounds)
    settings.arrays = arrays  # they must live as long as the pointers
    return settings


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
        "jitter": to_seconds(scenario.timing.slack),
        "delay": to_seconds(delay),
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

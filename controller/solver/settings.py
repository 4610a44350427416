"""A scenario as the C takes it."""

import math
from itertools import accumulate
from typing import Any

import casadi as ca
import numpy as np

from ...shared.clock import DRIFT, to_seconds
from ...shared.model.convexity import holds_for_mean
from ...shared.model.model import Variable
from ...shared.model.usage import guarded_parameters
from ...shared.protocol.compact import COARSEST
from ...shared.scenario.setup import Setup
from ...shared.scenario.tuning import nominal_sizes
from . import binding
from .solution import Array


def settings_of(setup: Setup, delay: int, all_bounds: bool, hold: bool) -> binding.Settings:
    arrays = _arrays(setup)
    pointers = {name: array.ctypes.data for name, array in arrays.items()}
    settings = binding.Settings(**_numbers(setup, delay), **pointers, all_bounds=all_bounds, hold=hold)
    settings.arrays = arrays  # they must live as long as the pointers
    return settings


def _numbers(setup: Setup, delay: int) -> dict[str, float]:
    scenario = setup.scenario
    trigger, solver, bounds = scenario.trigger, scenario.solver, scenario.bounds
    return {
        "mode": binding.MODES.index(trigger.mode),
        "schedule": binding.BOUNDS.index(setup.schedule),
        "tightening": binding.TIGHTENINGS.index(solver.tightening),
        "relative_error": solver.error == "relative",
        "segments": solver.segments,
        "max_segments": solver.max_segments,
        "refine_for_interval": solver.refine_for_interval,
        "horizon": solver.horizon,
        "period": trigger.period,
        "sample_period": to_seconds(scenario.sample_ns),
        "jitter": to_seconds(scenario.timing.slack),
        "drift": DRIFT,
        "max_interval": setup.max_interval,
        "delay": to_seconds(delay),
        "threshold": setup.threshold,
        "p": trigger.norm,
        "noise": setup.noise_ball,
        "disturbance": setup.disturbance_ball,
        "lipschitz": math.nan if bounds.lipschitz is None else bounds.lipschitz,
        "leniency": setup.leniency,
        "feedback": scenario.feedback.enabled,
        "prediction_error": setup.threshold * 2.0**-COARSEST * (scenario.network.encoding == "compact"),
    }


def proved_ranges(setup: Setup) -> tuple[Array, Array]:
    """Absolute and relative: each parameter's range, around any live value within its leeway. The cost's need none."""
    guarded = np.isin(list(setup.problem.parameters), guarded_parameters(setup.problem))
    absolute, relative = np.array(setup.parameter_absolute), np.array(setup.parameter_relative)
    absolute += (1 + relative) * setup.leeway_absolute
    relative += (1 + relative) * setup.leeway_relative
    return absolute * guarded, relative * guarded


def _hold_for_mean(setup: Setup, uncertain: Any) -> list[bool]:
    problem = setup.problem
    z, context = problem.general.sx_in()
    steady = [context[1 + p] for p, points in enumerate(setup.signals.points) if len(points) == 1 and not uncertain[p]]
    excesses = ca.densify(problem.general(z, context))
    return [holds_for_mean(excesses[g], z[len(problem.states) :, 0], steady) for g in range(excesses.numel())]


def _arrays(setup: Setup) -> dict[str, Any]:
    problem, signals = setup.problem, setup.signals.points
    inputs = problem.inputs or (Variable("", "", -1, 1, None),)
    absolute, relative = proved_ranges(setup)
    numbers = {
        "scales": setup.norm.scales,
        "tolerance": setup.tolerances,
        "nominal": nominal_sizes(setup.facts, setup.tuning) + [1.0] * (not problem.inputs),
        "input_lower": [u.lower for u in inputs],
        "input_upper": [u.upper for u in inputs],
        "affine": [g for row in problem.affine for g in (*row.gradient, *[0.0] * (not problem.inputs))],
        "affine_lower": [row.lower for row in problem.affine],
        "affine_upper": [row.upper for row in problem.affine],
        "noise_box": setup.noise_box,
        "disturbance_box": setup.disturbance_box,
        "parameter_absolute": absolute,
        "parameter_relative": relative,
        "signal_points": [number for signal in signals for point in signal for number in point],
    }
    feedback = setup.scenario.feedback
    for name, weights in (("state_weights", feedback.state_weights), ("input_weights", feedback.input_weights)):
        numbers |= {name: weights} if weights else {}
    counts: dict[str, Any] = {
        "end_equality": problem.end_equalities,
        "signal_start": [0, *accumulate(map(len, signals))],
    }
    counts["holds_for_mean"] = _hold_for_mean(setup, absolute + relative > 0)
    arrays: dict[str, Any] = {name: np.array(values, dtype=np.float64) for name, values in numbers.items()}
    return arrays | {name: np.array(values, dtype=np.intc) for name, values in counts.items()}

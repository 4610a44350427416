"""The time of one step of the estimator, in C, for a plant of 4 states and one of 12."""

import ctypes
import tempfile
import time
from pathlib import Path

import numpy as np

from etmpc.controller.estimator import SetEstimator
from etmpc.launch.scenarios import load_scenario
from etmpc.shared.scenario.setup import Setup

from .recording import load, quiet
from .results import Row

_SETTLING, _STEPS = 300, 1000
_SENSORS = """
for number, seen in enumerate([*ca.vertsplit(position), roll, pitch, yaw]):
    model.output(f"sensor_{number}", seen)
"""


def _sensed_quadrotor() -> Setup:
    full = load("quadrotor", {})
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "model.py").write_text(full.model_path.read_text() + _SENSORS)
        Path(folder, "scenario.toml").write_text(full.path.read_text())
        return load_scenario(folder, {"bounds.noise": 1e-3, "bounds.initial": 0.01, "trigger.threshold": 2})


def _microseconds(setup: Setup) -> float:
    """The median, at rest under the fallback input. Each step is taken again on a copy, with no Python between."""
    assert setup.sensing
    sensing, period, random = setup.sensing, setup.scenario.plant.sample_period, np.random.default_rng(0)
    estimator, seconds = SetEstimator(sensing, quiet), []
    point = [*setup.scenario.plant.initial_state, *sensing.fallback], [0, *setup.signals.piece(0)[0]]
    at_rest, library = np.ravel(setup.problem.measure(*point)), estimator._library
    spare = type(estimator._state)()
    piece, sample, found = map(ctypes.byref, (estimator._piece, estimator._sample, estimator._estimate))
    for k in range(_SETTLING + _STEPS):
        ctypes.memmove(spare, estimator._state, ctypes.sizeof(spare))
        estimator.predict(k * period, [(period, [[u] for u in sensing.fallback])], {})
        readings = at_rest + random.uniform(-1, 1, len(at_rest)) * sensing.noise
        if estimator.correct((k + 1) * period, readings.tolist(), {}, {}).unexplained:
            raise ValueError(f"{setup.problem.name} is not at rest")
        started = time.perf_counter()
        library.estimator_predict(spare, piece)
        library.estimator_correct(spare, sample, found)
        seconds.append(time.perf_counter() - started)
    return 1e6 * float(np.median(seconds[_SETTLING:]))


def estimator_rows() -> list[Row]:
    cases = [(load("mujoco-encoders", {}), 50), (_sensed_quadrotor(), 500)]
    return [
        Row(
            f"a step of the estimator, {len(setup.problem.states)} states",
            f"{took:.0f} µs",
            f"under {most} µs",
            took < most,
        )
        for setup, most in cases
        for took in [_microseconds(setup)]
    ]

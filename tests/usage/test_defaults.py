"""The threshold, weights and tolerances that are chosen from the bounds."""

import math

import numpy as np
import pytest
from lab import setup_of

import etmpc
from etmpc.launch.check.rehearsal import rehearse
from etmpc.launch.observer import Observer
from etmpc.launch.scenarios import load_scenario

# A driven pendulum, whose states are in units of 1/a rad and 1/b rad/s.
PENDULUM = """
angle, speed = model.state("angle"), model.state("speed")
torque = model.input("torque", min=-3, max=3)
a, b, inertia = model.parameter("a", 1), model.parameter("b", 1), model.parameter("inertia", 0.5)
q, v = angle / a, speed / b
model.dynamics(angle=a * v, speed=b * (torque - 2.5 * ca.sin(q) - 0.2 * v) / inertia)
model.minimize(running=10 * (q - 0.9) ** 2 + v**2 + 0.5 * (torque - 2.5 * ca.sin(q)) ** 2)
model.subject_to(q <= 0.8, v <= 0.6)
"""


def pendulum(a=1.0, b=1.0, **keys):
    bounds = {"noise": [1e-3 * a, 2e-3 * b], "disturbance": [0, 0.03 * b], "bounds.parameters": {"inertia": "2%"}}
    plant = {"initial_state": [0, 0], "plant.hold": True, "parameters": {"a": a, "b": b}, "duration": 4}
    setup = setup_of(PENDULUM, **bounds | plant | keys, horizon=2, scheme="hermite-simpson", threshold=1e30)
    return setup.varied({"trigger.threshold": None})


def test_a_change_of_units_changes_nothing():
    keys = {"push": "adjoint", "max_interval": math.inf, "duration": 6}  # so that events alone bring the updates
    plain = rehearse(pendulum(**keys), Observer().progress)
    assert plain.finished and plain.uncertified_s == 0 and 10 < plain.updates < 1200 / 10
    for a, b in ((1e-3, 1e6), (1e6, 1e-3), (1e-3, 1e-3), (57.3, 9.55)):
        other = rehearse(pendulum(a, b, **keys), Observer().progress)
        assert other.finished and other.uncertified_s == 0
        assert other.updates == pytest.approx(plain.updates, rel=0.1)
        assert other.cost() == pytest.approx(plain.cost(), rel=0.01)


@pytest.mark.parametrize("norm", [1, 2, math.inf])
@pytest.mark.parametrize(("mode", "schedule"), [("etc", None), ("stc", None), ("stc", "qet")])
def test_each_mode_and_norm_is_certified_against_the_adversary(mode, schedule, norm):
    setup = pendulum(mode=mode, schedule=schedule, norm=norm, push="adjoint", mask="worst-case", duration=2)
    loop = rehearse(setup, Observer().progress)
    assert loop.finished and (loop.uncertified_s, loop.violation) == (0, 0) and loop.updates < 400 / 3


def test_the_starter_holds_its_input_and_rides_its_speed_limit_with_few_updates(tmp_path):
    scenario = load_scenario("cart", None).scenario
    assert scenario.plant.hold and scenario.trigger.threshold is None
    run = etmpc.run("cart", out=tmp_path, virtual_time=True, overrides={"plant.disturbance": "random"}, report=False)
    assert run.summary["uncertified_s"] == 0 and run.summary["updates"] < run.summary["samples"] / 10
    assert 0.9 * 0.5 < run.x[:, 1].max() <= 0.5
    assert load_scenario(run.folder, None).tuning == load_scenario("cart", None).tuning


def test_given_weights_and_tolerances_are_kept_and_the_threshold_clears_the_noise():
    setup = pendulum(weights=[1, 400], tolerance=1e-5)
    assert (setup.weights, setup.tolerances) == ([1, 400], [1e-5, 1e-5])
    assert 3 * setup.noise < setup.threshold < 30 * setup.noise


@pytest.mark.parametrize("bounds", [{}, {"noise": 1e-3}, {"noise": [0, 1e-3]}, {"disturbance": 1e-300}])
@pytest.mark.parametrize("start", [0, 1, 1e308])
def test_any_bounds_and_any_start_get_usable_values(bounds, start):
    model = 'x, y = model.state("x", min=0), model.state("y")\nmodel.dynamics(x=ca.sqrt(x) * x**2 - ca.sqrt(x), y=0)'
    setup = setup_of(model, initial_state=[start, 0], horizon=1, **bounds).varied({"trigger.threshold": None})
    values = np.array([setup.threshold, *setup.weights, *setup.tolerances])
    assert np.isfinite(values).all() and (values > 0).all() and setup.threshold > 2 * setup.noise

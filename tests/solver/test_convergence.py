"""The solver on what users bring, from the guess that it makes for itself."""

import math

import numpy as np
import pytest
from drawn import breaches
from lab import dense, run, scalar, setup_of, solve, solver_of
from scipy.integrate import solve_ivp

from etmpc.controller.solver.solver import NoPlanError

PENDULUM = """
angle, rate = model.state("angle"), model.state("rate", min=-6, max=6)
torque = model.input("torque", min=-4, max=4)
model.dynamics(angle=rate, rate=torque - 9.81 * ca.sin(angle))
model.minimize(running=torque**2)
model.at_end(angle == 3.14159, rate == 0)
"""
TANK = """
level, inflow = model.state("level", min=0, max=2), model.input("inflow", min=0, max=2)
model.dynamics(level=inflow - ca.sqrt(level))
model.minimize(running=(level - model.parameter("target", 1)) ** 2 + 0.01 * inflow**2)
"""
GROWTH = """
size, dose = model.state("size", min=1e-4), model.input("dose", min=0, max=5)
model.dynamics(size=-size * ca.log(size) - dose * size)
model.minimize(running=size + 0.01 * dose**2)
"""
STIFF = """
slow, fast, u = model.state("slow", max=1), model.state("fast"), model.input("u", min=-5, max=5)
model.dynamics(slow=fast - slow, fast=model.parameter("pole", -100) * (fast - u))
model.minimize(running=(slow - 2) ** 2 + 0.1 * u**2)
"""
SIZES = """
pressure = model.state("pressure", max=1.2e7, nominal=1e7)
gap = model.state("gap", min=0, max=2e-5, nominal=1e-5)
volts = model.input("volts", min=-500, max=500)
model.dynamics(pressure=1e12 * gap - 0.5 * pressure * (1 + pressure / 1e7), gap=1e-7 * volts - gap)
model.minimize(running=((pressure - 2e7) / 1e7) ** 2 + (volts / 500) ** 2)
"""
HARD = {
    "swing-up": (PENDULUM, {"initial_state": [0, 0], "horizon": 5, "scheme": "hermite-simpson"}),
    "nearly empty tank": (TANK, {"initial_state": [1e-3], "horizon": 4, "threshold": 1e-4, "tolerance": 1e-5}),
    "draining tank": (TANK, {"initial_state": [1], "horizon": 4, "parameters": {"target": 0}, "threshold": 1e-3}),
    "logarithm": (GROWTH, {"initial_state": [1e-3], "horizon": 5, "threshold": 1e-4, "tolerance": 1e-5}),
    "stiff": (STIFF, {"initial_state": [0, 0], "horizon": 3, "scheme": "radau", "parameters": {"pole": -1e4}}),
    "unstable": (scalar(), {"initial_state": [0.5], "horizon": 5, "parameters": {"a": 8, "b": 1}}),
    "fast": (scalar(), {"initial_state": [0], "horizon": 3, "parameters": {"a": -20, "b": 20, "target": 0.5}}),
    "jump": (scalar("max=900"), {"initial_state": [0], "horizon": 300, "parameters": {"b": 1, "target": 1000}}),
    "on a bound": (scalar("max=1"), {"initial_state": [1 - 1e-7], "horizon": 2, "parameters": {"b": 1, "target": 2}}),
    "sizes": (
        SIZES,
        {"initial_state": [1e5, 1e-6], "horizon": 5, "weights": [1e-14, 1e10], "tolerance": [1e3, 1e-9]},
    ),
    "far quadrotor": ("quadrotor", {"parameters.target_x": 50, "parameters.target_z": -20}),
}


@pytest.mark.parametrize("name", HARD)
def test_a_cold_start_converges(name):
    model, keys = HARD[name]
    setup = setup_of(model, **keys)
    plan = solver_of(setup).update(0, setup.scenario.plant.initial_state)
    assert plan.certified, plan.reason
    grid = dense(setup, plan)
    assert np.all(grid.eta <= setup.tolerances) and plan.cost == pytest.approx(grid.cost, rel=1e-3)
    for i, state in enumerate(setup.problem.states):
        assert state.lower <= grid.x[..., i].min() and grid.x[..., i].max() <= state.upper


def test_a_start_just_beyond_a_bound_comes_back_inside():
    loop = run("wall", initial_state=[1.002, 0], duration=2)
    assert "starts" in loop.plans[0]["reason"]
    assert 0 < loop.uncertified_s < 0.5 and loop.certified[loop.t > 0.6].all() and not breaches(loop)


def test_a_fast_stable_mode_is_scheduled_by_its_tube():
    keys = {"initial_state": [0, 0], "horizon": 2, "scheme": "radau", "mode": "stc", "duration": 3}
    keys |= {"disturbance": 0.02, "noise": 2e-4, "threshold": 0.01, "push": "adjoint"}
    loop = run(STIFF, **keys, schedule="tube")
    assert loop.uncertified_s == 0 and not breaches(loop) and len(loop.plans) < 15
    assert "schedule allows" in run(STIFF, **keys | {"duration": 0.1}).plans[0]["reason"]


def test_a_stable_plants_tube_levels_off():
    keys = {"initial_state": [0, 0], "horizon": 20, "scheme": "radau", "disturbance": 0.02, "threshold": 0.1}
    plan = solve(STIFF, **keys, mode="stc", schedule="tube", max_interval=math.inf)
    assert plan.tau["tube"] == 20 and 0.02 < plan.tube_at(19.9) < 1.1 * plan.tube_at(10) < 0.04


def test_a_failed_solve_does_not_spoil_the_next():
    setup = setup_of(TANK, initial_state=[0.5], horizon=4)
    solver, expected = solver_of(setup), solve(TANK, initial_state=[0.5], horizon=4)
    for y in (-1.0, 1e300, math.nan):
        try:
            assert not solver.update(0, [y]).certified
        except NoPlanError as error:
            assert "finite" in str(error)
        again = solver.update(0, [0.5])
        assert again.certified and again.cost == pytest.approx(expected.cost, rel=1e-2)


def test_a_warm_start_that_is_far_off_still_finds_the_optimum():
    solver = solver_of(setup_of("cart-pole"))
    solver.update(0, [0.5, 0.2, 0, 0])
    warm, cold = solver.update(0, [-0.5, -0.2, 0, 0]), solve("cart-pole", initial_state=[-0.5, -0.2, 0, 0])
    assert warm.certified and warm.cost == pytest.approx(cold.cost, rel=1e-2)


def test_an_unbounded_derivative_is_named():
    plan = solve(TANK, initial_state=[1e-4], horizon=4, noise=1e-3)
    assert not plan.certified and "sqrt" in plan.reason and "ca.fmax" in plan.reason


def test_a_relaxation_oscillator_is_started_by_simulation():
    van_der_pol = 'x, v = model.state("x"), model.state("v")\nmodel.dynamics(x=v, v=5 * (1 - x**2) * v - x)\n'
    plan = solve(van_der_pol, initial_state=[1.2, 0], horizon=5, scheme="radau")
    exact = solve_ivp(lambda t, z: [z[1], 5 * (1 - z[0] ** 2) * z[1] - z[0]], (0, 5), [1.2, 0], rtol=1e-10)
    assert plan.certified and plan.state_at(5) == pytest.approx(exact.y[:, -1], abs=1e-2)

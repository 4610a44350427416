"""Problems whose answers are published or have a closed form, and each scheme's order."""

import math

import numpy as np
import pytest
from lab import SCHEMES, dense, scalar, setup_of, solve, tube_at
from scipy.optimize import brentq

FINE = {"scheme": "hermite-simpson", "tolerance": 1e-6, "threshold": 1e-5}


@pytest.mark.parametrize(("scheme", "order"), list(zip(SCHEMES, [1, 2, 4, 5], strict=True)))
def test_each_scheme_has_its_order(scheme, order):
    keys = {"initial_state": [1], "parameters": {"a": -1, "c": 1}, "horizon": 2, "tolerance": math.inf}
    exact = 2 - 1 + 2 * math.exp(-2)  # of x' = t - x
    plans = [solve(scalar(), **keys, scheme=scheme, segments=count, threshold=10) for count in (8, 16, 32)]
    errors = [abs(plan.state[-1, 0].sum() - exact) for plan in plans]
    assert -np.polyfit(np.log([8, 16, 32]), np.log(errors), 1)[0] == pytest.approx(order, abs=0.15)


@pytest.mark.parametrize("scheme", SCHEMES)
def test_a_saturated_input_stays_in_bounds_between_nodes(scheme):
    keys = {"initial_state": [0], "parameters": {"b": 1, "target": [[0, 20], [1, 20], [1, -20]]}, "horizon": 2}
    keys |= {"scheme": scheme, "threshold": 1, "tolerance": 0.01}
    plan = solve(scalar(), **keys)
    grid = dense(setup_of(scalar(), **keys), plan)
    assert plan.certified and 5 - 1e-6 < abs(grid.u).max() <= 5
    assert np.all(grid.eta <= plan.eta * (1 + 1e-6) + 1e-9) and plan.cost == pytest.approx(grid.cost, rel=1e-4)


def test_bryson_denham():
    plan = solve("bryson-denham")
    assert plan.certified and plan.cost == pytest.approx(40 / 9, rel=0.001)
    assert dense(setup_of("bryson-denham"), plan).x[..., 0].max() <= 0.1


def test_the_hanging_chain():
    """From the COPS collection. Its running cost is not least squares, and its solution is a catenary."""
    chain = """
height, length, slope = model.state("height"), model.state("length"), model.input("slope")
model.dynamics(height=slope, length=ca.sqrt(1 + slope**2))
model.minimize(running=height * ca.sqrt(1 + slope**2))
model.at_end(height == 3, length == 4)
"""
    plan = solve(chain, **FINE, initial_state=[1, 0], horizon=1)
    a = brentq(lambda a: 2 * a * math.sinh(0.5 / a) - math.sqrt(4**2 - 2**2), 0.05, 1)
    t = (np.arange(100_000) + 0.5) / 100_000 - 0.5 + a * math.atanh(2 / 4)  # from the lowest point
    energy = np.mean((1 + a * np.cosh(t / a) - a * np.cosh((t[0] - 5e-6) / a)) * np.cosh(t / a))
    assert energy == pytest.approx(5.06848, rel=1e-5)
    assert plan.certified and plan.cost == pytest.approx(energy, rel=1e-3)


def test_rayleighs_problem_with_a_mixed_constraint():
    """The optimum is that of Betts's Practical Methods for Optimal Control."""
    rayleigh = """
x, v, u = model.state("x"), model.state("v"), model.input("u")
model.dynamics(x=v, v=-x + v * (1.4 - 0.14 * v**2) + 4 * u)
model.minimize(running=u**2 + x**2)
model.subject_to(u + x / 6 <= 0)
"""
    keys = FINE | {"initial_state": [-5, -5], "horizon": 4.5}
    plan = solve(rayleigh, **keys)
    grid = dense(setup_of(rayleigh, **keys), plan)
    assert plan.certified and plan.cost == pytest.approx(44.8044433, rel=1e-3)
    assert (grid.u[..., 0] + grid.x[..., 0] / 6).max() <= 0


def test_logarithmic_utility_with_an_end_inequality():
    """Spending evenly is best, down to the reserve and its back-off."""
    cake = """
x, u = model.state("x"), model.input("u", min=0)
model.dynamics(x=-u)
model.minimize(running=-ca.log(u))
model.at_end(x >= 0.25 * model.initial(x))
"""
    plan = solve(cake, initial_state=[4], horizon=2, threshold=1e-5)
    assert plan.certified and plan.cost == pytest.approx(-2 * math.log(1.5), rel=1e-3)
    backed = solve(cake, initial_state=[4], horizon=2, threshold=0.1, disturbance=0.1)
    assert backed.certified and 1 + tube_at(backed, 2.0) <= backed.state_at(2)[0] < 1.12


def test_a_terminal_cost_that_is_not_least_squares():
    """The input is a constant u with 2 u = -exp(u): minus Lambert's W at a half."""
    model = """
x, u = model.state("x"), model.input("u")
model.dynamics(x=u)
model.minimize(running=u**2, terminal=ca.exp(x))
"""
    plan = solve(model, initial_state=[0], horizon=1)
    assert plan.input_at(0.5)[0] == pytest.approx(-0.35173371, rel=1e-4)


def test_a_parameter_is_previewed():
    keys = {"initial_state": [0], "horizon": 3, "parameters": {"b": 1, "target": [[0, 0], [1, 0], [1, 1]]}}
    plan = solve(scalar(), **keys, tolerance=1e-5)
    # x'' = x - target, with x(0) = 0 and x'(3) = 0: x = sinh(2) / cosh(3) * sinh(t) before the step
    assert plan.state_at(0.9)[0] == pytest.approx(math.sinh(2) / math.cosh(3) * math.sinh(0.9), rel=2e-3)

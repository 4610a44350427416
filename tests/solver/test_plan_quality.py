"""Plans that are safe and could still be absurd, against closed forms and IPOPT's optima."""

import math
import os
import signal
import threading

import numpy as np
import pytest
from lab import dense, setup_of, solve, solver_of

from etmpc import InputError
from etmpc.controller.solver.binding import Verdict

INTEGRATOR = """
x, u = model.state("x"), model.input("u", min=-{limit}, max={limit})
top, both = model.parameter("top", 1e3), model.parameter("both", 1e3)
pull, target, price, aim = (model.parameter(name, 0) for name in ("pull", "target", "price", "aim"))
model.dynamics(x=u)
model.minimize(running=pull * (x - target) ** 2 + price * (u - aim) ** 2)
model.subject_to(x <= top, u + x <= both)
"""
FREE, LIMITED = INTEGRATOR.format(limit=1e3), INTEGRATOR.format(limit=1)


@pytest.mark.parametrize("horizon", [100, 1000])
def test_a_long_horizon_costs_no_more_than_the_optimum(horizon):
    keys = {"initial_state": [1], "parameters": {"pull": 1, "price": 1}, "horizon": horizon}
    plan = solve(FREE, **keys)
    assert plan.certified and not plan.warning and plan.cost == pytest.approx(math.tanh(horizon), rel=0.01)
    assert solve(FREE, **keys, tolerance=math.inf).cost > 2
    assert "solver.max_segments" in solve(FREE, **keys, segments=3, max_segments=3).warning


@pytest.mark.parametrize(("end", "least"), [(1.2, 0.57), (1.11, 0.55)])
def test_a_brief_limit_is_kept_at_no_needless_cost(end, least):
    top = [[1.1, 2], [1.1, 0.5], [end, 0.5], [end, 2]]
    plan = solve(LIMITED, initial_state=[0], parameters={"pull": 1, "target": 1, "price": 0.1, "top": top}, horizon=4)
    assert plan.certified and plan.cost == pytest.approx(least, rel=0.02)
    assert max(plan.state_at(t)[0] for t in np.linspace(1.1, end, 50)) <= 0.5


def test_with_no_tightening_a_mixed_constraint_holds_at_every_collocation_point():
    """u = exp(-t) rides it."""
    keys = {"initial_state": [0], "parameters": {"price": 1, "aim": 2, "both": 1}, "horizon": 1, "scheme": "radau"}
    least = 4 - 4 * (1 - math.exp(-1)) + (1 - math.exp(-2)) / 2
    assert solve(FREE, **keys, tightening="none").cost == pytest.approx(least, rel=0.01)


UNICYCLE = """
x, y, h = model.state("x"), model.state("y"), model.state("h")
v, w = model.input("v", min=-1, max=1), model.input("w", min=-2, max=2)
model.dynamics(x=v * ca.cos(h), y=v * ca.sin(h), h=w)
model.minimize(running=x**2 + (y - 1) ** 2 + 0.1 * (v**2 + w**2))
"""


def test_a_saddle_is_left():
    plan = solve(UNICYCLE, initial_state=[0, 0, 0], horizon=4)
    assert plan.certified and plan.cost <= 1.01 * 1.136  # standing still costs 4


@pytest.mark.parametrize("way", [-1, 1])
def test_a_guess_chooses_between_two_optima(way):
    plan = solve(UNICYCLE + f"model.guess(h={way}, v={way / 2})", initial_state=[0, 0, 0], horizon=4)
    assert plan.cost <= 1.01 * 1.136 and way * plan.input_at(1)[0] > 0.1


def test_a_guess_of_an_unknown_name_is_refused():
    with pytest.raises(InputError, match="speed"):
        setup_of(UNICYCLE + "model.guess(speed=1)", initial_state=[0, 0, 0], horizon=4)


def test_the_least_time_does_not_feed_on_the_schemes_error():
    source = """
q, v, clock = model.state("q"), model.state("v"), model.state("clock")
u, pace = model.input("u", min=-1, max=1), model.input("pace", min=0.1, max=10)
model.dynamics(q=pace * v, v=pace * u, clock=pace)
model.minimize(terminal=clock)
model.at_end(q == 1, v == 0)
"""
    plan = solve(source, initial_state=[0, 0, 0], horizon=1)
    assert plan.certified and plan.cost == pytest.approx(2, rel=0.01)


def test_the_arms_input_varies_no_more_than_on_a_mesh_ten_times_finer():
    def variation(plan):
        return np.abs(np.diff(dense(setup_of("arm"), plan, 200).u[..., 0].ravel())).sum()

    plan = solve("arm")
    count = 10 * len(plan.input)
    fine = solve("arm", segments=count, max_segments=count, tolerance=math.inf)
    assert variation(plan) == pytest.approx(variation(fine), rel=0.1)


REACTOR = """
C, L = {units}  # of concentration and level
c, T, h = model.state("c"), model.state("T"), model.state("h", min=0.3 * L)
Tc, F = model.input("Tc", min=285, max=315), model.input("F", min=0.085, max=0.115)
want, area, k = model.parameter("want", 0), 3.141592653589793 * 0.219**2, 7.2e10 * ca.exp(-8750 / T)
flow = 0.1 / (area * h / L)
heating = 5e4 / 239 * k * c / C + 2 * 54.94 / (0.219 * 239) * (Tc - T)
model.dynamics(c=flow * (C - c) - k * c, T=flow * (350 - T) + heating, h=L * (0.1 - F) / area)
errors = (c / C - want) / 0.05, (h / L - 0.659) / 0.1, (Tc - 300) / 15, (F - 0.1) / 0.015
model.minimize(running=sum(error**2 for error in errors))
"""
RIG = {"horizon": 5, "scheme": "radau", "fallback_input": [300, 0.1], "sample_period": 0.01, "latency_budget": 0.02}


def test_a_reactor_is_ignited():
    plan = solve(REACTOR.format(units=(1, 1)), **RIG, initial_state=[0.878, 324.5, 0.659], threshold=0.05)
    assert plan.certified and not plan.warning and plan.cost <= 1.01 * 231


def test_ctrl_c_ends_a_long_solve_and_spoils_nothing():
    """The update ends with no plan, which it would have had if it had run on."""
    setup = setup_of(REACTOR.format(units=(1, 1)), **RIG, initial_state=[0.878, 324.5, 0.659], threshold=0.05)
    solver = solver_of(setup)
    threading.Timer(0.05, os.kill, [os.getpid(), signal.SIGINT]).start()
    with pytest.raises(KeyboardInterrupt):
        solver.update(0, setup.scenario.plant.initial_state)
    assert solver.verdict == Verdict.NO_PLAN
    hurried = solver.update(0, setup.scenario.plant.initial_state, time_limit=1e-9)
    assert hurried.cut_short and hurried.iterations == 1


def test_odd_units_are_named_and_suit_the_defaults():
    source, keys = REACTOR.format(units=(1e6, 1e-3)), RIG | {"initial_state": [922e3, 320, 7e-4]}
    keys["parameters"] = {"want": 0.878}
    plan = solve(source, **keys, threshold=0.05)
    assert not plan.certified and "units" in plan.reason
    assert solve(source, **keys, tuned=False, noise=[900, 0.3, 7e-7]).certified

"""Rates of inputs, soft constraints, periods, and costs that count from the horizon's start."""

import math

import casadi as ca
import numpy as np
import pytest
from lab import dense, run, setup_of, solve, solver_of
from numpy.polynomial import polynomial

import etmpc
from etmpc.controller.solver.binding import Verdict
from etmpc.plant_sim.simulator.simulation import Simulation
from etmpc.shared.protocol.wire import Ready
from etmpc.shared.spline import Spline

# The second input comes first in no table of the solver's, and the first may jump.
CART = """
q, v = model.state("q", max=1.5), model.state("v")
free, u = model.input("free", min=-1, max=1), model.input("u", min=-2, max=2, max_rate=4)
target, pace, move, top, late = (model.parameter(name, 0) for name in ("target", "pace", "move", "top", "late"))
model.dynamics(q=v + 0.1 * free, v=u)
error = q - target - pace * (model.initial(q) + model.elapsed)
model.minimize(running=10 * error**2 + 0.01 * u**2 + free**2 + move * model.rate(u) ** 2)
model.minimize(terminal=late * (v - model.elapsed / 10) ** 2)
model.subject_to(v <= 5 - top, soft=3, name="speed")
"""
KEYS = {"initial_state": [0.2, 0], "horizon": 2, "fallback_input": [0, -0.5]}


def ipopt(target=0, pace=0, move=0, top=0, late=0, steps=400):
    """The same problem, with the input as a state and the soft constraint's excess as a variable."""
    opti, h = ca.Opti(), 2 / steps
    q, v, u, free, excess = (opti.variable(steps + 1) for _ in range(5))
    rate = ca.diff(u) / h

    def mean(values):
        return (values[1:] + values[:-1]) / 2

    opti.subject_to([q[0] == 0.2, v[0] == 0, u[0] == -0.5, q <= 1.5, excess >= 0, excess >= v - 5 + top])
    opti.subject_to([ca.diff(q) == h * mean(v + 0.1 * free), ca.diff(v) == h * mean(u)])
    opti.subject_to([opti.bounded(-2, u, 2), opti.bounded(-1, free, 1), opti.bounded(-4, rate, 4)])
    error = q - target - pace * (0.2 + np.linspace(0, 2, steps + 1))
    running = mean(10 * error**2 + 0.01 * u**2 + free**2 + 3 * excess) + move * rate**2
    opti.minimize(h * ca.sum1(running) + late * (v[-1] - 0.2) ** 2)
    opti.solver("ipopt", {"print_time": False}, {"print_level": 0, "sb": "yes"})
    return opti.solve().value(opti.f)


@pytest.mark.parametrize(
    "parameters",
    [{"target": 1}, {"target": 1, "move": 0.1}, {"pace": 0.5, "late": 3}, {"target": 1.4, "top": 4.7}, {"top": 5.2}],
)
def test_the_plan_is_ipopts(parameters):
    plan = solve(CART, **KEYS, parameters=parameters, segments=40, threshold=1e-4)
    assert plan.certified and plan.cost == pytest.approx(ipopt(**parameters), rel=5e-3)
    u = plan.input[:, 1]
    assert u[:, 0] == pytest.approx([-0.5, *u[:-1].sum(1)], abs=1e-12)
    slopes = polynomial.polyval([0, 1], polynomial.polyder(u.T)) / np.diff(plan.mesh)[:, None]
    assert abs(slopes).max() <= 4 + 1e-9


def test_a_rate_limit_holds_where_a_constraint_cannot():
    plan = solve(CART, **KEYS | {"initial_state": [1.4, 2]})
    assert not plan.certified and "q <= 1.5" in plan.reason
    assert [plan.input_at(t)[1] for t in (0, 0.25)] == pytest.approx([-0.5, -1.5], abs=1e-4)


@pytest.mark.parametrize(("budget", "hold"), [(0.03, False), (0, False), (0.03, True)])
def test_the_input_is_continuous_from_plan_to_plan(budget, hold):
    keys = {"parameters": {"target": [[0, 1], [1.5, 1], [1.5, 0]]}, "latency_budget": budget, "plant.hold": hold}
    loop = run(CART, **KEYS, **keys, duration=3, mode="stc", disturbance=0.05, noise=1e-3, threshold=0.03)
    assert len(loop.plans) > 5 and loop.uncertified_s == 0 and loop.u[0, 1] == pytest.approx(-0.5)
    assert abs(np.diff(loop.u[:, 1]) / np.diff(loop.t)).max() == pytest.approx(4, abs=1e-3)


def test_the_certificate_sees_a_jump():
    """No plan can start from an input that is out of bounds."""
    solver = solver_of(setup_of(CART, **KEYS))
    plan = solver.update(0, [0, 0], Spline(0, [0, 0], [[[0], [2.5]]]))
    assert not plan.certified and solver.verdict == Verdict.TOO_FAST and "u jumps" in plan.reason


@pytest.mark.parametrize("hold", [False, True])
def test_a_runs_cost_has_moves_and_prices_and_its_violation_has_neither(hold):
    parameters = {"target": 1.2, "top": 4.7, "move": 0.05, "pace": 0.1}
    loop = run(CART, **KEYS, parameters=parameters, duration=2, sample_period=0.001, **{"plant.hold": hold})
    (q, v), (free, u) = loop.x.T, loop.u.T
    excess, moves = np.maximum(v - 0.3, 0).sum() * 0.001, np.sum(np.diff(u) ** 2) / 0.001
    plain = np.sum(10 * (0.9 * q - 1.2) ** 2 + 0.01 * u**2 + free**2) * 0.001
    assert excess > 0.05 and loop.violation.max() == 0 and loop.uncertified_s == 0
    assert loop.cost == pytest.approx(plain + 3 * excess + 0.05 * moves, rel=2e-3)


def test_a_soft_constraint_is_ridden_and_not_backed_off():
    keys = KEYS | {"parameters": {"target": 0.4, "top": 4.85}, "disturbance": 0.01}
    speeds = dense(setup_of(CART, **keys), solve(CART, **keys)).x[..., 1]
    assert (abs(speeds - 0.15) < 1e-4).all(
        axis=1
    ).any() and speeds.max() < 0.16  # a hard one is backed off by the threshold, 0.01


def test_the_report_draws_soft_and_nonlinear_constraints(tmp_path):
    (tmp_path / "model.py").write_text(f"from etmpc import Model\nmodel = Model('cart')\n{CART}")
    scenario = "model = 'model.py'\nduration = 0.5\nplant.initial_state = [0, 0]\ntrigger.threshold = 0.01\n"
    (tmp_path / "scenario.toml").write_text(scenario + "solver.horizon = 2")
    cart = etmpc.run(tmp_path, out=tmp_path / "cart", virtual_time=True)
    page = (cart.folder / "report.html").read_text()
    assert page.index("Soft constraints") > 0 and "excess over speed" in page
    obstacle = etmpc.run("obstacle", out=tmp_path / "obstacle", virtual_time=True, overrides={"duration": 0.5})
    page = (obstacle.folder / "report.html").read_text()
    assert "excess over" in page and "Soft constraints" not in page


YAW = """
import math
yaw, w = model.state("yaw", period=2 * math.pi), model.state("w", max=0.2)
u = model.input("u", min=-2, max=2)
wrapped = model.parameter("wrapped", 1)
model.dynamics(yaw=w, w=u + 0.1 * ca.sin(yaw))
error = wrapped * ca.remainder(yaw + 3, 2 * math.pi) + (1 - wrapped) * (yaw + 3 - 2 * math.pi)
model.minimize(running=error**2 + 0.1 * u**2)
"""
TURNING = {"initial_state": [3, 0], "sample_period": 0.02, "latency_budget": 0.1, "horizon": 3, "duration": 6}
TURNING |= {"threshold": 0.05, "disturbance": 0.05, "noise": 2e-4}


@pytest.fixture
def wrapping_sensor(monkeypatch):
    measure = Simulation.measure

    def wrapped(*arguments):
        yaw, w = measure(*arguments)
        return [math.remainder(yaw, 2 * math.pi), w]

    monkeypatch.setattr(Simulation, "measure", wrapped)


@pytest.mark.parametrize("mode", ["etc", "stc"])
@pytest.mark.parametrize("wrapped", [0, 1])
def test_a_sensor_that_wraps_changes_nothing(request, mode, wrapped):
    keys = TURNING | {"mode": mode, "parameters": {"wrapped": wrapped}}
    plain = run(YAW, **keys)
    request.getfixturevalue("wrapping_sensor")
    loop = run(YAW, **keys)
    assert loop.x[-1, 0] == pytest.approx(2 * math.pi - 3, abs=0.02) and loop.uncertified_s == 0
    assert loop.x == pytest.approx(plain.x, abs=1e-6) and len(loop.plans) == len(plain.plans)


def test_a_client_that_ignores_the_period_loses_only_its_certificate(wrapping_sensor, monkeypatch):
    monkeypatch.setattr(Ready, "aligned", lambda self, y, prediction: y)
    loop = run(YAW, **TURNING)
    assert loop.uncertified_s > 0 and loop.violation.max() == 0
    assert loop.x[-1, 0] == pytest.approx(2 * math.pi - 3, abs=0.02)


def test_a_tube_as_wide_as_the_turn_is_not_certified():
    assert "quarter of its period" in solve(YAW, **TURNING | {"threshold": 4, "noise": 1.6}).reason


@pytest.mark.parametrize(
    ("line", "said"),
    [
        ("model.dynamics(y=model.elapsed)", "dynamics of 'y' uses elapsed"),
        ("model.dynamics(y=model.initial(y))", r"dynamics of 'y' uses initial\(y\)"),
        ("model.dynamics(y=u); model.subject_to(y <= model.elapsed, soft=1)", "uses elapsed"),
        ("model.dynamics(y=u); model.subject_to(model.rate(u) <= 1)", r"uses rate\(u\).*max_rate"),
        ("model.dynamics(y=u); model.minimize(model.rate(u) ** 2)", "euler.*u may not jump"),
        ("model.rate(y)", "Give it one input"),
        ("model.input('w', max_rate=0)", "max_rate of 'w' is 0"),
        ("model.subject_to(y <= 1, soft=True)", "a price"),
        ("model.state('z', period=1, max=1)", "a period and a bound"),
        ("model.dynamics(y=a)", "'a' has the period 360, which the dynamics of 'y'"),
        ("model.dynamics(y=ca.sin(a))", "the dynamics of 'y' cannot"),
        ("model.dynamics(y=ca.fmod(a, 360))", "the dynamics of 'y' cannot"),
        ("model.dynamics(y=u); model.subject_to(ca.exp(-(a - 900) ** 2) <= 0.5, name='far')", "constraint far"),
        ("model.dynamics(y=u); model.at_end(a <= 1)", "constraint a <= 1"),
    ],
)
def test_what_cannot_work_is_refused(line, said):
    start = "a, y, u = model.state('a', period=360), model.state('y'), model.input('u')\nmodel.dynamics(a=u)\n"
    with pytest.raises(etmpc.InputError, match=said):
        setup_of(start + line, initial_state=[0, 0], horizon=1, scheme="euler")


def test_what_repeats_is_accepted():
    source = """
a, y, u = model.state("a", period=360), model.state("y"), model.input("u")
model.dynamics(a=ca.cos(y - 2 * a * ca.pi / 180), y=ca.remainder(a + u, 90) + a - 360 * ca.floor(a / 360))
model.at_end(a <= model.initial(a) + 1, a == 3)
"""
    assert setup_of(source, initial_state=[0, 0], horizon=1).problem.periods == [360, 0]

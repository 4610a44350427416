"""Plants whose dynamics hide something between samples, judged by closed forms and by SciPy's integrator."""

import json
import math

import numpy as np
import pytest
from lab import dense, run, setup_of, solve, tube_at
from scipy.integrate import solve_ivp

from etmpc import InputError

# One compiled solver serves every case: each term has a parameter that switches it on.
SOURCE = """
x, u, t = model.state("x", max=1.0), model.input("u", min=-1, max=1), model.time
gust, start, end, saw, steep, square, logistic = (
    model.parameter(name, value)
    for name, value in dict(gust=0, start=10, end=11, saw=0, steep=0, square=0, logistic=0).items()
)
model.dynamics(
    x=u
    + gust * ca.fmax(0, 4 * (t - start) * (end - t) / (end - start) ** 2)
    + ca.if_else(saw, 2 * ca.fmax(0, 1 - ca.fmod(t + 0.3, 1) / 0.03), 0)
    + steep * (1 + ca.tanh(1e4 * (x - 0.983)))
    + square * ca.if_else(ca.fmod(t, 2) < 1, 1, 0)
    + logistic * x / (1 + ca.exp(-400 * (t - 2)))
)
model.minimize(running=u**2 + (x - 1) ** 2)
"""
KEYS = {"initial_state": [0.97], "disturbance": 0.01, "mode": "stc", "threshold": 0.02, "horizon": 3.0, "duration": 2}
GUST = {"gust": 2, "start": 1.22, "end": 1.3}
SHORT_GUST = {"gust": 50, "start": 1.2216, "end": 1.2239}


def unforced(plan):
    """How far the prediction moves over the plan, beyond what its input explains."""
    pushed = plan.input[:, 0] @ (1 / np.arange(1, plan.input.shape[2] + 1)) @ np.diff(plan.mesh)
    return plan.state_at(plan.mesh[-1])[0] - plan.state_at(0)[0] - pushed


@pytest.mark.parametrize(
    ("parameters", "area"),
    [(GUST, 2 / 3 * 2 * 0.08), (SHORT_GUST, 2 / 3 * 50 * 0.0023), ({"saw": 1}, 3 * 0.03)],
    ids=["gust", "short-gust", "sawtooth"],
)
@pytest.mark.parametrize("tolerance", [1e-3, math.inf])
def test_a_pulse_is_in_eta_or_in_the_prediction(parameters, area, tolerance):
    plan = solve(SOURCE, **KEYS, parameters=parameters, tolerance=tolerance)
    assert abs(unforced(plan) - area) <= plan.eta.sum()
    assert math.isinf(tolerance) or (plan.certified and plan.eta.sum() < 0.1 * area)


@pytest.mark.parametrize("parameters", [GUST, SHORT_GUST, {"saw": 1}], ids=["gust", "short-gust", "sawtooth"])
@pytest.mark.parametrize("mode", ["etc", "stc"])
def test_the_plant_keeps_its_bound_through_a_pulse_and_crosses_it_if_the_solver_is_not_told(parameters, mode):
    keys = KEYS | {"parameters": parameters, "mode": mode, "push": "none"}
    loop = run(SOURCE, **keys)
    assert loop.uncertified_s == 0 and loop.violation.max() == 0
    assert run(SOURCE, **keys, believed={"parameters": {}}).violation.max() > 0.005


def test_gusts_at_random_places_are_never_missed():
    random = np.random.default_rng(0)
    for width in (0.05, 0.02, 1e-4):
        for start in random.uniform(0, 2.9, 10).tolist():
            parameters = {"gust": 0.05 / width, "start": start, "end": start + width}
            plan = solve(SOURCE, **KEYS, parameters=parameters)
            assert abs(unforced(plan) - 0.05 * 2 / 3) <= plan.eta.sum() < 0.01


def test_a_square_wave_gets_a_node_at_each_step():
    plan = solve(SOURCE, **KEYS | {"initial_state": [0]}, parameters={"square": 0.5})
    assert plan.certified and len(plan.eta) < 30
    assert [np.abs(plan.mesh - step).min() for step in (1, 2)] == pytest.approx([0, 0], abs=1e-9)
    assert unforced(plan) == pytest.approx(2 * 0.5, abs=1e-6)


def test_a_logistic_curve_that_overflows_is_certified():
    keys = KEYS | {"initial_state": [0.5], "parameters": {"logistic": 0.3}}
    plan = solve(SOURCE, **keys)
    assert plan.certified and np.all(dense(setup_of(SOURCE, **keys), plan, 20000).eta <= plan.eta * (1 + 1e-6))


@pytest.mark.parametrize("lipschitz", [None, 0.0, 0.1, 2000])
@pytest.mark.parametrize("start", [0.97, 0.9828])
def test_no_declared_constant_makes_a_false_certificate(lipschitz, start):
    """The plant is pushed upward by the whole disturbance, over a slope of 1,000."""
    plan = solve(SOURCE, **KEYS | {"initial_state": [start]}, parameters={"steep": 0.1}, lipschitz=lipschitz)
    assert plan.certified or "bounds.lipschitz" in plan.reason or "schedule" in plan.reason
    t = np.linspace(0, plan.tube_mesh[-1], 300)

    def rate(t, x):
        return plan.input_at(t) + 0.1 * (1 + np.tanh(1e4 * (x - 0.983))) + 0.01

    x = solve_ivp(rate, t[[0, -1]], [start], t_eval=t, method="DOP853", rtol=1e-12, atol=1e-13, max_step=1e-2).y[0]
    assert np.all(np.abs(x - [plan.state_at(at)[0] for at in t]) <= tube_at(plan, t))
    assert not plan.certified or x.max() <= 1


SWITCHED = """
q, v, u = model.state("q", max=1), model.state("v"), model.input("u", min=-4, max=4)
friction, regimes, target = (model.parameter(name, 0) for name in ("friction", "regimes", "target"))
model.dynamics(q=v, v=u - friction * ca.sign(v) - regimes * ca.if_else(v > 0.3, 2 * v - 0.3, v))
model.minimize(running=10 * (q - target) ** 2 + v**2 + 0.1 * u**2)
"""
SLIDING = {"initial_state": [0, -0.5], "threshold": 0.05, "horizon": 3, "disturbance": 0.01, "noise": 2e-4}


@pytest.mark.parametrize("mode", ["etc", "stc"])
def test_dry_friction_is_certified_through_a_reversal_and_at_rest(mode):
    keys = SLIDING | {"parameters": {"friction": 0.1, "target": 1.2}, "mode": mode, "duration": 4, "push": "worst-case"}
    loop = run(SWITCHED, **keys)
    assert loop.uncertified_s == 0 and loop.violation.max() == 0 and loop.x[-1, 0] > 0.85
    assert np.all(loop.error[loop.certified] <= loop.tube[loop.certified])
    assert run(SWITCHED, **keys, tightening="none").violation.max() > 0


def test_a_jump_widens_the_tube_by_its_size_only_where_it_may_be_met():
    keys = {"parameters": {"friction": 0.1}, "threshold": 0.5, "horizon": 1, "mode": "periodic", "period": 0.1}
    assert solve(SWITCHED, **keys, initial_state=[-2, 1], noise=1e-3).tube_at(0.1) < 3e-3
    assert 0.2 * 0.1 <= solve(SWITCHED, **keys, initial_state=[0, 0], noise=1e-3).tube_at(0.1) < 0.04


def test_branches_that_meet_cost_almost_nothing():
    keys = SLIDING | {"initial_state": [0, 0.25], "mode": "periodic", "period": 0.5}
    plan = solve(SWITCHED, **keys, parameters={"regimes": 1, "target": 0.9})
    assert plan.certified and plan.state_at(0.4)[1] > 0.4
    assert plan.tube_at(0.5) < 2 * solve(SWITCHED, **keys, parameters={"target": 0.9}).tube_at(0.5)


TABLES = """
T, heat = model.state("T"), model.input("heat", min=0, max=5000)
hours = [3600 * k for k in range(25)]
outside = ca.interpolant("outside", "linear", [hours], [5 - 6 * ca.cos(k / 3.8) for k in range(25)])(model.time)
loss = model.table([-10, 0, 10, 20, 30], [-1400, 0, 1500, 3100, 4800], kind="cubic")(T - outside)
model.dynamics(T=(heat - loss) / 5e6)
model.minimize(running=(T - 19) ** 2 + 1e-8 * heat**2)
model.subject_to(T >= model.table([0, 20000, 21000, 30000], [19, 19, 19.2, 19.5])(model.time), name="comfort")
"""
HOUSE = {"initial_state": [20], "threshold": 0.1, "horizon": 43200, "sample_period": 60, "latency_budget": 60}
HOUSE |= {"disturbance": 1e-5, "noise": 0.01, "duration": 43200, "push": "worst-case"}


def test_tables_in_the_dynamics_and_in_a_constraint_need_no_constant():
    plan = solve(TABLES, **HOUSE)
    assert plan.certified and np.all(dense(setup_of(TABLES, **HOUSE), plan, 20000).eta <= plan.eta * (1 + 1e-6))
    loop = run(TABLES, **HOUSE)
    assert loop.uncertified_s == 0 and loop.violation.max() == 0 and loop.x[-1, 0] < 19.9
    assert run(TABLES, **HOUSE, tightening="none").violation.max() > 0


def test_a_rate_with_no_derivative_is_certified_and_one_with_no_value_is_not():
    tank = """
h, guard = model.state("h"), model.parameter("guard", 1)
model.dynamics(h=-ca.tanh(ca.sqrt(ca.if_else(guard, ca.fmax(h, 0), h))))
"""
    keys = {"initial_state": [1e-4], "horizon": 1, "noise": 2e-4, "threshold": 0.1, "mode": "periodic"}
    assert solve(tank, **keys).certified
    plan = solve(tank, **keys | {"initial_state": [0.3], "noise": 0.4}, parameters={"guard": 0})
    assert not plan.certified and "sqrt" in plan.reason


OPAQUE = """
x = model.state("x")
drag = ca.interpolant("drag", "linear", [[-2, 0, 2], [0, 9]], [-1, 0, 3] * 2)
model.dynamics(x=-drag(ca.vertcat(x, model.time)))
"""


def test_a_model_with_no_enclosure_rests_on_its_declared_constant():
    with pytest.raises(InputError, match=r"several dimensions.*model\.table.*bounds\.lipschitz"):
        solve(OPAQUE, initial_state=[1], horizon=1)
    plan = solve(OPAQUE, initial_state=[1], horizon=1, lipschitz=1.5)
    assert plan.certified and plan.state_at(1)[0] == pytest.approx(np.exp(-1.5), abs=2e-3)
    assert "does not hold" in solve(OPAQUE, initial_state=[1], horizon=1, lipschitz=1).reason


def test_check_the_summary_and_the_report_say_what_it_rests_on(cli, tmp_path):
    (tmp_path / "model.py").write_text("import casadi as ca\nfrom etmpc import Model\nmodel = Model('test')\n" + OPAQUE)
    keys = "duration = 0.3\nplant.initial_state = [1]\ntrigger.threshold = 0.05\nsolver.horizon = 1\n"
    (tmp_path / "scenario.toml").write_text(f'model = "model.py"\n{keys}bounds.lipschitz = 1.5\n')
    said = [cli("check", ".").stdout, cli("run", ".", "--virtual-time", "--out=run").stdout]
    said += [
        json.loads((tmp_path / "run/summary.json").read_text())["caveat"],
        (tmp_path / "run/report.html").read_text(),
    ]
    for text in said:
        assert "rests on a sampled residual and on the declared bounds.lipschitz" in " ".join(text.split())


@pytest.mark.parametrize("example", ["arm", "cart-pole", "quadrotor", "reactor", "obstacle"])
def test_the_proven_eta_is_within_a_tenth_of_the_dense_integral(example):
    setup, plan = setup_of(example), solve(example)
    exact, negligible = dense(setup, plan, 20000).eta, 1e-3 * np.array(setup.tolerances)
    assert np.all(exact * (1 - 1e-6) <= plan.eta) and np.all(plan.eta <= 1.1 * exact + negligible)
    assert plan.eta.sum() <= 1.02 * exact.sum()

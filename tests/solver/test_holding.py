"""Held inputs, boxes, parameters' ranges and the monitor's cap, against closed forms."""

import math

import casadi as ca
import numpy as np
import pytest
from drawn import breaches
from lab import run, scalar, solve, tube_at

import etmpc
from etmpc.shared.model.convexity import is_convex

MASS = """
q, v = model.state("q"), model.state("v")
u = model.input("u", min=-50, max=50)
stiffness, load, ramp = (model.parameter(name, 0) for name in ("stiffness", "load", "ramp"))
cap = model.parameter("cap", 1e3)
model.dynamics(q=v, v=u - stiffness * q + load)
model.minimize(running=(u - ramp * model.time) ** 2)
model.subject_to(u + v <= cap, name="cap")
model.subject_to(u + 0.5 * v <= 40, name="mixed")
"""
OPEN = {"initial_state": [0, 0], "threshold": 1, "mode": "periodic", "period": 2, "horizon": 2, "latency_budget": 0}


def test_a_held_ramp_drifts_as_the_closed_form_says_and_the_tube_covers_it():
    """With u = t the speed is exact at samples, and q drifts by h^3 / 12 a sample."""
    keys = OPEN | {"parameters": {"ramp": 1}, "sample_period": 0.1, "duration": 2, "tolerance": 1e-6}
    keys |= {"scheme": "hermite-simpson", "hold": True, "push": "none", "mask": "none"}
    loop = run(MASS, **keys)
    assert loop.error[-1] == pytest.approx(19 * 0.1**3 / 12, rel=2e-2)
    assert loop.certified.all() and not breaches(loop) and loop.tube[-1] < 3 * loop.error[-1]
    blind = run(MASS, **keys, believed={"hold": False})
    assert blind.falsified


@pytest.mark.parametrize(("name", "parameters"), [("cap", {"cap": 3}), ("mixed", {})])
def test_a_mixed_constraint_holds_for_the_held_value(name, parameters):
    keys = OPEN | {
        "parameters": {"ramp": 40} | parameters,
        "sample_period": 0.05,
        "period": 0.2,
        "horizon": 0.25,
        "duration": 2,
    }
    keys |= {"scheme": "hermite-simpson", "hold": True, "threshold": 0.05, "network.encoding": "plain"}
    loop = run(MASS, **keys)
    assert loop.uncertified_s == 0 and loop.violation.max() == 0
    assert run(MASS, **keys, believed={"hold": False}).violation.max() > 1e-3


def test_covering_the_hold_widens_the_cart_poles_tube_by_under_a_tenth():
    plain, held = (np.nanmax(run("cart-pole", hold=hold).tube) for hold in (False, True))
    assert plain < held < 1.1 * plain


def test_a_box_and_a_parameters_range_give_the_closed_form():
    keys = OPEN | {"scheme": "hermite-simpson", "norm": math.inf, "noise": [0.01, 0.02], "disturbance": {"v": 0.03}}
    plan = solve(MASS, **keys, **{"bounds.parameters": {"load": 0.07}})
    t = np.linspace(0.5, 2, 50)
    exact = np.maximum(0.01 + 0.02 * t + 0.1 * t**2 / 2, 0.02 + 0.1 * t)
    assert np.all(exact <= tube_at(plan, t)) and np.all(tube_at(plan, t) <= 1.15 * exact)


@pytest.mark.parametrize("mode", ["etc", "stc"])
def test_the_bound_is_kept_under_a_wrong_parameter_and_crossed_if_its_range_is_left_out(mode):
    keys = {"initial_state": [0.8], "parameters": {"b": 1, "target": 5}, "horizon": 1, "duration": 2, "mode": mode}
    keys |= {"threshold": 0.02, "bounds.parameters": {"d": 0.2}, "plant.parameters": {"d": 0.2}}
    loop = run(scalar("max=1"), **keys)
    assert loop.uncertified_s == 0 and loop.violation.max() == 0 and not breaches(loop)
    assert run(scalar("max=1"), **keys, believed={"bounds.parameters": {}}).falsified


def test_the_cap_of_an_oscillator_takes_the_worst_age():
    """At 5 Hz the unit ball's extent in speed is 1 after 0.1 s, but 31.4 after 0.05 s."""
    keys = {"initial_state": [0, 0], "parameters": {"stiffness": (10 * math.pi) ** 2}, "sample_period": 0.1}
    keys |= {"scheme": "hermite-simpson", "horizon": 2, "threshold": 1e-3, "noise": 1e-4, "disturbance": 0.01}
    plan = solve(MASS.partition("model.subject_to")[0], **keys)
    judged = 1.1e-3 * 10 * math.pi
    assert plan.certified and judged < plan.tube_at(1.9) < 2 * judged


def test_etc_certifies_up_to_where_the_tube_can_be_carried():
    """Beyond a quarter of a second, an error of the threshold's size would reach the logarithm's pole."""
    source = 'x = model.state("x")\nmodel.dynamics(x=-1 + 1e-3 * ca.log(x))\n'
    keys = {"initial_state": [1.05], "horizon": 1, "threshold": 0.8, "disturbance": 5, "max_interval": math.inf}
    plan = solve(source, **keys)
    assert plan.certified and 0.1 < plan.next_request <= plan.tube_mesh[-1] < 0.25


def test_a_plan_is_followed_for_a_quarter_of_its_horizon_unless_it_has_a_goal():
    keys = {"initial_state": [0], "horizon": 2}
    assert [solve(scalar(), **keys, mode=mode).next_request for mode in ("etc", "stc")] == [0.5, 0.5]
    assert solve(scalar(), **keys, max_interval=math.inf).next_request == 2
    assert solve("arm").next_request == pytest.approx(solve("arm").mesh[-1])


def drive(times, overrides, parameters=lambda k: None):
    """A cart that stays put in front of the wall, sampled at these times."""
    keys = {"plant.sample_period": 0.01, "trigger.threshold": 10, "bounds.noise": 1} | overrides
    with etmpc.LocalClient("wall", overrides=keys | {"plant.initial_state": [-100, 0]}) as client:
        commands = []
        for k, t in enumerate(times):
            command = client.step(t, [-100, 0], parameters=parameters(k))
            commands.append((command.certified, command.reason, command.mean))
    return commands


def test_a_sample_off_its_time_ends_the_certificate_unless_the_jitter_allows_it():
    times = [0.01 * k - 0.002 * (k == 10) for k in range(20)]
    strict = drive(times, {"plant.hold": True})
    assert strict[9][0] and not strict[10][0] and "plant.jitter" in strict[10][1] and strict[-1][0]
    assert all(certified for certified, *_ in drive(times, {"plant.hold": True, "plant.jitter": 0.001})[4:])


def test_reading_the_mean_under_plans_that_do_not_allow_for_it_warns_once(capfd):
    for hold, warnings in ((True, 0), (False, 1)):
        drive([0.01 * k for k in range(10)], {"plant.hold": hold})
        assert capfd.readouterr().err.count("plant.hold = true") == warnings


def test_a_live_value_within_its_leeway_keeps_the_plan(tmp_path):
    (tmp_path / "model.py").write_text("from etmpc import Model\nmodel = Model('test')\n" + scalar())
    (tmp_path / "scenario.toml").write_text(
        'model = "model.py"\nplant.initial_state = [0]\ntrigger.threshold = 1\nsolver.horizon = 4\n'
    )

    def lapses(leeway):
        with etmpc.LocalClient(tmp_path, overrides={"bounds.leeway": {"d": leeway}, "bounds.noise": 0.01}) as client:
            steps = (client.step(0.005 * k, [0], parameters={"d": 0.01 * math.sin(k)}) for k in range(60))
            return [command.certified for command in steps][10:].count(False)

    assert lapses(0.02) == 0 and lapses(0.001) > 25


U, P = ca.SX.sym("u", 2), ca.SX.sym("p")
CONVEX = [ca.sumsqr(U) / 3 - 1, ca.norm_2(U) - P, ca.fabs(U[0]) + ca.fmax(U[1], 0), U[0] ** 2 + U[0] * U[1] + U[1] ** 2]
CONVEX += [ca.sumsqr(U / P) - 1, ca.exp(U[0]) - ca.sqrt(U[1])]
OTHERS = [1 - ca.sumsqr(U), U[0] * U[1], P * U[0] ** 2, ca.sin(U[0]), U[0] ** 2 + ca.sign(U[1]), (U[0] ** 2 - 1) ** 2]
OTHERS += [ca.sqrt(ca.fabs(U[0])), ca.sqrt(U[0] ** 2 - 1), -2 * ca.fabs(U[0]), 1 / U[0]]


def test_only_convex_constraints_are_taken_to_hold_for_the_mean():
    assert [is_convex(each, U) for each in CONVEX + OTHERS] == [True] * len(CONVEX) + [False] * len(OTHERS)


def test_a_sample_that_an_uncertified_plan_shares_is_not_certified():
    """The plan that is asked for at 0.9 s takes over within that sample, and cannot keep the bound."""
    keys = {"hold": True, "sample_period": 0.1, "latency_budget": 0.05, "mode": "periodic", "period": 0.9}
    keys |= {"horizon": 1, "initial_state": [0], "duration": 1, "parameters": {"d": [[1.5, 0], [1.5, 1e8]]}}
    loop = run(scalar(), **keys)
    assert [plan["certified"] for plan in loop.plans] == [True, False]
    assert loop.certified.tolist() == [False, *[True] * 8, False]

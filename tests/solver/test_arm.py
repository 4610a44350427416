"""The paper's two-link arm."""

import numpy as np
import pytest
from drawn import breaches
from lab import dense, run, setup_of, solve, tube_at
from scipy.integrate import solve_ivp

import etmpc
from etmpc.launch.scenarios import examples


def rates(x, u):
    """Luus's equations, written again with NumPy."""
    alpha, beta, theta = x[:3]
    s, c = np.sin(theta), np.cos(theta)
    first = s * (9 / 4 * c * alpha**2 + 2 * beta**2) + 4 / 3 * (u[0] - u[1]) - 3 / 2 * c * u[1]
    second = s * (9 / 4 * c * beta**2 + 7 / 2 * alpha**2) - 7 / 3 * u[1] + 3 / 2 * c * (u[0] - u[1])
    return np.array([first / (31 / 36 + 9 / 4 * s**2), -second / (31 / 36 + 9 / 4 * s**2), beta - alpha, alpha])


def jacobian(x, u):
    return np.array([rates(x + 1e-30j * e, u).imag / 1e-30 for e in np.eye(4)]).T


@pytest.mark.parametrize("lipschitz", [None, 6])
@pytest.mark.parametrize("mode", ["etc", "stc"])
def test_the_arm_reaches_its_goal_inside_the_tube(mode, lipschitz):
    result = run("arm", mode=mode, lipschitz=lipschitz)
    assert len(result.t) == 1600 and result.uncertified_s == 0 and result.violation.max() == 0
    assert np.all(abs(result.x[-1, 2:] - [0.5, 0.522]) < 0.12)
    assert np.all(result.error[6:] <= result.tube[6:]) and not breaches(result)
    assert len(result.plans) <= (20 if mode == "etc" else 80)


def test_the_simulator_agrees_with_another_integrator():
    loop = run("arm", push="none", mask="none", latency_budget=0, duration=1, **{"network.encoding": "plain"})
    plan = solve("arm")
    assert len(loop.plans) == 1
    x = np.array([0, 0, 0.5, 0])
    for a, b in zip(plan.mesh, np.minimum(plan.mesh[1:], loop.t[-1]), strict=False):
        if a < b:
            inside = lambda t, x, a=a, b=b: rates(x, plan.input_at(np.clip(t, a + 1e-9, b - 1e-9)))  # noqa: E731
            x = solve_ivp(inside, (a, b), x, method="Radau", rtol=1e-11, atol=1e-12).y[:, -1]
    assert loop.x[-1] == pytest.approx(x, abs=1e-8)


def test_the_first_plan_by_dense_integration():
    plan = etmpc.solve("arm")
    grid = dense(setup_of("arm"), plan)
    assert plan.certified and plan.reason == ""
    assert np.all(grid.eta <= plan.eta + 1e-9) and plan.eta.max() <= 1e-3
    assert plan.eta == pytest.approx(grid.eta, rel=0.03, abs=1e-7)
    assert plan.cost == pytest.approx(grid.cost, rel=1e-6)
    assert abs(grid.u).max() <= 1
    margin = 0.3 - abs(grid.x[..., 0])
    assert 0 <= (margin - np.minimum(tube_at(plan, grid.t), 7e-3)).min() < 2e-3
    assert 1.7812 < plan.cost < 1.8023  # the optima with the bound at 0.293 and at 0.285


def test_with_no_tightening_the_cost_is_the_continuous_optimum():
    assert solve("arm", tightening="none").cost == pytest.approx(1.7643, rel=0.01)
    fine = solve("arm", tightening="none", tolerance=1e-6)
    assert fine.cost == pytest.approx(1.7643, rel=2e-4)


def test_the_papers_lipschitz_constant_does_not_hold():
    plan = solve("arm", lipschitz=4.5309)
    assert not plan.certified and "does not hold" in plan.reason
    advised = float(plan.reason.split("Set it to ")[1].split(",")[0])
    assert 5.1 < advised < 5.6 and solve("arm", lipschitz=advised).certified


def linearised_worst_time(plan):
    """When the 1-norm error can first reach 7e-3, under a disturbance of 1-norm 5e-3."""
    h, signs = 0.002, np.array(np.meshgrid(*[[-1, 1]] * 4)).reshape(4, -1).T
    maps = np.empty((0, 4, 4))
    for t in np.arange(h / 2, 2, h):
        a = jacobian(plan.state_at(t), plan.input_at(t)) * h / 2
        half = np.eye(4) + a + a @ a / 2
        maps = np.concatenate([half @ half @ maps, [half]])
        if 5e-3 * h * abs(signs @ maps).max(2).sum(0).max() >= 7e-3:
            return t + h / 2
    raise AssertionError("the threshold is never reached")


def test_the_tube_schedule_is_near_the_linearised_worst_case():
    plan = solve("arm", noise=0, mode="stc", schedule="tube")
    worst = linearised_worst_time(plan)
    assert worst == pytest.approx(0.79, abs=0.02)
    assert 0.8 * worst <= plan.tau["tube"] <= worst
    assert solve("arm", noise=0, mode="stc", lipschitz=6).tau["qet"] < 0.3234


def test_the_tube_schedule_halves_the_updates():
    tube, qet = run("arm", mode="stc", schedule="tube"), run("arm", mode="stc", lipschitz=6)
    assert tube.uncertified_s == qet.uncertified_s == 0
    assert len(tube.plans) <= len(qet.plans) / 2


def test_the_residual_costs_under_a_twentieth_of_the_interval():
    best = solve("arm", mode="stc", schedule="tube", tolerance=1e-7, max_segments=600)
    spent, plain = solve("arm", mode="stc", schedule="tube"), solve("arm", mode="stc")
    assert plain.tau["tube"] < 0.8 * best.tau["tube"] and 0.94 < spent.tau["tube"] / best.tau["tube"] < 0.995
    late = np.diff(spent.mesh)[spent.mesh[:-1] > 1.5]
    assert len(spent.eta) < len(best.eta) / 2
    assert late.mean() > 5 * np.diff(spent.mesh)[spent.mesh[:-1] < spent.tau["tube"]].mean()  # the rest stays coarse


def test_refining_for_the_interval_stops_events_from_discretisation():
    keys = {"tolerance": 5e-3, "threshold": 1e-3, "segments": 8, "push": "none", "mask": "none", "duration": 1.0}
    assert len(run("arm", **keys).plans) > len(run("arm", **keys, refine_for_interval=True).plans)


def test_a_short_qet_refines_the_early_segments():
    keys = {"mode": "stc", "tolerance": 5e-3, "latency_budget": 0.06, "lipschitz": 6, "duration": 1}
    assert run("arm", **keys).uncertified_s == 0
    assert "schedule allows" in run("arm", **keys | {"tolerance": np.inf}).plans[0]["reason"]


@pytest.mark.parametrize("name", examples())
def test_every_example_is_certified_throughout(name):
    loop = run(name)
    assert loop.uncertified_s == 0 and loop.violation.max() == 0 and not breaches(loop)

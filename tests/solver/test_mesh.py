"""Error measures, refinement, tightening and the time limit."""

import numpy as np
import pytest
from drawn import breaches
from lab import dense, run, scalar, setup_of, solve, solver_of

DECAY = {"initial_state": [100], "parameters": {"a": -3}, "horizon": 3, "threshold": 1}


def test_refinement_puts_segments_where_the_error_is():
    plan = solve(scalar(), **DECAY)
    h = np.diff(plan.mesh)
    assert plan.certified and plan.eta.max() <= 1e-3 and h[-1] > 5 * h[0]
    assert not solve(scalar(), **DECAY, segments=len(h), max_segments=len(h), tolerance=np.inf).eta.max() <= 1e-3


def test_a_relative_tolerance_scales_with_the_state_and_its_rate():
    plan = solve(scalar(), **DECAY, error="relative")
    assert plan.certified and 0.03 < plan.eta.max() <= 1e-3 * (1 + 300)


def test_each_state_may_have_its_own_tolerance():
    plan = solve("arm", tolerance=[1e-3, 1e-3, 1e-6, 1e-3])
    assert plan.certified and np.all(plan.eta.max(0) <= [1e-3, 1e-3, 1e-6, 1e-3]) and plan.eta[:, 1].max() > 1e-6


def test_the_mesh_coarsens_after_a_transient():
    loop = run(scalar(), **DECAY, mode="periodic", period=0.25, duration=4)
    assert loop.uncertified_s == 0
    assert loop.plans[0]["segments"] > 60 and loop.plans[-1]["segments"] <= 10


def test_a_full_mesh_says_so():
    plan = solve(scalar(), **DECAY, max_segments=20)
    assert not plan.certified and "solver.max_segments = 20" in plan.reason and len(plan.eta) <= 20


def test_eta_sees_a_peak_that_is_narrower_than_its_samples():
    spike = 'x = model.state("x")\nmodel.dynamics(x=ca.exp(-(((model.time - 0.31) / 0.002) ** 2)))\n'
    plan = solve(spike, initial_state=[0], horizon=1, segments=1, tolerance=np.inf)
    assert plan.eta.sum() == pytest.approx(0.002 * np.sqrt(np.pi), rel=0.05)


def test_one_certificate_judges_every_tightening_and_bernstein_costs_least():
    costs = {}
    for tightening in ("bernstein", "forward", "backward", "theorem", "none"):
        plan = solve("wall", initial_state=[0.8, 0.3], tightening=tightening)
        costs[tightening] = plan.cost
        assert plan.certified == (tightening != "none"), plan.reason
        if plan.certified:
            assert dense(setup_of("wall"), plan).x[..., 0].max() <= 1 - 0.02
    assert costs["none"] < costs["bernstein"] < min(costs["forward"], costs["backward"], costs["theorem"])


@pytest.mark.parametrize("schedule", ["qet", "qet-running", "ct", "tube"])
def test_each_schedule_drives_self_triggering(schedule):
    loop = run("wall", mode="stc", schedule=schedule, duration=3)
    assert loop.uncertified_s == 0 and not breaches(loop)
    for plan, following in zip(loop.plans, loop.plans[1:], strict=False):
        bound = plan["tau"][schedule.replace("-", "_")]
        assert bound - 0.005 - 5e-5 < (following["t"] - plan["t"]) / 1e9 + 0.03 <= bound + 1e-9


def test_a_plan_that_is_cut_short_is_judged_like_any_other():
    setup = setup_of("arm")
    solver = solver_of(setup)
    plan = solver.update(0, [0, 0, 0.5, 0], time_limit=1e-9)
    assert plan.cut_short and plan.iterations == 1 and not plan.certified and "time ran out" in plan.reason
    grid = dense(setup, plan)
    assert abs(grid.u).max() <= 1 and np.all(grid.eta <= plan.eta + 1e-9)
    jumps = abs(plan.state[1:, :, 0] - plan.state[:-1].sum(2))
    assert np.all(grid.eta[1:] + jumps <= plan.eta[1:] + 1e-9)
    assert solver.update(0, [0, 0, 0.5, 0]).certified


@pytest.mark.parametrize(
    "pulse",
    [
        "ca.logic_and(t > 0.17, t < 0.21)",
        "(t > 0.17) - (t > 0.21)",
        "(ca.tanh(3e3 * (t - 0.17)) - ca.tanh(3e3 * (t - 0.21))) / 2",
        "ca.fmax(0, 2 - 100 * ca.fabs(t - 0.19))",
    ],
)
def test_eta_sees_a_pulse_that_a_moving_input_would_mask(pulse):
    model = f"""
x, u, t = model.state("x"), model.input("u"), model.time
model.dynamics(x=u + {pulse})
model.minimize(running=u**2 + (x - 5) ** 2)
"""
    assert solve(model, initial_state=[0], horizon=4, tolerance=np.inf).eta[0, 0] == pytest.approx(0.04, rel=0.05)
    loop = run(model, initial_state=[0], horizon=4, duration=0.5)
    assert loop.uncertified_s == 0 and not breaches(loop)


def test_knots_far_from_the_origin_are_passed():
    keys = {"initial_state": [0], "horizon": 3e6, "segments": 1, "sample_period": 1e3, "latency_budget": 1e3}
    plan = solve(scalar(), **keys, parameters={"d": [[0, 0], [1e6 + 0.1, 1e-6], [2.2e6 + 0.7, 0]]})
    assert plan.certified and plan.state_at(3e6)[0] == pytest.approx(1.1, abs=0.01)


@pytest.mark.parametrize("mode", ["etc", "stc", "periodic"])
def test_a_horizon_of_a_day(mode):
    day = 86400
    keys = {"initial_state": [0], "horizon": day, "duration": 3 * day, "sample_period": 300.7, "period": 2105}
    keys |= {"parameters": {"a": -9 / day, "b": 9 / day, "target": 4}, "disturbance": 0.1 / day, "push": "worst-case"}
    loop = run(scalar("max=0.1"), **keys, mode=mode)
    assert loop.uncertified_s == 0 and not breaches(loop) and len(loop.plans) > 2

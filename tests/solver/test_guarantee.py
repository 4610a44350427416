"""The claim: on every certified sample the true state is in the tube, and no constraint is crossed."""

import math

import numpy as np
import pytest
from drawn import SOURCE, breaches, draw, draw_corrected, draw_real
from lab import run, scalar, solve, tube_at


@pytest.mark.parametrize("seeds", [range(30), range(30, 60)])
def test_drawn_plants_keep_the_guarantee_against_the_adversary(seeds):
    loops = {seed: run(SOURCE, **draw(seed)) for seed in seeds}
    assert {seed: found for seed, loop in loops.items() if (found := breaches(loop))} == {}
    assert np.concatenate([loop.certified for loop in loops.values()]).mean() >= 0.8
    assert np.median([np.nanmax(loop.error / loop.tube) for loop in loops.values()]) > 0.7  # the adversary is strong


@pytest.mark.parametrize("drawing", [draw_real, draw_corrected])
@pytest.mark.parametrize("seeds", [range(16), pytest.param(range(16, 200), marks=pytest.mark.long)])
@pytest.mark.timeout(1800)
def test_so_do_drawn_rigs_with_and_without_feedback(drawing, seeds):
    loops = {seed: run(SOURCE, **drawing(seed)) for seed in seeds}
    assert {seed: found for seed, loop in loops.items() if (found := breaches(loop))} == {}
    assert np.mean([loop.certified.mean() for loop in loops.values()]) >= 0.6
    assert max(np.nanmax(loop.error / loop.tube) for loop in loops.values() if loop.certified.any()) > 0.7


@pytest.mark.parametrize("drawing", [draw, draw_real, draw_corrected])
def test_drawn_plants_cross_with_no_tightening(drawing):
    assert sum(run(SOURCE, **drawing(seed) | {"tightening": "none"}).violation.max() > 0 for seed in range(8)) >= 4


@pytest.mark.parametrize("mask", ["worst-case", "random"])
@pytest.mark.parametrize("mode", ["etc", "stc"])
def test_the_cart_rides_the_wall_and_crosses_it_with_no_tightening(mode, mask):
    loop = run("wall", mode=mode, mask=mask)
    assert loop.uncertified_s == 0 and loop.violation.max() == 0 and not breaches(loop)
    assert 1 - 4 * 0.02 < loop.x[:, 0].max() < 1
    plain = run("wall", mode=mode, mask=mask, tightening="none")
    assert plain.violation.max() > 0 and not breaches(plain)


UNSTABLE = {"initial_state": [0], "parameters": {"a": 1}, "horizon": 2, "threshold": 0.1, "duration": 2}
UNSTABLE |= {"sample_period": 0.01, "latency_budget": 0.05, "push": "worst-case", "mask": "none"}


def escapes(loop):
    return bool(np.any(loop.error > loop.tube))


@pytest.mark.parametrize("mode", ["etc", "stc", "periodic"])
def test_the_tube_needs_its_disturbance_term(mode):
    keys = UNSTABLE | {"mode": mode, "disturbance": 0.1, "period": 0.3}
    assert not escapes(run(scalar(), **keys))
    assert escapes(run(scalar(), **keys, believed={"disturbance": 0.09}))


@pytest.mark.parametrize("mode", ["etc", "stc", "periodic"])
def test_the_tube_needs_its_noise_term(mode):
    keys = UNSTABLE | {"mode": mode, "disturbance": 0.1, "noise": 0.01, "mask": "worst-case", "period": 0.3}
    assert not escapes(run(scalar(), **keys))
    assert escapes(run(scalar(), **keys, believed={"noise": 0}))


@pytest.mark.parametrize("mode", ["etc", "stc", "periodic"])
def test_the_tube_needs_its_residual_term(mode):
    """With no noise and no disturbance, the whole error is the coarse mesh's."""
    keys = UNSTABLE | {"initial_state": [0.3], "scheme": "euler", "tolerance": math.inf, "segments": 8}
    loop = run(scalar(), **keys, mode=mode, period=0.3)
    assert loop.uncertified_s == 0 and not escapes(loop)
    assert np.nanmax(loop.error) > 0.01 and np.nanmax(loop.error / loop.tube) > 0.8


def test_the_tube_needs_its_delay_term():
    loop = run(scalar(), **UNSTABLE, disturbance=0.3)
    without_delay = 0.1 * math.exp(0.01) + 0.3 * math.expm1(0.01)
    assert loop.uncertified_s == 0 and not escapes(loop)
    assert np.nanmax(loop.error) > 1.1 * without_delay


@pytest.mark.parametrize("a", [-3, 0.5])
def test_the_tube_of_a_scalar_plant_is_its_closed_form(a):
    keys = {"initial_state": [0], "parameters": {"a": a}, "disturbance": 0.1, "noise": 0.01, "threshold": 0.1}
    plan = solve(scalar(), **keys, horizon=2, mode="periodic", period=2)
    t = np.linspace(0, 2, 400)
    exact = 0.01 * np.exp(a * t) + 0.1 * np.expm1(a * t) / a
    assert np.all(exact <= tube_at(plan, t)) and np.all(tube_at(plan, t) <= 1.2 * exact)


def test_an_infeasible_start_gives_the_least_violation_and_then_recovers():
    keys = {"initial_state": [2], "parameters": {"b": 1, "target": 3}, "horizon": 1, "disturbance": 0.01}
    plan = solve(scalar("max=1"), **keys)
    assert not plan.certified and "x <= 1" in plan.reason
    assert plan.state_at(0.1)[0] == pytest.approx(2 - 5 * 0.1, abs=1e-3)  # it leaves as fast as it can
    loop = run(scalar("max=1"), **keys, duration=2)
    assert 0.2 <= loop.uncertified_s < 0.5
    assert loop.certified[loop.t > 0.55].all() and not breaches(loop)


def test_an_unreachable_end_is_named():
    plan = solve("arm", horizon=1.0)
    assert not plan.certified and "the end constraint" in plan.reason and "beta == 0.522" in plan.reason


def test_false_bounds_are_found_out():
    loop = run("wall", push=[0.0, 0.2])
    assert loop.falsified and loop.uncertified_s > 7
    assert not run("wall", push=[0.0, 0.02]).falsified


def test_the_unicycle_never_touches_the_post():
    def clearance(loop):
        return np.hypot(loop.x[:, 0] - 1.3, loop.x[:, 1] - 0.01).min() - 0.05

    for keys in ({}, {"mode": "stc", "schedule": "tube"}, {"push": "adjoint", "mask": "worst-case"}):
        loop = run("obstacle", **keys)
        assert loop.uncertified_s == 0 and loop.violation.max() == 0 and not breaches(loop)
        assert 0 < clearance(loop) < 0.04 and loop.x[-1, 0] > 2.5
    plain = run("obstacle", tightening="none")
    assert clearance(plain) < 0 and not breaches(plain)


def test_a_plan_that_steps_through_the_post_is_not_certified():
    plan = solve("obstacle", tightening="none")
    nodes = plan.state[:, :2, 0]
    assert np.hypot(nodes[:, 0] - 1.3, nodes[:, 1] - 0.01).min() >= 0.05 - 1e-6
    assert not plan.certified and "clear of the post" in plan.reason

"""The counter-examples to the paper's printed formulas, and the linear example's reference values."""

import math

import numpy as np
import pytest
from lab import run, scalar, solve, tube_at

EXACT = {"initial_state": [0], "scheme": "euler", "tolerance": math.inf, "segments": 1}
IDEAL = {"latency_budget": 0, "sample_period": 0.001, "mask": "none", "max_interval": math.inf}


def first_event(loop):
    return next(request["t"] for request in loop.requests if request["cause"] == "event") / 1e9


def test_the_weights_enter_by_their_root():
    keys = EXACT | IDEAL | {"norm": 2, "weights": [0.01], "disturbance": 1, "threshold": 0.1, "horizon": 20}
    assert solve(scalar(), **keys).tau["min"] == pytest.approx(1)  # printed: 10
    assert first_event(run(scalar(), **keys, push=[1], duration=1.5)) == pytest.approx(1, abs=0.0011)


def test_the_trigger_is_quiet_under_the_threshold():
    loop = run(scalar(), **EXACT | IDEAL, disturbance=1, push=[1], threshold=1, horizon=2, duration=0.9)
    assert len(loop.plans) == 1  # the printed sign fires at once


def test_noise_shortens_the_least_interval():
    plan = solve(scalar(), **EXACT, disturbance=1, noise=0.2, threshold=1, horizon=5)
    assert plan.tau["min"] == pytest.approx(0.6)  # printed: 1.4
    assert plan.tau["tube"] == pytest.approx(0.6, rel=1e-5)


def test_qet_with_relative_error_keeps_the_scale():
    keys = EXACT | IDEAL | {"initial_state": [100], "segments": 20, "horizon": 2, "threshold": 1}
    keys |= {"parameters": {"a": 1}, "error": "relative"}
    assert solve(scalar(), **keys).tau["qet"] == pytest.approx(0.1, rel=1e-5)  # printed: over 1
    assert first_event(run(scalar(), **keys, duration=0.3)) == pytest.approx(0.188, abs=0.0011)


def test_ct_allows_for_time():
    keys = EXACT | IDEAL | {"parameters": {"c": 1}, "horizon": 1, "threshold": 0.1}
    assert solve(scalar(), **keys).tau["ct"] == pytest.approx(math.sqrt(0.2), rel=1e-3)  # printed: never
    assert first_event(run(scalar(), **keys, duration=0.6)) == pytest.approx(0.447, abs=0.0011)


def test_the_tube_adds_the_noise_that_hides_the_error():
    keys = EXACT | IDEAL | {"disturbance": 1, "noise": 0.1, "threshold": 0.5, "horizon": 2}
    plan = solve(scalar("max=1"), **keys | {"initial_state": [0.5]})
    assert plan.certified and plan.tube_mesh[-1] <= 0.4  # from there on, x could be 1.1 with no event
    assert solve(scalar("max=1"), **keys | {"initial_state": [0.39]}).tube_mesh[-1] == 2
    free = run(scalar(), **keys | {"initial_state": [0.5], "mask": "worst-case"}, push=[1], duration=1)
    assert 0.5 + first_event(free) == pytest.approx(1.1, abs=0.0011)


RIDING = {"initial_state": [0], "parameters": {"b": 1, "target": 3}, "horizon": 2, "disturbance": 0.05}
RIDING |= {"noise": 1e-3, "threshold": 0.05, "tolerance": 1e-3, "segments": 16}


def test_theorem_4_backs_off_by_the_tube_at_the_segments_end():
    plan = solve(scalar("max=1"), **RIDING, tightening="theorem")
    h, start = np.diff(plan.mesh), plan.state[:, 0, 0]
    speed = np.maximum(abs(plan.state[:, 0, 1]), abs(plan.state[:, 0, 1] + 2 * plan.state[:, 0, 2])) / h
    slack = 1 - start - (tube_at(plan, plan.mesh[1:] - 1e-9) + 1e-3 + speed * h)
    assert plan.certified
    assert -1e-3 <= slack[1:].min() < 0.03  # the rows have the tube of the solve before


@pytest.mark.parametrize(
    ("tightening", "start", "rate", "bound", "excess"),
    [("forward", 0.9, {"d": 2, "c": -4}, 1, "0.4"), ("backward", 0, {"d": 2, "c": -6}, 0, "0.333")],
)
def test_a_peak_between_nodes_is_not_certified(tightening, start, rate, bound, excess):
    keys = EXACT | {"scheme": "trapezoidal", "initial_state": [start], "parameters": rate, "horizon": 1}
    plan = solve(scalar(f"max={bound}"), **keys, tightening=tightening, threshold=1e-6)
    assert max(plan.state_at(0)[0], plan.state_at(1)[0]) <= bound
    assert not plan.certified and f"may be crossed by {excess}" in plan.reason


def test_sampling_and_delay_take_the_error_a_third_past_the_threshold():
    keys = {"initial_state": [0], "parameters": {"a": 1, "b": 1}, "scheme": "euler", "tolerance": math.inf}
    keys |= {
        "segments": 30,
        "horizon": 3,
        "disturbance": 0.05,
        "noise": 0.01,
        "threshold": 0.15,
        "max_interval": math.inf,
    }
    loop = run(scalar(), **keys, sample_period=0.05, latency_budget=0.12, push="worst-case", mask="worst-case")
    assert loop.uncertified_s == 0
    assert np.all(loop.error[loop.certified] <= loop.tube[loop.certified])
    assert np.nanmax(loop.error) > 1.2 * 0.15
    assert np.nanmax(loop.tube) == pytest.approx(0.2, rel=0.1)


LINEAR_ETA = {
    "euler": [[2.503125, 2.812500], [0.581484, 0.703125], [0.097752, 0.175781], [0.026753, 0.043945]],
    "hermite-simpson": [[0.0105331, 0.01159], [0.0049752, 0.0054766], [0.0023488, 0.0025878], [0.0011076, 0.0012228]],
}


@pytest.mark.parametrize("declared", [True, False])
@pytest.mark.parametrize(
    ("scheme", "p", "lipschitz", "disturbance", "bounds"),
    [
        ("euler", 2, 0.707992, 0.0141421, [0.20364, 0.39856, 1.14737, 0.97385]),
        ("euler", math.inf, 0.55, 0.01, [0.47195, 1.03941, 1.36868, 1.27659]),
        ("hermite-simpson", 2, 0.707992, 0.0141421, [1.27936, 2.90153, 2.90503, 0.30991]),
        ("hermite-simpson", math.inf, 0.55, 0.01, [1.66849, 3.89715, 3.92470, 0.39011]),
    ],
)
def test_the_linear_examples_tables(scheme, p, lipschitz, disturbance, bounds, declared):
    keys = {"scheme": scheme, "norm": p, "disturbance": disturbance, "threshold": 5 if scheme == "euler" else 0.5}
    plan = solve("linear", **keys, lipschitz=lipschitz if declared else None)
    assert plan.certified
    assert plan.eta == pytest.approx(np.array(LINEAR_ETA[scheme]), rel=0.005)
    assert [plan.tau[key] for key in ("min", "qet", "qet_running", "ct")] == pytest.approx(bounds, rel=0.005)


def test_the_printed_disturbance_raises_no_event_within_the_linear_example():
    loop = run("linear", scheme="hermite-simpson", threshold=0.5, max_interval=math.inf)
    assert len(loop.plans) == 1 and loop.uncertified_s == 0

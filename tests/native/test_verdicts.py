"""The residual, the constraints and the schedule, on plans whose answers have a closed form."""

import math

import numpy as np
import pytest
from bare import lines_at, plan_of
from plants import curved, entries, linear, opaque
from scipy.integrate import quad
from scipy.optimize import brentq

from etmpc.controller.solver.binding import Verdict
from etmpc.shared.clock import OFF_GRID

STILL = plan_of([0, 1], [[0]] * 2, [[0]])
ACROSS = plan_of([0, 1], [[0, 1], [0]], [[1]])
"""x = t, and y = 0."""
LINEAR_STILL = plan_of([0, 0.5, 1], [[0]] * 3, [[0]] * 2)


@pytest.mark.parametrize("origin", [0, 1e6])
@pytest.mark.parametrize(
    ("parameters", "area"),
    [
        ({"pulse": 1e4, "width": 1e-4, "place": 0.3217}, math.sqrt(math.pi)),
        ({"step": 2, "place": 0.3217}, 2 * (1 - 0.3217)),
        ({"step": 2, "place": 0}, 2),
        ({"wave": 1, "width": 1 / (40 * math.pi)}, 2 / math.pi),
        ({"ramp": 1, "level": [(0.3, 0), (0.301, 100), (0.302, 0), (0.9, 0), (0.9, -1)]}, 0.2),
    ],
)
def test_eta_is_the_area_of_what_the_prediction_ignores(parameters, area, origin):
    shifted = {"place": parameters.get("place", 0) + origin}
    shifted["level"] = [(t + origin, value) for t, value in parameters.get("level", [(0, 0)])]
    result = curved().certify(STILL, parameters | shifted, origin=origin)
    assert area * (1 - 1e-6) <= result.eta[0, 0] <= 1.1 * area
    assert lines_at(result, np.array(1.0))[1] >= (0 if "wave" in parameters else area * 0.999)


def test_eta_is_sound_where_its_halvings_run_out():
    assert 2 / math.pi <= curved().certify(STILL, {"wave": 1, "width": 1e-7}).eta[0, 0] <= 1.001


def test_eta_holds_a_ratio_of_exponentials_near_1e48():
    plan = plan_of([0, 1], [[-0.3, 0.6], [0]], [[0.1]])
    exact = quad(lambda t: abs(math.tanh(0.6 * t - 0.3)) / 2, 0, 1, points=[0.5])[0]
    assert exact <= curved().certify(plan, {"ratio": 1}).eta[0, 0] <= 1.05 * exact


@pytest.mark.parametrize("relative", [False, True])
def test_the_tolerance_binds_the_residual_and_the_jump_together(relative):
    plan = plan_of([0, 0.5, 1], [[[3], [0]], [[3.01], [0]]], [[0.02]])
    allowed = 0.02 / (1 + 3.01 * relative)
    assert curved().certify(plan, tolerance=[1.001 * allowed, 1], relative_error=relative).certified
    result = curved().certify(plan, tolerance=[0.999 * allowed, 1], relative_error=relative)
    assert (result.verdict, result.finding.index, result.finding.time) == (Verdict.INACCURATE, 0, 0.5)


@pytest.mark.parametrize("bad", [math.nan, math.inf, 1e308])
@pytest.mark.parametrize(("place", "p"), [((0, 0), 2), ((1, 0), 3), ((1, 3), math.inf)])
def test_a_plan_that_is_not_finite_is_never_certified(bad, place, p):
    plan = plan_of([0, 0.5, 1], [[0]] * 3, [[0]] * 2)
    plan.state[1][place] = bad
    assert not linear().certify(plan, entries(np.ones((3, 3))), noise=0.01, p=p).certified


@pytest.mark.parametrize("term", ["pole", "logarithm"])
def test_a_prediction_that_leaves_the_domain_has_no_eta(term):
    result = curved().certify(ACROSS, {term: 1e-12, "place": 0.7654}, period=0.1)
    assert result.eta[0, 0] == math.inf and result.verdict == Verdict.INACCURATE


def decides(certify, edge, slack=1e-3):
    """Whether a limit just over `edge` is certified, and one just under is not. Returns the latter's result."""
    assert certify(edge + slack).certified
    result = certify(edge - 1e-6)
    assert not result.certified
    return result


@pytest.mark.parametrize("side", [1, -1])
def test_an_affine_constraint_is_decided_at_the_peak_between_the_nodes(side):
    """p = t (1 - t), and its tube is 0.01 + 0.1 t. Their sum peaks at t = 0.55."""
    plan = plan_of([0, 1], [[0, side, -side], [0], [0]], [[side, -2 * side]] * 2)

    def certify(limit):
        bound = {"affine_upper" if side > 0 else "affine_lower": side * np.array([limit, 9, 9])}
        return linear().certify(plan, noise=0.01, disturbance=0.1, **bound)

    result = decides(certify, 0.55**2 + 0.01, 1e-6)
    assert result.verdict == (Verdict.PATH_UPPER if side > 0 else Verdict.PATH_LOWER) and not result.from_start
    assert certify(0.009).from_start


def test_a_mixed_constraint_has_its_input_and_its_normal():
    plan = plan_of([0, 1], [[0], [0, 0, 0.5], [0]], [[0], [0, 1]])
    assert decides(lambda limit: linear().certify(plan, noise=0.1, affine_upper=[9, 9, limit]), 1.1).finding.index == 2
    edge = 0.1 * math.hypot(1, 2, 0.5)
    assert decides(lambda limit: linear().certify(plan, noise=0.1, affine_upper=[9, limit, 9]), edge).finding.index == 1


def test_past_the_tube_the_prediction_alone_must_keep_the_constraints():
    decides(lambda limit: curved().certify(ACROSS, noise=0.1, period=0.2, affine_upper=[limit]), 1)
    decides(lambda limit: curved().certify(ACROSS, {"rising": 1, "level": 1, "limit": limit}, noise=0.1, period=0.2), 1)


@pytest.mark.parametrize(
    ("plan", "parameters", "edge"),
    [
        (plan_of([0, 1], [[0, 1], [0.05]], [[1]]), {"post": 100, "width": 0, "place": 0.4321}, -100 * 0.04**2),
        (plan_of([0, 1], [[0, 1, -1], [1]], [[1, -2]]), {"slant": 1}, 2 * 0.26 * 1.01),
        (ACROSS, {"blink": 1, "width": 1e-3, "place": 0.4321}, 1),
        (ACROSS, {"rising": 1, "level": [(0.4, 0), (0.5, 2), (0.5, 0)]}, 2 * 0.51),
        (ACROSS, {"rising": 1, "level": [(0, 1), (1, 0)]}, 0.505**2),
        (ACROSS, {"cliff": 1, "place": 1.009}, 1),
        (ACROSS, {"cliff": 1, "place": 1.011}, 0),
    ],
)
def test_a_general_constraint_is_decided_over_the_tube_and_between_the_nodes(plan, parameters, edge):
    def certify(limit):
        return curved().certify(plan, parameters | {"limit": limit}, noise=0.01, p=math.inf)

    assert decides(certify, edge, 0.01).verdict == Verdict.PATH_UPPER


@pytest.mark.parametrize(
    ("parameters", "ranges", "edge"),
    [
        ({"rising": 1, "level": 2}, {"level": 0.1}, 2.1),
        ({"slant": 1, "rising": 1, "level": [(0, 1), (1, 0)]}, {"level": 0.2}, 0.36),
        ({"cliff": 1, "place": 1.05}, {"place": 0.1}, 1),
        ({"far": 1}, {"far": 0.1}, 1.1),
        ({"ledge": 1, "place": 1.05}, {"place": 0.1}, 1),
    ],
)
def test_a_constraint_is_decided_over_the_parameters_ranges(parameters, ranges, edge):
    name = "end_limit" if {"far", "ledge"} & set(parameters) else "limit"
    decides(lambda limit: curved().certify(ACROSS, parameters | {name: limit}, parameter_absolute=ranges), edge, 0.01)


def test_a_constraint_with_no_value_inside_the_tube_is_not_clear():
    for term, verdict in [("domain", Verdict.PATH_UPPER), ("end_domain", Verdict.END_MISSED)]:
        assert curved().certify(STILL, {term: 1, "place": -0.011}, noise=0.01).certified
        assert curved().certify(STILL, {term: 1, "place": -0.009}, noise=0.01).verdict == verdict
        assert curved().certify(STILL, {term: 1, "place": 1}).verdict == verdict


@pytest.mark.parametrize(
    ("parameters", "period", "edge"),
    [({"far": 1}, 1, 1.01**2), ({"far": 1}, 0.2, 1), ({"ledge": 1, "place": 1.009}, 1, 1)],
)
def test_an_end_constraint_has_the_tube_if_that_reaches_the_end(parameters, period, edge):
    def certify(limit):
        return curved().certify(ACROSS, parameters | {"end_limit": limit}, noise=0.01, period=period)

    assert decides(certify, edge).verdict == Verdict.END_MISSED


def test_an_end_equality_may_miss_by_rounding_alone():
    for miss, verdict in [(1e-7, Verdict.CERTIFIED), (1e-3, Verdict.END_MISSED), (-1e-3, Verdict.END_MISSED)]:
        assert curved().certify(ACROSS, {"meet": 1, "place": 1 + miss}, threshold=0.01).verdict == verdict


def test_an_infinite_slope_excuses_no_miss_of_an_end_equality():
    assert curved().certify(STILL, {"root_meet": 1}).verdict == Verdict.END_MISSED


SCHEDULED = {"mode": "stc", "threshold": 0.1, "noise": 0.005, "disturbance": 0.08, "sample_period": 0.01}
GROWING = entries(np.eye(3))


def test_each_bound_on_the_interval_is_its_closed_form():
    """The residual is 0.05 throughout, and the prediction jumps by 0.002 at the start."""
    plan = plan_of([0, 0.2, 0.5, 1], [[0]] * 3, [[0], [0.05]])
    result = linear().certify(plan, GROWING, **SCHEDULED, all_bounds=True, measurement=[0, 0.002, 0])

    def reaches(error):
        return brentq(lambda t: error(t) - 0.1, 0, 1)

    assert result.lipschitz == pytest.approx(1)
    assert result.bounds["qet"] == pytest.approx(reaches(lambda t: (0.037 + 0.08 * t) * math.exp(t)), 1e-4)
    assert result.bounds["qet-running"] == pytest.approx(reaches(lambda t: (0.012 + 0.13 * t) * math.exp(t)), 1e-4)
    assert 0.9 * result.bounds["qet-running"] <= result.bounds["ct"] <= result.bounds["qet-running"]
    assert result.bounds["min"] == pytest.approx((0.1 - 0.025 - 0.01) / (0.025 / 0.2 + 0.1 + 0.08), 1e-4)
    assert 0.97 <= result.bounds["tube"] / reaches(lambda t: 0.005 + 0.007 * math.exp(t) + 0.13 * math.expm1(t)) <= 1


def test_the_collocation_bound_gives_way_to_a_pulse_that_it_cannot_see():
    parameters = {"pulse": 100, "width": 1e-3, "place": 0.1234}
    assert 0.11 < curved().certify(STILL, parameters, **SCHEDULED, schedule="ct").bounds["ct"] < 0.1234


@pytest.mark.parametrize("schedule", ["qet", "qet-running", "ct", "tube"])
def test_the_next_plan_acts_before_the_threshold_is_reached_and_the_tube_lasts_until_then(schedule):
    plan = plan_of([0, 0.03, 1], [[0]] * 3, [[0]] * 2)
    keys = SCHEDULED | {"disturbance": 0.09 / 0.5015, "delay": 0.03, "jitter": 0.002, "schedule": schedule}
    result = linear().certify(plan, **keys)
    assert result.certified and result.next_request == result.least_interval == pytest.approx(0.46)
    assert result.tube_mesh[-1] == pytest.approx(0.492)
    assert linear().certify(plan, **keys | {"disturbance": 0.09 / 0.063}).certified
    assert linear().certify(plan, **keys | {"disturbance": 0.09 / 0.061}).verdict == Verdict.NO_SCHEDULE


def test_no_event_comes_before_the_least_interval():
    result = linear().certify(LINEAR_STILL, **SCHEDULED | {"mode": "etc", "disturbance": 0.09 / 0.305})
    assert result.least_interval == pytest.approx(0.31)


def test_nor_at_a_sample_that_is_late_by_the_jitter():
    """The error reaches the threshold at 0.301 s, and the sample that is due at 0.3 s may come after that."""
    keys = SCHEDULED | {"mode": "etc", "disturbance": 0.09 / 0.301}
    assert linear().certify(LINEAR_STILL, **keys, jitter=0.002).least_interval == pytest.approx(0.3)


@pytest.mark.parametrize(("share", "least"), [(0.99, 0.3), (1.01, 0.31)])
def test_nor_at_one_that_is_as_late_as_the_client_lets_pass(share, least):
    keys = SCHEDULED | {"mode": "etc", "disturbance": 0.09 / (0.3 + share * OFF_GRID * 0.01)}
    assert linear().certify(LINEAR_STILL, **keys).least_interval == pytest.approx(least)


def test_a_declared_constant_is_refuted_where_the_jacobian_exceeds_it():
    assert linear().certify(LINEAR_STILL, GROWING, lipschitz=1.001).certified
    result = linear().certify(LINEAR_STILL, GROWING, lipschitz=0.999)
    assert (result.verdict, result.finding.value) == (Verdict.LIPSCHITZ_LOW, pytest.approx(1))
    assert curved().certify(STILL, {"square": 1}, noise=0.01, lipschitz=0.01).verdict == Verdict.LIPSCHITZ_LOW


def test_a_schedule_that_rests_on_a_declared_constant_never_passes_the_tubes_crossing():
    """The slope at the tube's edge is 0, and so is the constant. The steep part lies between the samples."""
    plan = plan_of([0, 1], [[-0.002], [0]], [[0.3]])
    keys = SCHEDULED | {"schedule": "qet", "lipschitz": 0, "all_bounds": True}
    result = curved().certify(plan, {"repel": 0.3}, **keys)
    assert result.next_request <= result.bounds["tube"] <= 0.09 / 0.68 + 0.005


OPAQUE = {"noise": 0.001, "disturbance": 0.002, "lipschitz": 1.5}


def test_opaque_dynamics_grow_by_their_declared_constant_which_is_sampled():
    result, t = opaque().certify(STILL, {"gain": 1}, **OPAQUE), np.linspace(0, 1, 30)
    exact = 0.001 * np.exp(1.5 * t) + 0.002 * np.expm1(1.5 * t) / 1.5
    assert result.certified and np.all((exact <= lines_at(result, t)[:, 0]) & (lines_at(result, t)[:, 0] < 1.1 * exact))
    assert opaque().certify(STILL, {"gain": 1}, **OPAQUE, mode="etc", threshold=0.005).certified
    assert opaque().certify(STILL, {"gain": 1.1}, **OPAQUE).verdict == Verdict.LIPSCHITZ_LOW
    jumping = opaque().certify(STILL, {"gain": 1, "repel": 1e-4}, **OPAQUE | {"noise": 0.02})
    assert (jumping.verdict, jumping.finding.value) == (Verdict.LIPSCHITZ_LOW, math.inf)


def test_a_sampled_residual_finds_a_peak_between_its_samples():
    eta = opaque().certify(STILL, {"pulse": 1}, **OPAQUE, tolerance=[0.01, 0.01]).eta[0, 0]
    assert 1 <= eta / (0.002 * math.sqrt(math.pi)) < 1.1


def test_a_limited_input_may_neither_jump_nor_move_too_fast():
    def verdict(input, **keys):
        return opaque().certify(plan_of([0, 0.1, 0.2], [[0]] * 2, input), **OPAQUE, **keys).verdict

    assert verdict([[[0, 0.199]], [[0.199, -0.199]]]) == Verdict.CERTIFIED
    assert verdict([[[0, 0.199]], [[0.199, -0.201]]]) == Verdict.TOO_FAST
    assert verdict([[[0, 0, 0.11]], [[0.11, 0, 0]]]) == Verdict.TOO_FAST
    assert verdict([[[0, 0.22, -0.11]], [[0.11, 0, 0]]]) == Verdict.TOO_FAST
    assert verdict([[[0, 0.1]], [[0.1001, 0]]]) == Verdict.TOO_FAST
    assert verdict([[0]], applied=[1e-4]) == Verdict.TOO_FAST


def test_a_monitored_angles_tube_stays_under_a_quarter_of_its_period():
    keys = {"lipschitz": 0, "disturbance": 1, "mode": "etc"}
    result = opaque().certify(STILL, **keys, threshold=0.26)
    assert result.certified and result.tube[:, 2].sum(1).max() < 0.25
    assert opaque().certify(STILL, **keys, noise=0.24).certified
    assert opaque().certify(STILL, **keys, noise=0.251).verdict == Verdict.AMBIGUOUS

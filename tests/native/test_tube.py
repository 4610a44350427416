"""The tube in every direction: against a linear plant's exact worst case, and against the oracle on a curved one."""

import math
from types import SimpleNamespace

import numpy as np
import pytest
from bare import lines_at, plan_of
from numpy.polynomial import polynomial
from oracle import oracle_of
from plants import CURVED, B, E, curved, entries, linear
from scipy.linalg import expm

from etmpc.controller.solver.binding import Verdict

STEPS = 40  # of each segment
AT_ORIGIN = plan_of([0, 1], [[0]] * 3, [[0]] * 2)


def dual(p):
    return math.inf if p == 1 else 1 if p == math.inf else p / (p - 1)


def directions(result, random):
    """Rows a, with a . e at most the tube's line `line` if the tube is sound. Those for the norm have dual norm 1."""
    p, weights = result.facts.p, np.array(result.facts.weights)
    rows = np.vstack([np.eye(3), random.choice([-1, 1], (12, 3)), random.normal(size=(30, 3))])
    rows = rows / np.linalg.norm(rows, dual(p), axis=1)[:, None] * (weights if p == math.inf else weights ** (1 / p))
    return np.vstack([rows, result.normals]), np.append(np.zeros(len(rows), int), 1 + np.arange(len(result.normals)))


def pushed(facts, rows, a, dt, steps):
    """The flow's rows a' e^(A t), and the most that the disturbance can add along each, held over each step."""
    both = expm(dt * np.block([[a, np.eye(3)], [np.zeros((3, 6))]]))
    flowed = [rows]
    for _ in range(steps):
        flowed.append(flowed[-1] @ both[:3, :3])
    each = np.array(flowed[:-1]) @ both[:3, 3:]
    added = facts.disturbance * np.linalg.norm(each, dual(facts.p), axis=2)
    added += np.abs(each) @ facts.disturbance_box + facts.parameter_absolute[-1] * np.abs(each @ E)
    return np.array(flowed), np.vstack([np.zeros(len(rows)), np.cumsum(added, 0)])


def noisy(facts, flowed):
    return facts.noise * np.linalg.norm(flowed, dual(facts.p), axis=2) + np.abs(flowed) @ facts.noise_box


def drift(result, a):
    """The error with no noise and no disturbance, after each step. The input's powers are states of a larger system."""
    h, errors, x = result.mesh[1], [], result.measurement
    system = np.zeros((6, 6))
    system[:3, :3], system[4, 3], system[5, 4] = a, 1 / h, 2 / h
    for state, input in zip(result.state, result.input, strict=True):
        system[:3, 3:] = B @ input
        z, across = np.append(x, [1, 0, 0]), expm(system * h / STEPS)
        for predicted in polynomial.polyval(np.arange(1, STEPS + 1) / STEPS, state.T).T:
            z = across @ z
            errors.append(z[:3] - predicted)
        x = z[:3]
    return np.array(errors)


def draw(seed):
    """Often one cause acts alone, so that no other's slack can hide its loss."""
    random = np.random.default_rng(seed)

    def pick(*choices):
        return choices[random.integers(len(choices))]

    a, spin = random.normal(size=(2, 3, 3))
    a = pick(a, abs(a), np.diag(a[0]), 4 * (spin - spin.T), a - np.diag([0, 3, 200]), np.triu(5 * a, 1), 0 * a)
    a, count = pick(0.3, 1, 2) * a, pick(1, 2, 5)
    on = pick(*np.eye(7), random.random(7) < 0.5, np.ones(7))
    keys = {"p": pick(1, 1.5, 2, 2, math.inf), "weights": pick([1, 1, 1], random.uniform(0.3, 3, 3))}
    keys |= {"noise": 0.01 * on[0], "disturbance": 0.03 * on[1], "threshold": pick(0.02, 1, 30)}
    keys["noise_box"], keys["disturbance_box"] = 0.02 * on[4:6, None] * random.random((2, 3))
    keys["parameter_absolute"] = [0] * 9 + [0.02 * on[6]]
    keys["measurement"] = 0.01 * on[2] * random.normal(size=3) * pick(1, [1, 0, 0])
    input = 0.03 * on[3] * random.normal(size=(count, 2, 3)) * pick(1, [1, 0, 0], [0, 0, 1]) * pick(1, [[0], [1]])
    state = 0.003 * on[2] * pick(0, 1) * random.normal(size=(count, 3, 1))
    return random, a, plan_of(np.linspace(0, pick(0.2, 1), count + 1), state, input), keys


def filled(seed, **believed):
    """The share of each line that the exact worst case fills, by [step, direction]."""
    random, a, plan, keys = draw(seed)
    result = linear().certify(plan, entries(a), **keys | believed)
    assert result.certified and result.tube_mesh[-1] == pytest.approx(plan.mesh[-1])
    facts, (rows, line) = SimpleNamespace(**vars(result.facts) | keys), directions(result, random)
    t = np.linspace(0, plan.mesh[-1], STEPS * len(plan.state) + 1)
    flowed, added = pushed(facts, rows, a, t[1], len(t) - 1)
    worst = (noisy(facts, flowed) + added)[1:] + np.abs(drift(result, a) @ rows.T)
    return worst / (lines_at(result, t[1:] * (1 - 1e-14))[:, line] + 1e-14)


def test_the_tube_holds_a_linear_plants_worst_case_and_little_more():
    shares = [filled(seed) for seed in range(300)]
    assert [seed for seed, share in enumerate(shares) if not share.max() <= 1 + 1e-9] == []
    assert np.median([share[-1].max() for share in shares]) > 0.9


@pytest.mark.parametrize("key", ["noise", "disturbance", "noise_box", "disturbance_box", "parameter_absolute"])
def test_it_does_not_without_any_one_bound(key):
    none = [0] * 10 if "_" in key else 0
    assert sum(filled(seed, **{key: none}).max() > 1 for seed in range(30)) >= 3


def test_the_cap_holds_all_that_can_follow_a_sample_that_raised_no_event():
    """The disturbance is strong enough to put the error anywhere in the judged set, and to keep it there."""
    shares = []
    for seed in range(80):
        random, a, _, keys = draw(seed)
        a[2, 2] = max(a[2, 2], -5)
        period, jitter = random.choice([0.01, 0.04]), random.choice([0, 0.2])
        keys |= {"mode": "etc", "threshold": 0.01, "noise": random.choice([0, 0.002]), "measurement": None}
        keys |= {"disturbance": 0.05 * (1 + np.abs(a).sum(1).max()), "sample_period": period}
        keys["noise_box"] /= 5
        keys |= {"delay": random.choice([0, 2]) * period, "jitter": jitter * period}
        mesh = np.unique([0, keys["delay"], 0.5, 1.5])
        result = linear().certify(plan_of(mesh, [[0]] * 3, [[0]] * 2), entries(a), **keys)
        assert result.certified
        if result.tube_mesh[-1] < 1.5:  # it was too wide to be of use
            continue
        facts, (rows, line) = result.facts, directions(result, random)
        flowed, added = pushed(facts, rows, a, (period + facts.jitter + facts.delay) / 20, 20)
        scales = np.array(facts.weights) ** (1 if facts.p == math.inf else 1 / facts.p)
        judged = facts.threshold * np.linalg.norm(flowed / scales, dual(facts.p), axis=2) + noisy(facts, flowed)
        shares.append(np.max((judged + added).max(0) / lines_at(result, np.linspace(1, 1.5, 9))[:, line]))
    assert len(shares) > 60 and np.median(shares) > 0.9 and max(shares) <= 1 + 1e-9


def test_the_cap_has_the_residual_and_the_predictions_jumps():
    keys = {"mode": "etc", "threshold": 0.01, "disturbance": 0.1, "sample_period": 0.05}
    rest = [[0]] * 3
    result = linear().certify(plan_of([0, 0.5, 1], [rest, [[0], [0], [0.02]]], [[0], [0.3]]), **keys)
    tube = lines_at(result, np.array(0.52))
    assert 0.01 + 0.05 * (0.1 + 0.3) <= tube[2] < 0.04 and 0.01 + 0.05 * 0.1 + 0.02 <= tube[3] < 0.04


def test_the_cap_waits_for_the_first_takeover():
    keys = {"mode": "etc", "threshold": 0.03, "disturbance": 1, "sample_period": 0.02, "delay": 0.1}
    result = linear().certify(plan_of([0, 0.1, 1], [[0]] * 3, [[0]] * 2), **keys)
    assert lines_at(result, np.array([0.199, 0.9]))[:, 0] == pytest.approx([0.199, 0.15], rel=1e-3)


TERMS = "linear square mixed swing geared wave pulse step ramp repel gate stairs saw root steep table ratio"


@pytest.mark.parametrize("term", TERMS.split())
def test_the_tube_of_a_curved_plant_holds_the_oracles_adversary(term):
    random, certified = np.random.default_rng(list(term.encode())), 0
    for _ in range(14):
        start, count = random.choice([0, 0, 1e6]), random.choice([1, 3])
        parameters = {term: random.choice([-1, 0.3, 1]), "place": start + random.uniform(0, 0.4)}
        parameters |= {"width": random.choice([0.003, 0.1]), "coupling": random.choice([0, 1])}
        parameters["level"] = [(start + 0.05, 0), (start + 0.15, 1), (start + 0.15, -1), (start + 0.2, 0.1)]
        state = random.choice([0, 0.03, 0.5]) * random.normal(size=(2, 1))
        plan = plan_of(
            np.linspace(0, 0.4, count + 1), state, random.choice([0, 0.3]) * random.normal(size=(count, 1, 3))
        )
        keys = {"noise": random.choice([1e-3, 0.03]), "disturbance": random.choice([0, 0.05]), "origin": start}
        keys |= {"mode": random.choice(["periodic", "etc"]), "p": random.choice([1, 2, math.inf]), "threshold": 0.1}
        keys |= {"hold": random.random() < 0.5, "sample_period": 0.04, "jitter": random.choice([0, 0.01])}
        keys["parameter_absolute"] = {random.choice([term, "place", "level"]): random.choice([0, 0.03])}
        result = curved().certify(plan, parameters, **keys)
        assert oracle_of(CURVED).judge(result.facts, result, random).found == [], (parameters, keys)
        certified += result.certified
    assert certified >= 7


def at_rest(x=0.0, y=0.0, u=0.0, mesh=(0, 0.5)):
    return plan_of(mesh, [[x], [y]], [[u]])


@pytest.mark.parametrize(("term", "size"), [("repel", 2), ("gate", 1), ("stairs", 1)])
def test_a_jump_beside_the_prediction_pushes_by_its_whole_size(term, size):
    """The prediction is just below the jump, and obeys the dynamics. The plant may start just above it."""
    plan = at_rest(-1e-4, -1e-4, u=0.1 * (term != "gate"))
    result = curved().certify(plan, {term: 0.1, "width": 1}, noise=1e-3, threshold=0.01)
    assert result.eta.max() < 1e-12 and 0.05 * size <= lines_at(result, np.array(0.5))[1] < 0.11


SWITCHED_ON = plan_of([0, 0.5, 1], [[[0], [0]], [[0, 0.5], [0]]], [[0]])
MANY = "place width level linear square mixed swing force geared drag wave pulse step"


@pytest.mark.parametrize(
    ("plan", "parameters", "keys", "exact"),
    [
        (SWITCHED_ON, {"step": 1}, {"parameter_absolute": {"place": 0.1}}, 0.1),
        (at_rest(), {"linear": 2}, {"parameter_absolute": {"linear": 1}, "noise": 0.01}, 0.01 * math.exp(1.5)),
        (at_rest(u=3), {"force": -3}, {"parameter_relative": {"force": 0.1}}, 0.15),
        (
            at_rest(u=-1),
            {"ramp": 1, "level": 1},
            {"parameter_absolute": dict.fromkeys(MANY.split(), 1e-12) | {"ramp": 0.1}},
            0.05,
        ),
    ],
    ids=["it moves a jump", "it scales the error", "it is a share", "it is past the twelfth"],
)
def test_a_parameters_range_has_its_closed_form_when(plan, parameters, keys, exact):
    result = curved().certify(plan, parameters, **keys, threshold=0.01)
    assert result.certified and exact <= lines_at(result, np.array(0.5))[1] < 1.5 * exact


@pytest.mark.parametrize("gain", [1, 1e4, 1e9, 1e18])
def test_a_change_of_units_hides_no_growth(gain):
    """p' = p + gain q, with q = 0."""
    result = linear().certify(AT_ORIGIN, entries([[1, gain, 0], [0] * 3, [0] * 3]), noise_box=[0.01, 0, 0])
    t = np.linspace(0, result.tube_mesh[-1], 30)
    assert result.certified or gain > 1e6
    assert not result.certified or (t[-1] > 0.5 and np.all(0.01 * np.exp(t) <= lines_at(result, t)[:, 1]))


@pytest.mark.parametrize("decay", [1e3, 1e12, 1e18])
@pytest.mark.parametrize("p", [2, math.inf])
def test_a_fast_mode_hides_no_growth(decay, p):
    result = linear().certify(AT_ORIGIN, entries(np.diag([1, -decay, 0])), noise=0.01, p=p)
    t = np.linspace(0, 1, 30)
    assert result.certified and np.all(0.01 * np.exp(t) <= lines_at(result, t)[:, 0])


def test_a_rate_with_no_derivative_may_leave_its_rest():
    """x' = sqrt(x) has the solution t^2 / 4, as well as 0."""
    result = curved().certify(at_rest(), {"root": 1}, noise=1e-9)
    assert result.certified and 0.5**2 / 4 <= lines_at(result, np.array(0.5))[1] < 0.3


def test_the_tube_follows_a_plant_that_escapes_and_ends_before_it_does():
    """x' = x^2 from 1 is 1 / (1 - t)."""
    result = curved().certify(at_rest(mesh=(0, 2)), {"square": 1}, noise=1)
    t = np.linspace(0, result.tube_mesh[-1], 50)
    assert not result.certified
    assert 0.3 < t[-1] < 1 and np.all(1 / (1 - t) <= lines_at(result, t)[:, 1])


@pytest.mark.parametrize("term", ["pole", "logarithm"])
@pytest.mark.parametrize("mode", ["periodic", "etc"])
def test_a_rate_with_no_value_inside_the_tube_is_never_certified(term, mode):
    parameters = {term: 1e-9, "place": -0.1}
    assert curved().certify(at_rest(), parameters, noise=0.01, mode=mode).certified
    assert curved().certify(at_rest(), parameters, noise=0.11, mode=mode).verdict == Verdict.UNBOUNDED
    pushed = curved().certify(at_rest(), parameters, disturbance=0.3, mode=mode)
    assert pushed.certified == (mode == "etc") and pushed.next_request <= 0.5 and pushed.tube_mesh[-1] < 1 / 3


def test_a_tube_that_runs_out_of_cells_is_not_certified():
    assert not curved().certify(at_rest(mesh=np.linspace(0, 1, 9)), noise=0.01, capacity=4).certified

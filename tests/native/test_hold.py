"""Held inputs: the tube and the constraints against the worst times at which the samples can come."""

from types import SimpleNamespace

import numpy as np
import pytest
from bare import lines_at, plan_of
from numpy.polynomial import polynomial
from oracle import oracle_of
from plants import CURVED, B, curved, entries, linear
from scipy.interpolate import PPoly
from scipy.linalg import expm

PERIOD, TICKS, SAMPLES = 0.05, 100, 12
TICK = PERIOD / TICKS
"""Samples come on whole ticks, and nodes between them."""


def spline(mesh, powers):
    """By [segment, variable, power], in a time from 0 to 1."""
    scaled = powers / np.diff(mesh)[:, None, None] ** np.arange(powers.shape[2])
    return PPoly(scaled.transpose(2, 0, 1)[::-1], mesh)


def mean_from(plan, t):
    integral = spline(plan.mesh, plan.input).antiderivative()
    return (integral(t + PERIOD) - integral(t)) / PERIOD


def offsets(facts, n):
    """A few of those that sample n may have, in ticks."""
    most = int((facts.jitter + facts.drift * max(n - 1, 0) * PERIOD) / TICK + 1e-9) if n else 0
    return np.unique(np.linspace(-most, most, 5).astype(int))


def may_follow(facts, before, after):
    return np.abs(after[None, :] - before[:, None]) * TICK <= facts.jitter + facts.drift * PERIOD + 1e-12


def draw_timing(random):
    jitter, drift = [(0, 0), (0, 0), (0.02, 0), (0.2, 0), (0.48, 0), (0, 0.04), (0.1, 0.03)][random.integers(7)]
    return {"hold": True, "sample_period": PERIOD, "jitter": jitter * PERIOD, "drift": drift}


def draw_mesh(random):
    """Segments are one, two or many samples long. Nodes are on samples, or all off them by the same share."""
    nodes = np.arange(1, SAMPLES)[:: random.choice([1, 2, 5, 99])] + random.choice([0, 0, 0.1, 0.5, 0.8])
    return PERIOD * np.array([0, *nodes, SAMPLES + 2])


def draw_plan(seed):
    """A prediction with no residual: p and q are quadratics that the inputs follow from, and r integrates them."""
    random = np.random.default_rng(seed)
    mesh, a = draw_mesh(random), np.zeros((3, 3))
    h, kind = np.diff(mesh), random.choice(["steps", "ramp", "kinks", "bends", "all"])
    a[:2, :2] = random.choice([0, 0, 3]) * random.normal(size=(2, 2)) - random.choice([0, 0, 0, 60]) * np.eye(2)
    a[2, :2] = random.choice([0, 1]) * random.normal(size=2)
    rate = random.normal(size=(len(h), 2, 3)) * np.array([kind in ("steps", "all"), kind != "steps", 0])
    if kind == "ramp":
        rate[:, :, 1] = h[:, None]
    if kind == "bends":
        a[:] = 0
        rate[:, :, 1:] = np.stack([2 * (mesh[:-1] - 0.3) * h, h**2], 1)[:, None]
    if kind in ("ramp", "kinks", "bends"):
        rate[1:, :, 0] = np.cumsum(rate.sum(2), 0)[:-1]
    rate[:, random.integers(2)] *= random.choice([0, 1])

    def integral(rates):
        powers = polynomial.polyint(rates, axis=2) * h[:, None, None]
        powers[1:, :, 0] = np.cumsum(powers.sum(2), 0)[:-1]
        return powers

    driven = integral(rate)
    state = np.concatenate([driven, integral(a[2:, :2] @ driven[:, :, :3])], 1)
    input = np.linalg.solve(B[:2], rate - a[:2, :2] @ driven[:, :, :3])
    return a, SimpleNamespace(mesh=mesh, state=state, input=input), draw_timing(random)


def worst_error(facts, plan, a, rows, ends):
    """Along each row, at each of the ticks `ends`: by dynamic programming over the samples' times."""
    both, integrals = expm(TICK * np.block([[a, np.eye(3)], [np.zeros((3, 6))]])), [np.eye(6)[:3]]
    for _ in range(ends.max()):
        integrals.append(integrals[-1] @ both)
    response = rows @ np.array(integrals)[:, :, 3:] @ B  # to a unit step of each input, by its age
    best, before = np.zeros((1, len(ends), len(rows))), offsets(facts, 0)
    for n in range(1, SAMPLES + 2):
        after = offsets(facts, n)
        starts, stops = (n - 1) * TICKS + before, n * TICKS + after
        mean = mean_from(plan, starts * TICK)
        began, ended = (response[np.maximum(ends - ticks[:, None], 0)] for ticks in (starts, stops))
        total = (best + np.einsum("aeru,au->aer", began, mean))[:, None] - np.einsum("beru,au->aber", ended, mean)
        best, before = np.where(may_follow(facts, before, after)[:, :, None, None], total, -np.inf).max(0), after
    return best.max(0) - spline(plan.mesh, plan.state)(ends * TICK) @ rows.T


def filled(seed, **believed):
    a, plan, keys = draw_plan(seed)
    result = linear().certify(plan, entries(a), **keys | believed, p=np.inf, threshold=1e-3)
    assert result.certified and result.eta.max() < 1e-11
    ends, rows = np.arange(10, SAMPLES * TICKS, 10), np.vstack([result.normals, -result.normals])
    worst = worst_error(SimpleNamespace(**keys), plan, a, rows, ends)
    return worst / (np.tile(lines_at(result, ends * TICK)[:, 1:], 2) + 1e-12)


def test_the_tube_holds_the_worst_timing_of_the_samples():
    shares = np.array([filled(seed).max() for seed in range(120)])
    assert np.flatnonzero(~(shares <= 1 + 1e-9)).tolist() == [] and np.median(shares) > 0.4


@pytest.mark.parametrize("believed", [{"hold": False}, {"jitter": 0, "drift": 0}])
def test_it_does_not_if_it_is_not_told(believed):
    assert sum(filled(seed, **believed).max() > 1 for seed in range(12)) >= 4


def worst_value(facts, plan, constraint):
    """Of constraint(t, the held inputs), over every period that two samples in a row can bound."""
    worst = -np.inf
    for n in range(SAMPLES):
        before, after = offsets(facts, n), offsets(facts, n + 1)
        for offset, follows in zip(before, may_follow(facts, before, after), strict=True):
            t = TICK * np.arange(n * TICKS + offset, (n + 1) * TICKS + after[follows].max(initial=-TICKS))
            worst = np.max(constraint(t, mean_from(plan, (n * TICKS + offset) * TICK)), initial=worst)
    return worst


def draw_input(random):
    """It has one node, and a time near that at which a constraint is to peak."""
    node = PERIOD * (5 + random.choice([0, 0, 0.3, 0.8]))
    mesh = np.array([0, node, PERIOD * (SAMPLES + 2)])
    step, slopes = random.choice([-1, 0, 1, 1]), random.choice([-3, 0, 0, 3], 2) * np.diff(mesh)
    input = np.array([[[3 - slopes[0], slopes[0]]], [[3 + step, slopes[1]]]])
    return mesh, input, TICK * round((node + PERIOD * random.choice([-1, 1]) * random.random() ** 2) / TICK)


def test_a_nonlinear_constraint_is_decided_for_the_held_input():
    unheld = 0
    for seed in range(60):
        random = np.random.default_rng(seed)
        (mesh, input, peak), keys, sign = draw_input(random), draw_timing(random), random.choice([-1, 1])
        plan, parameters = plan_of(mesh, [[0]] * 2, input), {"effort": sign, "blink": 40, "place": peak, "width": 1e-3}

        def constraint(t, u, peak=peak, sign=sign):
            return 40 * np.exp(-(((t - peak) / 1e-3) ** 2)) + sign * u[0] ** 2

        edge = worst_value(SimpleNamespace(**keys), plan, constraint)
        assert not curved().certify(plan, parameters | {"limit": edge - 1e-6}, **keys).certified, seed
        assert curved().certify(plan, parameters | {"limit": edge + 10}, **keys).certified, seed
        unheld += curved().certify(plan, parameters | {"limit": edge - 1e-6}).certified
    assert unheld >= 10


def test_a_late_sample_holds_a_falling_input_for_longer():
    plan, peak = plan_of([0, 0.7], [[0]] * 2, [[3, -2]]), 6.44 * PERIOD
    keys = {"hold": True, "sample_period": PERIOD, "jitter": 0.48 * PERIOD, "drift": 0}
    edge = worst_value(SimpleNamespace(**keys), plan, lambda t, u: 40 * np.exp(-(((t - peak) / 1e-3) ** 2)) + u[0] ** 2)
    parameters = {"effort": 1, "blink": 40, "place": peak, "width": 1e-3}
    assert not curved().certify(plan, parameters | {"limit": edge - 1e-6}, **keys).certified
    assert curved().certify(plan, parameters | {"limit": edge + 0.5}, **keys).certified


def test_a_mixed_constraint_is_decided_for_the_held_input():
    """The force gives r a narrow tent of height 9, and no input moves r."""
    unheld = 0
    for seed in range(60):
        random = np.random.default_rng(seed)
        (mesh, input, peak), keys, sign = draw_input(random), draw_timing(random), random.choice([-1, 1])
        tent, whole = peak + TICK * np.array([-0.5, 0, 0.5]), plan_of(mesh, [[0]], input)
        cuts = np.unique(np.round([*mesh, *tent], 12))
        heights, u = sign * np.interp(cuts, tent, [0, 9, 0]), spline(mesh, whole.input)
        middles, h = (cuts[:-1] + cuts[1:]) / 2, np.diff(cuts)
        pieces = [
            [[0, 0], [v[0] - s[0] * k / 2, s[0] * k]] for v, s, k in zip(u(middles), u(middles, 1), h, strict=True)
        ]
        plan = plan_of(
            cuts, [[[0], [0], [r, rise]] for r, rise in zip(heights, np.diff(heights), strict=False)], pieces
        )
        force = -sign * 9 / TICK * np.array([0, 1, 1, -1, -1, 0])
        parameters = {"force": list(zip(np.repeat(tent, 2), force, strict=True))}

        def constraint(t, u, tent=tent, sign=sign):
            return np.interp(t, tent, [0, 9, 0]) + sign * u[1]

        def is_certified(limit, keys, plan=plan, parameters=parameters, sign=sign):
            bound = {"affine_upper" if sign > 0 else "affine_lower": sign * np.array([1e6, 1e6, limit])}
            return (
                linear().certify(plan, parameters, **keys, **bound, affine=[[0] * 5] * 2 + [[0, 0, 1, 0, 1]]).certified
            )

        edge = worst_value(SimpleNamespace(**keys), plan, constraint)
        assert not is_certified(edge - 1e-6, keys) and is_certified(edge + 1.5, keys), seed
        unheld += is_certified(edge - 1e-6, {})
    assert unheld >= 10


def test_a_convex_constraint_on_the_inputs_alone_pays_nothing_for_holding():
    plan, keys = plan_of([0, 1], [[0]] * 2, [[0, 1]]), {"hold": True, "sample_period": 0.1}
    assert curved().certify(plan, {"effort": 1, "limit": 1.001}, **keys, holds_for_mean=[1]).certified
    assert not curved().certify(plan, {"effort": 1, "limit": 1.001}, **keys).certified


RELAY = plan_of([0, 0.125, 1], [[[0, -0.125 * 1.01], [0]], [[-0.125 * 1.01, 0.875 * 1.03], [0]]], [[[-0.01]], [[0.03]]])
SWING = plan_of([0, 0.125, 1], [[[0, 0], [0]], [[0, 0], [0]]], [[[-1.5]], [[0.5]]])
CURVES = {
    "a jump that the input moves": ({"relay": 1}, RELAY),
    "a curve in a ramp": ({"drag": 1}, plan_of([0, 1], [[0, 0, -0.5, 1 / 3], [0]], [[-1, 1]])),
    "a curve in a step": ({"drag": 1, "force": -0.75}, SWING),
}


@pytest.mark.parametrize("name", CURVES)
def test_holding_costs_first_order_where_the_rate_is_not_linear_in_the_input(name):
    """Each prediction obeys the dynamics, so the error is the hold's."""
    (parameters, plan), random = CURVES[name], np.random.default_rng(0)
    result = curved().certify(plan, parameters, hold=True, sample_period=PERIOD)
    judgement = oracle_of(CURVED).judge(result.facts, result, random)
    assert result.certified and judgement.found == []
    blind = curved().certify(plan, parameters, sample_period=PERIOD)
    assert oracle_of(CURVED).judge(result.facts, blind, random).found == ["outside the tube"]

"""The tube under feedback, against the exact worst case of a linear plant's sampled loop."""

import numpy as np
import pytest
from bare import lines_at, plan_of
from plants import B, E, curved, entries, linear
from scipy.integrate import solve_ivp
from scipy.linalg import expm, solve_continuous_are
from test_hold import PERIOD, SAMPLES, TICK, TICKS, draw_plan, may_follow, mean_from, offsets, spline

from etmpc.controller.solver.binding import Verdict

PUSH_TICKS = 10  # the disturbance may change this often


def sample_ticks(facts, random):
    late = [0]
    for n in range(1, SAMPLES + 2):
        choices = offsets(facts, n)
        late.append(random.choice(choices[may_follow(facts, np.array(late[-1:]), choices)[0]]))
    return TICKS * np.arange(len(late)) + late


def worst_error(a, plan, law, facts, rows, ticks):
    """By [tick, row]. The first column of `z` is what is known of [error; correction], and each other is a source."""
    step = expm(TICK * np.block([[a, np.eye(3)], [np.zeros((3, 6))]]))[:3]
    across, pushed, planned = step[:, :3], step[:, 3:], spline(plan.mesh, plan.input)
    pushes = np.column_stack([np.diag(facts.disturbance_box), E * facts.parameter_absolute[-1]])
    z, worst, takeover = np.zeros((5, 1)), [], round(facts.delay / TICK)
    for tick in range(SAMPLES * TICKS):
        t = tick * TICK
        if tick in ticks:
            gain, noise = law["gains"][np.searchsorted(law["gain_times"], t + 1e-12) - 1], np.diag(facts.noise_box)
            z[3:], mean = gain @ z[:3], mean_from(plan, t)
            z[3:, 0] += gain @ law["lead"] * (tick < takeover)
            z = np.hstack([z, np.vstack([0 * noise, gain @ noise] if tick else [noise, 0 * gain])])
            if facts.hold and tick < takeover:
                z[3:] *= min((takeover - tick) / TICKS, 1)
        elif tick == takeover and not facts.hold:
            z[3:] = 0
        if tick % PUSH_TICKS == 0:
            z = np.hstack([z, np.zeros((5, 4))])
            newest = slice(z.shape[1] - 4, z.shape[1])
        worst.append(np.abs(rows @ z[:3]).sum(1))
        z[:3] = across @ z[:3] + pushed @ B @ z[3:]
        z[:3, newest] += pushed @ pushes
        z[:3, 0] += pushed @ B @ (mean - planned(t + TICK / 2)) * facts.hold
    return np.array(worst)


def gain_for(a, price):
    return -B.T @ solve_continuous_are(a - np.diag([0, 0, 1]), B, np.eye(3), price * np.eye(2)) / price


def filled(a, plan, law, random, **keys):
    """The most of the tube that the error can fill, along each direction and at the end."""
    result = linear().certify(plan, entries(a), law=law, **keys)
    assert result.certified and result.tube_mesh[-1] >= SAMPLES * PERIOD
    tube = lines_at(result, TICK * np.arange(SAMPLES * TICKS))[:, 1:]
    errors = [worst_error(a, plan, law, result.facts, result.normals, sample_ticks(result.facts, random)) for _ in "ab"]
    return np.max(errors, 0) / (tube + 1e-9)


SOURCES = {
    "noise": {"noise_box": [1e-3, 2e-3, 1e-3]},
    "disturbance": {"disturbance_box": [0.02, 0.01, 0.005]},
    "parameter": {"parameter_absolute": {"force": 0.03}},
}


@pytest.mark.parametrize("source", SOURCES)
@pytest.mark.parametrize("price", [1, 0.005])
def test_each_source_alone_nearly_fills_the_tube_of_an_unstable_plant(source, price):
    a, plan = np.array([[1, 0.5, 0], [0, -1, 0.3], [0.4, 1, -0.5]]), plan_of([0, 0.3, 0.7], [[0]] * 3, [[0]] * 2)
    law = {"gain_times": [0], "gains": [gain_for(a, price)], "lead": np.zeros(3)}
    share = filled(a, plan, law, np.random.default_rng(0), sample_period=PERIOD, **SOURCES[source])
    assert share.max() <= 1 and share[-TICKS:].max() > 0.75


def test_an_error_that_peaks_between_two_samples_is_inside():
    a, plan = np.zeros((3, 3)), plan_of([0, 0.7], [[0]] * 3, [[0]] * 2)
    a[0, 1], a[1, 0] = np.array([1, -1]) * np.pi / (5 * PERIOD)
    law = {"gain_times": [0], "gains": [np.zeros((2, 3))], "lead": np.zeros(3)}
    assert 0.8 < filled(a, plan, law, np.random.default_rng(0), sample_period=PERIOD, noise_box=[1e-3, 0, 0]).max() <= 1


@pytest.mark.parametrize("seeds", [range(40), range(40, 80)])
def test_drawn_loops_with_jitter_a_delay_a_held_input_and_changing_gains_stay_inside(seeds):
    shares = {}
    for seed in seeds:
        (a, plan, timing), random = draw_plan(seed), np.random.default_rng([seed, 1])
        delay = plan.mesh[1] * (len(plan.mesh) > 4 and random.random() < 0.6)
        times = sorted({0, delay, PERIOD * random.choice([6, 7.3])})
        gains = [gain_for(a, random.choice([1, 0.1, 0.03])) for _ in times]
        law = {"gain_times": times, "gains": gains, "lead": random.choice([0, 0.02]) * random.normal(size=3)}
        sources = {key: size for each in SOURCES.values() if random.random() < 0.4 for key, size in each.items()}
        keys = timing | sources | {"hold": random.random() < 0.6, "delay": delay, "threshold": 1e3}
        keys["jitter"], keys["drift"] = min(keys["jitter"], 0.2 * PERIOD), keys["drift"] / 4  # or windows overlap
        shares[seed] = filled(a, plan, law, random, **keys).max()
    assert {seed: share for seed, share in shares.items() if share > 1} == {}
    assert np.median(list(shares.values())) > 0.6


STEADY = {"gain_times": [0], "gains": [[[-4, 0]]], "lead": [0, 0]}


@pytest.mark.parametrize("error", [-0.1, 0.1])
def test_a_wrong_gear_pushes_by_a_share_of_the_corrected_input(error):
    """x' = u + force + geared u x, predicted at rest at x = 1."""
    parameters, keys = {"force": 3, "geared": 0.5}, {"parameter_absolute": {"geared": 0.1}, "sample_period": PERIOD}
    result = curved().certify(plan_of([0, 2], [[1], [0]], [[-2]]), parameters, law=STEADY, **keys)
    x = [1.0]
    for _ in range(39):
        u = -2 - 4 * (x[-1] - 1)
        x.append(solve_ivp(lambda t, x, u=u: u + 3 + (0.5 + error) * u * x, [0, PERIOD], x[-1:], rtol=1e-10).y[0, -1])
    share = np.abs(np.array(x) - 1) / (lines_at(result, PERIOD * np.arange(40))[:, 1] + 1e-12)
    assert result.certified and 0.4 < share.max() <= 1


def test_a_constraint_on_the_input_makes_room_for_the_correction():
    def verdict(limit):
        plan, keys = plan_of([0, 1], [[0], [0]], [[0]]), {"noise_box": [0.01, 0], "sample_period": PERIOD}
        return curved().certify(plan, {"effort": 1, "limit": limit}, law=STEADY, **keys).verdict

    most = 4 * 2 * 0.01  # the first error, and the next sample's noise
    assert verdict(0.99 * most**2) == Verdict.PATH_UPPER and verdict(2 * most**2) == Verdict.CERTIFIED


@pytest.mark.parametrize("mode", ["etc", "stc"])
def test_a_tube_that_feedback_levels_outlasts_the_open_one(mode):
    plan = plan_of([0, 3], [[0], [0]], [[0]])
    keys = {"disturbance_box": [0.05, 0], "sample_period": PERIOD, "threshold": 0.05, "mode": mode}
    assert curved().certify(plan, {"linear": 1}, **keys).least_interval < np.log(2) + PERIOD
    assert curved().certify(plan, {"linear": 1}, law=STEADY, **keys).least_interval > 2.9


def test_a_gain_that_destabilises_is_not_certified():
    law, keys = STEADY | {"gains": [[[-80, 0]]]}, {"noise_box": [0.01, 0], "sample_period": PERIOD}
    assert not curved().certify(plan_of([0, 3], [[0], [0]], [[0]]), {"square": 1}, law=law, **keys).certified

"""The estimator by itself, on plants that are integrated here, and what `check` says of it."""

import json
import math

import numpy as np
import pytest
from lab import run
from scipy.linalg import expm

import etmpc

H = 0.005
MASS = """
q, v, u = model.state("q"), model.state("v"), model.input("u", min=-50, max=50)
model.dynamics(q=v, v=u)
model.minimize(running=q**2 + v**2 + u**2)
model.output("sensor", {seen})
"""
POLE = """
x, angle, speed, spin = (model.state(name) for name in ("x", "angle", "speed", "spin"))
u = model.input("u", min=-50, max=50)
model.dynamics(x=speed, angle=spin, speed=u - 0.981 * angle, spin=13.49 * angle - 1.25 * u)
model.minimize(running=x**2 + angle**2 + u**2)
model.output("rail", x)
model.output("pivot", angle)
"""
# The source, A, B, a stabilising gain, the noise, the disturbance, and the radii that no estimator can beat.
PLANTS = {
    "mass": (MASS.format(seen="q"), [[0, 1], [0, 0]], [0, 1], [-1, -2], [1e-3], [0, 0.1], [0.02]),
    "pole": (
        POLE,
        [[0, 0, 1, 0], [0, 0, 0, 1], [0, -0.981, 0, 0], [0, 13.49, 0, 0]],
        [0, 0, 1, -1.25],
        [1, 33, 2.3, 9.5],
        [1e-4, 8e-4],
        [0, 0, 0.05, 0.2],
        [0.0045, 0.025],
    ),
}


def write(folder, source, noise, disturbance):
    (folder / "model.py").write_text("import casadi as ca\nfrom etmpc import Model\nmodel = Model('seen')\n" + source)
    (folder / "scenario.toml").write_text(
        f'model = "model.py"\nduration = 1\nsolver.horizon = 2\nplant.initial_state = {[0] * len(disturbance)}\n'
        f"plant.sample_period = {H}\nbounds = {{ noise = {noise}, disturbance = {disturbance}, initial = 0.01 }}\n"
    )
    return folder


def radii(folder, name, samples):
    """Of the speeds, at each sample. The noise and the disturbance are at their bounds, and the set holds the state."""
    source, a, b, gain, noise, disturbance, _ = PLANTS[name]
    estimator, n = etmpc.Estimator(write(folder, source, noise, disturbance)), len(a)
    step, random = expm(H * np.block([[np.array(a), np.eye(n)], [np.zeros((n, 2 * n))]]))[:n], np.random.default_rng(0)
    signs = np.sign(np.sin(np.cumsum(random.exponential(0.1, (samples, n + n // 2)), 0)))
    x, u, found = np.zeros(n), 0.0, np.empty((samples, n // 2))
    for k, sign in enumerate(signs):
        seen = estimator.step(k * H, x[: n // 2] + noise * sign[n:], [u])
        assert not seen.unexplained and np.all(np.abs(x - seen.estimate) <= seen.radius)
        found[k], u = seen.radius[n // 2 :], x @ gain
        x = step @ np.concatenate([x, np.multiply(b, u) + disturbance * sign[:n]])
    return found


@pytest.mark.parametrize("name", PLANTS)
@pytest.mark.parametrize("samples", [4000, pytest.param(10**6, marks=[pytest.mark.long, pytest.mark.timeout(900)])])
def test_the_speeds_radii_are_near_the_least_possible_and_do_not_grow(tmp_path, name, samples):
    found = radii(tmp_path, name, samples)
    assert np.all(found[1000:] <= 1.5 * np.array(PLANTS[name][-1]))
    assert np.all(found[-1000:].max(0) <= 1.02 * found[1000:2000].max(0))


def test_a_missing_reading_widens_the_set_and_a_false_one_is_named_and_outlived(tmp_path):
    estimator = etmpc.Estimator(write(tmp_path, MASS.format(seen="q"), [1e-3], [0, 0.1]))
    readings = [0.0] * 200 + [None, math.nan] * 20 + [0.0] * 200 + [0.5] * 200
    seen = [estimator.step(k * H, [y], [0]) for k, y in enumerate(readings)]
    assert seen[239].radius[0] > 3 * seen[199].radius[0]
    assert {k: each.unexplained for k, each in enumerate(seen) if each.unexplained} == {440: "sensor", 441: "sensor"}
    assert seen[-1].estimate == pytest.approx([0.5, 0], abs=0.01) and seen[-1].radius[1] < 0.03


def test_a_guess_of_a_state_that_reads_alike_in_two_places_is_never_proved(tmp_path):
    """The mass is at -0.5, and the guess is 0.5."""
    folder, mirrored = write(tmp_path, MASS.format(seen="q**2"), [1e-3], [0, 0.1]), {"plant.initial_state": [0.5, 0]}
    (folder / "scenario.toml").write_text((folder / "scenario.toml").read_text().replace(", initial = 0.01", ""))
    for start, overrides in [(-0.5, mirrored), (0.5, mirrored | {"bounds.initial": 0.01})]:
        estimator = etmpc.Estimator(folder, overrides=overrides | {"bounds.estimate": 0.1})
        seen = [estimator.step(k * H, [0.25], [0]) for k in range(200)][-1]
        assert abs(start - seen.estimate[0]) <= seen.radius[0] and (start < 0 or seen.radius[0] < 0.01)


def test_check_gives_the_radii_and_names_a_state_that_no_output_reveals(tmp_path, cli):
    found = json.loads(cli("check", write(tmp_path, MASS.format(seen="q"), [1e-3], [0, 0.1]), "--json").stdout)
    assert found["certified"] and len(found["estimate"]) == 2
    blind = cli("check", write(tmp_path, MASS.format(seen="v"), [1e-3], [0, 0.1]), status=2)
    assert "cannot reveal q" in blind.stderr and "model.output" in blind.stderr


def test_an_estimated_load_leaves_no_steady_offset():
    source = """
x, u, load = model.state("x"), model.input("u", min=-3, max=3), model.parameter("load", 0.0)
model.dynamics(x=u - x + load)
model.minimize(running=(x - 1) ** 2 + (u + load - 1) ** 2)
"""
    keys = {"initial_state": [0], "horizon": 4, "duration": 15, "noise": 2e-4, "push": "none"}
    keys |= {"bounds.parameters": {"load": 0.3}, "plant.parameters": {"load": -0.2}}
    loop = run(source, **keys | {"estimator.drift": {"load": 0}})
    assert loop.x[-1, 0] == pytest.approx(1, rel=0.01) and loop.certified[loop.t > 1].all()
    assert run(source, **keys).x[-1, 0] < 0.9

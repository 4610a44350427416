"""Drawn plants that only sensors see, against the adversary."""

import math
import random
from functools import cache
from unittest import mock

import drawn
import lab
import numpy as np
import pytest

from etmpc.plant_sim.simulator.outputs import Outputs

SOURCE = (
    drawn.SOURCE
    + """
model.output("direct", x[0])
model.output("curved", x[2] + 0.3 * mix * ca.sin(x[2]) + 0.02 * wave * x[1] + 0.01 * u[1])
model.output("slow", x[1] + 0.2 * x[0])
"""
)
KEPT = [
    "seed",
    "parameters",
    "initial_state",
    "sample_period",
    "push",
    "mask",
    "mode",
    "norm",
    "period",
    "horizon",
    "scheme",
    "latency_budget",
]


def draw(seed):
    """No threshold, weight, tolerance or `bounds.estimate` is given. One seed in three estimates a parameter."""
    keys, pick = {key: drawn.draw(seed)[key] for key in KEPT}, random.Random(seed).choice
    period, hold = keys["sample_period"], pick([False, True])
    keys |= {"duration": 2.0, "hold": hold, "disturbance": [pick([0.0, 0.003, 0.02]) for _ in range(3)]}
    keys["latency_budget"] = period * pick([1, 2, 3]) if hold else keys["latency_budget"]
    keys["noise"] = [pick([1e-4, 1e-3]), pick([1e-4, 3e-4]), pick([1e-3, 1e-2])]
    keys["bounds.initial"] = pick([None, 0.02, 0.1])
    keys["bounds.parameters"] = {"a0": pick([0.0, 0.01, "2%"]), "wave": pick([0.0, "3%"]), "swing": 0.02}
    keys["estimator.interval"] = {"slow": period * pick([1, 4, 15]), "direct": period * pick([1, 1, 2])}
    if seed % 3 == 0:
        keys["estimator.drift"] = {"swing": 0.01}
    return keys, pick([0.0, 0.02, 0.05])


@cache
def run(seed, **changes):
    (keys, missing), read, chance = draw(seed), Outputs.read, random.Random(seed).random

    def faulty(*arguments):
        return [math.nan if chance() < missing else y for y in read(*arguments)]

    keys["threshold"] = 8 * lab.setup_of(SOURCE, **keys | {"threshold": 1e3}).noise
    with mock.patch.object(Outputs, "read", faulty):
        return lab.run(SOURCE, tuned=False, **keys | changes)


def breaches(loop):
    outside = np.abs(loop.x - loop.y) > loop.radius[:, :3]
    return drawn.breaches(loop) + ["outside the estimator's set"] * bool(outside.any())


@pytest.mark.parametrize("seeds", [range(16), pytest.param(range(16, 300), marks=[pytest.mark.long])])
@pytest.mark.timeout(1800)
def test_the_set_holds_the_state_and_certified_samples_keep_the_guarantee(seeds):
    assert {seed: found for seed in seeds if (found := breaches(run(seed)))} == {}
    assert np.mean([run(seed).certified.mean() for seed in seeds]) >= 0.8
    assert max((np.abs(run(seed).x - run(seed).y) / run(seed).radius[:, :3]).max() for seed in seeds) > 0.9


@pytest.mark.parametrize("seed", [86, 284])
def test_an_output_may_see_either_side_of_an_input_that_jumps_at_the_sample(seed):
    assert breaches(run(seed)) == []


def test_with_no_tightening_the_same_runs_cross():
    assert all(run(seed, tightening="none").violation.max() > 0 for seed in (1, 2))

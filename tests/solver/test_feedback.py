"""Feedback beside the plant, in closed loop."""

import numpy as np
import pytest
from drawn import breaches
from lab import run, scalar, setup_of

from etmpc import InputError

OFF = {"feedback.enabled": False}


def test_a_pushed_pole_needs_a_tenth_of_the_updates_at_no_higher_cost():
    corrected, plain = run("pushed-pole"), run("pushed-pole", **OFF)
    assert corrected.uncertified_s == 0 and not breaches(corrected)
    assert 10 * len(corrected.plans) <= len(plain.plans) and corrected.cost <= plain.cost


@pytest.mark.parametrize("mode", ["etc", "stc"])
def test_it_stays_upright_and_certified_through_an_outage_of_half_its_horizon_and_falls_without(mode):
    keys = {"network.outages": [[4, 5.25]], "mode": mode, "duration": 6}
    loop = run("pushed-pole", **keys)
    assert loop.uncertified_s == 0 and loop.violation.max() == 0 and not breaches(loop)
    assert np.abs(run("pushed-pole", **keys | OFF | {"duration": 5.25}).x[:, 1]).max() > 0.3


UNSTABLE = {"initial_state": [0], "parameters": {"a": 1, "b": 1}, "horizon": 2, "threshold": 0.1, "duration": 2}
UNSTABLE |= {"sample_period": 0.05, "latency_budget": 0.05, "feedback.enabled": True, "mode": "periodic", "period": 1}


def test_the_tube_needs_the_corrections_noise():
    """A bias in the sensor is followed for good, long after the first measurement's error has been corrected."""
    loop = run(scalar(), **UNSTABLE, noise=0.01, mask="worst-case", push="none")
    late = (loop.t > 0.7) & (loop.t < 1)
    assert loop.uncertified_s == 0 and not breaches(loop)
    assert np.all(loop.tube[late] >= 0.01)


def test_the_applied_input_keeps_its_bounds_while_it_saturates():
    loop = run(scalar(), **UNSTABLE | {"parameters": {"a": 1, "b": 1, "target": 40}, "duration": 1}, disturbance=0.3)
    assert 4 < np.abs(loop.u).max() <= 5 and loop.uncertified_s == 0 and not breaches(loop)


LIMITED = scalar().replace("min=-5, max=5", "min=-5, max=5, max_rate=4")


def test_a_held_corrected_input_keeps_its_rate_limit():
    keys = UNSTABLE | {"parameters": {"a": -1, "b": 1, "target": 5}, "hold": True, "noise": 1e-3, "disturbance": 0.05}
    loop = run(LIMITED, **keys, mask="random")
    assert loop.uncertified_s == 0 and not breaches(loop)
    assert 0.5 * 4 * 0.05 < np.abs(np.diff(loop.u[:, 0])).max() <= 4 * 0.05 * (1 + 1e-9)


@pytest.mark.parametrize(
    ("source", "keys", "named"),
    [
        (LIMITED, {}, "plant.hold"),
        (LIMITED, {"hold": True, "latency_budget": 0.01}, "network.latency_budget"),
        (scalar(), {"feedback.state_weights": [1, 1]}, "feedback.state_weights"),
    ],
    ids=["a rate limit that is not held", "a rate limit with a takeover in the first sample", "too many weights"],
)
def test_what_feedback_cannot_serve_is_refused_by_name(source, keys, named):
    with pytest.raises(InputError, match=named):
        setup_of(source, **UNSTABLE | keys)

"""What the simulator does with boxes and uncertain parameters, on a plant with no plan."""

from types import SimpleNamespace

import numpy as np
import pytest
from lab import setup_of

from etmpc.plant_sim.client.actuator import Actuator
from etmpc.plant_sim.simulator.adversary import Adversary
from etmpc.plant_sim.simulator.parameters import TrueParameters
from etmpc.plant_sim.simulator.simulation import Simulation
from etmpc.shared.clock import SECOND
from etmpc.shared.records import Sample
from etmpc.shared.spline import Spline

CART = """
q, v = model.state("q"), model.state("v")
wind, wall, spring = (model.parameter(name, value) for name, value in (("wind", 0), ("wall", 1), ("spring", 0)))
model.dynamics(q=v, v=-wind - spring * q)
model.subject_to(q <= wall)
"""


def cart(**keys):
    return setup_of(CART, initial_state=[0, 0], horizon=2, sample_period=0.01, threshold=10, **keys)


def coast(setup, seconds=1, acting=None, live=None):
    """The samples, with the true states."""
    simulation, endpoint, samples = Simulation(setup), SimpleNamespace(sample=None, actuator=Actuator([])), []
    endpoint.actuator.acting = lambda t: acting
    for t in range(0, round(seconds * SECOND) + 2 * 10**7, 10**7):
        endpoint.sample = Sample(t, simulation.measure(endpoint, t), parameters=live)
        samples.append(endpoint.sample)
    return samples[:-1]


def at_rest(number, seconds):
    state, inputs = Spline(0, [0, 10], [[[0.0], [0.0]]]), Spline(0, [0, 10], [[]])
    plan = SimpleNamespace(state=state, input=inputs, takeover=0, least_interval=round(seconds * SECOND))
    return SimpleNamespace(plan=plan, number=number, end=10 * SECOND)


def test_random_noise_and_pushes_fill_their_boxes_and_stay_inside():
    samples = coast(cart(noise=[1e-3, 2], disturbance={"v": 0.5}), 5)
    x, y = (np.array([getattr(sample, name) for sample in samples]) for name in "xy")
    for drawn, radii in ((y - x, [1e-3, 2]), (np.diff(x[:, 1:], axis=0) / 0.01, [0.5])):
        for reach in (drawn.max(0) / radii, -drawn.min(0) / radii):
            assert ((reach > 0.95) & (reach <= 1)).all()


def test_the_worst_noise_hides_each_state_s_error_as_far_as_its_box_allows():
    setup = cart(noise=[0.1, 0.5], mask="worst-case")
    assert Adversary(setup, TrueParameters(setup)).noise(0, [-0.3, 0.2], at_rest(1, 1)) == [0.1, -0.2]


@pytest.mark.parametrize("push", ["worst-case", "adjoint"])
def test_an_adversary_reaches_a_wall_through_the_speed_with_all_that_it_has(push):
    ranges = {"bounds.parameters": {"wind": 1.5, "wall": "25%"}}
    samples = coast(cart(disturbance={"v": 0.5}, push=push, **ranges), acting=at_rest(1, 2))
    assert samples[-1].x == pytest.approx([1, 2])
    assert samples[-2].violation == pytest.approx(1 - 0.75)


def test_the_adjoint_pumps_an_oscillator_by_switching_a_parameter():
    keys = {"push": "adjoint", "parameters": {"spring": (2 * np.pi) ** 2}, "bounds.parameters": {"wind": 1}}
    end = coast(cart(**keys), acting=at_rest(1, 1))[-1].x
    assert end[0] == pytest.approx(4 / (2 * np.pi) ** 2, rel=0.01)  # the integral of |sin(w t)| / w


def test_true_parameters_are_drawn_once_within_their_range_or_given():
    def wind(**keys):
        speeds = [sample.x[1] for sample in coast(cart(parameters={"wind": 2}, **keys), 0.03)]
        assert np.diff(speeds, 2) == pytest.approx(0, abs=1e-14)
        return -speeds[-1] / 0.03

    ranged = {"bounds.parameters.wind": "10%"}
    drawn = [wind(seed=seed, **ranged) for seed in range(12)]
    assert 1.8 <= min(drawn) < 1.9 and 2.1 < max(drawn) <= 2.2 and wind(seed=3, **ranged) == drawn[3]
    assert wind(push="worst-case", **ranged, **{"plant.parameters.wind": 7}) == pytest.approx(7)


def test_a_range_lies_around_a_live_value():
    keys = {"parameters": {"wind": [[0, 0], [1, 9]]}, "bounds.parameters.wind": "25%", "push": "worst-case"}
    assert coast(cart(**keys), live={"wind": -2.0})[-1].x[1] == pytest.approx(2.5)


def test_a_relative_range_follows_a_schedule_through_zero():
    keys = {"parameters": {"wind": [[0, -1], [1, 2]]}, "bounds.parameters.wind": "50%", "push": "worst-case"}
    assert coast(cart(**keys))[-1].x[1] == pytest.approx(1.5 / 6 - 0.5 * 2 / 3, abs=1e-10)

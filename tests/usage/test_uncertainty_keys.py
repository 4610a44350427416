"""Boxes, tables by name, parameters' ranges, and a threshold that is left out."""

import tomllib

import pytest
import tomli_w

from etmpc import InputError
from etmpc.launch.scenarios import load_scenario
from etmpc.shared.scenario.tuning import Tuning


@pytest.fixture
def load(wall_files):
    return lambda overrides=None, **edits: load_scenario(wall_files(**edits), overrides)


def test_a_number_is_a_ball_and_a_list_or_a_table_is_a_box(load):
    ball = load({"trigger.weights": [4, 1]})
    assert (ball.noise_ball, ball.noise_box, ball.noise) == (0.0005, [0, 0], 0.001)
    box = load(
        {"trigger.weights": [9, 1], "bounds.noise": [1e-4, 4e-4]},
        scenario={"disturbance = 0.02": "disturbance = { v = 0.05 }"},
    )
    assert (box.disturbance_ball, box.disturbance_box, box.noise_ball, box.noise_box) == (0, [0, 0.05], 0, [1e-4, 4e-4])
    assert box.noise == pytest.approx(5e-4)


def test_every_list_may_be_a_table_by_name(load):
    by_name = {
        "plant.initial_state": {"v": 0.1, "q": 0.2},
        "plant.disturbance": {"v": 0.01},
        "plant.fallback_input": {},
    }
    by_name |= {"trigger.weights": {"q": 2}, "solver": {"tolerance": {"v": 0.1}}}
    listed = {"plant.initial_state": [0.2, 0.1], "plant.disturbance": [0, 0.01], "plant.fallback_input": [0]}
    listed |= {"trigger.weights": [2, 1], "solver.tolerance": [1e-3, 0.1]}
    assert load(by_name).scenario == load(listed).scenario


def test_set_changes_one_entry(load):
    changes = {"plant.initial_state.v": 0.3, "bounds.noise.q": 1e-4, "bounds.parameters.target": "2 %"}
    for setup in (load(changes), load().varied(changes)):
        assert setup.scenario.plant.initial_state == [0.25, 0.3]
        assert (setup.noise_box, setup.parameter_relative) == ([1e-4, 5e-4], [0.02])


def test_ranges_are_absolute_or_relative_and_a_true_value_may_break_them(load):
    setup = load({"bounds.parameters": {"target": "±5%"}, "bounds.leeway.target": 1, "plant.parameters.target": 9})
    assert (setup.parameter_absolute, setup.parameter_relative) == ([0], [0.05])
    assert (setup.leeway_absolute, setup.leeway_relative) == ([1], [0])
    assert setup.varied({}).scenario == setup.scenario
    assert [each.scenario.timing.slack for each in (setup, load({"plant.jitter": 1e-3}))] == [50_000, 2_000_000]


@pytest.mark.parametrize(
    ("line", "said"),
    [
        ("noise = { w = 1 }", "line 10: bounds.noise: the model has no state 'w'. Give one of 'q', 'v'"),
        ("noise = [1e-4]", "line 10: bounds.noise: its length is 1"),
        ("noise = { q = -1 }", "line 10: bounds.noise: -1 is not valid"),
        ("noise = [0.1, 0]", "trigger.threshold: the noise alone"),
        ('parameters = { targt = "5%" }', "line 10: bounds.parameters.targt: .*Did you mean target"),
        ("parameters = { target = 5% }", 'line 10: .*quotes: "5%"'),
        ('parameters.target = "0,5%"', "line 10: bounds.parameters.target: .*write 0.5"),
        ('leeway = { target = "5 kg" }', 'line 10: bounds.leeway.target: .*percentage such as "5%"'),
        ('parameters = { target = "-5%" }', "line 10: bounds.parameters.target: .*greater than or equal to 0"),
        ('parameters = "5%"', "line 10: bounds.parameters: .*table by name"),
    ],
)
def test_a_wrong_bound_is_refused_with_its_line(load, line, said):
    with pytest.raises(InputError, match=said):
        load(scenario={"noise = 0.0005": line})


@pytest.mark.parametrize(
    ("key", "value", "said"),
    [
        ("plant.initial_state", {"q": 0}, "no value for 'v'"),
        ("plant.fallback_input.q", 0, "no input 'q'"),
        ("plant.parameters", {"mass": 1}, "no such parameter"),
        ("plant.jitter", 0.003, "24% of plant.sample_period"),
        ("trigger.max_interval", 0.01, "least time between updates"),
    ],
)
def test_a_wrong_override_is_refused_by_name(load, key, value, said):
    with pytest.raises(InputError, match=f"--set {key}: .*{said}"):
        load({key: value})


def test_chosen_values_are_recorded_and_read_back_as_given(load, monkeypatch, tmp_path):
    chosen = Tuning(0.5, [4.0, 9.0], [0.01, 0.02])
    monkeypatch.setattr("etmpc.shared.scenario.setup.choose_tuning", lambda setup: chosen)
    setup = load({"trigger.max_interval": float("inf")}, scenario={"threshold = 0.02": ""})
    monkeypatch.undo()
    setup.path.write_text(tomli_w.dumps(setup.resolved()), "utf-8")
    assert tomllib.loads(setup.path.read_text("utf-8"))["trigger"]["threshold"] == 0.5
    assert load_scenario(setup.path, None).tuning == chosen

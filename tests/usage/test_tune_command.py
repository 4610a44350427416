"""`etmpc tune`: its result by running it, and the scenario that it writes."""

import json
import math

import pytest

import etmpc
from etmpc.launch.check.rehearsal import fastest_periodic, rehearse
from etmpc.launch.observer import Observer
from etmpc.launch.scenarios import load_scenario
from etmpc.launch.tune.output import write_scenario


def test_the_result_needs_fewer_messages_and_holds_on_a_seed_that_was_not_used(wall_files, cli, tmp_path):
    edits = {"threshold = 0.02": "threshold = 0.002  # far too low", "duration = 1.0": "duration = 3.0"}
    folder = wall_files(scenario=edits | {"[plant]": "[plant]\nsample_period = 0.03"})
    before = (folder / "scenario.toml").read_bytes()
    tuned = json.loads(cli("tune", folder, "--json", "--jobs", 1, "--seconds", 300, "--out", "tuned.toml").stdout)
    assert tuned["best"]["confirmed"] and tuned["best"]["messages"] < tuned["given"]["messages"] / 2
    assert (folder / "scenario.toml").read_bytes() == before
    assert "# far too low" in (tmp_path / "tuned.toml").read_text("utf-8")

    setup = load_scenario(tmp_path / "tuned.toml", {"seed": 99})
    loop, periodic, attacked = (
        rehearse(setup.varied(changes), Observer().progress)
        for changes in ({}, fastest_periodic(setup), {"plant.disturbance": "adjoint", "plant.noise": "worst-case"})
    )
    assert loop.finished and loop.cost() <= 1.05 * periodic.cost()
    assert attacked.finished and (attacked.uncertified_s, attacked.violation) == (0, 0)


def test_with_no_settings_that_work_it_fails_and_writes_nothing(cli, tmp_path):
    outside = ["--set", "plant.initial_state=[2, 0]", "--set", "duration=0.05"]
    assert "no settings" in cli("tune", "wall", *outside, "--jobs", 1, "--out", "t.toml", status=1).stderr
    assert list(tmp_path.iterdir()) == []


def test_another_file_is_never_replaced(cli, tmp_path):
    (tmp_path / "notes.toml").write_text("mine")
    assert "exists" in cli("tune", "wall", "--out", "notes.toml", status=2).stderr
    assert (tmp_path / "notes.toml").read_text() == "mine"


@pytest.mark.parametrize(
    "trigger", ["", "trigger.mode = 'stc'", "trigger = { threshold = 0.1 }", "[trigger]\nthreshold = 0.1 # mine"]
)
@pytest.mark.parametrize("out", ["plant/scenario.toml", "elsewhere.toml"])
def test_any_layout_is_written_with_its_comments_its_overrides_and_its_files(wall_files, tmp_path, trigger, out):
    folder = wall_files()
    (folder / "t.csv").write_text("0,0.5\n1,0.75\n")
    lines = ["# é", "model = 'model.py'", "plant.initial_state = { q = 0, v = 0 } # rest", "solver = { horizon = 3 }"]
    text = "\n".join([*lines, "parameters.target = { file = 't.csv' }", trigger, "[bounds]", "noise = 1e-4"])
    (folder / "scenario.toml").write_text(text, "utf-16")
    overrides = {"plant.initial_state.v": 0.1, "bounds.parameters.target": "1%", "network": {"loss": 0.1}}
    settings = {"trigger.max_interval": math.inf, "trigger.threshold": 1.0, "solver.tolerance": [0.1, 0.2]}
    setup = load_scenario(folder, overrides)
    write_scenario(setup, overrides, settings, tmp_path / out)
    written = load_scenario(tmp_path / out, None)
    assert written.resolved() | {"model": ""} == setup.varied(settings).resolved() | {"model": ""}
    assert all(comment in (tmp_path / out).read_text("utf-8") for comment in ("# é", "# rest", "t.csv"))
    assert etmpc.solve(tmp_path / out).cost > 0

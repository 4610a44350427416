"""`client/` is the C example of version 0.1.0, and must never change."""

import json
from functools import partial
from pathlib import Path

import pytest
from network_processes import build_c_plant, generous, records, wait_for

from etmpc.shared.protocol import keys


@pytest.fixture(scope="module")
def released_plant(tmp_path_factory):
    return build_c_plant(Path(__file__).parent / "client", tmp_path_factory.mktemp("c"))


@pytest.mark.realtime
@pytest.mark.parametrize(("mode", "secured"), [("etc", ["--keys=keys"]), ("stc", [])])
def test_the_released_client_closes_the_loop(lab, released_plant, mode, secured):
    keys.generate(lab.folder / "keys", keys.ROLES)
    run, addresses = lab.run_external(generous(mode), *secured)
    plant = lab.start(released_plant, *(f"--{role}={at}" for role, at in addresses.items()), *secured, "--duration=100")
    plans = partial(records, lab.folder / "run", "controller", "plan")
    wait_for(plans, "a plan")
    told = lab.etmpc("set", "target=1.3", f"--controller={addresses['controller']}", *secured).ends()
    assert ("with its next plan" in told) == (mode == "stc")  # in etc the monitor stands in for it
    wait_for(lambda: plans()[-1].get("parameters") == {"target": 1.3} and plans()[-1]["y"][0] > 0.4, "the new target")
    plant.terminate()
    said = {name: float(value) for name, value in map(str.split, plant.ends().splitlines())}
    run.ends()
    assert 0.4 < said["position"] <= said["furthest"] <= 1  # the wind alone would take it to about 0.04
    summary = json.loads((lab.folder / "run" / "summary.json").read_text())
    assert summary["complete"] and summary["samples"] == said["samples"] and summary["updates"] >= 2
    assert summary["late_plans"] == summary["uncertified_s"] == said.get("dropped", 0) == 0
    assert not summary["dropped"]

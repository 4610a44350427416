"""`client/` is the C example of version 0.1.0, and must never change."""

import json
from pathlib import Path

import pytest
from network_processes import build_c_plant, generous

from etmpc.shared.protocol import keys


@pytest.fixture(scope="module")
def released_plant(tmp_path_factory):
    return build_c_plant(Path(__file__).parent / "client", tmp_path_factory.mktemp("c"))


@pytest.mark.realtime
@pytest.mark.parametrize(("mode", "secured"), [("etc", ["--keys=keys"]), ("stc", [])])
def test_the_released_client_closes_the_loop(lab, released_plant, mode, secured):
    keys.generate(lab.folder / "keys", keys.ROLES)
    run, addresses = lab.run_external(generous(mode), *secured)
    plant = lab.start(released_plant, *(f"--{role}={at}" for role, at in addresses.items()), *secured, "--duration=2")
    said = {name: float(value) for name, value in map(str.split, plant.ends().splitlines())}
    run.ends()
    assert 0.4 < said["position"] <= said["furthest"] <= 1  # the wind alone would take it to 0.04
    summary = json.loads((lab.folder / "run" / "summary.json").read_text())
    assert summary["complete"] and summary["samples"] == 400 and summary["updates"] >= 2
    assert summary["late_plans"] == summary["uncertified_s"] == said.get("dropped", 0) == 0
    assert not summary["dropped"]

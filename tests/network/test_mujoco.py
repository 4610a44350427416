"""The guarantee on a simulator that is not ours, with wrong masses, coarse sensors and a held force."""

import runpy
import subprocess
import sys

import mujoco
import numpy as np
import pytest
from network_rig import ROOT

import etmpc
from etmpc.launch.scenarios import load_scenario

SCRIPT = ROOT / "examples" / "mujoco" / "plant.py"
LIMIT = 0.5  # m/s


def figures(printed):
    return {name: float(value) for name, _, value in (line.rpartition(" ") for line in printed.splitlines())}


def drive(*options):
    return figures(
        subprocess.run([sys.executable, SCRIPT, *options], capture_output=True, text=True, check=True).stdout
    )


def test_the_model_is_mujoco_s_plant_but_for_its_masses():
    plant, problem = runpy.run_path(SCRIPT)["CartPole"](), load_scenario("mujoco", None).problem
    for z in np.random.default_rng(0).uniform(-1, 1, (20, 5)) * [1, 0.3, 0.5, 2, 4]:
        plant.data.qpos, plant.data.qvel, plant.data.ctrl = z[:2], z[2:4], z[4:]
        mujoco.mj_forward(plant.model, plant.data)
        true, believed = (problem.dynamics(z, [0, *masses, 0]).elements()[2:] for masses in ((0.95, 0.105), (1, 0.1)))
        assert plant.data.qacc == pytest.approx(true, abs=1e-3)  # bounds.disturbance
        assert plant.data.qacc != pytest.approx(believed, abs=1e-3)


def test_the_cart_rides_its_speed_limit_certified_and_crosses_it_with_no_tightening(tmp_path):
    said = drive("--out", tmp_path / "run")
    run = etmpc.load_run(tmp_path / "run")
    assert said["top speed"] <= LIMIT and said["position"] == pytest.approx(2, abs=0.1)
    assert (run.y[:, 2] > 0.9 * LIMIT).sum() * 0.005 > 2
    assert run.summary["uncertified_s"] == 0 and run.certified[run.t > 0.031].all()
    assert drive("--no-tightening")["top speed"] > LIMIT


def test_so_it_does_with_its_two_encoders_alone():
    said = drive("--encoders")
    assert 0.8 * LIMIT < said["top speed"] <= LIMIT and said["certified samples"] > 0.95 * said["samples"]
    assert drive("--encoders", "--no-tightening")["top speed"] > LIMIT


def test_feedback_carries_it_through_an_outage_of_half_its_horizon():
    outage = "--outage", "4.5", "5.75"
    said = drive("--feedback", *outage)
    assert said["top speed"] <= LIMIT and said["certified samples"] == said["samples"] - 6  # the first latency budget
    assert drive(*outage)["top speed"] > 2 * LIMIT

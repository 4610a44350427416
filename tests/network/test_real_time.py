"""`etmpc run` with three processes: what it gives, and how it ends."""

import json
import os
import signal
import socket

import numpy as np
import pytest
from network_processes import generous, processes, records, wait_for

import etmpc

pytestmark = pytest.mark.realtime


def alive(pids):
    return {pid for pid, *_ in processes()} & set(pids)


def wait_for_samples(folder, count=120):
    wait_for(lambda: len(records(folder, "plant", "sample")) >= count, "samples")


def test_two_overlapping_runs_each_equal_their_virtual_time_run(lab):
    scenarios = {mode: generous(mode, duration=3, seed=3) for mode in ("etc", "stc")}
    runs = {mode: lab.run(overrides, out=mode) for mode, overrides in scenarios.items()}
    for mode in runs:
        wait_for_samples(lab.folder / mode, 1)
    assert set(runs["etc"].children()) == {"controller", "monitor", "plant"}
    assert set(runs["stc"].children()) == {"controller", "plant"}
    for mode, run in runs.items():
        run.ends()
        real = etmpc.load_run(lab.folder / mode)
        out = lab.folder / f"virtual-{mode}"
        virtual = etmpc.run("wall", out=out, virtual_time=True, overrides=scenarios[mode], report=False)
        assert real.summary["late_plans"] == 0
        assert real.summary["updates"] == virtual.summary["updates"] >= 3
        for field in ("t", "x", "y", "u", "prediction", "plan"):
            np.testing.assert_array_equal(getattr(real, field), getattr(virtual, field), field)
        assert real.summary["complete"]
    assert not (lab.folder / "stc" / "monitor.jsonl").exists()


@pytest.mark.parametrize("victim", ["Ctrl-C", "controller", "monitor", "plant"])
def test_ctrl_c_or_a_dead_role_ends_every_child_and_leaves_a_readable_folder(lab, victim):
    run = lab.run(generous("etc", duration=100))
    wait_for_samples(lab.folder / "run")
    roles = run.children()
    if victim == "Ctrl-C":
        run.send_signal(signal.SIGINT)
        run.ends(130)
    else:
        os.kill(roles[victim], signal.SIGKILL)
        assert f"error: the {victim} was killed" in run.ends(1)
    assert len(roles) == 3 and not alive(roles.values())
    summary = json.loads((lab.folder / "run" / "summary.json").read_text())
    assert not summary["complete"]
    assert summary["updates"] >= 1
    assert len((lab.folder / "run" / "trace.csv").read_text().splitlines()) - 1 == summary["samples"] >= 120


def test_no_child_outlives_a_killed_supervisor(lab):
    run = lab.run(generous("etc", duration=100))
    wait_for_samples(lab.folder / "run", 1)
    roles = run.children()
    assert len(roles) == 3
    run.kill()
    wait_for(lambda: not alive(roles.values()), "the roles to end")
    assert 1 <= etmpc.load_run(lab.folder / "run").summary["samples"] < 5 * 200


def test_a_port_in_use_gets_one_message_and_costs_no_folder(lab):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        address = f"tcp://127.0.0.1:{taken.getsockname()[1]}"
        attempts = {
            "--monitor": lab.run({}, f"--monitor={address}"),
            "--bind": lab.role("controller", {}, {"controller": address, "monitor": address}),
        }
        for flag, attempt in attempts.items():
            (line,) = attempt.ends(2).splitlines()
            assert line.startswith(f"error: {address} is in use") and flag in line
    assert not (lab.folder / "run").exists()

"""Mishaps with sockets and signals, between real processes."""

import json
import resource
import shutil
import signal

import pytest
from network_processes import records, wait_for
from rig import SLOW, Rig

import etmpc
from etmpc.shared.protocol import keys

pytestmark = pytest.mark.realtime
BUSY = SLOW | {
    "trigger.mode": "etc",
    "trigger.threshold": 0.006,
    "parameters.target": -1,
}  # an update about every half second


def servers(lab, overrides, *flags):
    addresses = {"controller": lab.reserve(), "monitor": lab.reserve()}
    roles = {role: lab.role(role, overrides, addresses, *flags) for role in addresses}
    return roles, addresses


def end(process):
    process.kill()
    process.wait()


def wait_for_plans(lab, count):
    wanted = len(records(lab.folder / "run", "controller", "plan")) + count
    wait_for(lambda: len(records(lab.folder / "run", "controller", "plan")) >= wanted, "plans")


def test_two_rigs_with_a_monitor_each_share_a_controller_and_one_outlives_the_others_monitor(lab):
    _, addresses = servers(lab, BUSY)
    with Rig(addresses, out=lab.folder / "first") as first:
        other = addresses | {"monitor": lab.reserve()}
        visitor = lab.role("monitor", BUSY, other)
        with Rig(other) as second:
            second.next(True)
        end(visitor)
        wait_for_plans(lab, 2)
        first.next(True)
    assert not records(lab.folder / "first", "plant", "request"), "it never had to ask for itself"


def test_the_peers_come_back_after_a_controller_with_no_keys_and_follow_its_new_budget(lab, c_plant, capsys):
    keys.generate(lab.folder / "keys", keys.ROLES)
    roles, addresses = servers(lab, BUSY, "--keys=keys")
    with Rig(addresses, keys=lab.folder / "keys", out=lab.folder / "run") as rig:
        in_c = lab.start(c_plant, *(f"--{role}={at}" for role, at in addresses.items()), "--keys=keys", "--duration=99")
        wait_for(lambda: len(records(lab.folder / "run", "monitor", "start")) == 2, "both plants")
        rig.next(True)
        end(roles["controller"])
        wrong = lab.role("controller", BUSY, addresses)
        wrong.says("ready")
        rig.next(False, "the controller sends no plan")
        end(wrong)
        lab.role(
            "controller", BUSY | {"network.latency_budget": 0.3, "trigger.threshold": 0.01}, addresses, "--keys=keys"
        )
        rig.next(True)
        wait_for(lambda: "certified again" in in_c.output.partition("the plant follows")[2], "the plant in C")
    said = capsys.readouterr().err
    assert "the monitor cannot reach the controller" in said and "budget of 0.3 s" in said and "certified again" in said
    plan = [plan for plan in records(lab.folder / "run", "plant", "plan") if plan["sound"]][-1]
    assert plan["start"] - plan["t"] == 300_000_000 and "dropped" not in said


def test_a_refused_plant_gets_in_once_its_key_is_added(lab):
    keys.generate(lab.folder / "keys", keys.ROLES)
    shutil.copytree(lab.folder / "keys", lab.folder / "listed", ignore=shutil.ignore_patterns("plant.*"))
    overrides = SLOW | {"trigger.mode": "periodic", "trigger.period": 0.2, "duration": 0.1}
    addresses = {"controller": lab.reserve(), "monitor": lab.reserve()}
    controller = lab.role("controller", overrides, addresses, "--keys=listed")
    plant = lab.role("plant", overrides, addresses, "--keys=keys")
    controller.says("refused a client")
    end(controller)
    shutil.copy(lab.folder / "keys" / "plant.key", lab.folder / "listed")
    lab.role("controller", overrides, addresses, "--keys=listed")
    plant.ends()


@pytest.mark.parametrize("mode", ["etc", "stc"])
def test_a_stray_client_neither_ends_the_run_nor_takes_its_summary(lab, mode):
    run, addresses = lab.run_external(
        BUSY | {"trigger.mode": "stc", "trigger.threshold": 0.03} if mode == "stc" else BUSY
    )
    with Rig(addresses) as rig:
        rig.next(True)
        with etmpc.Client(*addresses.values(), out=lab.folder / "run") as stray:
            stray.step(0, [0.5, 0.5])
        wait_for(lambda: records(lab.folder / "run", "controller", "bye"), "the stray's goodbye")
        wait_for_plans(lab, 1)
        assert run.poll() is None
    run.ends()
    result = etmpc.load_run(lab.folder / "run")
    assert result.summary["samples"] == len(rig.cart.history) and result.y[:, 0].max() < 0.1


def test_control_goes_on_when_the_disk_fills_and_sighup_leaves_a_summary(lab):
    run = lab.run(BUSY | {"duration": 100, "plant.sample_period": 0.005})
    wait_for(lambda: records(lab.folder / "run", "plant", "sample"), "a sample")
    for role, pid in run.children().items():
        if role != "controller":
            resource.prlimit(pid, resource.RLIMIT_FSIZE, (1, 1))
    wait_for_plans(lab, 3)
    run.send_signal(signal.SIGHUP)
    assert run.ends(130).count("the log is cut") == 2
    assert records(lab.folder / "run", "controller", "bye")
    assert json.loads((lab.folder / "run" / "summary.json").read_text())["cut_logs"] == ["plant", "monitor"]

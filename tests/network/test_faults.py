"""The roles as separate processes: any start order, and kill -9."""

import itertools
import time
from pathlib import Path

import pytest
from network_processes import generous, records, wait_for
from network_rig import ROLES

import etmpc
from etmpc.shared.logs import open_log
from etmpc.shared.records import Sample

SECOND = 10**9


def wait_until_listening(process):
    """ZeroMQ starts its threads with the first socket. Where /proc does not show them, a pause must do."""
    tasks = Path(f"/proc/{process.pid}/task")
    if not tasks.exists():
        time.sleep(2)
        return
    wait_for(lambda: any("ZMQ" in path.read_text() for path in tasks.glob("*/comm")), "a socket")


@pytest.mark.realtime
@pytest.mark.parametrize("order", list(itertools.permutations(ROLES)), ids="-".join)
def test_the_roles_start_in_any_order(lab, order):
    overrides, addresses = generous("etc", duration=0.6), {"controller": lab.reserve(), "monitor": lab.reserve()}
    started = []
    for role in order:
        started.append(lab.role(role, overrides, addresses, *["--once"] * (role != "plant")))
        wait_until_listening(started[-1])
    for process in started:
        process.ends()
    run = etmpc.load_run(lab.folder / "run")
    assert run.summary["complete"]
    assert run.certified[run.t >= 0.4].all() and len(run.t) == 120


@pytest.mark.realtime
@pytest.mark.parametrize(("mode", "victims"), [("etc", ["monitor", "controller", "plant"]), ("stc", ["controller"])])
def test_the_loop_is_certified_within_a_second_of_a_killed_role_being_ready_again(lab, mode, victims):
    # The cart stays far from the wall, so that the time is the loop's own, and not that of driving back behind it.
    overrides = {"trigger.mode": mode, "duration": 300, "network.latency_budget": 0.2, "parameters.target": -1}
    overrides["trigger.threshold"] = {"etc": 0.01, "stc": 0.03}[mode]
    folder, addresses = lab.folder / "run", {"controller": lab.reserve(), "monitor": lab.reserve()}
    roles = {role: lab.role(role, overrides, addresses) for role in ROLES if role != "monitor" or mode == "etc"}

    def samples(after=0):
        return records(folder, "plant", "sample")[after:]

    def first(certified, after):
        def find():
            return [sample for sample in samples(after) if sample.get("certified", False) == certified]

        return wait_for(find, f"certified = {certified}")[0]

    first(True, 0)
    for victim in victims:
        roles[victim].kill()
        roles[victim].wait()
        if victim == "monitor":
            wait_for(lambda: "the monitor is silent" in roles["plant"].output, "a warning")
            plans = len(records(folder, "plant", "plan"))
            wait_for(lambda plans=plans: len(records(folder, "plant", "plan")) > plans, "a plan with no monitor")
        if victim != "plant":
            first(False, len(samples()))
        before = samples()
        assert victim == "plant" or not before[-1].get("certified")
        roles[victim] = lab.role(victim, overrides, addresses)
        roles[victim].says("ready")
        count, ready = (len(before), 0) if victim == "plant" else (len(now := samples()), now[-1]["t"])
        assert first(True, count)["t"] - ready <= SECOND, victim

    plans = records(folder, "controller", "plan")
    assert len({plan["plan"] for plan in plans}) == len(plans)
    if "plant" in victims:
        old, new = (record["run"] for record in records(folder, "plant", "start"))
        taken = [plan["plan"] for plan in records(folder, "plant", "plan")]
        restart = max(k for k, plan in enumerate(records(folder, "plant", "plan")) if plan["number"] == 1)
        owners = {plan["plan"]: plan["run"] for plan in records(folder, "controller", "plan")}
        assert old != new and restart > 0
        assert {owners[plan] for plan in taken[restart:]} == {new}
        assert samples(len(before))[0]["t"] == 0
    run = etmpc.load_run(folder)
    assert (((run.x - run.prediction) ** 2).sum(axis=1) <= run.tube**2)[run.certified].all()


def test_a_log_that_was_cut_in_a_record_is_read_to_its_last_whole_one_and_can_be_appended_to(tmp_path):
    folder = etmpc.run(
        "wall", out=tmp_path / "run", virtual_time=True, overrides={"duration": 0.5}, report=False
    ).folder
    log = folder / "plant.jsonl"
    data = log.read_bytes()
    log.write_bytes(data[: data.rindex(b'{"event":"sample"') + 30])
    assert len(etmpc.load_run(folder).t) == 99
    with open_log(folder, "plant") as append:
        append(Sample(SECOND, [0.25, 0.0]))
    assert etmpc.load_run(folder).y[-1].tolist() == [0.25, 0.0]

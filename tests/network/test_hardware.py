"""Plants that are not the simulator: the examples, and the Python client's contract."""

import json
import math
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import msgpack
import numpy as np
import pytest
import zmq
from network_processes import ANY_PORT, generous, wait_for
from network_rig import MS, ROOT, vector

import etmpc
from etmpc.shared.protocol import keys

EXAMPLE = ROOT / "examples" / "hardware"


@pytest.mark.realtime
@pytest.mark.parametrize(
    ("language", "mode", "keyed"), [("c", "etc", True), ("c", "stc", False), ("python", "etc", True)]
)
def test_an_example_plant_closes_the_loop(lab, request, language, mode, keyed):
    command = [request.getfixturevalue("c_plant")] if language == "c" else [sys.executable, EXAMPLE / "plant.py"]
    secured = ["--keys=keys"] * keyed
    keys.generate(lab.folder / "keys", keys.ROLES)
    run, addresses = lab.run_external(generous(mode) | {"plant.hold": language == "python"}, *secured)
    plant = lab.start(*command, *(f"--{role}={at}" for role, at in addresses.items()), *secured, "--duration=3.5")
    said = {name: float(value) for name, value in map(str.split, plant.ends().splitlines())}
    run.ends()
    assert 0.8 < said["position"] <= said["furthest"] <= 1  # the wind alone would take it to 0.1, the target to 1.2
    summary = json.loads((lab.folder / "run" / "summary.json").read_text())
    assert summary["complete"] and summary["samples"] == 700 and summary["updates"] >= 3
    assert summary["late_plans"] == summary["uncertified_s"] == said.get("dropped", 0) == 0
    assert summary["max_violation"] is None and not summary["dropped"]
    result = etmpc.load_run(lab.folder / "run")
    assert np.isnan(result.x).all() and np.isfinite(result.y).all()
    if mode == "etc":
        assert result.certified[result.t >= 0.4].all() and not result.certified[result.t < 0.4].any()


@pytest.mark.realtime
def test_the_c_plant_counts_an_outage_as_uncertified_and_recovers(lab, c_plant):
    run, addresses = lab.run_external(generous("etc") | {"network.outages": [[0.3, 1.5]]})
    plant = lab.start(c_plant, *(f"--{role}={at}" for role, at in addresses.items()), "--duration=2.6")
    plant.ends()
    run.ends()
    result = etmpc.load_run(lab.folder / "run")
    gaps = ~result.certified[result.t >= 0.4]
    assert result.summary["uncertified_s"] == pytest.approx(0.005 * gaps.sum(), abs=0.01)
    assert gaps.sum() > 20 and result.certified[-1]


@pytest.mark.realtime
def test_a_stuck_machine_that_logs_into_the_run_folder_is_never_certified(lab):
    run, addresses = lab.run_external(generous("stc"))
    etmpc.Client(addresses["controller"]).close()  # a false start does not end the run
    with etmpc.Client(addresses["controller"], out=lab.folder / "run") as client:
        for k in range(120):
            client.step(k * 0.005, [0, 0])
            client.wait_until((k + 1) * 0.005)
    assert "proved false" in run.ends()
    result = etmpc.load_run(lab.folder / "run")
    assert len(result.t) == 120 and result.u[-1, 0] > 0.5
    assert not result.certified.any()


@pytest.mark.parametrize("module", ["etmpc.monitor.main, etmpc.launch.cli", "etmpc; etmpc.Client"])
def test_the_monitor_and_the_client_import_neither_casadi_nor_acados(module):
    code = f"import sys, {module}; print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-P", "-c", code], capture_output=True, text=True, check=True).stdout
    assert "zmq" in loaded
    assert not [name for name in loaded.split() if any(heavy in name for heavy in ("casadi", "acados", "numpy"))]


class Script:
    """Stands for a self-triggered controller, with the documented `ready` and `plan`."""

    def __init__(self, context, pool):
        self.socket = context.socket(zmq.ROUTER)
        self.socket.rcvtimeo = 30_000
        self.socket.bind(ANY_PORT)
        connecting = pool.submit(etmpc.Client, self.socket.last_endpoint.decode())
        self.peer, hello = self.socket.recv_multipart()
        self.run = msgpack.unpackb(hello)["run"]
        self.send(vector("ready", mode="stc", fallback=[-0.5]))
        self.client = connecting.result()

    def send(self, message):
        self.socket.send_multipart([self.peer, msgpack.packb(message | {"run": self.run})])

    def send_plan(self):
        """The input is 1 - (t - 0.02). Returns once it waits at the client, which has not read it."""
        self.send(vector("plan", valid_until=420 * MS, ack_window=0))
        (dealer,) = self.client._session._link.sockets._dealers.values()
        wait_for(lambda: dealer.poll(0), "the plan")

    def next(self, kind):
        while (message := msgpack.unpackb(self.socket.recv_multipart()[1]))["kind"] != kind:
            pass
        return message


@pytest.fixture
def script():

    with zmq.Context() as context, ThreadPoolExecutor() as pool:
        context.linger = 0
        script = Script(context, pool)
        with script.socket, script.client:
            yield script


def test_a_command_is_the_input_as_a_function_of_time_and_its_mean(script):
    client = script.client
    assert (client.mode, client.sample_period, client.states, client.inputs) == ("stc", 0.01, ["q", "v"], ["u"])
    first = client.step(0, np.zeros(2))
    assert (first(0.005), first.certified) == ([-0.5], False)
    script.send_plan()
    assert client.step(0.01, [0, 0]).mean == [-0.5]
    command = client.step(0.02, [0, 0])
    assert command.certified
    assert [*command(0.02), *command(0.027), *command.mean] == pytest.approx([1, 0.993, 0.995])
    assert command(0.035) == pytest.approx([0.985]), "a late loop still gets its input"
    client.close()
    bye = script.next("bye")
    assert [bye[key] for key in ("samples", "late_plans", "uncertified")] == [3, 0, 0]


def test_a_plan_that_would_change_an_input_already_handed_out_is_late(script):
    script.client.step(0, [0, 0])
    assert script.client.step(0.012, [0, 0]).mean == [-0.5]  # held until 0.022
    script.send_plan()
    command = script.client.step(0.022, [0, 0])
    assert command(0.022) == pytest.approx([0.998]) and not command.certified
    script.client.close()
    assert script.next("bye")["late_plans"] == 1


@pytest.mark.parametrize("input_followed", [True, False])
def test_a_missed_sample_ends_the_guarantee_unless_the_input_was_still_followed(script, input_followed):
    client = script.client
    client.step(0, [0, 0])
    script.send_plan()
    client.step(0.01, [0, 0])
    command = client.step(0.02, [0, 0])
    assert command.certified and command.mean
    if input_followed:
        command(0.039)
    assert client.step(0.04, [0.0002, 0.0198]).certified == input_followed


def test_misuse_of_the_client_gets_a_clear_error_and_it_goes_on(script):
    client = script.client
    old, command = client.step(0, [0, 0]), client.step(0.01, [0, 0])
    mistakes = {
        "for each of q, v": [lambda y=y: client.step(0.02, y) for y in ([0], [0, math.nan], None, ["a", "b"])],
        "make it rise": [lambda t=t: client.step(t, [0, 0]) for t in (0.01, -1, math.nan, math.inf)],
        "outside this command": [lambda t=t: command(t) for t in (0.0, 1.7e9, math.nan)],
        "out of date": [lambda: old(0.005), lambda: old.mean],
    }
    for message, calls in mistakes.items():
        for call in calls:
            with pytest.raises(etmpc.InputError, match=message):
                call()
    assert client.step(0.02, [0, 0]).mean == [-0.5]
    client.close()
    with pytest.raises(etmpc.InputError, match="closed"):
        client.step(0.03, [0, 0])


def test_a_client_with_nobody_to_talk_to_says_so(lab):
    with pytest.raises(etmpc.EtmpcError, match="the controller at .* did not answer"):
        etmpc.Client(lab.reserve(), timeout=0.1)
    for address in ("the controller", 5570):
        with pytest.raises(etmpc.InputError, match="tcp://HOST:PORT"):
            etmpc.Client(address)

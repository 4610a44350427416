"""Wrong times, stalls, jitter and full disks, in virtual time. Each is outlived, and named."""

import json
import random
import resource
import time

import msgpack
import pytest
from network_rig import MS, Loop, events, vector
from rig import SLOW, Cart, H
from scripted import Plant, Server, Watcher, plan

import etmpc
from etmpc.shared.protocol import wire


def local(mode="etc", out=None, **more):
    threshold = {"trigger.threshold": 0.05} if mode == "stc" else {}
    return etmpc.LocalClient("wall", overrides=SLOW | {"trigger.mode": mode} | threshold | more, out=out)


@pytest.mark.parametrize("mode", ["etc", "stc"])
@pytest.mark.parametrize(("at", "wrong"), [(1, 1.3), (1, 1e6), (1, 1.7e9), (0, 1000), (0, 1.7e9)])
def test_one_sample_with_a_time_far_ahead_is_outlived(mode, at, wrong, capsys):
    with local(mode) as client:
        cart = Cart(client)
        if at:
            cart.run(at)
        command = client.step(wrong, [cart.q, cart.v])
        assert not command.certified and command.reason and command.mean
        cart.run(3)
    assert all(cart.certified(since=at + 0.3)) and 0.8 < cart.furthest <= 1
    assert ("far ahead" if at else "went back") in capsys.readouterr().err


def test_after_several_wrong_times_one_good_sample_is_refused_and_then_the_run_begins_afresh(tmp_path):
    with local(out=tmp_path) as client:
        cart = Cart(client)
        cart.run(1)
        for wrong in (500, 500.05):
            client.step(wrong, [cart.q, cart.v])
        with pytest.raises(etmpc.InputError, match="make it rise"):
            cart.sample()
        cart.coast(H)
        cart.run(2)
    assert all(cart.certified(since=1.3))
    assert etmpc.load_run(tmp_path).t[[0, -1]] == pytest.approx([1.05, 3])


@pytest.mark.parametrize(("wrong", "answered"), [(10**9, [0, 10**9, 200, 400]), (2000, [0, 2000, 400])])
def test_the_controller_outlives_a_raw_clients_wrong_time(wrong, answered):
    server = Server()
    for t in (0, wrong, 200, 400):
        server.give("request", t).plans()
    assert [plan["t"] // MS for plan in server.plans()] == answered


def test_a_monitors_backlog_does_not_set_the_controller_back():
    server = Server()
    for t in (0, 2000):
        model = server.give("request", t).plans()[0]["model"]
    for t in (500, 700, 900):
        server.service.receive(b"monitor/1", msgpack.packb(vector("request", t=t * MS, model=model)))
    assert len(server.plans()) == 2 and server.service.drops.total == 3


def test_the_monitor_outlives_a_raw_clients_wrong_time():
    watcher = Watcher().watching()
    watcher.sample(10**9, plan=1)
    assert watcher.sample(20, plan=1) == [("ack", 20)]
    assert ("request", 30) in watcher.sample(30, plan=1, y=[1, 0])


def test_the_results_leave_out_a_sample_that_proved_to_be_ahead(tmp_path):
    whole = etmpc.run("wall", out=tmp_path, virtual_time=True, overrides={"duration": 0.1}, report=False)
    lines = (tmp_path / "plant.jsonl").read_text().splitlines()
    (tmp_path / "plant.jsonl").unlink()
    samples = [line for line in lines if '"sample"' in line]
    wrong = [{"event": "sample", "t": 10**15, "y": [0, 0], "run": 1}, {"event": "rewound", "run": 1, "t": 50 * MS}]
    wrong[1]["warning"] = ""
    (tmp_path / "monitor.jsonl").write_text("\n".join([*samples[:10], *map(json.dumps, wrong), *samples[10:]]))
    assert etmpc.load_run(tmp_path).t.tolist() == whole.t.tolist()


RAMP = {"parameters.target": [[0, 0.2], [2, 0.2], [60, 0.9]]}


def test_times_from_the_calendar_are_taken_from_the_first(capsys):
    with local(**RAMP) as client:
        cart = Cart(client, epoch=time.time())
        cart.run(4)
    assert 0.15 < cart.q < 0.3 and sum(cart.certified()) > 70
    assert "clock's reading" in capsys.readouterr().err


def test_a_raw_client_with_times_from_the_calendar_gets_no_certificate_for_a_schedule():
    server = Server(RAMP)
    (plan,) = server.give("request", 1_700_000_000_000).plans()
    assert not plan["certified"] and "Count it from the first sample" in plan["reason"]


@pytest.mark.parametrize("mode", ["etc", "stc"])
def test_a_long_silence_of_the_controller_gets_a_warning_a_reason_and_a_word_on_recovery(mode, capsys):
    with local(mode, **{"network.outages": [[1, 10]], "parameters.target": 0}) as client:
        cart = Cart(client)
        assert "first plan" in cart.sample().reason
        assert "the controller sends no plan" in cart.run(9).reason
        during = capsys.readouterr().err.splitlines()
        assert cart.run(3).certified
    after = capsys.readouterr().err
    assert 1 <= len(during) <= 3 and "the controller sends no plan" in during[-1]
    assert "the controller answers again" in after and "certified again" in after


@pytest.mark.parametrize(
    ("changes", "told"),
    [
        ({"model": "other"}, "another model"),
        ({"sample_period": 20 * MS}, "plant.sample_period of 0.02 s"),
        ({"mode": "etc"}, "has no monitor"),
    ],
)
def test_a_plant_says_when_it_cannot_follow_a_restarted_controller(changes, told):
    plant = Plant("stc").until(0)
    plant.endpoint.receive(wire.CONTROLLER, msgpack.packb(vector("ready", mode="stc", config=5) | changes), 0, 0)
    assert told in events(plant.log, "warning")[0]["warning"] and told in plant.endpoint.lapse(0).reason


def test_a_request_from_before_a_longer_budget_was_adopted_gives_no_certificate():
    plant = Plant("stc").until(0)
    ready = vector("ready", mode="stc", config=5, latency_budget=40 * MS)
    plant.endpoint.receive(wire.CONTROLLER, msgpack.packb(ready), 0, 0)
    plant.give(plan(0, takeover=40 * MS, valid_until=900 * MS, ack_window=0)).until(50)
    plant.give(plan(50, takeover=90 * MS, valid_until=900 * MS, ack_window=0)).until(100)
    assert plant.input_at(90) == 1 and plant.certified() == [90, 100]


def test_a_request_in_32_bit_floats_is_answered():
    server = Server({"network.latency_budget": 0.2})
    (first,) = server.give("request").plans()
    request = vector("request", t=200 * MS, model=first["model"], input=first["input"])
    data = msgpack.packb(request, use_single_float=True)
    assert msgpack.unpackb(data)["input"]["mesh"][0] > 0.2 + 2e-9
    server.service.receive(b"plant/7", data)
    assert server.plans()[1]["certified"] and not server.service.drops.total


@pytest.mark.parametrize("mode", ["periodic", "etc", "stc"])
@pytest.mark.parametrize("clock", ["slow", "fast", "jitter"])
def test_an_imperfect_clock_costs_no_sample_even_with_a_period_equal_to_the_budget(clock, mode):
    draw, rates = random.Random(1), {"slow": 1 - 1e-4, "fast": 1 + 1e-4, "jitter": 1}
    with local(mode, **{"trigger.period": 0.2}) as client:
        cart = Cart(client)
        for k in range(1, 126):
            cart.sample(k * H * rates[clock] + draw.uniform(-1e-6, 1e-6) * (clock == "jitter") - cart.t)
    assert cart.certified(since=0.21) == [True] * 120 and 0.8 < cart.furthest <= 1
    assert client._session.endpoint.uncertified == 0


@pytest.mark.parametrize(("jitter", "warned"), [(0.2, 1), (0.04, 0)])
def test_jitter_beyond_the_stated_tolerance_is_reported(jitter, warned, capsys):
    draw = random.Random(0)
    with local() as client:
        cart = Cart(client)
        for k in range(1, 200):
            cart.sample((k + draw.uniform(-jitter, jitter)) * H - cart.t)
    said = capsys.readouterr().err
    assert said.count("before least_interval") == warned and "rate" not in said


@pytest.mark.parametrize("read_late", [False, True])
def test_a_stall_is_named_and_never_blamed_on_the_bounds(read_late, capsys):
    with local() as client:
        cart = Cart(client)
        command = cart.run(0.3)
        cart.coast(0.6)
        if read_late:
            command(cart.t)
        reasons = [cart.sample().reason for _ in range(2)]
        assert cart.run(0.5).certified
    said = capsys.readouterr().err
    assert all("stalled" in reason for reason in reasons)
    assert "the loop stalled: 0.65 s" in said and "bounds" not in said


@pytest.mark.parametrize("hold", [False, True])
@pytest.mark.parametrize("factor", [2, 1.4])
def test_a_wrong_sampling_rate_is_named(factor, hold, capsys):
    with local() as client:
        cart = Cart(client)
        cart.run(4, gap=factor * H, hold=hold)
    said = capsys.readouterr().err
    assert f"samples come every {factor * H:.3g} s" in said and "Raise bounds" not in said
    assert len(said.splitlines()) < 8


@pytest.mark.parametrize(
    ("changes", "named"),
    [
        ({"y": [0.0]}, "wrong size (y)"),
        ({"fallback": "none"}, "malformed (fallback)"),
        ({"input": {"origin": 0, "mesh": [0, 1]}}, "malformed (input.coefficients)"),
        ({"input": {"origin": 0, "mesh": [1, 2], "coefficients": [[[0]]]}}, "malformed (input.mesh)"),
    ],
)
def test_a_dropped_messages_cause_names_the_key(changes, named):
    server = Server().give("request", **changes)
    assert events(server.log, "dropped")[0]["warning"] == f"dropped messages: 1 {named}"


def test_a_monitor_that_has_lost_the_controller_says_so_and_the_plant_asks_for_itself():
    class Cut(Loop):
        def _send(self, sender, outgoing):
            broken = sender == wire.MONITOR and 1000 * MS < self._now < 5000 * MS
            super()._send(sender, [(to, m) for to, m in outgoing if not (broken and to == wire.CONTROLLER)])

    loop = Cut(SLOW | {"duration": 7, "parameters.target": 0.5})
    loop.run()
    lost, back = events(loop.logs["plant"], "monitor")
    assert "cannot reach the controller" in lost["warning"] and not back["silent"]
    assert len([plan for plan in events(loop.logs["plant"], "plan") if lost["t"] <= plan["t"] < back["t"]]) >= 2
    assert loop["certified"][loop["t"] > 5800 * MS].all()


def test_a_full_disk_stops_no_virtual_time_run_and_the_summary_says_that_the_log_is_cut(cli, tmp_path, compiled):
    def fill():
        resource.setrlimit(resource.RLIMIT_FSIZE, (40_000, 40_000))

    done = cli("run", "wall", "--virtual-time", "--set=duration=3", "--out=run", "--no-report", preexec_fn=fill)
    assert done.stderr.count("the log is cut") == 1 and "cut: the plant" in done.stdout
    summary = json.loads((tmp_path / "run" / "summary.json").read_text())
    assert (summary["cut_logs"], summary["complete"], summary["samples"]) == (["plant"], False, 600)

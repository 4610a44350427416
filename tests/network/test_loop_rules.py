"""The rules of the loop, one at a time, on scripted messages. Times are in ms."""

import msgpack
import pytest
from network_rig import MS, events, vector
from scripted import Plant, Server, Watcher, plan


def samples(first, last):
    return list(range(first, last + 1, 10))


def test_a_plan_takes_over_at_its_time_and_the_fallback_follows_its_end():
    plant = Plant().until(0).give(plan(0))
    assert [plant.input_at(t) for t in (19, 20, 1019, 1020)] == [-0.5, 1.0, 1.0, -0.5]
    assert plant.until(1100).certified() == samples(20, 1010)
    assert plant.endpoint.uncertified == 90 * MS


def test_with_no_ack_the_guarantee_lasts_to_the_first_judged_sample_and_the_budget():
    assert Plant().until(0).give(plan(0)).until(100, acks=False).certified() == [20, 30]


def test_a_sample_just_before_the_takeover_does_not_extend_the_guarantee():
    """Nothing judges the new plan at 19 ms, so the event at 31 ms cannot be answered before the guarantee ends."""
    plant = Plant().until(0).give(plan(0)).until(10)
    [(_, early)] = plant.endpoint.step(19 * MS, [0.0, 0.0], 0)
    assert (early.plan, early.pending) == (0, 1)
    plant.give(vector("ack", t=19 * MS, plan=early.plan))
    plant.endpoint.step(31 * MS, [0.0, 0.0], 0)
    plant.give(vector("event", t=31 * MS), at=31)
    assert [plant.endpoint.is_certified(t * MS) for t in (39, 40, 50)] == [True, False, False]


def test_the_guarantee_lasts_one_window_after_the_last_ack():
    plant = Plant().until(0).give(plan(0)).until(100).until(200, acks=False)
    assert plant.certified() == samples(20, 120)
    assert plant.endpoint.uncertified == 80 * MS


def test_slow_acks_with_no_gap_bring_the_guarantee_back():
    plant = Plant().until(0).give(plan(0)).until(100).until(150, acks=False)
    for t in samples(110, 150):
        plant.give(vector("ack", t=t * MS, plan=1))
    assert plant.until(200).certified() == samples(20, 120) + samples(150, 200)
    assert not plant.sent[-1]["refresh"]


def test_after_unjudged_samples_only_a_fresh_plan_brings_the_guarantee_back():
    plant = Plant().until(0).give(plan(0)).until(100).until(150, acks=False).until(200)
    assert plant.sent[-1]["refresh"]
    assert plant.give(plan(200)).until(250).certified() == samples(20, 120) + samples(220, 250)


def test_an_ack_of_another_plan_extends_nothing():
    plant = Plant().until(0).give(plan(0)).until(30, acks=False).give(vector("ack", t=30 * MS, plan=99))
    assert plant.until(100, acks=False).certified() == [20, 30]


def test_a_late_plan_is_applied_and_counted_but_never_certified():
    plant = Plant().until(20).give(plan(0), at=25).until(100)
    assert [plant.input_at(24), plant.input_at(25)] == [-0.5, 1.0]
    assert plant.sent[-1]["refresh"]
    assert plant.certified() == []
    assert plant.endpoint.late_plans == 1


@pytest.mark.parametrize("overtaken", [False, True])
def test_a_plan_whose_assumed_input_did_not_act_is_not_certified(overtaken):
    plant = Plant().until(30)
    if overtaken:
        plant.give(plan(0))
    assert plant.give(plan(30)).until(80).certified() == ([] if overtaken else samples(50, 80))


def test_a_duplicate_or_an_older_plan_changes_nothing():
    plant = Plant().until(30).give(plan(30, 1.0)).give(plan(30, 2.0, plan=77)).give(plan(0, -2.0))
    assert [plant.input_at(t) for t in (40, 50)] == [-0.5, 1.0]
    assert plant.until(80).certified() == samples(50, 80)


def test_an_uncertified_plan_is_applied_uncertified():
    plant = Plant().until(0).give(plan(0, certified=False)).until(100)
    assert (plant.input_at(100), plant.certified()) == (1.0, [])


def test_an_error_outside_the_tube_ends_the_guarantee_and_says_so():
    plant = Plant().until(0).give(plan(0)).until(50).until(60, y=(0.031, 0.0)).give(plan(60)).until(200)
    assert plant.certified() == samples(20, 50)
    assert plant.endpoint.finish()[0][1].bounds_falsified == 1
    assert "Raise bounds.disturbance" in events(plant.log, "falsified")[0]["warning"]


def test_a_plan_that_needs_a_monitor_gives_an_unmonitored_plant_no_more_than_its_start():
    """As when the controller restarts in etc while the plant still runs in stc."""
    assert Plant("stc").until(0).give(plan(0)).until(300).certified() == [20, 30]


def test_a_self_triggered_plant_asks_on_schedule_and_loses_the_guarantee_when_no_plan_comes():
    plant = Plant("stc").until(0).give(plan(0, next_request=400 * MS, valid_until=420 * MS, ack_window=0)).until(440)
    assert plant.requests() == [0, 400, 400, 420, 420, 440]
    assert plant.sent[1] == plant.sent[2]
    assert plant.certified() == samples(20, 410)


def test_a_plant_notices_a_silent_monitor_and_asks_for_its_own_plans_uncertified():
    plant = Plant().until(0).give(plan(0)).until(100).until(400, acks=False)
    assert plant.requests() == [400]
    plant.give(plan(400, 2.0)).until(500, acks=False)
    assert plant.input_at(500) == 2.0
    plant.until(520).give(plan(520)).until(560)
    assert [record["silent"] for record in events(plant.log, "monitor")] == [True, False]
    assert plant.certified() == samples(20, 120) + samples(540, 560)


@pytest.mark.parametrize(
    ("message", "cause"),
    [
        (plan(0, run=8), "another run"),
        (plan(0, model="other"), "another model"),
        (plan(10), "from the future"),
        (plan(0, u=2.5), "input out of bounds"),
        (plan(0, input={"origin": 0, "mesh": [0.02, 1.02], "coefficients": [[[0, 9, -9]]]}), "input out of bounds"),
        (plan(0, reason="x" * 2**24), "too large"),
    ],
    ids=["run", "model", "future", "bounds", "bounds between nodes", "size"],
)
def test_a_plant_drops_a_plan_that_is_not_for_it(message, cause):
    plant = Plant().until(0).give(message)
    assert plant.input_at(50) == -0.5
    assert events(plant.log, "dropped")[0]["counts"] == {cause: 1}


@pytest.mark.parametrize(
    ("changes", "asks", "verdict"),
    [
        ({"y": [0.0199, 0.0]}, False, "ack"),
        ({"y": [0.02, 0.0]}, True, "event"),
        ({"y": [0.015, -0.015]}, True, "event"),
        ({"plan": 99}, True, "event"),
        ({"refresh": True}, True, "ack"),
        ({"t": 1000}, True, "ack"),
        ({"t": 1030}, True, "event"),
    ],
    ids=["under", "at the threshold", "in the norm", "no prediction", "refresh", "near the end", "past the end"],
)
def test_the_monitor_judges_the_plan_that_the_measurement_names(changes, asks, verdict):
    replies = Watcher().watching().sample(**{"t": 20, "plan": 1} | changes)
    assert [kind for kind, _ in replies] == ["request"] * asks + [verdict]


def test_the_monitor_repeats_a_request_until_the_budget_has_passed_and_then_renews_it():
    watcher = Watcher()
    assert [watcher.sample(t)[0] for t in samples(0, 40)] == [("request", t) for t in (0, 0, 20, 20, 40)]


def test_the_monitor_drops_a_sample_from_the_past_unless_the_plant_has_said_hello_again():
    watcher = Watcher().watching()
    watcher.sample(20, plan=1)
    assert watcher.sample(0) == []
    assert events(watcher.log, "dropped")[0]["counts"] == {"time runs backwards": 1}
    watcher.give(vector("hello"))
    assert watcher.sample(0) == [("request", 0), ("event", 0)]


def test_the_monitor_follows_a_controller_that_has_restarted_with_another_model():
    watcher, ready = Watcher(), vector("ready", model="new")
    assert watcher.give(vector("hello")) == [vector("hello")]
    assert watcher.give(ready) == [ready]
    assert watcher.sample(0, model="new") == [("request", 0), ("event", 0)]


def test_a_repeated_request_gets_the_same_bytes_from_one_solve():
    server = Server()
    server.give("request").plans()
    assert len(server.give("request").plans()) == 2
    assert server.sent[0] == server.sent[1]
    assert len(events(server.log, "plan")) == 1


def test_of_a_backlog_only_the_newest_request_is_answered():
    server = Server()
    for t in [*range(0, 3000, 30), 2940]:
        server.give("request", t)
    assert [plan["t"] for plan in server.plans()] == [2970 * MS]
    assert len(events(server.log, "plan")) == 1


@pytest.mark.parametrize("run", [7, 8], ids=["under the same id", "under a new id"])
def test_a_plant_that_restarts_gets_the_first_plan_again_and_none_of_the_old_run(run):
    server = Server({"network.delay": 0.01})
    server.give("request").plans(at=10)
    first = server.plans(at=20)[0]
    server.give("request", 5000, y=[0.7, 0.1]).plans(at=30)  # its plan is still on the way
    server.sent.clear()
    server.give("hello", run=run).give("request", run=run).plans(at=40)
    server.plans(at=60)
    (fresh,) = [m for to, data in server.sent if to == b"plant/%d" % run and "plan" in (m := msgpack.unpackb(data))]
    assert fresh["plan"] != first["plan"]
    assert fresh | {"plan": first["plan"], "run": 7} == first


def test_a_plant_that_leaves_before_its_first_sample_ends_no_run():
    server = Server()
    assert not server.give("bye", samples=0).service.finished
    assert server.give("bye").service.finished

"""A slow link that loses frames."""

import numpy as np
import pytest
from network_rig import MS, events, simulate

from etmpc.controller.impairment import Channel, Link
from etmpc.launch.check.check import check_setup
from etmpc.launch.observer import Observer
from etmpc.launch.scenarios import load_scenario
from etmpc.shared.scenario.scenario import Network


@pytest.mark.parametrize(("size", "frames"), [(100, 1), (101, 2), (1000, 10)])
def test_a_message_is_lost_if_any_of_its_frames_is(size, frames):
    link = Link(Network(loss=0.05, frame=100), 0, "link")
    assert np.mean([not link.delays(0, size) for _ in range(20_000)]) == pytest.approx(1 - 0.95**frames, abs=0.01)


def test_messages_take_turns_on_the_channel_and_no_backlog_builds():
    channel = Channel(Network(bandwidth=250e3, latency_budget=0.07))
    assert [channel.send(1000, 0) for _ in range(5)] == [32 * MS, 64 * MS, 96 * MS, None, None]
    assert channel.send(125, 1000 * MS) == 4 * MS


def test_a_round_trip_takes_as_long_as_its_bytes():
    loop = simulate({"duration": 0.3, "trigger.mode": "stc", "network.bandwidth": 2e5, "network.latency_budget": 0.15})
    size = sum(m["bytes"] for m in events(loop.logs["controller"], "message") if m["kind"] in ("request", "plan"))
    (answer,) = events(loop.logs["plant"], "answer")
    assert answer["round_trip_ms"] == pytest.approx(size * 8 / 200)


def test_the_radio_example_is_certified_over_95_percent_of_the_time_and_not_so_in_version_1():
    def run(**overrides):
        loop = simulate(overrides, "radio")
        assert not loop["violation"][loop["uncertified"] == 0].any()
        return loop["uncertified"].sum() / 12e9, sum(m["lost"] for m in events(loop.logs["controller"], "message"))

    uncertified, lost = np.transpose([run(seed=seed) for seed in range(4)])
    assert uncertified.max() < 0.05 and lost.sum() > 2
    assert run(**{"network.encoding": "plain"})[0] > 0.05


def test_check_holds_the_plans_size_against_the_latency_budget():
    found = check_setup(load_scenario("radio", {"duration": 0.3, "network.bandwidth": 2e4}), Observer())
    (problem,) = found.problems
    assert problem.kind == "latency" and f"{found.update_bytes:,} bytes" in problem.text
    assert any("network.bandwidth" in remedy for remedy in problem.remedies)

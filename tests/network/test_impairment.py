"""The whole loop on a bad network, in virtual time."""

import gc
import itertools
import random
import sys

import numpy as np
import pytest
from network_rig import MS, ROLES, Loop, events, simulate, solver_for

import etmpc
from etmpc.controller.impairment import Link
from etmpc.launch.run.virtual import VirtualLoop
from etmpc.shared.logs import discard
from etmpc.shared.scenario.scenario import Network

MODES = ["etc", "stc", "periodic"]
HARSH = {
    "duration": 9,
    "plant.noise": "worst-case",
    "network.loss": 0.2,
    "network.delay": 0.002,
    "network.jitter": 0.016,  # some round trips are over the budget
    "network.outages": [[4, 6]],
}


def audit(loop):
    """Of each sample: its time, whether it is certified, and whether it is inside its tube and before the wall."""
    x = loop["x"]
    inside = np.linalg.norm(x - loop["prediction"], axis=1) <= loop["tube"]
    return loop["t"] / 1e9, loop["certified"] == 1, inside & (x[:, 0] <= 1) & (loop["violation"] == 0)


@pytest.mark.parametrize(("mode", "seed"), [*(("etc", s) for s in range(20)), *itertools.product(MODES[1:], range(3))])
def test_no_certified_sample_is_unsafe_through_loss_jitter_and_an_outage(mode, seed):
    loop = simulate(HARSH | {"trigger.mode": mode, "seed": seed, "network.duplication": 0.1 * (seed % 2)})
    t, certified, safe = audit(loop)
    assert safe[certified].all()
    assert not events(loop.logs["plant"], "falsified")
    assert loop["uncertified"].sum() > 0
    assert not certified[(t > 5.6) & (t < 6)].any()
    assert loop["x"][(t > 4) & (t < 7), 0].max() > 1, "with no updates the adversary crosses the wall"
    assert certified[t > 8].any()
    assert certified[t < 4].mean() > 0.25


@pytest.mark.parametrize("budget", [0, 0.012, 0.03])
def test_no_certified_sample_is_unsafe_when_the_monitors_own_link_fails(budget):
    """It loses a tenth of its messages, and all of them from 3 s to 4.5 s."""
    draw = random.Random(0).random

    class Flaky(Loop):
        def _send(self, sender, outgoing):
            loss = 1 if 3000 * MS <= self._now < 4500 * MS else 0.1
            local = ("measurement", "ack", "event")
            super()._send(sender, [(to, m) for to, m in outgoing if m.kind not in local or draw() >= loss])

    loop = Flaky({"duration": 6, "plant.noise": "worst-case", "network.latency_budget": budget})
    loop.run()
    t, certified, safe = audit(loop)
    assert safe[certified].all()
    assert not certified[(t > 3.07) & (t < 4.5)].any()
    assert certified[t > 4.6].mean() > 0.6
    assert any(3.2 < plan["t"] / 1e9 < 4.5 for plan in events(loop.logs["plant"], "plan")), "the loop stays closed"


def test_the_same_run_crosses_the_wall_with_no_outage_once_tightening_is_off():
    calm = HARSH | {"network.outages": []}
    assert simulate(calm)["x"][:, 0].max() <= 1
    loop = simulate(calm | {"solver.tightening": "none"})
    _, certified, safe = audit(loop)
    assert loop["x"][:, 0].max() > 1
    assert safe[certified].all()


@pytest.mark.parametrize("mode", MODES)
def test_delay_and_jitter_inside_the_budget_leave_the_trace_unchanged(mode, tmp_path):
    def run(name, **network):
        overrides = {"trigger.mode": mode, "duration": 4} | {f"network.{k}": v for k, v in network.items()}
        summary = etmpc.run("wall", out=tmp_path / name, virtual_time=True, overrides=overrides, report=False).summary
        return (tmp_path / name / "trace.csv").read_bytes(), summary

    ideal, summary = run("ideal")
    assert summary["updates"] > 3 and summary["uncertified_s"] == 0
    assert run("jitter", delay=0.002, jitter=0.013, duplication=0.5)[0] == ideal
    exact, summary = run("exact", delay=0.015)
    assert exact == ideal
    assert summary["network_ms"]["median"] == pytest.approx(30)
    slow, summary = run("slow", delay=0.0151)
    assert slow != ideal
    assert summary["late_plans"] > 0 and summary["uncertified_s"] == pytest.approx(4 - 0.03)


def test_a_seed_repeats_an_impaired_run():
    def losses(seed):
        return events(simulate(HARSH | {"duration": 3, "seed": seed}).logs["controller"], "message")

    assert losses(1) == losses(1) != losses(2)


@pytest.mark.parametrize(("burst", "mean_run"), [(1, 1.25), (5, 5)])
def test_a_link_loses_its_share_in_bursts_of_the_mean_length(burst, mean_run):
    link = Link(Network(loss=0.2, burst=burst), 0, "link")
    lost = [not link.delays(0) for _ in range(50_000)]
    runs = [len(list(run)) for is_lost, run in itertools.groupby(lost) if is_lost]
    assert np.mean(lost) == pytest.approx(0.2, abs=0.015)
    assert np.mean(runs) == pytest.approx(mean_run, rel=0.05)


def test_a_link_delays_reorders_and_duplicates():
    link = Link(Network(delay=0.004, jitter=0.01, duplication=0.1), 0, "link")
    copies = [link.delays(k * MS) for k in range(5000)]
    delays = np.concatenate(copies) / MS
    assert len(delays) == pytest.approx(5500, abs=80)
    assert [delays.min(), delays.mean(), delays.max()] == pytest.approx([4, 9, 14], abs=0.15)
    assert (np.diff([k * MS + found[0] for k, found in enumerate(copies)]) < 0).any()


def test_an_outage_takes_every_message_that_is_in_flight_during_it():
    link = Link(Network(delay=0.01, outages=[(1, 2)]), 0, "link")
    assert [bool(link.delays(t * MS)) for t in (989, 990, 1999, 2000)] == [True, False, False, True]


def test_a_network_that_loses_everything_leaves_the_fallback_acting_uncertified():
    loop = simulate({"duration": 1, "network.loss": 1, "plant.fallback_input": [-0.25]})
    assert (loop["u"] == -0.25).all()
    assert loop["uncertified"].sum() == 970 * MS
    requests = [m for m in events(loop.logs["controller"], "message") if m["kind"] == "request"]
    assert len(requests) == 100 and all(m["lost"] for m in requests)


def test_the_accounts_of_an_impaired_run_match_what_was_handed_over():
    class Counting(Loop):
        crossed = []

        def _post(self, peer, data):
            self.crossed.append(len(data))
            return super()._post(peer, data)

    loop = Counting(HARSH | {"network.duplication": 0.3, "duration": 7.5})
    loop.run()
    sent = [m for m in events(loop.logs["controller"], "message") if m["link"].startswith("controller->")]
    assert all(any(m[flag] for m in sent) for flag in ("lost", "duplicated", "repeat"))
    assert sorted(loop.crossed) == sorted(m["bytes"] for m in sent if not m["lost"] for _ in range(1 + m["duplicated"]))


@pytest.mark.parametrize("hold", [False, True])
def test_hold_applies_each_samples_mean(hold):
    """With q'' = u held, q moves by exactly the mean of the two speeds."""
    loop = simulate({"duration": 1, "plant.hold": hold, "plant.disturbance": "none", "plant.sample_period": 0.03})
    q, v = loop["x"].T
    defect = np.abs(np.diff(q) - 0.03 * (v[1:] + v[:-1]) / 2).max()
    assert defect < 1e-12 if hold else defect > 1e-6
    assert v[-1] > 0.3


@pytest.mark.parametrize(("limit", "expires"), [(1e-9, True), (100, False)])
def test_the_summary_counts_the_plans_that_the_time_limit_cut_short(limit, expires, tmp_path):
    overrides = {"duration": 0.5, "solver.time_limit": limit}
    summary = etmpc.run("arm", out=tmp_path / "run", virtual_time=True, overrides=overrides, report=False).summary
    assert (summary["cut_short"] > 0) == expires
    assert summary["cut_short"] <= summary["updates"]


def test_no_role_holds_more_objects_after_an_hour_of_plant_time():
    overrides = {"duration": 3600, "plant.sample_period": 0.2, "network.latency_budget": 0.2, "network.loss": 0.1}
    overrides |= {"network.jitter": 0.11, "parameters.target": 0}
    blocks = {}

    def count(t):
        if t in (600_000 * MS, 3_599_000 * MS):
            gc.collect()
            blocks[t] = sys.getallocatedblocks()

    VirtualLoop(solver_for(overrides), dict.fromkeys(ROLES, discard)).run(count)
    early, late = blocks.values()
    assert late - early < 1500  # some 3,000 updates and 15,000 samples lie between

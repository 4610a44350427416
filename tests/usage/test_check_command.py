"""`etmpc check`: its figures against closed forms and real runs, and its suggestions by following them."""

import json
import shlex

import numpy as np
import pytest

import etmpc
from etmpc.launch.check.check import check_setup
from etmpc.launch.check.rehearsal import fastest_periodic
from etmpc.launch.observer import Observer
from etmpc.launch.scenarios import load_scenario


def check(overrides, scenario="wall"):
    return check_setup(load_scenario(scenario, overrides), Observer())


def run(tmp_path, overrides, scenario="wall"):
    out = tmp_path / str(len(list(tmp_path.iterdir())))
    return etmpc.run(scenario, out=out, virtual_time=True, overrides=overrides, report=False)


def test_the_threshold_is_spent_as_a_double_integrator_spends_it():
    """In the 1-norm an error of size e in the speed grows to e (1 + t), and nothing grows faster."""
    result = check({"trigger.norm": 1, "solver.tolerance": 1e-5, "duration": 1})
    spent, noise, push = result.spending, 5e-4, 0.02
    t = spent.at_s
    assert spent.noise == pytest.approx(noise * (1 + t) + noise, rel=0.1)
    assert spent.disturbance == pytest.approx(push * (t + t**2 / 2), rel=0.1)
    assert spent.discretisation < 0.05 * result.threshold
    assert spent.noise + spent.disturbance + spent.discretisation == pytest.approx(result.threshold, rel=0.01)
    assert push * 0.035 <= spent.delay <= 2 * push * (1 + t) * 0.035
    assert t - 0.0005 <= result.least_interval_s <= t + 0.005  # a sample may be a tenth of a period late


def test_a_source_that_is_absent_spends_nothing():
    spent = check({"bounds.noise": 0, "bounds.disturbance": 0, "trigger.threshold": 1e-3, "duration": 1}).spending
    assert (spent.noise, spent.disturbance) == (0, 0) and spent.discretisation == pytest.approx(1e-3, rel=0.01)


@pytest.mark.parametrize("mode", ["etc", "stc", "periodic"])
def test_it_describes_the_run_that_follows(tmp_path, mode):
    overrides = {"trigger.mode": mode, "plant.initial_state": [0.9, 0], "duration": 3, "network.encoding": "plain"}
    result, actual = check(overrides), run(tmp_path, overrides)
    takeovers = actual.t[np.flatnonzero(np.diff(actual.plan)) + 1]
    interval = takeovers[1] - takeovers[0]
    assert result.least_interval_s <= interval + 1e-9 and (mode == "etc" or interval < result.least_interval_s + 1e-9)
    assert np.nanmax(actual.tube[actual.plan == 1]) <= result.largest_tube
    assert (result.rehearsal.updates, result.rehearsal.uncertified_s) == (actual.summary["updates"], 0)
    (margin,) = result.constraints
    assert (margin.name, margin.range, margin.room) == ("q <= 1", None, pytest.approx(0.1))
    assert 1 - actual.prediction[actual.plan == 1, 0].max() >= 0 and 0 < margin.backoff < 2 * result.threshold
    assert [problem.kind for problem in result.problems if problem.kind != "latency"] == []


def test_the_held_input_moves_the_state_as_far_as_it_does_in_a_run(tmp_path):
    coarse = {"plant.sample_period": 0.1, "network.latency_budget": 0.1, "trigger.mode": "stc", "duration": 1}
    coarse |= {"plant.disturbance": "none", "plant.noise": "none", "plant.hold": True, "solver.tolerance": 1e-6}
    coarse |= {"solver.scheme": "hermite-simpson"}
    held, stepped = check(coarse).holding, run(tmp_path, coarse)
    first = np.flatnonzero(stepped.plan == 1)
    gap = np.linalg.norm(stepped.x - stepped.prediction, axis=1)[first].max()
    assert 1e-5 < gap <= 1.01 * held.drift < 2 * gap  # the run's last sample under this plan comes before its end
    step = abs(np.diff(stepped.u[first, 0])).max()  # a ramp is off its mean by half of this, and a jump by up to all
    assert 0.4 * step < held.disturbance < 1.2 * step


@pytest.mark.parametrize(("target", "said"), [(1.2, True), (0, False)])
def test_it_says_when_the_guarantee_would_not_cover_holding(cli, target, said):
    text = cli("check", "wall", "--set", f"parameters.target={target}", "--set", "plant.sample_period=0.03").stdout
    assert ("does not cover an actuator that holds" in text) == said


def test_time_constants_and_ranges_are_the_models():
    result = check({"duration": 0.1}, "cart")
    assert result.time_constants_s == pytest.approx([1 / (0.2 + 0.1 / 0.2)])
    assert [(m.range, m.room) for m in result.constraints] == [pytest.approx((1.4, 0.2)), pytest.approx((1, 0.5))]


@pytest.mark.parametrize(
    ("scenario", "overrides", "kind", "key"),
    [
        ("wall", {"solver.tightening": "none"}, "uncertified", "solver.tightening"),
        ("wall", {"plant.initial_state": [1.1, 0]}, "uncertified", "plant.initial_state"),
        ("wall", {"trigger.mode": "stc", "trigger.threshold": 0.002}, "uncertified", "trigger.threshold"),
        (
            "reactor",
            {"solver.segments": 2, "solver.max_segments": 2, "duration": 20},
            "uncertified",
            "solver.max_segments",
        ),
        ("arm", {"bounds.lipschitz": 3}, "uncertified", "bounds.lipschitz"),
        ("arm", {"solver.horizon": 2}, "uncertified", "solver.horizon"),
        ("wall", {"bounds.disturbance": 1, "duration": 1}, "later", "bounds.disturbance"),
        ("wall", {"network.delay": 0.05}, "latency", "network.latency_budget"),
        ("wall", {"plant.disturbance": [0, 0.05]}, "disturbance", "bounds.disturbance"),
        (
            "wall",
            {"bounds.disturbance": {"v": 0.02}, "plant.disturbance": [0.01, 0]},
            "disturbance",
            "bounds.disturbance",
        ),
        (
            "wall",
            {"trigger.threshold": 0.5, "solver.horizon": 0.8, "trigger.max_interval": 3, "duration": 4},
            "cost",
            "trigger.max_interval",
        ),
        ("wall", {"network.outages": [[0, 0.05]]}, "lapses", "network.latency_budget"),
        ("cart", {"trigger.threshold": 0.4, "bounds.disturbance": 0.1}, "backoff", "trigger.threshold"),
        ("wall", {"trigger.threshold": 0.0012}, "interval", "trigger.threshold"),
        ("arm", {"solver.tolerance": 3e-3}, "discretisation", "solver.tolerance"),
    ],
)
def test_each_problem_is_found_and_each_suggestion_mends_it(tmp_path, monkeypatch, scenario, overrides, kind, key):
    monkeypatch.setattr("etmpc.launch.check.trial.Trial.solve_ms", (1.0, 1.0))  # the same advice on a busy machine
    for limit in ("_WHOLE_CHECK", "_LEAST_FOR_A_PLAN"):
        monkeypatch.setattr(f"etmpc.launch.check.remedies.{limit}", 100)
    overrides = {"duration": 0.5} | overrides
    result = check(overrides, scenario)
    (problem,) = (problem for problem in result.problems if problem.kind == kind)
    assert result.certified == (kind != "uncertified")
    assert any(key in remedy for remedy in problem.remedies), problem
    lost = kind in ("uncertified", "later", "latency", "lapses")
    assert not lost or run(tmp_path, overrides, scenario).summary["uncertified_s"] > 0
    for remedy in problem.remedies:
        mended = check(overrides | remedy, scenario)
        assert mended.certified and kind not in [other.kind for other in mended.problems], remedy
        loop = run(tmp_path, overrides | remedy, scenario).summary
        fastest = fastest_periodic(load_scenario(scenario, overrides | remedy))
        periodic = run(tmp_path, overrides | remedy | fastest, scenario).summary
        assert loop["uncertified_s"] == 0, remedy
        assert loop["cost"] <= 1.15 * periodic["cost"] or scenario == "arm", remedy  # which has end equalities


def test_a_problem_that_no_value_mends_gets_no_suggestion():
    (problem,) = (p for p in check({"network.outages": [[0, 9]], "duration": 1}).problems if p.kind == "lapses")
    assert problem.remedies == []


def test_a_printed_suggestion_can_be_pasted(cli):
    command = ["check", "wall", "--set", "duration=0.5", "--set", "plant.initial_state=[1.1, 0]"]
    text = cli(*command, status=1).stdout
    assert "NOT certified" in text and "outside q <= 1" in text
    suggestion = next(line for line in text.splitlines() if line.strip().startswith("--set"))
    text = cli(*command, *shlex.split(suggestion, comments=True)).stdout
    for row in ("is certified", "least interval", "noise", "disturbance", "discretisation", "delay", "back-off"):
        assert row in text
    assert "held input" in text and "budget: 30 ms" in text


def test_json_is_printed_even_with_no_plan_at_all(cli):
    result = json.loads(cli("check", "wall", "--json", "--set", "plant.initial_state=[1e308, 1e308]", status=1).stdout)
    assert not result["certified"] and "no finite value" in result["reason"] and result["spending"] is None

"""The benchmark's short form: three independent solvers reach our cost, and the check notices when they do not."""

import dataclasses
import os
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pytest
from click.testing import CliRunner

from etmpc.launch.scenarios import load_scenario

ROOT = Path(__file__).parents[2]
sys.path.append(str(ROOT))

from benchmarks import main  # noqa: E402
from benchmarks.case import Case  # noqa: E402
from benchmarks.isolation import collect  # noqa: E402
from benchmarks.trajectory import Trajectory, dense_cost, dense_error  # noqa: E402


@pytest.mark.parametrize("problem", ["arm", "wall"])
def test_the_peers_reach_our_cost(problem, tmp_path):
    page = tmp_path / "short.md"
    command = [sys.executable, "-m", "benchmarks", "--short", "--problem", problem, "--markdown", page]
    done = subprocess.run(command, cwd=ROOT, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    rows = [line for line in page.read_text().splitlines() if line.startswith("| costs agree")]
    assert len(rows) == 2
    assert all(problem in row and row.endswith("| yes |") for row in rows)


def test_a_plan_that_costs_two_percent_too_much_fails(monkeypatch):
    class Wasteful(Case):
        def __init__(self, *arguments):
            super().__init__(*arguments)
            task = self.tasks[2]
            self.tasks[2] = dataclasses.replace(task, ours=dataclasses.replace(task.ours, input=1.01 * task.ours.input))

    monkeypatch.setattr(main, "Case", Wasteful)
    result = CliRunner().invoke(main.main, ["--short", "ipopt", "-p", "arm", "-m", "stc"], catch_exceptions=False)
    assert result.exit_code == 1
    assert "NO" in result.stdout


def test_dense_cost_and_error_match_a_hand_calculation():
    # For 2 s, u = 1 and v = t, but q stays at 0: its residual is t, and the cost is 1.2^2 + t^2 / 2 + 1 / 2.
    plan = Trajectory(np.array([0.0, 2.0]), np.array([[[0.0, 0.0], [0.0, 2.0]]]), np.array([[[1.0]]]))
    setup = load_scenario("wall", {"solver.tolerance": 0.5})
    assert dense_cost(setup, plan) == pytest.approx(2 * 1.44 + 8 / 6 + 1)
    assert dense_error(setup, plan) == pytest.approx(2 / 0.5)


def test_a_peer_that_hangs_or_exits_gives_no_result():
    assert collect(lambda: range(3)) == [0, 1, 2]
    assert collect(lambda: [time.sleep(60)], patience=0.1) is None
    assert collect(lambda: [os._exit(1)]) is None

"""What every command promises: exit statuses, JSON alone on stdout, one message for bad input, nothing overwritten."""

import csv
import json
import os
import subprocess
import sys
import tomllib

import numpy as np
import pytest

import etmpc
from etmpc.launch.scenarios import examples, load_scenario
from etmpc.launch.starter import write_starter
from etmpc.shared.scenario.scenario import known_keys

NOISY = 'import os\nprint("from Python")\nos.system("echo from a child")\nmodel = Model('


def snapshot(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def test_solve_prints_json_alone_and_agrees_with_python(cli, wall_files):
    folder = wall_files(model={"model = Model(": NOISY})
    done = cli("solve", folder, "--json", "--set", "parameters.target=0.5", "--set", "solver.horizon=2")
    printed, plan = (
        json.loads(done.stdout),
        etmpc.solve(folder, overrides={"parameters.target": 0.5, "solver.horizon": 2}),
    )
    assert "from Python" in done.stderr and "from a child" in done.stderr
    assert printed | {"solve_ms": 0} == plan.as_json() | {"solve_ms": 0}
    assert printed["certified"] and printed["mesh"][-1] == pytest.approx(2)
    assert printed["state"][0][0][0] == pytest.approx(0.25)
    assert set(printed["tau"]) == {"min", "qet", "qet_running", "ct", "tube"}


def test_solve_finds_the_riccati_optimum():
    """With no bound active, `wall` is a linear-quadratic problem."""
    from scipy.linalg import expm

    plan = etmpc.solve("wall", overrides={"parameters.target": 0, "plant.initial_state": [-0.5, 0]})
    A, B, Q, R = np.array([[0, 1], [0, 0]]), np.array([[0], [1]]), np.diag([1, 0.5]), 0.5
    hamiltonian = np.block([[A, -B @ B.T / R], [-Q, -A.T]])
    flow = expm(-3 * hamiltonian)
    P = flow[2:, :2] @ np.linalg.inv(flow[:2, :2])
    assert plan.cost == pytest.approx(0.25 * P[0, 0], rel=0.01)
    optimal = expm(hamiltonian) @ [-0.5, 0, *(P @ [-0.5, 0])]  # the state and the costate at 1 s
    assert plan.state_at(1.0) == pytest.approx(optimal[:2], abs=0.02)
    assert plan.input_at(1.0) == pytest.approx([-optimal[3] / R], abs=0.1)
    assert plan.state_at(0.0) == pytest.approx([-0.5, 0])
    with pytest.raises(ValueError, match="outside the plan"):
        plan.state_at(3.1)


def test_run_prints_its_summary_alone_and_agrees_with_python(cli, wall_files, tmp_path):
    folder = wall_files(model={"model = Model(": NOISY}, folder="mes données", encoding="utf-16", newline="\r\n")
    done = cli("run", folder, "--virtual-time", "--no-report", "--json", "--out", "a b/é", "--set", "seed=4")
    saved = etmpc.load_run(tmp_path / "a b/é")
    assert json.loads(done.stdout) == saved.summary == json.loads((saved.folder / "summary.json").read_text())

    def states(scenario, out, **overrides):
        return etmpc.run(scenario, out=tmp_path / out, virtual_time=True, overrides=overrides, report=False).x

    assert saved.x.shape == (200, 2)
    assert np.array_equal(states(wall_files(), "clean", seed=4), saved.x)
    assert np.array_equal(states(saved.folder, "repeated"), saved.x)  # a run folder is a scenario
    assert not np.array_equal(states(wall_files(), "other", seed=5), saved.x)


def test_an_uncertified_plan_is_no_failure(cli):
    assert "no: the constraint q <= 1" in cli("solve", "wall", "--set", "solver.tightening=none").stdout
    done = cli("run", "wall", "--virtual-time", "--no-report", "--json", "--set", "solver.tightening=none")
    assert json.loads(done.stdout)["uncertified_s"] > 0


def test_work_that_cannot_be_done_has_status_1(cli):
    done = cli("solve", "wall", "--json", "--set", "plant.initial_state=[1e308, 1e308]", status=1)
    assert done.stdout == "" and "no finite value" in done.stderr


@pytest.mark.parametrize(
    ("command", "edits", "said"),
    [
        ("run absent.toml", {}, ["absent.toml", "Check the path"]),
        ("check plant", {"scenario": {"horizon": "horizn"}}, ["line 17", "Did you mean solver.horizon?"]),
        ("solve plant --set plant.initial_state=[1]", {}, ["length is 1", "Give 2"]),
        ("run plant", {"model": {"q=v, v=u": "q=v"}}, ["no dynamics are given for 'v'", "model.dynamics(v=...)"]),
        ("run plant", {"model": {"q=v,": "q=w,"}}, ["model.py, line", "'w' is not defined", "Declare it"]),
        ("run plant --set bounds.noise=0.01", {}, ["the noise alone reaches", "Raise it"]),
        ("run plant --set network.latency_budget=0", {}, ["latency_budget is 0", "--virtual-time"]),
    ],
)
def test_bad_input_gets_one_line_and_status_2_and_writes_nothing(cli, wall_files, tmp_path, command, edits, said):
    wall_files(**edits)
    done = cli(*command.split(), "--json", status=2)
    assert done.stdout == "" and done.stderr.startswith("error: ") and done.stderr.count("\n") == 1
    assert all(part in done.stderr for part in said), done.stderr
    assert [path.name for path in tmp_path.iterdir()] == ["plant"]


def test_no_compiler_is_bad_input(cli, tmp_path):
    bare = {key: value for key, value in os.environ.items() if key != "CC"}
    done = cli("run", "wall", status=2, env=bare | {"PATH": "", "ETMPC_CACHE_DIR": str(tmp_path / "cache")})
    assert "no C compiler" in done.stderr and "apt install gcc" in done.stderr and done.stderr.count("\n") == 1
    assert not (tmp_path / "runs").exists()


def test_a_run_folder_is_never_overwritten(cli, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def run(out=None):
        return etmpc.run("wall", out=out, virtual_time=True, overrides={"duration": 0.1}, report=False).folder

    (tmp_path / "empty").mkdir()
    (tmp_path / "notes.txt").write_text("mine")
    run("empty")
    before = snapshot(tmp_path)
    assert "never overwritten" in cli("run", "wall", "--out", "empty", status=2).stderr
    for taken in ("empty", "notes.txt", ".", "notes.txt/run"):
        with pytest.raises(etmpc.InputError, match="--out"):
            run(taken)
    assert snapshot(tmp_path) == before
    monkeypatch.setattr("time.strftime", lambda _: "-same-second")
    assert len({run(), run(), run()}) == 3


@pytest.mark.parametrize("names", [("θ", "int", "a,b", "*/ #error"), ("=1+1", "</script>", 'say "hi"', "[red]a.b")])
def test_odd_names_change_nothing_and_stay_text(cli, wall_files, tmp_path, names):
    q, v, u, target = names
    renamed = {f'("{old}"': f"({new!r}" for old, new in zip(("q", "v", "u", "target"), names, strict=True)}
    odd = wall_files(model=renamed | {"q=v, v=u": f"{{{q!r}: v, {v!r}: u}}", '"wall"': repr(v)}, folder="odd")
    run = etmpc.run(odd, out=tmp_path / "a", virtual_time=True, overrides={f"parameters.{target}": 0.8})
    plain = etmpc.run(
        wall_files(), out=tmp_path / "b", virtual_time=True, overrides={"parameters.target": 0.8}, report=False
    )
    assert np.array_equal(run.x, plain.x) and (run.states, run.inputs) == ([q, v], [u])
    with (run.folder / "trace.csv").open(encoding="utf-8-sig", newline="") as file:
        header, first = list(csv.reader(file))[:2]
    assert header[:3] == ["t", f"x.{q}", f"x.{v}"] and f"u.{u}" in header and len(header) == len(first)
    page = (run.folder / "report.html").read_text("utf-8")
    assert page.count("</script>") <= page.count("<script")
    assert load_scenario(run.folder, None).scenario.parameters == {target: 0.8}
    done = cli("check", odd, env=os.environ | {"PYTHONIOENCODING": "ascii"})
    assert f"{q} <= 1".encode("ascii", "backslashreplace").decode() in done.stdout


def test_examples_lists_each_with_a_description(cli):
    listed, text = json.loads(cli("examples", "--json").stdout), cli("examples").stdout
    assert {"arm", "cart-pole", "reactor"} <= set(listed)
    assert all(description and description in text for description in listed.values())
    assert " \n" not in text


@pytest.mark.parametrize("example", examples())
def test_new_writes_the_example_with_every_key_explained(tmp_path, example):
    model, scenario = write_starter(tmp_path / 'my "plant" é\\1', example)
    ours, theirs = load_scenario(scenario, None), load_scenario(example, {"description": ""})
    assert (ours.resolved(), ours.problem.identity) == (theirs.resolved(), theirs.problem.identity)
    assert ours.problem.name == 'my "plant" é\\1' and "model.subject_to" in model.read_text("utf-8")

    lines = scenario.read_text("utf-8").splitlines()[1:]
    table = tomllib.loads("\n".join(line.removeprefix("# ") for line in lines))
    for section, _, name in (key.rpartition(".") for key in known_keys() if key not in ("description", "parameters")):
        written, default = (part[section] if section else part for part in (table, ours.resolved()))
        by_name = isinstance(written[name], dict) and isinstance(default.get(name), list)
        assert written[name] == default.get(name, written[name]) or name == "outages" or by_name


def test_new_runs_as_it_is_and_replaces_no_file(cli, tmp_path):
    assert "etmpc check 'my plant'" in cli("new", "my plant").stdout
    summary = json.loads(cli("run", "my plant", "--virtual-time", "--no-report", "--json").stdout)
    assert (summary["uncertified_s"], summary["max_violation"]) == (0, 0) and 3 < summary["updates"] < 100
    (tmp_path / "my plant" / "model.py").unlink()
    before = snapshot(tmp_path)
    assert "never overwritten" in cli("new", "my plant", "--from", "arm", status=2).stderr
    for name, example, said in [
        ("b", "reacter", "mean 'reactor'"),
        ("b", "pendulum", "one of 'arm', "),
        ("b.toml", "arm", "folder"),
    ]:
        with pytest.raises(etmpc.InputError, match=said):
            write_starter(tmp_path / name, example)
    assert snapshot(tmp_path) == before and not (tmp_path / "b").exists()


def imported_by(*arguments):
    command = [sys.executable, "-P", "-X", "importtime", *arguments]
    lines = subprocess.run(command, capture_output=True, text=True, check=True).stderr.splitlines()
    return {line.rpartition("|")[2].strip().partition(".")[0] for line in lines if line.startswith("import time")}


def test_a_command_imports_only_what_it_needs():
    heavy = {"plotly", "dask", "distributed", "matplotlib", "scipy", "zmq", "acados_template"}
    numerical = {"numpy", "casadi", "pydantic"}
    assert not imported_by("-c", "import etmpc") & (heavy | numerical | {"click"})
    assert not imported_by("-m", "etmpc", "--help") & (heavy | numerical | {"rich", "msgspec"})
    etmpc.solve("wall")
    solving = imported_by("-m", "etmpc", "solve", "wall")
    assert numerical <= solving and not solving & heavy

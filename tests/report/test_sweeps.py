import csv
import json
import os
import shutil
import signal
import socket
import subprocess
import sys
import time
from contextlib import ExitStack, contextmanager
from pathlib import Path

import pytest

import etmpc
from etmpc.launch.scenarios import examples
from etmpc.launch.sweep import pool
from etmpc.launch.sweep.grid import parse_axes, plan_sweep
from etmpc.report.sweep_folder import FIGURES

ETMPC = [sys.executable, "-P", "-m", "etmpc"]
STORED = Path(__file__).parent / "stored" / "sweep-format-1"


def rows_of(folder):
    with (folder / "sweep.csv").open(encoding="utf-8", newline="") as file:
        return list(csv.DictReader(file))


def untimed(rows):
    return [{key: value for key, value in row.items() if "_ms" not in key} for row in rows]


def journal(folder):
    path = folder / "runs.jsonl"
    return path.read_bytes().split(b"\n")[:-1] if path.exists() else []


def eventually(condition):
    deadline = time.monotonic() + 200
    while not (found := condition()):
        assert time.monotonic() < deadline
        time.sleep(0.02)
    return found


@contextmanager
def started(command, **options):
    with subprocess.Popen(list(map(str, command)), text=True, **options) as process:
        try:
            yield process
        finally:
            process.kill()


@pytest.fixture
def plant(tmp_path):
    """The wall, with its numbers in a neighbour, a package and a data file. Its solver is the example's."""
    folder = tmp_path / "my plänt"
    (folder / "parts").mkdir(parents=True)
    shutil.copy(examples()["wall"], folder)
    shutil.copy(examples()["wall"].parent / "model.py", folder / "wall.py")
    (folder / "model.py").write_text("from parts.reach import REACH\nfrom wall import model\nassert REACH == 1.2\n")
    (folder / "parts" / "reach.py").write_text(
        "from pathlib import Path\nREACH = float((Path(__file__).parents[1] / 'reach.txt').read_text())\n"
    )
    (folder / "reach.txt").write_text("1.2")
    (folder / "private.py").write_text("# not imported, so not carried")
    return folder


def test_each_row_is_the_run_that_its_values_give(cli, tmp_path, opened):
    grid = ["--vary", "trigger.mode=etc,stc", "--vary", "trigger.threshold=1e-4,0.01,0.04", "--seeds", 2]
    arguments = ["sweep", "wall", *grid, "--set", "duration=1.5", "--set", "seed=5", "--json"]
    printed = json.loads(cli(*arguments).stdout)
    folder = tmp_path / printed["folder"]
    rows = rows_of(folder)
    assert [(row["trigger.mode"], row["trigger.threshold"], row["seed"]) for row in rows] == [
        (mode, threshold, seed) for mode in ("etc", "stc") for threshold in ("0.0001", "0.01", "0.04") for seed in "56"
    ]
    assert [row["status"] for row in rows] == ["failed", "failed", "ok", "ok", "ok", "ok"] * 2
    assert "noise" in rows[0]["error"] and not rows[0]["cost"]
    assert len({row["cost"] for row in rows if row["cost"]}) == 8
    for row in (rows[3], rows[10]):
        overrides = {key: row[key] for key in ("trigger.mode", "trigger.threshold", "seed")} | {"duration": 1.5}
        alone = etmpc.run("wall", out=tmp_path / row["cost"], virtual_time=True, overrides=overrides, report=False)
        assert not (alone.folder / "report.html").exists()
        assert (float(row["cost"]), int(row["updates"])) == (alone.summary["cost"], alone.summary["updates"])
        assert int(row["network.bytes"]) == alone.summary["network"]["bytes"] and row["certified"] == "1"

    page = opened(folder / "report.html")
    assert page.locator("#verdict h2").inner_text() == "8 of 12 runs certified throughout"
    assert page.locator("tr").count() == 13
    shown = set(page.locator(".plot svg text").all_text_contents())
    assert shown >= {"trigger.threshold", "mode etc", "mode stc", "updates", "cost", "messages"}

    again = cli(*arguments)  # with no --out too, it finds its folder
    assert "8 of 12 runs are already in" in again.stderr and json.loads(again.stdout) == printed
    other = cli("sweep", "wall", *grid, "--set", "duration=1", "--out", folder, status=2)
    assert "another model, scenario" in other.stderr and rows_of(folder) == rows


@pytest.mark.parametrize("how", [signal.SIGKILL, signal.SIGINT])
def test_a_killed_sweep_resumes_and_repeats_nothing(cli, tmp_path, how):
    folder, scratch = tmp_path / "sweep", tmp_path / "scratch"
    scratch.mkdir()
    arguments = ["sweep", "wall", "--vary=duration=0.5,1,60,0.7", "--jobs=1", f"--out={folder}"]
    with started([*ETMPC, *arguments], env=os.environ | {"TMPDIR": str(scratch)}, stderr=subprocess.PIPE) as sweep:
        eventually(lambda: len(journal(folder)) >= 2)
        sweep.send_signal(how)
        said = sweep.communicate(timeout=60)[1]  # its worker shares that pipe, so it has gone too
    before = journal(folder)
    assert 2 <= len(before) < 4 and "Traceback" not in said
    assert not list(scratch.glob("etmpc-sweep-*"))
    if how == signal.SIGINT:
        assert sweep.returncode == 130 and "resumes" in said and len(rows_of(folder)) == len(before)
        assert "Not run yet" in (folder / "report.html").read_text(encoding="utf-8")
    with (folder / "runs.jsonl").open("ab") as file:
        file.write(b'{"settings":{"dur')

    cli(*arguments)
    after = journal(folder)
    assert after[: len(before)] == before and len(after) == 4 + 1
    assert [(row["status"], row["samples"]) for row in rows_of(folder)] == [
        ("ok", str(n)) for n in (100, 200, 12000, 140)
    ]


def test_a_crash_fails_one_run_which_is_tried_again(cli, plant, tmp_path):
    with (plant / "model.py").open("a") as file:
        file.write(
            "import os, sys\n"
            "if sys.argv[0].endswith('worker.py') and not os.path.exists('crashed'):\n"
            "    os.mkdir('crashed')\n"
            "    os.kill(os.getpid(), 9)\n"
        )
    arguments = ["sweep", plant, "--set=duration=0.2", "--out=s", "--jobs=1"]
    assert "1 failed: the run's process was killed" in cli(*arguments, "--seeds=2").stdout
    assert [row["status"] for row in rows_of(tmp_path / "s")] == ["failed", "ok"]
    cli(*arguments, "--seeds=3")  # a larger grid keeps what there is
    assert [row["status"] for row in rows_of(tmp_path / "s")] == ["ok"] * 3 and len(journal(tmp_path / "s")) == 4


def test_a_cluster_with_no_shared_disk_gives_the_same_rows(cli, plant, tmp_path):
    arguments = ["sweep", plant, "--vary=trigger.threshold=1e-4,0.01,0.03", "--vary=network.loss=0,0.3", "--seeds=2"]
    arguments += ["--set=duration=1.5"]
    cli(*arguments, "--out=local")

    with ExitStack() as stack:

        def node(name, *command):
            """With a home, a working folder, a scratch folder and a solver cache of its own."""
            home = tmp_path / name
            home.mkdir()
            own = dict.fromkeys(["HOME", "TMPDIR"], str(home)) | {"ETMPC_CACHE_DIR": str(home / "cache")}
            loopback = ["--host=127.0.0.1", "--no-dashboard", "--dashboard-address=127.0.0.1:0"]
            program = [sys.executable, "-m", "dask", *command, *loopback]
            stack.enter_context(started(program, cwd=home, env=os.environ | own))
            return home

        contact = node("scheduler", "scheduler", "--port=0", "--scheduler-file=contact.json") / "contact.json"
        address = json.loads(
            eventually(lambda: contact.exists() and contact.read_text().endswith("}") and contact.read_text())
        )["address"]
        command = [*ETMPC, *arguments, "--out=cluster", f"--scheduler={address}"]
        sweep = stack.enter_context(started(command, cwd=tmp_path, stderr=subprocess.PIPE))
        assert "waiting for a worker" in sweep.stderr.readline()
        shutil.rmtree(plant)  # the workers can have the model only from the client
        homes = [node(name, "worker", address, "--nthreads=1", "--no-nanny") for name in ("one", "two")]
        said = sweep.communicate(timeout=300)[1]
        assert sweep.returncode == 0 and "Traceback" not in said, said

    assert untimed(rows_of(tmp_path / "cluster")) == untimed(rows_of(tmp_path / "local"))
    assert [row["status"] for row in rows_of(tmp_path / "cluster")] == ["failed"] * 4 + ["ok"] * 8
    for home in homes:
        assert list((home / "cache").rglob("*.so")) and not list(home.glob("etmpc-sweep-*"))


def test_only_the_files_that_the_model_read_travel(plant):
    files = plan_sweep(str(plant), {}, [], 1).files.contents()
    assert files.keys() - {"scenario.toml"} == {"model.py", "wall.py", "parts/reach.py", "reach.txt"}


def test_values_split_at_the_commas_outside_lists_and_quotes():
    axes = parse_axes(["a=[0, 1],[[1,2],[3,4]], 7e-3,0.007,inf", 'b="x,y",etc,true'])
    assert list(axes["a"].values()) == [[0, 1], [[1, 2], [3, 4]], 0.007, float("inf")]
    assert axes["b"] == {"x,y": "x,y", "etc": "etc", "true": True}


@pytest.mark.parametrize(
    ("vary", "seeds", "complaint"),
    [
        ([], None, "nothing to vary"),
        (["trigger.threshold"], None, "write it as section.key=a,b,c"),
        (["trigger.threshold=0.1,,0.2"], None, "write it as section.key=a,b,c"),
        (["trigger.threshold=0,007"], None, "write 0.007"),
        (["trigger.treshold=0.1,0.2"], None, "Did you mean trigger.threshold"),
        (["parameters.goal=1,2"], None, "Did you mean target"),
        (["trigger.mode=a,b"], None, "trigger.mode: 'a' is not valid"),
        (["seed=1,2", "seed=3"], None, "given twice"),
        (["seed=1,2"], 2, "--seeds gives that key too"),
        (["duration=1,2"], None, "--set gives that key too"),
        (["model=a.py,b.py"], None, "one model"),
        (["network={loss=0.1},{delay=0.1}"], None, "a table cannot be varied"),
        (["network.loss=0,0.1"], 10**12, "2,000,000,000,000 runs, over the limit of 100,000"),
    ],
)
def test_a_slip_that_spoils_every_run_is_refused_at_once(vary, seeds, complaint):
    with pytest.raises(etmpc.InputError, match=complaint):
        plan_sweep("wall", {"duration": 1}, vary, seeds)


def test_a_folder_with_other_files_is_left_alone(cli, tmp_path):
    (tmp_path / "report.html").write_text("mine")
    assert "holds no sweep" in cli("sweep", "wall", "--seeds=1", "--out=.", status=2).stderr
    assert [path.read_text() for path in tmp_path.iterdir()] == ["mine"]


def test_a_missing_scheduler_or_dask_is_explained(monkeypatch):
    def connect(address):
        with pool.cluster_pool(address, print):
            pass

    monkeypatch.setattr(pool, "_CONNECT_SECONDS", 0.2)
    with socket.socket() as deaf, pytest.raises(etmpc.EtmpcError, match="no Dask scheduler answers"):
        deaf.bind(("127.0.0.1", 0))
        connect(f"tcp://127.0.0.1:{deaf.getsockname()[1]}")
    with pytest.raises(etmpc.InputError, match="tcp://HOST:PORT"):
        connect(" ")
    monkeypatch.setitem(sys.modules, "distributed", None)
    with pytest.raises(etmpc.InputError, match=r"etmpc\[sweep\]"):
        connect(" ")


def test_a_sweep_of_format_1_opens_whole(cli, tmp_path):
    """Never make the stored folder again: it stands for the ones that users keep."""
    folder = shutil.copytree(STORED, tmp_path / "old", ignore=shutil.ignore_patterns("sweep.csv"))
    assert "1 of 2 runs certified" in cli("report", folder).stdout
    for old, new in zip(rows_of(STORED), rows_of(folder), strict=True):
        assert old.items() <= new.items()


def test_the_manual_names_every_column():
    text = (Path(__file__).parents[2] / "docs" / "sweeps.md").read_text(encoding="utf-8")
    assert not [name for name in ["seed", "status", *FIGURES, "error"] if f"`{name}`" not in text]

"""The solver's build and its cache, through the command line, with a compiler that keeps a log and can be held up."""

import json
import math
import os
import shutil
import signal
import subprocess
import sys
import time
from contextlib import contextmanager

import pytest

from etmpc.controller.codegen import cache

MODEL = """
from etmpc import Model
model = Model("twin")
x = model.state("x")
model.dynamics(x=-{rate} * x)
"""
SCENARIO = """
model = "model.py"
plant.initial_state = [1.0]
trigger.threshold = 0.1
solver = {horizon = 1.0, tolerance = 1e-6}
"""
COMPILER = """#!/bin/sh
echo "$*" >> "$0.log"
case "$*" in *"${HOLD:-never held}"*) touch "$0.held"; while [ -e "$0.held" ]; do sleep 0.05; done ;; esac
exec "$REAL_CC" "$@"
"""


class Bench:
    def __init__(self, folder):
        self.folder, self.cache = folder, folder / "the cache's home"
        self.compiler, self.held, self.log = folder / "cc", folder / "cc.held", folder / "cc.log"
        self.compiler.write_text(COMPILER)
        self.compiler.chmod(0o755)
        self.log.touch()
        self.variables = os.environ | {
            "ETMPC_CACHE_DIR": str(self.cache),
            "ETMPC_CFLAGS": "-O0",  # it halves the time
            "CC": "./cc",
            "REAL_CC": next(filter(None, map(shutil.which, ["cc", "gcc", "clang"]))),
        }

    @contextmanager
    def solving(self, rate, **variables):
        home = self.folder / f"rate-{rate}"
        if not home.exists():
            home.mkdir()
            (home / "model.py").write_text(MODEL.format(rate=rate))
            (home / "scenario.toml").write_text(SCENARIO)
        command = [sys.executable, "-P", "-m", "etmpc", "solve", str(home / "scenario.toml"), "--json"]
        pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
        options = {"cwd": self.folder, "env": self.variables | variables, "start_new_session": True}
        with subprocess.Popen(command, **pipes, **options) as process:
            try:
                yield process
            finally:
                if process.poll() is None:
                    os.killpg(process.pid, signal.SIGKILL)

    def solve(self, rate, **variables):
        with self.solving(rate, **variables) as process:
            return finish(process, rate)

    def fail(self, status, **variables):
        with self.solving(1, **variables) as process:
            output, said = process.communicate()
        assert (process.returncode, output) == (status, "")
        assert said.count("error: ") == 1 and "Traceback" not in said
        return said

    def wait_until_held(self, process):
        while not self.held.exists():
            assert process.poll() is None, process.stderr.read()
            time.sleep(0.02)

    def calls(self, word):
        return sum(word in line for line in self.log.read_text().splitlines())


def finish(process, rate):
    """Checks the answer against x(1) = exp(-rate), and returns what was said beside it."""
    output, said = process.communicate()
    assert process.returncode == 0, said
    assert sum(json.loads(output)["state"][-1][0]) == pytest.approx(math.exp(-rate), rel=5e-3)
    return said


@pytest.fixture(scope="module")
def first_build(tmp_path_factory):
    bench = Bench(tmp_path_factory.mktemp("first"))
    return bench, bench.solve(1)


@pytest.fixture
def cold(tmp_path):
    return Bench(tmp_path)


@pytest.fixture
def warm(cold, first_build):
    shutil.copytree(first_build[0].cache, cold.cache)
    return cold


def test_the_first_build_says_what_it_is_doing(first_build):
    bench, said = first_build
    assert "compiling the solver for twin" in said
    assert bench.calls(".c -o") > 20


def test_a_second_run_compiles_nothing(warm):
    assert warm.solve(1) == ""
    assert warm.log.read_text() == ""


def test_models_of_one_name_share_their_parts_but_not_a_solver(warm):
    assert "compiling" in warm.solve(2)
    assert warm.calls(".c -o") == 2
    assert warm.solve(1) == ""
    assert len(list(warm.cache.glob("*.so"))) == 2


def test_of_two_builds_at_once_one_waits_for_the_other(warm):
    with warm.solving(2, HOLD="-shared") as first:
        warm.wait_until_held(first)
        with warm.solving(2) as second:
            assert "waiting for another process" in second.stderr.readline()
            warm.held.unlink()
            finish(first, 2)
            assert "compiling" not in finish(second, 2)
    assert warm.calls("-shared") == 1


def test_builds_killed_half_way_leave_a_sound_cache(cold):
    for step in ("backend.c", "-shared"):
        with cold.solving(1, HOLD=step) as process:
            cold.wait_until_held(process)
        cold.held.unlink()
        assert list(cold.cache.glob("*.build")) and not list(cold.cache.glob("*.so"))
    assert "compiling" in cold.solve(1)
    assert not list(cold.cache.glob("*.build"))


def test_damaged_entries_are_built_again(warm):
    (library,) = warm.cache.glob("*.so")
    os.truncate(library, library.stat().st_size // 2)
    largest = max(warm.cache.glob("*.zip"), key=lambda path: path.stat().st_size)
    with largest.open("r+b") as file:
        file.seek(largest.stat().st_size // 2)
        file.write(b"\xff" * 512)
    assert "compiling" in warm.solve(1)
    assert warm.calls("backend.c") == 1


@pytest.mark.parametrize(
    "variables, status, words",
    [
        ({"CC": "", "PATH": "/nowhere"}, 2, ["no C compiler was found", "apt install gcc"]),
        ({"CC": "gcc-0"}, 2, ["gcc-0, was not found", "set CC"]),
        ({"CC": "'gcc"}, 2, ["CC has a quote"]),
        ({"REAL_CC": "false"}, 1, ["the C compiler (./cc) failed", "libc6-dev"]),
        ({"ETMPC_CACHE_DIR": "cc/cache"}, 2, ["cannot write the solver cache", "ETMPC_CACHE_DIR"]),
    ],
)
def test_a_machine_that_cannot_compile_gets_one_message(cold, variables, status, words):
    said = cold.fail(status, **variables)
    assert len(said.splitlines()) == 1
    assert all(word in said for word in words), said


def test_the_cache_drops_what_was_unused_for_longest(tmp_path, monkeypatch):
    monkeypatch.setenv("ETMPC_CACHE_DIR", str(tmp_path))
    monkeypatch.setattr(cache, "MOST_BYTES", 250_000)

    def age(pattern, days):
        for path in tmp_path.glob(pattern):
            os.utime(path, (time.time() - days * 86400,) * 2)

    def add(name):
        library = cache.solver(cache.key(name))
        with cache.workshop(library, pytest.fail) as folder:
            (folder / "built").write_bytes(bytes(100_000))
            cache.add(library, folder / "built")
        return library

    used, unused = add("used"), add("unused")
    dead, building = (tmp_path / f"solver-{cache.key(name)}.x.build" for name in ("dead", "building"))
    dead.mkdir()
    (tmp_path / "solver-notes.zip").write_bytes(bytes(500_000))
    age("*", 9)
    age(f"{unused.stem}.*", 5)
    assert cache.has(used)
    building.mkdir()
    newest = add("newest")
    assert cache.has(used) and cache.has(newest)
    assert not list(tmp_path.glob(f"{unused.stem}.*")) and not dead.exists()
    assert building.exists() and (tmp_path / "solver-notes.zip").exists()

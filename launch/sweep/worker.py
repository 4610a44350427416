"""The process that does a sweep's runs, one at a time. Its argument is a scratch folder, which it removes."""

import os
import shutil
import sys
import threading
from collections.abc import Callable
from dataclasses import dataclass
from importlib.metadata import version
from multiprocessing.connection import Connection
from pathlib import Path
from queue import SimpleQueue
from typing import Any

from ...report.sweep_folder import figures_of
from ...shared.errors import EtmpcError
from ...shared.model.model_file import load_problem
from ...shared.model.problem import Problem
from ...shared.scenario.scenario import Scenario
from ...shared.scenario.setup import Setup
from ..observer import Observer
from ..run.running import run_setup
from .pool import Job, Result


class _Silent(Observer):
    def say(self, text: str) -> None:
        """A run's warnings are in its row."""


@dataclass
class _Loaded:
    basis: str
    path: Path
    problem: Problem


class _Runner:
    def __init__(self, scratch: Path) -> None:
        self._scratch, self._version = scratch, version("etmpc")
        self._loaded: _Loaded | None = None

    def run(self, job: Job) -> dict[str, Any]:
        if job["version"] != self._version:
            raise EtmpcError(f"a worker has etmpc {self._version}, not {job['version']}. Install the same one on all.")
        if self._loaded is None or self._loaded.basis != job["basis"]:
            self._loaded = None
            self._loaded = self._load(job)
        path, folder = self._loaded.path, self._scratch / "run"
        setup = Setup(Scenario.model_validate(job["scenario"]), self._loaded.problem, path, path)
        shutil.rmtree(folder, ignore_errors=True)
        run = run_setup(setup, folder, _Silent(), virtual_time=True, report=False)
        return figures_of(run.summary, run.scenario)

    def _load(self, job: Job) -> _Loaded:
        path = Path(job["model"])
        if job["files"]:
            home = self._scratch / "model"
            shutil.rmtree(home, ignore_errors=True)
            for name, data in job["files"].items():
                (home / name).parent.mkdir(parents=True, exist_ok=True)
                (home / name).write_bytes(data)
            os.chdir(home)
            path = home / path.name
        problem = load_problem(path)
        # On another machine a computed constant may differ in its last bit.
        if not job["files"] and problem.identity != job["identity"]:
            raise EtmpcError(f"{path} has changed since the sweep began. Undo that, or start another sweep.")
        return _Loaded(job["basis"], path, problem)


def _listen(requests: Connection, take: Callable[[Job], None], scratch: Path) -> None:
    """The pipe closes however the parent ends, and then so does this process, even in the middle of a run."""
    try:
        while True:
            take(requests.recv())
    finally:
        shutil.rmtree(scratch, ignore_errors=True)
        os._exit(0)


def _main(scratch: Path) -> None:
    requests, replies = Connection(os.dup(0), writable=False), Connection(os.dup(1), readable=False)
    nowhere = os.open(os.devnull, os.O_RDWR)
    os.dup2(nowhere, 0)
    os.dup2(nowhere, 1)  # acados prints there
    jobs: SimpleQueue[Job] = SimpleQueue()
    threading.Thread(target=_listen, args=(requests, jobs.put, scratch)).start()
    runner = _Runner(scratch)
    while True:
        job = jobs.get()
        try:
            result: Result = runner.run(job), ""
        except EtmpcError as error:
            result = {}, str(error)
        except BaseException as error:
            result = {}, f"{type(error).__name__}: {error}"
        try:
            replies.send(result)
        except OSError:
            return  # the listener is about to end the process


if __name__ == "__main__":
    _main(Path(sys.argv[1]))

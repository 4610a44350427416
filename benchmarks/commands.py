"""The `etmpc` command as a user starts it: its start-up times, and a role as a process."""

import math
import os
import subprocess
import sysconfig
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from .results import Row

_ETMPC = Path(sysconfig.get_path("scripts")) / "etmpc"
ANY_PORT = "tcp://127.0.0.1:*"


def _seconds(*arguments: str, **environment: str) -> float:
    started = time.perf_counter()
    subprocess.run([_ETMPC, *arguments], check=True, capture_output=True, env=os.environ | environment)
    return time.perf_counter() - started


def start_times(repeats: int) -> list[Row]:
    rows = []
    for arguments, title, target in (("--help", "etmpc --help", 0.3), ("solve arm", "a cached etmpc solve arm", 1.5)):
        least = math.inf
        for _ in range(repeats + 1):  # the first may compile
            least = min(least, _seconds(*arguments.split()))
        rows.append(Row(title, f"{least:.2f} s", f"within {target} s", least <= target))
    return rows


def first_build() -> Row:
    with tempfile.TemporaryDirectory() as empty:
        seconds = _seconds("solve", "quadrotor", ETMPC_CACHE_DIR=empty)
    return Row("etmpc solve quadrotor, with an empty cache", f"{seconds:.1f} s", "within 60 s", seconds <= 60)


@contextmanager
def role(*arguments: str) -> Iterator[subprocess.Popen[str]]:
    """A role that listens on a free loopback port."""
    with subprocess.Popen([_ETMPC, *arguments, f"--bind={ANY_PORT}"], stdout=subprocess.PIPE, text=True) as process:
        try:
            yield process
        finally:
            process.kill()


def address_of(process: subprocess.Popen[str]) -> str:
    """Waits until the role is ready."""
    word, _, address = (process.stdout.readline() if process.stdout else "").strip().partition(" ")
    if word != "ready":
        raise RuntimeError(f"{process.args!r} did not start")
    return address

"""Where a sweep's runs are done: on this machine, or on a Dask cluster.

Either way a thread hands each run to a process of its own. So a run that crashes takes no other with it, and a Dask
worker with many threads uses as many cores.
"""

import logging
import os
import shutil
import signal
import subprocess
import sys
import tempfile
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from multiprocessing.connection import Connection
from typing import Any, TypedDict

from ...shared.errors import EtmpcError, InputError

_CONNECT_SECONDS = 10


class Job(TypedDict):
    version: str
    basis: str
    identity: str
    scenario: dict[str, Any]
    model: str
    files: dict[str, bytes]
    """The model's, for a worker that shares no disk; else empty."""


Result = tuple[dict[str, Any], str]
"""A run's figures, or its error."""


@dataclass(frozen=True)
class Pool:
    submit: Callable[[Job], "Future[Result]"]
    room: Callable[[], int]
    """How many runs to have under way. A cluster can grow and shrink."""


class _Process:
    def __init__(self) -> None:
        self._scratch = tempfile.mkdtemp(prefix="etmpc-sweep-")
        self._child = subprocess.Popen(
            [sys.executable, "-P", "-m", f"{__package__}.worker", self._scratch],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            start_new_session=True,
            env={"OPENBLAS_NUM_THREADS": "1", **os.environ},
        )
        assert self._child.stdin and self._child.stdout
        with self._child.stdin as requests, self._child.stdout as replies:
            self._requests = Connection(os.dup(requests.fileno()), readable=False)
            self._replies = Connection(os.dup(replies.fileno()), writable=False)

    @property
    def alive(self) -> bool:
        return self._child.poll() is None

    def run(self, job: Job) -> Result:
        try:
            self._requests.send(job)
            result: Result = self._replies.recv()
        except (EOFError, OSError):
            status = self._child.wait()
            how = f"was killed ({signal.strsignal(-status)})" if status < 0 else f"ended with status {status}"
            return {}, f"the run's process {how}. Try these values with etmpc run --virtual-time."
        return result

    def end(self) -> None:
        self._child.kill()
        self._child.wait()
        shutil.rmtree(self._scratch, ignore_errors=True)


class _WorkerPool:
    """Processes that are kept between runs, since one takes longer to start than a short run takes."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._idle: list[_Process] = []
        self._busy: set[_Process] = set()
        self._closeed = False

    def run(self, job: Job) -> Result:
        with self._lock:
            if self._closeed:
                return {}, "the sweep was stopped."
            while self._idle and not self._idle[-1].alive:
                self._idle.pop().end()
            try:
                process = self._idle.pop() if self._idle else _Process()
            except OSError as error:
                return {}, f"cannot start the run's process: {error.strerror}. Use fewer --jobs, or check TMPDIR."
            self._busy.add(process)
        result = process.run(job)
        with self._lock:
            self._busy.discard(process)
            self._idle.append(process)
        return result

    def release(self, *, close: bool) -> None:
        """Ends the idle processes. On a cluster the busy ones may be another sweep's."""
        with self._lock:
            self._closeed = close
            for process in [*self._idle, *(self._busy if close else ())]:
                process.end()
            self._idle.clear()


@contextmanager
def local_pool(jobs: int | None) -> Iterator[Pool]:
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    workers, count = _WorkerPool(), jobs or cores
    with ThreadPoolExecutor(count) as threads:
        try:
            yield Pool(lambda job: threads.submit(workers.run, job), lambda: count)
        finally:
            workers.release(close=True)


_pool_of_dask_worker = _WorkerPool()


def _run_on_dask_worker(job: Job) -> Result:
    return _pool_of_dask_worker.run(job)


def _release_on_dask_worker() -> None:
    _pool_of_dask_worker.release(close=False)


def lost_scheduler() -> EtmpcError:
    return EtmpcError(
        "the connection to the Dask scheduler was lost. Once it is back, give the same command to resume."
    )


@contextmanager
def cluster_pool(address: str, say: Callable[[str], None]) -> Iterator[Pool]:
    client = _connect(address)

    def threads() -> int:
        try:
            return int(sum(client.nthreads().values()))
        except Exception:
            raise lost_scheduler() from None

    def submit(job: Job) -> "Future[Result]":
        try:
            future: Future[Result] = executor.submit(_run_on_dask_worker, job)
        except Exception:
            raise lost_scheduler() from None
        return future

    try:
        executor = client.get_executor(pure=False)
        if not threads():
            say(f"waiting for a worker: start one with `dask worker {address}`")
        yield Pool(submit, lambda: 2 * threads() + 1)
        with suppress(Exception):  # every result is in
            client.run(_release_on_dask_worker, on_error="ignore")
    finally:
        with suppress(Exception):
            client.close(timeout=2)


def _connect(address: str) -> Any:
    try:
        import distributed
    except ImportError:
        raise InputError("--scheduler needs Dask. Install it with: pip install 'etmpc[sweep]'") from None
    for name in ("distributed", "distributed.client"):  # they log a lost connection as tracebacks
        logging.getLogger(name).setLevel(logging.CRITICAL)
    connect: Any = distributed.Client
    try:
        if not address.strip():  # Dask would start a cluster of its own
            raise ValueError
        return connect(address, timeout=_CONNECT_SECONDS, set_as_default=False, name="etmpc-sweep")
    except (ValueError, TypeError):
        raise InputError(
            f"--scheduler {address}: give the address that `dask scheduler` prints, tcp://HOST:PORT."
        ) from None
    except OSError:
        raise EtmpcError(f"no Dask scheduler answers at {address}. Start one with `dask scheduler`.") from None

"""Does the runs of a sweep that its folder lacks, and notes each as it ends."""

import re
from collections.abc import Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, Future, wait
from contextlib import contextmanager, suppress
from importlib.metadata import version
from pathlib import Path

from filelock import FileLock, Timeout

from ...controller.solver.solver import Solver
from ...report.sweep_folder import Grid, Outcome, Point, add_outcome, is_sweep, read_grid, read_outcomes, write_grid
from ...report.sweep_page import write_sweep_results
from ...shared.errors import EtmpcError, InputError
from ..observer import Observer
from .grid import Sweep
from .pool import Job, Pool, Result, cluster_pool, local_pool, lost_scheduler

_LOCK = ".lock"


def default_folder(grid: Grid) -> Path:
    """The same for the same command, so that it resumes."""
    name = re.sub(r"\W+", "-", grid.name, flags=re.ASCII).strip("-")[:40] or "model"
    return Path("runs") / f"{name}-sweep-{grid.basis[:8]}"


def run_sweep(
    sweep: Sweep, folder: Path, observer: Observer, *, scheduler: str | None, jobs: int | None
) -> dict[Point, Outcome]:
    """However it ends, the folder gets the table and the report of the runs so far. Failed runs are tried again."""
    grid = sweep.grid
    files = {} if scheduler is None else sweep.files.contents()
    with _claim(folder, grid):
        finished = {point for point, outcome in read_outcomes(folder, grid).items() if not outcome.error}
        missing = [point for point in grid.points() if point not in finished]
        if finished:
            observer.say(f"{len(finished):,} of {grid.size:,} runs are already in {folder}")
        try:
            if missing and scheduler is None:
                Solver(sweep.base, sweep.base.scenario.budget_ns, observer.progress)  # compiles, with progress shown
            if missing:
                with local_pool(jobs) if scheduler is None else cluster_pool(scheduler, observer.say) as pool:
                    _work(grid, folder, observer, _results(sweep, missing, pool, files), len(finished))
        except BaseException:
            observer.stopped()
            with suppress(EtmpcError):
                if write_sweep_results(folder)[1]:
                    observer.say(f"the sweep stopped; its runs so far are in {folder}, and the same command resumes it")
            raise
        return write_sweep_results(folder)[1]


@contextmanager
def _claim(folder: Path, grid: Grid) -> Iterator[None]:
    remedy = "Choose another folder with --out."
    lock = FileLock(folder / _LOCK)
    try:
        folder.mkdir(parents=True, exist_ok=True)
        if not is_sweep(folder) and not all(_is_ours(path.name) for path in folder.iterdir()):
            raise InputError(f"{folder} exists, and holds no sweep. {remedy}")
        lock.acquire(blocking=False)
    except Timeout:
        raise InputError(f"another sweep is running in {folder}. Wait for it, or choose another with --out.") from None
    except OSError as error:
        raise InputError(f"cannot start a sweep in {folder}: {error.strerror}. {remedy}") from None
    try:
        if is_sweep(folder) and read_grid(folder).basis != grid.basis:
            raise InputError(
                f"{folder} holds a sweep of another model, scenario, set of varied keys or etmpc version. {remedy}"
            )
        write_grid(folder, grid)
        yield
    finally:
        lock.release()


def _is_ours(name: str) -> bool:
    """What a sweep that was killed as it began may have left."""
    return name == _LOCK or name.startswith(".sweep.json.")


def _work(grid: Grid, folder: Path, observer: Observer, results: Iterator[tuple[Point, Result]], done: int) -> None:
    what = f"sweeping {grid.name}"
    observer.progress(what, done, grid.size)
    for count, (point, (figures, error)) in enumerate(results, done + 1):
        settings, text = dict(zip(grid.vary, point, strict=True)), error.encode(errors="replace").decode()
        add_outcome(folder, Outcome(settings=settings, figures=figures, error=text))
        observer.progress(what, count, grid.size)


def _results(
    sweep: Sweep, points: Sequence[Point], pool: Pool, files: dict[str, bytes]
) -> Iterator[tuple[Point, Result]]:
    """In the order in which they end."""
    under_way: dict[Future[Result], Point] = {}
    release = version("etmpc")

    def collect() -> Iterator[tuple[Point, Result]]:
        for future in wait(under_way, 1, FIRST_COMPLETED).done:  # in the meantime a worker may have joined
            yield under_way.pop(future), _result_of(future)

    for point in points:
        try:
            scenario = sweep.setup(point).scenario.as_table()
        except InputError as error:
            yield point, ({}, str(error))
            continue
        while len(under_way) >= pool.room():
            yield from collect()
        model, identity = str(sweep.files.model), sweep.base.problem.identity
        job = Job(
            version=release, basis=sweep.grid.basis, identity=identity, scenario=scenario, model=model, files=files
        )
        under_way[pool.submit(job)] = point
    while under_way:
        yield from collect()


def _result_of(future: Future[Result]) -> Result:
    """Only a cluster cancels a run, or raises."""
    if future.cancelled():
        raise lost_scheduler()
    if error := future.exception():
        return {}, f"the cluster could not do the run ({type(error).__name__}: {error}). Install etmpc on every node."
    return future.result()

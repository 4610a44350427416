"""`Run`: a run folder, as NumPy arrays."""

import gc
import json
from collections.abc import Iterator
from contextlib import contextmanager
from os import PathLike
from pathlib import Path
from typing import Any

from ..shared.clock import SECOND
from .records import Records, read_records
from .saving import saving
from .summary import revoke_falsified, summarise
from .table import print_rows, summary_rows
from .trace import write_trace


class Run:
    """The arrays have a row for each sample, and NaN where a value is unknown."""

    def __init__(self, folder: Path, records: Records) -> None:
        revoke_falsified(records)
        self._records = records
        samples = records.samples
        self.folder = folder
        self.name: str = records.about["name"]
        self.scenario: dict[str, Any] = records.scenario
        self.summary: dict[str, Any] = summarise(records)
        self.states: list[str] = [v["name"] for v in records.about["states"]]
        self.inputs: list[str] = [v["name"] for v in records.about["inputs"]]
        self.t = samples["t"] / SECOND
        self.x, self.y, self.u, self.prediction = (samples[name] for name in ("x", "y", "u", "prediction"))
        self.error, self.tube = samples["error"], samples["tube"]
        self.parameters = records.parameters
        self.outputs: list[str] = [v["name"] for v in records.about["outputs"]]
        self.readings, self.radius = samples["outputs"], samples["radius"][:, : len(self.states)]
        self.plan, self.certified = samples["plan"].astype(int), samples["certified"].astype(bool)


@contextmanager
def _without_gc() -> Iterator[None]:
    """Records hold no cycles, and the search for some grows faster than the run's length."""
    enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if enabled:
            gc.enable()


@_without_gc()
def load_run(folder: str | PathLike[str]) -> Run:
    """Reads a run folder from its logs, so a crashed run opens too. It changes nothing there."""
    return Run(Path(folder), read_records(Path(folder)))


@_without_gc()
def write_results(folder: Path, *, report: bool = True) -> Run:
    """Writes all that follows from the logs."""
    run = load_run(folder)
    with saving(folder / "summary.json") as file:
        file.write(json.dumps(run.summary, indent=1).encode() + b"\n")
    write_trace(run._records, folder / "trace.csv")
    if report:
        write_report(run, folder / "report.html")
    return run


def write_report(run: Run, path: Path) -> None:
    from .run_page import write_run_page

    write_run_page(run._records, run.summary, path)


def print_summary(run: Run, page: Path | None = None) -> None:
    rows = summary_rows(run.summary) | {"run folder": str(run.folder)}
    if (page := page or run.folder / "report.html").exists():
        rows["report"] = str(page)
    print_rows(f"{run.name}, {run.scenario['trigger']['mode']}", rows)

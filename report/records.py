"""Reads a run folder's logs, whole or cut short. Of several runs in one log, the last to be heard counts."""

import json
import math
import tomllib
from collections import defaultdict
from dataclasses import dataclass
from itertools import chain
from operator import attrgetter
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..shared.errors import InputError
from ..shared.logs import cut_marker
from ..shared.records import FORMAT, Sample
from .log_file import read_log
from .parameters import parameter_columns

Record = dict[str, Any]
Array = NDArray[np.float64]
ROLES = ("plant", "monitor", "controller")
_CHUNK = 4096
_SCALARS = ("t", "error", "tube", "plan", "certified", "uncertified", "cost", "violation")
_ABOUT = {"name", "identity", "virtual_time", "affine", "general"}
_SCENARIO = {"duration", "seed", "plant", "trigger", "solver", "network"}


@dataclass
class Records:
    about: Record
    scenario: Record
    events: dict[str, dict[str, list[Record]]]
    """By role, then by `event`."""
    samples: dict[str, Array]
    """A column for each field of `Sample`, with NaN where a value is unknown. Times are in ns."""
    source: str
    """The role whose log the samples come from. The controller's has only those of requests."""
    parameters: dict[str, Array]
    """A column for each parameter that got a live value."""
    cut: list[str]
    """The roles that could not write all their records."""


class _Table:
    """Gathers samples as arrays, a chunk at a time: as objects, an hour of them would fill a gigabyte."""

    def __init__(self, widths: dict[str, int]) -> None:
        self._widths = widths
        self._fresh: list[Sample] = []
        self._chunks: list[dict[str, Array]] = []
        self.count, self.last, self._rewound = 0, -1, False
        self.changes: list[tuple[int, dict[str, float]]] = []
        """The live parameters, from each time on."""

    def add(self, sample: Sample) -> None:
        self._fresh.append(sample)
        if (live := sample.parameters or {}) != (self.changes[-1][1] if self.changes else {}):
            self.changes.append((sample.t, live))
        self.count, self.last = self.count + 1, sample.t
        if len(self._fresh) == _CHUNK:
            self._pack()

    def columns(self) -> dict[str, Array]:
        self._pack()
        columns = {name: np.concatenate([chunk.pop(name) for chunk in self._chunks]) for name in [*self._chunks[0]]}
        if not self._rewound:
            return columns
        earliest_later = np.append(np.minimum.accumulate(columns["t"][::-1])[-2::-1], math.inf)
        return {name: column[columns["t"] < earliest_later] for name, column in columns.items()}

    def rewind(self) -> None:
        """The samples that are ahead of the next one had wrong times."""
        self._rewound, self.last = True, -1

    def _pack(self) -> None:
        fresh, self._fresh = self._fresh, []
        chunk = {name: np.array([*map(attrgetter(name), fresh)], dtype=float) for name in _SCALARS}
        for name, width in self._widths.items():
            unknown = [math.nan] * width
            rows = [row if row and len(row) == width else unknown for row in map(attrgetter(name), fresh)]
            if name == "outputs":
                rows = [[math.nan if y is None else y for y in row] for row in rows]
            chunk[name] = np.fromiter(chain.from_iterable(rows), float, len(fresh) * width).reshape(len(fresh), width)
        self._chunks.append(chunk)


def read_records(folder: Path) -> Records:
    try:
        about = json.loads((folder / "about.json").read_bytes())
        scenario = tomllib.loads((folder / "scenario.toml").read_text(encoding="utf-8"))
        version = about["format"]
        if version == FORMAT:
            about = {"soft": [], "outputs": [], "estimated": []} | about
            sizes = dict.fromkeys(("x", "y", "prediction"), len(about["states"])) | {"u": len(about["inputs"])}
            sizes |= {"excess": len(about["general"]) + len(about["soft"])}
            sizes |= {"outputs": len(about["outputs"]), "radius": len(about["estimated"])}
            if not (about.keys() >= _ABOUT and scenario.keys() >= _SCENARIO):
                raise ValueError
    except (OSError, ValueError, KeyError, TypeError):
        raise InputError(
            f"{folder} is not a run folder: it has no readable about.json and scenario.toml. Give a folder that "
            "etmpc run wrote."
        ) from None
    if version != FORMAT:
        raise InputError(f"{folder} has format {version}, and this etmpc reads format {FORMAT}. Upgrade etmpc.")
    logs = {role: _Log(folder / f"{role}.jsonl", role, sizes) for role in ROLES}
    chosen = _chosen_run(logs)
    runs = {role: log.of(chosen) for role, log in logs.items()}
    for plan in runs["controller"].events["plan"]:
        runs["controller"].table.add(
            Sample(plan["t"], plan["y"], certified=plan["certified"], parameters=plan.get("parameters"))
        )
    source = next((role for role in ROLES if runs[role].table.count), "plant")
    events = {role: run.events for role, run in runs.items()}
    cut = [role for role in ROLES if cut_marker(folder, role).exists()]
    samples, changes = runs[source].table.columns(), runs[source].table.changes
    return Records(about, scenario, events, samples, source, parameter_columns(samples["t"], changes, scenario), cut)


@dataclass
class _Run:
    """What one log holds of one run."""

    events: dict[str, list[Record]]
    table: _Table


class _Log:
    """A role's records by run, since runs may overlap. One that names no run belongs to the last that started."""

    def __init__(self, path: Path, role: str, sizes: dict[str, int]) -> None:
        self._role, self._sizes = role, sizes
        self._runs: dict[int, _Run] = {}
        self.started = self.active = 0
        """The last run to start, and the last to take a sample."""
        for event, record in read_log(path, role):
            if event == "sample":
                self._add_sample(record)
            else:
                self._add(event, record)

    def of(self, identity: int) -> _Run:
        """With the records that are of no run."""
        run, common = self._run(identity), self._run(0)
        for event, records in common.events.items() if identity else ():
            run.events[event] += records
        return run if run.table.count else _Run(run.events, common.table)

    def served(self) -> int:
        """The run that a controller with --once names at its end, if nothing came after."""
        return next((end.get("served", 0) for end in self._run(0).events["end"][-1:]), 0)

    def _run(self, identity: int) -> _Run:
        if identity not in self._runs:
            self._runs[identity] = _Run(defaultdict(list), _Table(self._sizes))
        return self._runs[identity]

    def _restart(self, identity: int) -> _Run:
        self._runs[identity] = _Run(defaultdict(list, start=self._run(identity).events["start"]), _Table(self._sizes))
        return self._runs[identity]

    def _add_sample(self, sample: Sample) -> None:
        self.active = identity = sample.run or self.started
        run = self._run(identity)
        (self._restart(identity) if sample.t <= run.table.last else run).table.add(sample)

    def _add(self, event: str, record: Record) -> None:
        of_role = self._role != "plant" and event in ("open", "dropped", "end")
        identity = 0 if of_role else record.get("run", self.started)
        if event == "open":
            self._run(0).events["end"].clear()
        self.started = identity if event == "start" else self.started
        if event in ("request", "plan", "no plan") or (event == "start" and self._role == "monitor"):
            self.active = identity
        run = self._run(identity)
        if event == "rewound":
            run.table.rewind()
            for records in run.events.values():
                records[:] = [kept for kept in records if kept.get("t", 0) < record["t"]]
        elif _begins_again(self._role, event, record, run.events):
            run = self._restart(identity)
        run.events[event].append(record)


def _chosen_run(logs: dict[str, _Log]) -> int:
    candidates = [logs["controller"].served(), *(logs[role].active for role in ROLES), logs["plant"].started]
    return next(filter(None, candidates), 0)


def _begins_again(role: str, event: str, record: Record, events: dict[str, list[Record]]) -> bool:
    """A restarted monitor or controller carries the run on, but restarted hardware may use its run id again."""
    match event:
        case "start":
            return role == "plant"
        case "request" if events["request"]:
            return bool(record["t"] <= events["request"][-1]["t"])
        case "message" if record["kind"] == "hello" and events["plan"]:
            return bool(record["link"] == "plant->controller")
    return False

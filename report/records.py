"""Reads a run folder's logs, whole or cut short. Of several runs in one log, the last counts."""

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
from ..shared.records import FORMAT, Sample
from .log_file import read_log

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


class _Table:
    """Gathers samples as arrays, a chunk at a time: as objects, an hour of them would fill a gigabyte."""

    def __init__(self, states: int, inputs: int) -> None:
        self._widths = {"x": states, "y": states, "u": inputs, "prediction": states}
        self._fresh: list[Sample] = []
        self._chunks: list[dict[str, Array]] = []
        self.count, self.last = 0, -1

    def add(self, sample: Sample) -> None:
        self._fresh.append(sample)
        self.count, self.last = self.count + 1, sample.t
        if len(self._fresh) == _CHUNK:
            self._pack()

    def columns(self) -> dict[str, Array]:
        self._pack()
        return {name: np.concatenate([chunk.pop(name) for chunk in self._chunks]) for name in [*self._chunks[0]]}

    def _pack(self) -> None:
        fresh, self._fresh = self._fresh, []
        chunk = {name: np.array([*map(attrgetter(name), fresh)], dtype=float) for name in _SCALARS}
        for name, width in self._widths.items():
            unknown = [math.nan] * width
            rows = [row if row and len(row) == width else unknown for row in map(attrgetter(name), fresh)]
            chunk[name] = np.fromiter(chain.from_iterable(rows), float, len(fresh) * width).reshape(len(fresh), width)
        self._chunks.append(chunk)


def read_records(folder: Path) -> Records:
    try:
        about = json.loads((folder / "about.json").read_bytes())
        scenario = tomllib.loads((folder / "scenario.toml").read_text(encoding="utf-8"))
        version = about["format"]
        if version == FORMAT:
            sizes = len(about["states"]), len(about["inputs"])
            if not (about.keys() >= _ABOUT and scenario.keys() >= _SCENARIO):
                raise ValueError
    except (OSError, ValueError, KeyError, TypeError):
        raise InputError(
            f"{folder} is not a run folder: it has no readable about.json and scenario.toml. Give a folder that "
            "etmpc run wrote."
        ) from None
    if version != FORMAT:
        raise InputError(f"{folder} has format {version}, and this etmpc reads format {FORMAT}. Upgrade etmpc.")
    events, tables = {}, {}
    for role in ROLES:
        events[role], tables[role] = _last_run(folder / f"{role}.jsonl", role, sizes)
    runs = events["plant"]["start"] or events["monitor"]["start"] or events["controller"]["plan"]
    for by_event in events.values() if runs else ():
        for records in by_event.values():
            records[:] = [record for record in records if record.get("run", 0) in (0, runs[-1]["run"])]
    for plan in events["controller"]["plan"]:
        tables["controller"].add(Sample(plan["t"], plan["y"], certified=plan["certified"]))
    source = next((role for role in ROLES if tables[role].count), "plant")
    return Records(about, scenario, events, tables[source].columns(), source)


def _last_run(path: Path, role: str, sizes: tuple[int, int]) -> tuple[dict[str, list[Record]], _Table]:
    events: dict[str, list[Record]] = defaultdict(list)
    table = _Table(*sizes)
    for event, record in read_log(path, role):
        if record.t <= table.last if event == "sample" else _begins_another_run(role, event, record, events):
            events, table = defaultdict(list, start=events["start"][-1:]), _Table(*sizes)
        if event == "sample":
            table.add(record)
        else:
            events[event].append(record)
    return events, table


def _begins_another_run(role: str, event: str, record: Record, events: dict[str, list[Record]]) -> bool:
    """A restarted monitor or controller carries the run on, and restarted hardware may use its run id again."""
    match event:
        case "start" if events["start"]:
            return role == "plant" or bool(record["run"] != events["start"][-1]["run"])
        case "request" if events["request"]:
            return bool(record["t"] <= events["request"][-1]["t"])
        case "message" if record["kind"] == "hello" and events["plan"]:
            return bool(record["link"] == "plant->controller" and record["run"] == events["plan"][-1]["run"])
    return False

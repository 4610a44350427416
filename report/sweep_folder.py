"""A sweep's folder: its grid, the journal of its runs, and `sweep.csv`. docs/sweeps.md describes them."""

import itertools
import math
import os
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import msgspec

from ..shared.errors import EtmpcError, InputError
from ..shared.records import FORMAT
from .saving import saving
from .table import flattened
from .trace import csv_line
from .verdict import judge

GRID, JOURNAL = "sweep.json", "runs.jsonl"
Point = tuple[str, ...]
"""A value for each varied key, as text."""

FIGURES = [
    "certified",
    "updates",
    "interval_s.min",
    "interval_s.mean",
    "interval_s.max",
    "cost",
    "max_violation",
    "uncertified_s",
    "uncertified_plans",
    "late_plans",
    "cut_short",
    "bounds_falsified",
    "network.messages",
    "network.bytes",
    "network.lost",
    "samples",
    "solve_ms.median",
    "solve_ms.p99",
    "solve_ms.max",
    "solve_total_ms",
    "round_trip_ms.median",
    "round_trip_ms.p99",
    "round_trip_ms.max",
    "reason",
]


class Grid(msgspec.Struct, kw_only=True):
    format: int = FORMAT
    name: str
    basis: str
    """A hash of all that the runs share. A folder takes no run with another."""
    vary: dict[str, list[str]]
    """The last key is `seed`."""

    @property
    def size(self) -> int:
        return math.prod(map(len, self.vary.values()))

    def points(self) -> Iterator[Point]:
        return itertools.product(*self.vary.values())


class Outcome(msgspec.Struct, kw_only=True):
    """A run has figures or an error."""

    settings: dict[str, str]
    figures: dict[str, int | float | str | None] = {}
    error: str = ""


def figures_of(summary: Mapping[str, Any], scenario: Mapping[str, Any]) -> dict[str, Any]:
    flat = flattened(summary) | {"certified": int(judge(summary, scenario).tone == "good")}
    return {name: flat[name] for name in FIGURES}


def is_sweep(folder: Path) -> bool:
    try:
        return (folder / GRID).is_file()
    except OSError:
        return False


def read_grid(folder: Path) -> Grid:
    try:
        data = (folder / GRID).read_bytes()
        version = msgspec.json.decode(data)["format"]
        if version == FORMAT:
            return msgspec.json.decode(data, type=Grid)
    except (OSError, msgspec.DecodeError, ValueError, KeyError, TypeError):
        raise InputError(f"cannot read {folder / GRID}. Give a folder that etmpc sweep wrote, or a new one.") from None
    raise InputError(f"{folder} has format {version}, and this etmpc reads format {FORMAT}. Upgrade etmpc.")


def write_grid(folder: Path, grid: Grid) -> None:
    with saving(folder / GRID) as file:
        file.write(msgspec.json.format(msgspec.json.encode(grid), indent=1) + b"\n")


def add_outcome(folder: Path, outcome: Outcome) -> None:
    """Appended at once, so a kill loses no finished run."""
    try:
        with (folder / JOURNAL).open("a+b") as file:
            torn = file.tell() > 0 and os.pread(file.fileno(), 1, file.tell() - 1) != b"\n"
            file.write(b"\n" * torn + msgspec.json.encode(outcome) + b"\n")
    except OSError as error:
        raise EtmpcError(f"cannot write {folder / JOURNAL}: {error.strerror}. Mend that, then resume.") from None


def read_outcomes(folder: Path, grid: Grid) -> dict[Point, Outcome]:
    """The last outcome of each of the grid's runs that has one, in the grid's order."""
    found, decode = {}, msgspec.json.Decoder(Outcome).decode
    try:
        with (folder / JOURNAL).open("rb") as file:
            for line in file:
                try:
                    outcome = decode(line)
                except (msgspec.DecodeError, ValueError):
                    continue  # a line that was cut short
                found[tuple(outcome.settings.get(key, "") for key in grid.vary)] = outcome
    except FileNotFoundError:
        pass
    except OSError as error:
        raise InputError(f"cannot read {folder / JOURNAL}: {error.strerror}. Check its permissions.") from None
    return {point: found[point] for point in grid.points() if point in found}


def row_of(outcome: Outcome, grid: Grid) -> dict[str, Any]:
    settings = {key: outcome.settings[key] for key in grid.vary}
    figures = {name: outcome.figures.get(name) for name in FIGURES}
    return settings | {"status": "failed" if outcome.error else "ok"} | figures | {"error": outcome.error}


def write_csv(path: Path, grid: Grid, outcomes: Mapping[Point, Outcome]) -> None:
    with saving(path) as file:
        file.write(csv_line(map(_inert, [*grid.vary, "status", *FIGURES, "error"])))
        for outcome in outcomes.values():
            file.write(csv_line(map(_inert, row_of(outcome, grid).values())))


def as_number(text: str) -> float | None:
    try:
        return float(text)
    except ValueError:
        return None


def _inert(cell: object) -> object:
    """After an apostrophe, a spreadsheet takes text for text, not for a formula."""
    risky = isinstance(cell, str) and cell.lstrip().startswith(("=", "+", "-", "@")) and as_number(cell) is None
    return f"'{cell}" if risky else cell

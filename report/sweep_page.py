"""A sweep's results: `sweep.csv` and `report.html`."""

import math
from collections import Counter, defaultdict
from collections.abc import Mapping
from itertools import islice
from pathlib import Path

import numpy as np

from .figure import STYLES, Figure, named_ticks, scale_for, style
from .page import Page, Verdict
from .records import Array
from .sweep_folder import Grid, Outcome, Point, as_number, read_grid, read_outcomes, write_csv
from .table import number

_MOST_ROWS = 1000
_MOST_POINTS = 500  # of a curve
_TITLES = {
    "updates": "updates",
    "cost": "cost",
    "network.messages": "messages",
    "solve_total_ms": "total solve time (ms)",
    "uncertified_s": "uncertified time (s)",
    "max_violation": "largest violation",
}


def write_sweep_results(folder: Path) -> tuple[Grid, dict[Point, Outcome]]:
    grid = read_grid(folder)
    outcomes = read_outcomes(folder, grid)
    write_csv(folder / "sweep.csv", grid, outcomes)
    write_sweep_page(grid, outcomes, folder / "report.html")
    return grid, outcomes


def judge_sweep(grid: Grid, outcomes: Mapping[Point, Outcome]) -> Verdict:
    certified = sum(bool(outcome.figures.get("certified")) for outcome in outcomes.values())
    crossed = sum(bool(outcome.figures.get("max_violation")) for outcome in outcomes.values())
    errors = Counter(outcome.error for outcome in outcomes.values() if outcome.error)
    details = [f"Runs that crossed a constraint: {crossed:,}."] * bool(crossed)
    reasons = [reason for outcome in outcomes.values() if (reason := outcome.figures.get("reason"))]
    details += [f"Runs with an uncertified plan: {len(reasons):,}. In the first, {reason}" for reason in reasons[:1]]
    details += [f"{count:,} failed: {error}" for error, count in errors.most_common(3)]
    if (others := errors.total() - sum(count for _, count in errors.most_common(3))) > 0:
        details.append(f"{others:,} failed in other ways: see sweep.csv.")
    if len(outcomes) < grid.size:
        details.append(f"Not run yet: {grid.size - len(outcomes):,}. Give the same command again to resume.")
    headline = f"{certified:,} of {grid.size:,} runs certified throughout"
    return Verdict("bad" if crossed else "good" if certified == grid.size else "doubt", headline, details)


def write_sweep_page(grid: Grid, outcomes: Mapping[Point, Outcome], path: Path) -> None:
    sizes = [f"{key} ({len(values):,})" for key, values in grid.vary.items() if len(values) > 1]
    page = Page(f"{grid.name}, sweep", f"In virtual time, over {' × '.join(sizes) or 'one run'}.")
    page.verdict(judge_sweep(grid, outcomes))
    curves = _Curves(grid, outcomes)
    if curves.lines:
        note = "A point is the mean over the seeds, and its bar spans them. " * curves.has_spread
        note += f"Only the first {STYLES} combinations are drawn; sweep.csv has all. " * curves.has_more
        zero = [name for name in _TITLES if not any(_value(outcome, name) for outcome in outcomes.values())]
        note += f"Zero in every run: {', '.join(_TITLES[name] for name in zero)}. " * bool(zero)
        page.section(f"Against {curves.key}", note + "Drag to zoom; double-click to reset.")
        page.plots(*(curves.against_key(name) for name in _TITLES if name not in zero))
        page.section("Cost against messages", "Lower and further left is better.")
        page.plots(curves.trade_off())
    page.section("Runs", f"The first {_MOST_ROWS:,}; sweep.csv has all." * (len(outcomes) > _MOST_ROWS))
    rows = ([*point, *_cells(outcome)] for point, outcome in islice(outcomes.items(), _MOST_ROWS))
    page.table([*grid.vary, "result", *_TITLES.values()], rows)
    page.write(path)


def _value(outcome: Outcome, name: str) -> float | None:
    value = outcome.figures.get(name)
    return None if isinstance(value, str) else value


def _cells(outcome: Outcome) -> list[str]:
    if outcome.error:
        return ["failed", outcome.error]
    figures = [number(_value(outcome, name), digits=5 if name == "cost" else 3) for name in _TITLES]
    result = "certified" if outcome.figures.get("certified") else "uncertified"
    return [result, *figures]


def _numbers(values: list[str]) -> list[float] | None:
    numbers = [x for value in values if (x := as_number(value)) is not None and math.isfinite(x)]
    return numbers if len(numbers) == len(values) else None


class _Curves:
    """The x axis is the first key with several numbers, or else with several values. Each combination of the other
    keys has a line, and seeds are pooled."""

    def __init__(self, grid: Grid, outcomes: Mapping[Point, Outcome]) -> None:
        varied = [key for key, values in grid.vary.items() if len(values) > 1 and key != "seed"]
        self.key = next(iter([key for key in varied if _numbers(grid.vary[key])] + varied), "seed")
        self.has_spread = self.key != "seed" and len(grid.vary["seed"]) > 1
        lines: dict[str, dict[str, list[Outcome]]] = defaultdict(lambda: defaultdict(list))
        for outcome in outcomes.values():
            if not outcome.error:
                others = (f"{key.rpartition('.')[2]} {outcome.settings[key]}" for key in varied if key != self.key)
                lines[", ".join(others)][outcome.settings[self.key]].append(outcome)
        self.has_more = len(lines) > STYLES
        self.lines = dict(islice(lines.items(), STYLES))
        values = [value for value in grid.vary[self.key] if any(value in line for line in self.lines.values())]
        numbers = _numbers(values)
        self._places = dict(zip(values, numbers or range(len(values)), strict=True))
        self._axis = scale_for(numbers, 8) if numbers else named_ticks(values)
        if numbers and len(values) <= 8 and self._axis:
            self._axis = {"type": "log", "tickvals": numbers, "ticktext": [f"{x:g}" for x in numbers]}
        self._joined = bool(numbers) and self.key != "seed"

    def against_key(self, name: str) -> Figure:
        figure = Figure(self.key, **self._axis)
        spreads = {label: self._spread(line, name) for label, line in self.lines.items()}
        axis = scale_for(np.concatenate(list(spreads.values())), 30)
        panel = figure.panel(_TITLES[name], 220, **axis or {"rangemode": "normal" if name == "cost" else "tozero"})
        for order, (label, line) in enumerate(self.lines.items()):
            x = [self._places[value] for value in self._shown(line)]
            panel.ranges(label, x, spreads[label], **style(order), joined=self._joined)
        return figure

    def trade_off(self) -> Figure:
        messages = {label: self._spread(line, "network.messages")[:, 1] for label, line in self.lines.items()}
        figure = Figure("messages", **scale_for(np.concatenate(list(messages.values())), 10))
        panel = figure.panel("cost", 300)
        for order, (label, line) in enumerate(self.lines.items()):
            notes = [f"{self.key} {value}" for value in self._shown(line)]
            costs = self._spread(line, "cost")
            panel.ranges(label, messages[label], costs, **style(order), joined=self._joined, notes=notes)
        return figure

    def _shown(self, line: Mapping[str, list[Outcome]]) -> list[str]:
        return sorted(line, key=self._places.__getitem__)[:: -(-len(line) // _MOST_POINTS)]

    def _spread(self, line: Mapping[str, list[Outcome]], name: str) -> Array:
        pools = (np.array([_value(run, name) for run in line[value]], dtype=float) for value in self._shown(line))
        return np.array([[pool.min(), pool.mean(), pool.max()] for pool in pools])

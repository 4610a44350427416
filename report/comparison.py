"""Several runs on one page."""

from collections import Counter
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from ..shared.clock import SECOND
from .figure import RED, Figure, named_ticks, scale_for, style, with_unit
from .page import Page, Verdict, readable
from .records import Record, Records
from .result import Run
from .run_page import key_figures
from .table import flattened, setting
from .thinning import points_each, spaced
from .time_plots import TIME, best_states, time_span
from .verdict import judge


def run_labels(runs: Sequence[Run]) -> list[str]:
    """Each folder's name, or its path where two have the same."""
    names = [run.folder.resolve().name for run in runs]
    counts = Counter(names)
    return [readable(name if counts[name] == 1 else run.folder) for name, run in zip(names, runs, strict=True)]


def write_comparison(runs: Sequence[Run], path: Path) -> None:
    labels, verdicts = run_labels(runs), [judge(run.summary, run.scenario) for run in runs]
    records = dict(zip(labels, (run._records for run in runs), strict=True))
    page = Page(f"{len(runs)} runs compared", ", ".join(dict.fromkeys(run.name for run in runs)))
    troubles = [f"{label}: {v.headline}." for label, v in zip(labels, verdicts, strict=True) if v.tone != "good"]
    headline = f"{len(runs) - len(troubles)} of {len(runs)} runs certified throughout"
    tones = {verdict.tone for verdict in verdicts}
    page.verdict(Verdict("bad" if "bad" in tones else "doubt" if troubles else "good", headline, troubles))

    figures = [key_figures(run.summary, run.scenario) for run in runs]
    page.table(["", *labels], ([name, *(each[name][0] for each in figures)] for name in figures[0]))
    page.section("What differs")
    page.table(["key", *labels], _differences(runs))

    spans = [time_span(each) for each in records.values()]
    clock = min(start for start, _ in spans), max(end for _, end in spans)
    points = points_each(sum(len(run.states) + len(run.inputs) + 2 for run in runs))
    zoom = "Drag to zoom, and every time axis follows; double-click to reset. Click a name to hide that run."
    for heading, note, plots in [
        ("States", zoom, [_variables(records, "states", Figure(TIME, clock=clock, points=points), clock)]),
        ("Inputs", "", [_variables(records, "inputs", Figure(TIME, clock=clock, points=points), clock)]),
        ("Prediction error and updates", "", [_errors(records, Figure(TIME, clock=clock, points=points))]),
        ("Cost and load", "", [_trade_off(runs, labels), _solve_times(records)]),
    ]:
        if any(plot.traces for plot in plots):
            page.section(heading, note)
            page.plots(*plots)
    page.write(path)


def _differences(runs: Sequence[Run]) -> list[list[str]]:
    tables = []
    for run in runs:
        about = run._records.about
        facts = {"model": f"{run.name} ({about['identity'][:8]})", "virtual time": about["virtual_time"]}
        tables.append({key: setting(value) for key, value in (flattened(run.scenario) | facts).items()})
    keys = dict.fromkeys(key for table in tables for key in table if key != "description")
    rows = [[key, *(table.get(key, "") for table in tables)] for key in keys]
    return [row for row in rows if len(set(row[1:])) > 1] or [["nothing", *[""] * len(runs)]]


def _variables(records: dict[str, Records], group: str, figure: Figure, clock: Sequence[float]) -> Figure:
    """Variables of the same name and unit share a panel, whatever their models."""
    panels: dict[str, list[tuple[int, str, Record, int]]] = {}
    for order, (label, each) in enumerate(records.items()):
        for column, variable in enumerate(each.about[group]):
            title = with_unit(variable["name"], variable["unit"])
            panels.setdefault(title, []).append((order, label, variable, column))
    columns = {label: best_states(each) if group == "states" else each.samples["u"] for label, each in records.items()}
    for title, curves in panels.items():
        values = np.concatenate([columns[label][:, column] for _, label, _, column in curves])
        if not np.isfinite(values).any():
            continue
        panel = figure.panel(title)
        for order, label, _, column in curves:
            t = records[label].samples["t"] / SECOND
            if records[label].source == "controller":
                panel.dots(label, t, columns[label][:, column], style(order)["colour"])
            else:
                panel.line(label, t, columns[label][:, column], **style(order), width=1.4)
        bounds = dict.fromkeys(variable[side] for _, _, variable, _ in curves for side in ("min", "max"))
        panel.limits("constraint", clock, list(bounds), values)
    return figure


def _errors(records: dict[str, Records], figure: Figure) -> Figure:
    panel = figure.panel("error / threshold", 200, rangemode="tozero")
    strip = figure.panel(
        "", 22 * len(records) + 6, fixedrange=True, showline=False, **named_ticks(list(reversed(records)))
    )
    for order, (label, each) in enumerate(records.items()):
        share = each.samples["error"] / each.scenario["trigger"]["threshold"]
        panel.line(label, each.samples["t"] / SECOND, share, **style(order), width=1.2)
        updates = np.array([plan["t"] for plan in each.events["controller"]["plan"]]) / SECOND
        shown = spaced(updates, min(figure.points, 1000))
        strip.dots(label, shown, np.full(len(shown), len(records) - 1 - order), style(order)["colour"], "line-ns", 9)
    panel.line("threshold", [0, max(time_span(each)[1] for each in records.values())], [1, 1], RED, "dash", width=1.2)
    return figure


def _trade_off(runs: Sequence[Run], labels: Sequence[str]) -> Figure:
    messages = [run.summary["network"]["messages"] for run in runs]
    figure = Figure("messages", **scale_for(messages, 10))
    panel = figure.panel("cost", 240)
    for order, (run, label) in enumerate(zip(runs, labels, strict=True)):
        panel.dots(label, [messages[order]], [run.summary["cost"]], style(order)["colour"], size=10)
    return figure


def _solve_times(records: dict[str, Records]) -> Figure:
    times = {
        label: np.sort([plan["solve_ms"] for plan in each.events["controller"]["plan"]])
        for label, each in records.items()
    }
    figure = Figure("solve time (ms)", points=400, **scale_for(np.concatenate(list(times.values())), 10))
    panel = figure.panel("share of updates at least as fast", 240, range=[0, 1.03])
    for order, (label, values) in enumerate(times.items()):
        if len(values):
            panel.line(label, np.r_[values[0], values], np.linspace(0, 1, len(values) + 1), **style(order), steps=True)
    return figure

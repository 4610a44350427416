"""A run's `report.html`."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from .figure import BLUE, RED, Figure, named_ticks
from .page import Page
from .plan_plot import plan_figure
from .records import Record, Records
from .summary import round_trips
from .table import flattened, number, setting
from .time_plots import TimePlots
from .verdict import judge

_SOURCES = {
    "plant": "The tube is the band in which the guarantee holds the true state.",
    "monitor": "The plant left no log, so these are the measurements that the monitor saw.",
    "controller": "The plant left no log, so these are only the measurements that came with requests.",
}


def write_run_page(records: Records, summary: Record, path: Path) -> None:
    about, scenario, plots = records.about, records.scenario, TimePlots(records)
    clock = "virtual time" if about["virtual_time"] else "real time"
    facts = f"{plots.clock[1] - plots.clock[0]:g} s in {clock}, seed {scenario['seed']}."
    page = Page(f"{about['name']}, {scenario['trigger']['mode']}", f"{scenario['description']} {facts}".strip())
    page.verdict(judge(summary, scenario))
    page.key_figures(key_figures(summary, scenario))

    zoom = "Drag to zoom, and every time axis follows; double-click to reset."
    thinned = " Curves are thinned, with their peaks kept; trace.csv has every sample." * plots.thinned
    unknown = [] if np.isfinite(records.samples["excess"]).any() else about["general"] + about["soft"]
    undrawn = f" The logs have no values of these constraints: {'; '.join(unknown)}." * bool(unknown)
    soft = (
        "They may be crossed, at a price that is in the cost. The guarantee and the largest violation leave them out."
    )
    intervals = "Each dot is the time since the update before. A request that replaces a lost one can come sooner."
    first_plan = "Its mesh, each segment's error eta, and the bounds as backed off by the tube."
    for heading, note, figures in [
        ("States", f"{_SOURCES[records.source]} {zoom}{thinned}{undrawn}", [plots.states()]),
        ("Outputs", "What the sensors read. The states above are estimated from these.", [plots.outputs()]),
        ("Soft constraints", soft, [plots.soft()]),
        ("Inputs", "", [plots.inputs()]),
        ("Live parameters", "Those that were changed while the loop ran.", [plots.parameters()]),
        (
            "Prediction error",
            "How far each measurement is from the prediction, in the trigger's norm.",
            [plots.error()],
        ),
        ("Time between updates", intervals, [plots.intervals()]),
        ("The first plan", first_plan, [plan_figure(records)]),
        ("Latency", _latency_note(records), _latencies(records)),
        ("Messages", "All that passed the controller's socket, by link.", [_messages(summary["network"])]),
    ]:
        if any(figure.traces for figure in figures):
            page.section(heading, note)
            page.plots(*figures)
    if links := summary["network"]["by_link"]:
        columns = ["messages", "bytes", "lost", "retries", "duplicated"]
        page.table(["link", *columns], ([_arrow(k), *(f"{v[c]:,}" for c in columns)] for k, v in links.items()))
    page.section("Scenario")
    page.table(["key", "value"], ((key, setting(value)) for key, value in flattened(scenario).items()))
    page.write(path)


def key_figures(summary: Mapping[str, Any], scenario: Record) -> dict[str, tuple[str, str]]:
    network, interval = summary["network"], summary["interval_s"]
    budget = number(scenario["network"]["latency_budget"] * 1e3, "ms")
    late = "" if summary["late_plans"] is None else f"late plans: {summary['late_plans']:,}"

    def span(values: Mapping[str, float | None], unit: str) -> str:
        return "" if values["max"] is None else f"at most {number(values['max'], unit)}"

    trip = span(summary["round_trip_ms"], "ms")
    return {
        "updates": (f"{summary['updates']:,}", f"in {summary['samples']:,} samples"),
        "mean time between updates": (
            number(interval["mean"], "s"),
            "" if interval["min"] is None else f"{number(interval['min'])} to {number(interval['max'], 's')}",
        ),
        "cost": (number(summary["cost"], digits=5), "of the closed loop"),
        "messages": (f"{network['messages']:,}", f"{network['bytes']:,} bytes, {network['lost']:,} lost"),
        "uncertified time": (number(summary["uncertified_s"], "s", 4), late),
        "largest violation": (number(summary["max_violation"]), "of the true state"),
        "median solve time": (number(summary["solve_ms"]["median"], "ms"), span(summary["solve_ms"], "ms")),
        "median round trip": (number(summary["round_trip_ms"]["median"], "ms"), trip and f"{trip}, budget {budget}"),
    }


def _latency_note(records: Records) -> str:
    note = "A round trip runs from a request to its answer."
    return note + " In virtual time it is the emulated network's delay plus the solve." * bool(
        records.about["virtual_time"]
    )


def _latencies(records: Records) -> list[Figure]:
    budget = records.scenario["network"]["latency_budget"] * 1e3
    measured = {
        "solve time (ms)": [plan["solve_ms"] for plan in records.events["controller"]["plan"]],
        "round trip (ms)": [whole for whole, _ in round_trips(records)],
    }
    figures = []
    for title, values in measured.items():
        if not values:
            continue
        shows_budget = 0 < budget < 4 * max(values)
        end = 1.04 * max(*values, budget * shows_budget, 1e-3)
        counts, edges = np.histogram(values, 50, (0, end))
        figures.append(figure := Figure(title, range=[0, end]))
        # On a linear axis the one slow update of a thousand would not show.
        axis = {"type": "log", "dtick": 1, "range": [-0.3, np.log10(counts.max()) + 0.1]} if counts.max() > 50 else {}
        panel = figure.panel("updates", 180, **axis or ({"dtick": 1} if counts.max() < 6 else {}))
        panel.bars("", ((edges[:-1] + edges[1:]) / 2)[counts > 0], counts[counts > 0], BLUE, width=0.9 * edges[1])
        if shows_budget:
            figure.mark("latency budget", budget)
    return figures


def _arrow(link: str) -> str:
    return link.replace("->", " → ")


def _messages(network: Record) -> Figure:
    figure, links = Figure("messages"), network["by_link"]
    if links:
        panel = figure.panel("", 30 * len(links), **named_ticks([_arrow(link) for link in reversed(links)]))
        sent, lost = (np.array([link[key] for link in reversed(links.values())]) for key in ("messages", "lost"))
        panel.bars("delivered", sent - lost, np.arange(len(links)), BLUE, orientation="h")
        panel.bars("lost", lost, np.arange(len(links)), RED, orientation="h")
    return figure

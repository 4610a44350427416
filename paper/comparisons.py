"""The figures that come from sweeps: threshold against tolerance, and the three modes side by side."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.ticker import LogLocator

from etmpc.report.figure import BLUE, GREEN, GREY, ORANGE, style

from .studio import Array, Row, Studio, Vary, legend, panels


def draw(studio: Studio) -> None:
    _threshold_by_tolerance(studio)
    _modes(studio)


def _pooled(rows: Sequence[Row], key: str, name: str, statistic: Any = np.mean) -> Array:
    """Over the seeds, for each value of `key` in turn."""
    values = dict.fromkeys(row[key] for row in rows)
    return np.array([statistic([row[name] for row in rows if row[key] == value]) for value in values])


def _plot(axes: Any, x: Array, y: Array, rows: Sequence[Row], key: str, colour: str, label: str) -> None:
    """A hollow point had uncertified time with some seed."""
    certified = _pooled(rows, key, "certified", np.all).astype(bool)
    axes.plot(x, y, "-o", color=colour, label=label)
    if not certified.all():
        axes.plot(x[~certified], y[~certified], "o", color=colour, markerfacecolor="white")
        axes.plot([], [], "o", color=GREY, markerfacecolor="white", label="not certified throughout")


def _threshold_by_tolerance(studio: Studio) -> None:
    key = "trigger.threshold"
    thresholds = [2e-3, 2e-2] if studio.quick else [2e-3, 3e-3, 5e-3, 7e-3, 1e-2, 2e-2, 4e-2]
    tolerances = [1e-3] if studio.quick else [1e-2, 3e-3, 1e-3, 3e-4, 1e-4]
    vary = {"solver.tolerance": tolerances, key: thresholds}
    rows = studio.sweep("arm-threshold-tolerance", "arm", vary, 1 if studio.quick else 5)
    figure, (updates, time) = panels(1, 2, (7, 3.4))
    for order, tolerance in enumerate(tolerances):
        line = [row for row in rows if float(row["solver.tolerance"]) == tolerance]
        for axes, y in (
            (updates, _pooled(line, key, "updates")),
            (time, _pooled(line, key, "solve_total_ms", np.median)),
        ):
            _plot(axes, np.array(thresholds), y, line, key, style(order)["colour"], f"tolerance {tolerance:g}")
    for axes, label in ((updates, "updates (mean over seeds)"), (time, "total solve time (ms, median)")):
        axes.set(xscale="log", xlabel="threshold", ylabel=label, ylim=0)
        axes.set_xticks(thresholds, [f"{threshold:g}" for threshold in thresholds], fontsize=7.5)
        axes.minorticks_off()
    legend(figure, 3)
    studio.save(figure, "arm-threshold-tolerance")


_THRESHOLDS = {"arm": [3e-3, 5e-3, 7e-3, 1e-2, 2e-2, 4e-2], "wall": [5e-3, 1e-2, 2e-2, 4e-2, 8e-2]}
_PERIODS = [0.05, 0.1, 0.2, 0.4, 0.8, 1.6]


def _modes(studio: Studio) -> None:
    """The arm saves effort by updating, since its goal recedes with the horizon. The wall pays for a wide tube."""
    examples = ["wall"] if studio.quick else ["arm", "wall"]
    seeds, every = (1, 4) if studio.quick else (3, 1)
    figure, grid = panels(1, len(examples), (7, 3.4), squeeze=False)
    for example, axes in zip(examples, grid.flat, strict=True):
        triggered: Vary = {"trigger.mode": ["etc", "stc"], "trigger.threshold": _THRESHOLDS[example][::every]}
        periodic: Vary = {"trigger.mode": ["periodic"], "trigger.period": _PERIODS[::every]}
        rows = studio.sweep(f"modes-{example}-triggered", example, triggered, seeds)
        rows += studio.sweep(f"modes-{example}-periodic", example, periodic, seeds)
        for mode, colour in {"etc": BLUE, "stc": ORANGE, "periodic": GREEN}.items():
            key = "trigger.period" if mode == "periodic" else "trigger.threshold"
            line = [row for row in rows if row["trigger.mode"] == mode]
            messages, cost = _pooled(line, key, "network.messages"), _pooled(line, key, "cost")
            _plot(axes, messages, cost, line, key, colour, f"{mode}, by {key.partition('.')[2]}")
        axes.set(title=example, xscale="log", xlabel="messages", ylabel="closed-loop cost")
        axes.xaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
        axes.xaxis.set_major_formatter("{x:g}")
        axes.minorticks_off()
    legend(figure, 4)
    studio.save(figure, "modes")

"""`make tradeoff`: the cost of a loop against what it sends, on three plants whose models stay wrong."""

import math
import sys
import tempfile
from pathlib import Path
from typing import Any, NamedTuple

from matplotlib.axes import Axes
from matplotlib.figure import Figure

import etmpc

from .recording import load

_PLANTS: dict[str, dict[str, Any]] = {
    "pushed-pole": {},
    "cart": {"bounds.parameters": {"mass": "10%"}, "plant.parameters": {"mass": 1.1}, "plant.disturbance": "random"},
    "quadtank": {},
}
_COLOURS = {"periodic": "#7f7f7f", "etc": "#1f77b4", "stc": "#d95f02"}
_THRESHOLDS = (1, 2, 4)  # of the scenario's own
_PERIODS = (0.04, 0.1, 0.25)  # of the horizon
_CERTIFIED = 0.98  # of the time
_FLOAT = 4  # bytes


class Point(NamedTuple):
    messages: int
    bytes: int
    cost: float
    certified: bool


def _measure(where: Path, overrides: dict[str, Any]) -> Point:
    with tempfile.TemporaryDirectory() as folder:
        try:
            run = etmpc.run(where, out=Path(folder, "run"), virtual_time=True, overrides=overrides, report=False)
        except etmpc.EtmpcError:  # the plant has escaped
            return Point(1, 1, math.inf, False)
    network, certified = run.summary["network"], run.summary["uncertified_s"] <= (1 - _CERTIFIED) * run.t[-1]
    return Point(network["messages"], network["bytes"], run.summary["cost"], certified)


def _draw_plant(name: str, panels: list[Axes]) -> None:
    setup = load(name, _PLANTS[name])
    scenario, period, horizon = setup.scenario, setup.scenario.plant.sample_period, setup.scenario.solver.horizon
    plain = {"trigger.mode": "periodic", "trigger.period": period, "network.latency_budget": period}
    plain |= {"solver.tightening": "none", "feedback.enabled": False}
    ordinary = _measure(setup.path, _PLANTS[name] | plain).cost
    sent = 2 * scenario.samples, _FLOAT * scenario.samples * len(setup.problem.states + setup.problem.inputs)
    print(f"{name}, ordinary MPC: {sent[0]} messages, {sent[1]} bytes, cost {ordinary:.4g}", flush=True)
    fixed = _PLANTS[name] | {"trigger.weights": setup.weights, "solver.tolerance": setup.tolerances}
    for mode, colour in _COLOURS.items():
        settings = [
            {"trigger.threshold": factor * setup.threshold, "trigger.schedule": "tube"} for factor in _THRESHOLDS
        ]
        if mode == "periodic":
            periods = [round(share * horizon / period) * period for share in _PERIODS]
            settings = [{"trigger.threshold": setup.threshold, "trigger.period": each} for each in periods]
        for feedback in (False, True):
            label, keys = mode + " with feedback" * feedback, {"trigger.mode": mode, "feedback.enabled": feedback}
            points = [_measure(setup.path, fixed | keys | setting) for setting in settings]
            said = (
                f"{p.messages}, {p.bytes}, {p.cost / ordinary:.3f}{'' if p.certified else ' (lapses)'}" for p in points
            )
            print(f"{name}, {label}: {'; '.join(said)}", flush=True)
            for axis, panel in enumerate(panels):
                x, y = [point[axis] for point in points], [min(point.cost / ordinary, 1.5) for point in points]
                panel.plot(x, y, "-" if feedback else ":", color=colour, label=label)
                faces = [colour if point.certified else "white" for point in points]
                panel.scatter(x, y, 22, faces, marker="s" if feedback else "o", edgecolors=colour, zorder=3)
    for panel, size, unit in zip(panels, sent, ("messages", "bytes"), strict=True):
        panel.plot(size, 1, "k*", markersize=10, label="ordinary MPC, bare floats")
        panel.set(xscale="log", xlabel=unit, title=name if unit == "messages" else "")
        panel.tick_params(which="minor", labelbottom=False)
        panel.grid(color="#e8ebee")


def main(target: str) -> None:
    figure = Figure(figsize=(10, 6), layout="constrained")
    panels = figure.subplots(2, len(_PLANTS), sharey="col", squeeze=False)
    for name, column in zip(_PLANTS, panels.T, strict=True):
        _draw_plant(name, list(column))
    figure.supylabel("cost over ordinary MPC's (cut at 1.5)", fontsize=10)
    figure.legend(*panels[0, 0].get_legend_handles_labels(), loc="outside lower center", ncols=4, frameon=False)
    figure.savefig(target, dpi=100)


if __name__ == "__main__":
    main(sys.argv[1])

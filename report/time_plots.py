"""A run's plots against plant time."""

from collections.abc import Iterable

import numpy as np

from ..shared.clock import SECOND
from ..shared.norms import Norm
from .figure import BLUE, GREEN, GREY, INK, ORANGE, PINK, RED, SKY, Figure, Panel, named_ticks, scale_for, with_unit
from .records import Array, Record, Records
from .thinning import merged, points_each, spaced, stretches

TIME = "time (s)"


def time_span(records: Records) -> tuple[float, float]:
    """From the first record to the end of the last sample, in seconds."""
    ends = [plan["t"] for plan in records.events["controller"]["plan"]] + records.samples["t"][:1].tolist()
    ends += records.samples["t"][-1:].tolist()
    return min(ends, default=0) / SECOND, max(ends, default=0) / SECOND + records.scenario["plant"]["sample_period"]


def bounded_states(about: Record) -> list[Record]:
    """Their bounds are the first rows of `affine`, in this order."""
    return [state for state in about["states"] if state["min"] is not None or state["max"] is not None]


def best_states(records: Records) -> Array:
    """The true states where they are known, or else the measurements."""
    return records.samples["x" if np.isfinite(records.samples["x"]).any() else "y"]


def _seconds(records: Iterable[Record], key: str = "t") -> Array:
    return np.array([record[key] / SECOND for record in records], dtype=float)


def _drawn(radius: Array) -> Array:
    """An estimate that starts from a guess would set the axis by its first few radii."""
    known = radius[np.isfinite(radius)]
    return np.where(radius <= 20 * np.median(known), radius, np.nan) if len(known) else radius


class TimePlots:
    def __init__(self, records: Records) -> None:
        self._records, self._samples, self._about = records, records.samples, records.about
        self._trigger, self._t = records.scenario["trigger"], records.samples["t"] / SECOND
        self._rows = self._about["affine"][len(bounded_states(self._about)) :]
        self._points = points_each(
            4 * len(self._about["states"])
            + len(self._about["inputs"])
            + len(self._rows)
            + 10
            + self._samples["excess"].shape[1]
            + len(records.parameters)
            + 3 * len(self._about["outputs"])
        )
        self.clock = time_span(records)
        self.thinned = len(self._t) > self._points
        self._uncertified = self._uncertified_spans()

    def states(self) -> Figure:
        figure, samples, t = self._figure(), self._samples, self._t
        scales, best = Norm(self._trigger["norm"], self._trigger["weights"]).scales, best_states(self._records)
        simulated = best is samples["x"]
        seen = "estimate" if self._about["outputs"] else "measured"
        for i, state in enumerate(self._about["states"] if len(t) else []):
            panel = figure.panel(with_unit(state["name"], state["unit"]))
            prediction, radius = samples["prediction"][:, i], samples["tube"] / scales[i]
            panel.band("tube", t, prediction - radius, prediction + radius, SKY)
            if self._about["outputs"]:
                estimate, proven = samples["y"][:, i], _drawn(samples["radius"][:, i])
                panel.band("estimate's error", t, estimate - proven, estimate + proven, GREEN)
            if self._records.source == "controller":
                panel.dots(seen, t, samples["y"][:, i], BLUE)
            else:
                panel.line(seen, t, samples["y"][:, i], GREY if simulated else BLUE, width=0.8 + (not simulated))
            panel.line("prediction", t, prediction, ORANGE, "dot")
            panel.line("true", t, samples["x"][:, i], BLUE)
            panel.limits("constraint", self.clock, [state["min"], state["max"]], best[:, i])
        for row in self._rows:
            gradient = np.array(row["gradient"])
            values = np.hstack([best, samples["u"]])[:, gradient != 0] @ gradient[gradient != 0]
            if self._records.source != "controller" and np.isfinite(values).any():
                panel = figure.panel(row["names"][1])
                panel.line("true" if simulated else seen, t, values, BLUE)
                panel.limits("constraint", self.clock, [row["min"], row["max"]], values)
        return self._excesses(figure, self._about["general"], 0)

    def outputs(self) -> Figure:
        figure = self._figure()
        for output, readings in zip(self._about["outputs"], self._samples["outputs"].T, strict=True):
            if (read := np.isfinite(readings)).any():
                panel = figure.panel(with_unit(output["name"], output["unit"]), 130)
                panel.line("reading", self._t[read], readings[read], BLUE, width=1.2)
        return figure

    def soft(self) -> Figure:
        return self._excesses(self._figure(), self._about["soft"], len(self._about["general"]))

    def _excesses(self, figure: Figure, names: list[str], first: int) -> Figure:
        for name, values in zip(names, self._samples["excess"].T[first:], strict=False):
            if np.isfinite(values).any():
                panel = figure.panel(f"excess over {name}")
                panel.line("true", self._t, values, BLUE)
                panel.limits("constraint", self.clock, [0.0], values)
        return figure

    def inputs(self) -> Figure:
        figure = self._figure()
        for variable, u in zip(self._about["inputs"], self._samples["u"].T, strict=True):
            if np.isfinite(u).any():
                panel = figure.panel(with_unit(variable["name"], variable["unit"]), 130)
                panel.line("applied", self._t, u, BLUE)
                panel.limits("bound", self.clock, [variable["min"], variable["max"]], u)
        return figure

    def parameters(self) -> Figure:
        figure = self._figure()
        for name, values in self._records.parameters.items():
            figure.panel(name, 130).line("value", self._t, values, GREEN, steps=True)
        return figure

    def error(self) -> Figure:
        figure, error = self._figure(), self._samples["error"]
        if np.isfinite(error).any():
            panel = figure.panel("error", 220, rangemode="tozero")
            panel.line("tube radius", self._t, self._samples["tube"], SKY)
            panel.line("error", self._t, error, BLUE, width=1.2)
            if self._trigger["mode"] != "periodic":
                panel.line("threshold", self.clock, [self._trigger["threshold"]] * 2, RED, "dash", width=1.2)
        if happenings := {name: found for name, found in self._happenings().items() if len(found[0])}:
            names = list(reversed(happenings))
            strip = figure.panel("", 22 * len(names) + 6, fixedrange=True, showline=False, **named_ticks(names))
            for row, name in enumerate(names):
                self._tick_off(strip, row, *happenings[name])
        return figure

    def intervals(self) -> Figure:
        figure, plans = self._figure(), self._records.events["controller"]["plan"]
        if len(plans) > 1:
            t = _seconds(plans)
            least, latest = ([plan[key] for plan in plans[:-1]] for key in ("least_interval", "next_request"))
            axis = scale_for([*np.diff(t), *least, *latest], 30) or {"rangemode": "tozero"}
            panel, size = figure.panel("interval (s)", 190, **axis), 14 if len(plans) < 100 else 5
            if least == latest:
                panel.dots("scheduled", t[1:], latest, GREEN, "line-ew", size)
            else:
                panel.dots("latest allowed", t[1:], latest, GREY, "line-ew", size)
                panel.dots("guaranteed least", t[1:], least, GREEN, "line-ew", size)
            panel.dots("interval", t[1:], np.diff(t), BLUE, size=size // 2)
        return figure

    def _figure(self) -> Figure:
        figure = Figure(TIME, clock=self.clock, points=self._points)
        figure.shade("uncertified", self._uncertified, RED)
        return figure

    def _tick_off(self, strip: Panel, row: int, times: Array, colour: str, symbol: str) -> None:
        shown = spaced(times, min(self._points, 1000))
        strip.dots("", shown, np.full(len(shown), row), colour, symbol, 9)

    def _happenings(self) -> dict[str, tuple[Array, str, str]]:
        plant, monitor, controller = (self._records.events[role] for role in ("plant", "monitor", "controller"))
        requests = plant["request"] + monitor["request"]
        events = [request for request in requests if request["cause"] == "event"]
        others = [request for request in requests if request["cause"] != "event"] if requests else controller["plan"]
        return {
            "event": (_seconds(events), ORANGE, "line-ns"),
            "other request" if events else "request": (_seconds(others), INK, "line-ns"),
            "lost message": (_seconds(m for m in controller["message"] if m["lost"]), RED, "x-thin"),
            "late plan": (_seconds((plan for plan in plant["plan"] if plan["late"]), "start"), PINK, "diamond"),
            "out of tube": (_seconds(plant["falsified"]), RED, "triangle-up"),
        }

    def _uncertified_spans(self) -> Array:
        """Whole samples. The controller's log cannot tell."""
        samples, t = self._samples, self._t
        if self._records.source == "controller" or not len(t):
            return np.empty((0, 2))
        flags = samples["uncertified"] > 0
        if self._records.source == "monitor":
            counted = t >= t[0] + self._records.scenario["network"]["latency_budget"] - 1e-10
            flags = counted & (samples["certified"] == 0)
        spans = np.append(t, t[-1] + self._records.scenario["plant"]["sample_period"])[stretches(flags)]
        return merged(spans, (t[-1] - t[0]) / 2000) if len(spans) > 2000 else spans

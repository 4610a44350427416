"""The linear example: its states, errors, bounds on the time between updates, and Table 1."""

from dataclasses import dataclass

import numpy as np

import etmpc
from etmpc.controller.solver.solver import Solver
from etmpc.launch.observer import Observer
from etmpc.launch.scenarios import load_scenario
from etmpc.report.figure import BLUE, GREEN, GREY, INK, ORANGE, PINK, RED
from etmpc.shared.scenario.setup import Setup

from .studio import Array, Studio, legend, panels, traced

_BOUNDS = {
    "min": ("least interval", GREY),
    "qet": ("QET", BLUE),
    "qet_running": ("QET, running", GREEN),
    "ct": ("CT", ORANGE),
    "tube": ("tube", PINK),
}
_STATES = ["$x_1$", "$x_2$"]


@dataclass(frozen=True)
class Case:
    title: str
    colour: str
    printed: dict[str, float]
    """The paper's Table 1."""
    setup: Setup
    solution: etmpc.Solution

    @property
    def threshold(self) -> float:
        return self.setup.threshold

    def error(self, true: etmpc.Run) -> Array:
        t, prediction = traced(self.solution)
        error: Array = true.x - np.column_stack([np.interp(true.t, t, column) for column in prediction.T])
        return error


def _case(title: str, colour: str, threshold: float, printed: list[float]) -> Case:
    overrides = {"solver.scheme": title.lower(), "trigger.threshold": threshold}
    table = dict(zip(["eta", "min", "qet", "qet_running", "ct"], printed, strict=True))
    return Case(title, colour, table, load_scenario("linear", overrides), etmpc.solve("linear", overrides=overrides))


def draw(studio: Studio) -> None:
    cases = [
        _case("Euler", ORANGE, 5.0, [0.1, 0.25, 1.49, 1.74, 1.39]),
        _case("Hermite-Simpson", BLUE, 0.5, [0.045, 1.22, 1.27, 1.28, 0.4]),
    ]
    true, nominal = studio.run("linear", {}), studio.run("linear", {"plant.disturbance": "none"})
    _states(studio, cases, true, nominal)
    _residuals(studio, cases)
    _errors(studio, cases, true)
    _bounds(studio, cases, true)
    _table(studio, cases, true)


def _states(studio: Studio, cases: list[Case], true: etmpc.Run, nominal: etmpc.Run) -> None:
    figure, row = panels(1, 2, (7, 3))
    for i, axes in enumerate(row):
        axes.plot(true.t, true.x[:, i], color=INK, label="true")
        axes.plot(nominal.t, nominal.x[:, i], "--", color=GREY, label="nominal")
        for case in cases:
            t, x = traced(case.solution)
            nodes = np.searchsorted(t, case.solution.mesh - 1e-9)
            axes.plot(t, x[:, i], ":o", markevery=nodes.tolist(), color=case.colour, label=case.title)
        axes.set(xlabel="time (s)", ylabel=_STATES[i])
    legend(figure, 4)
    studio.save(figure, "linear-states")


def _residuals(studio: Studio, cases: list[Case]) -> None:
    figure, grid = panels(2, 2, (7, 4.4), sharex=True)
    for case, (above, below) in zip(cases, grid.T, strict=True):
        (t, x), (_, slope) = traced(case.solution), traced(case.solution, 1)
        residual = slope - np.array(case.setup.problem.dynamics(x.T, t[None])).T
        for i, colour in enumerate([GREEN, PINK]):
            above.plot(t, abs(residual[:, i]), color=colour, label=_STATES[i])
            below.stairs(case.solution.eta[:, i], case.solution.mesh, baseline=None, color=colour, linewidth=1.3)
        above.set(title=case.title, ylabel=r"residual $|\varepsilon_i|$")
        below.set(xlabel="time (s)", ylabel=r"quadrature $\eta_{k,i}$", ylim=0)
    legend(figure, 2)
    studio.save(figure, "linear-residuals")


def _errors(studio: Studio, cases: list[Case], true: etmpc.Run) -> None:
    figure, row = panels(1, 2, (7, 3))
    for case, axes in zip(cases, row, strict=True):
        error = case.error(true)
        for i, colour in enumerate([GREEN, PINK]):
            axes.plot(true.t, abs(error[:, i]), color=colour, label=_STATES[i])
        axes.plot(true.t, np.linalg.norm(error, axis=1), color=INK, label="2-norm")
        axes.axhline(case.threshold, color=RED, linestyle="--", label="threshold")
        axes.set(title=case.title, xlabel="time (s)", ylabel="prediction error")
    legend(figure, 4)
    studio.save(figure, "linear-errors")


def _bounds(studio: Studio, cases: list[Case], true: etmpc.Run) -> None:
    """A bound's curve is the inverse of its interval as a function of the threshold. So the solver's own formulas
    draw it, one threshold at a time."""
    figure, row = panels(1, 2, (7, 3.3))
    for case, axes in zip(cases, row, strict=True):
        thresholds = case.threshold * np.linspace(0, 1.5, 7 if studio.quick else 301)[1:]
        taus = [_intervals(case.setup.varied({"trigger.threshold": threshold})) for threshold in thresholds]
        for key, (label, colour) in _BOUNDS.items():
            times = np.array([tau[key] for tau in taus], dtype=float)
            within = times < case.setup.scenario.solver.horizon  # an interval is capped there
            axes.plot(times[within], thresholds[within], color=colour, label=label)
            axes.plot(case.solution.tau[key], case.threshold, "o", color=colour)
        axes.plot(true.t, np.linalg.norm(case.error(true), axis=1), color=INK, label="true error")
        axes.axhline(case.threshold, color=RED, linestyle="--", label="threshold")
        axes.set(title=case.title, xlabel="time (s)", ylabel="bound on the error", ylim=(0, thresholds[-1]))
    legend(figure, 4)
    studio.save(figure, "linear-bounds")


def _intervals(setup: Setup) -> dict[str, float | None]:
    return Solver(setup, 0, Observer().progress, all_bounds=True).update(0, setup.scenario.plant.initial_state).tau


def _table(studio: Studio, cases: list[Case], true: etmpc.Run) -> None:
    rows = [["scheme", "threshold", "largest eta", *(label for label, _ in _BOUNDS.values()), "first event"]]
    rows.append(["---"] * len(rows[0]))
    for case in cases:
        ours = {"eta": case.solution.eta.max(), **{key: case.solution.tau[key] for key in _BOUNDS}}
        cells = [
            ("none" if value is None else f"{value:.5g}") + (f" ({case.printed[key]:g})" if key in case.printed else "")
            for key, value in ours.items()
        ]
        events = true.t[np.linalg.norm(case.error(true), axis=1) >= case.threshold]
        rows.append([case.title, f"{case.threshold:g}", *cells, f"{events[0]:g}" if len(events) else "none"])
    caption = "Bounds on the time between updates, in seconds, in the 2-norm. The paper's values are in brackets."
    studio.write(f"{caption}\n\n" + "".join(f"| {' | '.join(row)} |\n" for row in rows), "table-1.md")

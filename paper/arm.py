"""The two-link arm in closed loop, the tightening of its first plan, and the README's picture."""

import json
from typing import Any

import numpy as np

import etmpc
from etmpc.report.figure import BLUE, GREEN, GREY, INK, ORANGE, PINK, RED, SKY
from etmpc.shared.clock import SECOND

from .studio import Array, Studio, legend, panels, traced

_STATES = [r"$\omega_\alpha$ (rad/s)", r"$\omega_\beta$ (rad/s)", r"$\theta$ (rad)", r"$\beta$ (rad)"]
_COLOURS = {"etc": BLUE, "stc": ORANGE}


def draw(studio: Studio) -> None:
    ideal = {"network.latency_budget": 0}  # the paper's loop has no delay
    runs = {mode: studio.run("arm", ideal | {"trigger.mode": mode}) for mode in _COLOURS}
    bound = json.loads((runs["etc"].folder / "about.json").read_bytes())["states"][0]["max"]
    _inputs(studio, runs)
    _states(studio, runs, bound)
    _tightening(studio, bound)
    _picture(studio, studio.run("arm", {}), bound)


def _plans(run: etmpc.Run) -> list[dict[str, Any]]:
    records = map(json.loads, (run.folder / "controller.jsonl").read_bytes().splitlines())
    return [record for record in records if record["event"] == "plan"]


def _updates(run: etmpc.Run) -> Array:
    return np.array([plan["t"] / SECOND for plan in _plans(run)])


def _curve(axes: Any, mode: str, run: etmpc.Run, values: Array) -> None:
    summary, updates = run.summary, _updates(run)
    doubt = f", {summary['uncertified_s']:.3g} s uncertified" if summary["uncertified_s"] else ""
    label = f"{mode}: {summary['updates']} updates (circles), cost {summary['cost']:.3f}{doubt}"
    axes.plot(run.t, values, color=_COLOURS[mode], label=label)
    size = 6 if mode == "etc" else 3.5
    axes.plot(updates, np.interp(updates, run.t, values), "o", color=_COLOURS[mode], fillstyle="none", markersize=size)


def _inputs(studio: Studio, runs: dict[str, etmpc.Run]) -> None:
    figure, column = panels(2, 1, (7, 4.2), sharex=True)
    for i, axes in enumerate(column):
        for mode, run in runs.items():
            _curve(axes, mode, run, run.u[:, i])
        axes.set(ylabel=f"$u_{i + 1}$")
    column[-1].set(xlabel="time (s)")
    legend(figure, 2)
    studio.save(figure, "arm-inputs")


def _states(studio: Studio, runs: dict[str, etmpc.Run], bound: float) -> None:
    figure, grid = panels(2, 2, (7, 5), sharex=True)
    detail = _plans(runs["etc"])[0]["detail"]
    nodes, values = np.array(detail["mesh"][:-1]), np.array(detail["state"])[:, :, 0]
    applied = nodes <= _updates(runs["etc"])[1]
    for i, axes in enumerate(grid.flat):
        for mode, run in runs.items():
            _curve(axes, mode, run, run.x[:, i])
        axes.plot(
            nodes[applied], values[applied, i], "x", color=INK, label="etc: mesh of the first plan, while it acts"
        )
        axes.set(ylabel=_STATES[i], xlabel="time (s)" * (i > 1))
    grid[0, 0].hlines([-bound, bound], 0, runs["etc"].t[-1], RED, "--", label="constraint")
    legend(figure, 2)
    studio.save(figure, "arm-states")


def _tightening(studio: Studio, bound: float) -> None:
    figure, (whole, near) = panels(1, 2, (7, 3.6), width_ratios=[2, 3])
    for tightening, colour in {"none": INK, "forward": PINK, "bernstein": BLUE}.items():
        solution = etmpc.solve("arm", overrides={"solver.tightening": tightening})
        t, x = traced(solution)
        verdict = "certified" if solution.certified else "not certified"
        label = f"{tightening}: cost {solution.cost:.4f}, {len(solution.eta)} segments, {verdict}"
        whole.plot(t, x[:, 0], color=colour, label=label)
        near.plot(t, x[:, 0], color=colour)
        near.plot(solution.mesh[:-1], solution.state[:, 0, 0], "o", color=colour, markersize=2.5)
    backoff = solution.backoff[:, 0]
    for axes in (whole, near):
        axes.hlines([-bound, bound], 0, t[-1], RED, "--", label="constraint")
        for side in (-1, 1):
            tightened = side * (bound - backoff)
            axes.plot(solution.mesh[1:], tightened, "--", color=GREEN, linewidth=1, label="backed off by the tube")
        axes.set(xlabel="time (s)")
    lowest = bound - 2.5 * backoff.max()
    close = t[x[:, 0] > lowest]
    whole.set(title="the first plan", ylabel=_STATES[0])
    near.set(title="near the upper bound, with the mesh", ylim=(lowest, bound + 0.5 * backoff.max()))
    near.set(xlim=(close[0] - 0.1, close[-1] + 0.1))
    legend(figure, 2)
    studio.save(figure, "arm-tightening")


def _picture(studio: Studio, run: etmpc.Run, bound: float) -> None:
    """The example as `etmpc run arm` has it, delay included."""
    figure, (above, below) = panels(2, 1, (8, 4.1), sharex=True)
    summary, threshold, end = run.summary, run.scenario["trigger"]["threshold"], run.scenario["duration"]
    prediction, updates = run.prediction[:, 0], _updates(run)
    above.fill_between(run.t, prediction - run.tube, prediction + run.tube, color=SKY, alpha=0.5, linewidth=0)
    above.plot(run.t, run.x[:, 0], color=BLUE)
    above.hlines([-bound, bound], 0, end, RED, "--", linewidth=1)
    above.text(end, 0.93 * bound, "constraint", color=RED, ha="right", va="top")
    above.text(end, 0.08 * bound, "true state, in its tube", color=BLUE, ha="right", va="bottom")
    above.set(ylabel="joint speed (rad/s)")

    below.fill_between(run.t, 0, run.tube * 1e3, color=SKY, alpha=0.3, linewidth=0, label="what the guarantee allows")
    below.plot(run.t, run.error * 1e3, color=BLUE, linewidth=1, label="measured")
    below.hlines(threshold * 1e3, 0, end, RED, "--", linewidth=1, label="threshold")
    heights = np.nan_to_num(np.interp(updates, run.t, run.error)) * 1e3
    below.plot(updates, heights, "o", color=ORANGE, markeredgecolor=INK, markersize=7, label="update", clip_on=False)
    below.set(xlabel="time (s)", ylabel="prediction error (×0.001)", ylim=(0, 1.35e3 * np.nanmax(run.tube)))
    below.legend(loc="upper right", ncols=4, borderaxespad=0, frameon=True, framealpha=1, edgecolor="none")
    for axes in (above, below):
        for update in updates:
            axes.axvline(update, color=GREY, linewidth=0.6, zorder=1)
        axes.grid(False)
    verdict = (
        f"uncertified for {summary['uncertified_s']:.3g} s" if summary["uncertified_s"] else "certified throughout"
    )
    title = f"A two-link arm: {summary['updates']} updates in {summary['samples']:,} samples, {verdict}"
    above.set_title(title, loc="left", fontsize=11.5, fontweight="bold")
    studio.save(figure, "arm")

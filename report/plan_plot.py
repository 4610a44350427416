"""The plot of the one plan that the controller logs in full."""

import numpy as np

from .figure import BLUE, GREY, INK, RED, Figure, scale_for, style, with_unit
from .records import Array, Records
from .thinning import points_each
from .time_plots import bounded_states


def plan_figure(records: Records) -> Figure:
    about = records.about
    curves = 3 * len(about["affine"]) + len(about["general"]) + len(about["states"]) + 3
    figure = Figure("time since the plan's measurement (s)", points=points_each(4 * curves))
    plan = next((plan for plan in records.events["controller"]["plan"] if "detail" in plan), None)
    if plan is None:
        return figure
    detail = {name: np.array(values, dtype=float) for name, values in plan["detail"].items() if name in _DRAWN}
    mesh, first = detail["mesh"], plan["detail"]["first"]
    _constraints(figure, records, detail, first)
    _eta(figure, records, mesh, detail["eta"])
    figure.restrict(-0.005 * mesh[-1], 1.005 * mesh[-1])
    lengths = np.diff(mesh)
    panel = figure.panel("segment length (s)", 130, **scale_for(lengths, 100) or {"rangemode": "tozero"})
    panel.line("", mesh, np.append(lengths, lengths[-1]), GREY, steps=True)
    figure.shade("latency budget", mesh[None, [0, first]][: bool(first)], GREY)
    return figure


_DRAWN = ("mesh", "state", "input", "eta", "backoff")
_FRACTIONS = np.linspace(0, 1, 9)


def _traced(polynomials: Array, segments: int) -> Array:
    """[segment, fraction, variable]"""
    if not polynomials.size:
        return np.empty((segments, len(_FRACTIONS), 0))
    powers = _FRACTIONS[:, None] ** np.arange(polynomials.shape[2])
    return np.asarray(np.einsum("kip,fp->kfi", polynomials, powers))


def _constraints(figure: Figure, records: Records, detail: dict[str, Array], first: int) -> None:
    """A panel for each affine constraint, or for the first state if there is none."""
    about, mesh = records.about, detail["mesh"]
    z = np.concatenate([_traced(detail[name], len(mesh) - 1) for name in ("state", "input")], axis=2)
    t = (mesh[:-1, None] + np.diff(mesh)[:, None] * _FRACTIONS).ravel()
    rows = about["affine"] or [{"gradient": np.eye(z.shape[2])[0], "min": None, "max": None}]
    states = bounded_states(about) if about["affine"] else about["states"][:1]
    titles = [with_unit(v["name"], v["unit"]) for v in states] + [row["names"][1] for row in rows[len(states) :]]
    for c, (row, title) in enumerate(zip(rows, titles, strict=True)):
        panel, values = figure.panel(title, 190), z @ np.array(row["gradient"])
        panel.line("prediction", t, values.ravel(), BLUE)
        panel.dots("mesh node", mesh, np.append(values[:, 0], values[-1, -1]), BLUE, size=4)
        for bound in panel.limits("constraint", [0, mesh[-1]], [row["min"], row["max"]], values):
            inward = -1 if bound == row["max"] else 1
            panel.line("tightened", mesh[first + 1 :], bound + inward * detail["backoff"][first:, c], INK, width=1.2)
    for g, name in enumerate(about["general"], len(about["affine"])):
        panel = figure.panel(f"back-off of {name}", rangemode="tozero")
        panel.line("tightened", mesh[first + 1 :], detail["backoff"][first:, g], INK, width=1.2)


def _eta(figure: Figure, records: Records, mesh: Array, eta: Array) -> None:
    """As a share of the tolerance where there is one, since the states' units differ."""
    solver = records.scenario["solver"]
    tolerance = np.array(solver["tolerance"], dtype=float)
    as_share = solver["error"] == "absolute" and bool(np.isfinite(tolerance).all())
    values = eta / tolerance if as_share else eta
    axis = {"rangemode": "tozero"} if as_share else scale_for(values, 100)
    panel = figure.panel("eta / tolerance" if as_share else "eta", 170, **axis)
    for i, state in enumerate(records.about["states"]):
        steps = np.append(values[:, i], values[-1, i])
        panel.line(f"eta of {state['name']}", mesh, steps, **style(i + 1), width=1.3, steps=True)
    if as_share:
        panel.line("constraint", [0, mesh[-1]], [1, 1], RED, "dash", width=1.2)

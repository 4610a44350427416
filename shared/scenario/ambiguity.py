"""Finds the states of which the sensors read two distant values alike, as a cosine does.

An estimate that starts from a guess may settle on the wrong one, and nothing would show it.
"""

import casadi as ca
import numpy as np

from ..model.problem import Problem
from .forecast import Array

_POINTS = 400
_FAR = 20  # steps along the readings' curve
_DERIVATIVES = 2  # of the outputs in time: a state that the outputs do not read shows in those


def ambiguous_states(problem: Problem, z: list[float], context: list[float], spans: list[float]) -> list[bool]:
    """Each state by itself moves over its bounds, its period, or else its span either way, from the point z."""
    n, symbols = len(problem.states), problem.dynamics.sx_in()
    levels = [problem.measure(*symbols)]
    for _ in range(_DERIVATIVES):
        levels.append(ca.jacobian(levels[-1], symbols[0])[:, :n] @ problem.dynamics(*symbols))
    read, found = ca.Function("read", symbols, levels), []
    for i, (state, span) in enumerate(zip(problem.states, spans, strict=True)):
        lower, upper = max(state.lower, z[i] - span), min(state.upper, z[i] + span)
        points = np.tile(np.array(z, dtype=float)[:, None], _POINTS)
        points[i] = np.linspace(*((z[i], z[i] + state.period) if state.period else (lower, upper)), _POINTS)
        curves = (_moving_part(np.array(level)) for level in read(points, context))
        curve = next((curve for curve in curves if curve.size), None)
        found.append(curve is not None and _meets_itself(curve, closed=bool(state.period)))
    return found


def _moving_part(curve: Array) -> Array:
    """The rows that move, each scaled to a range of 1, at the points where all are finite."""
    curve = curve[:, np.isfinite(curve).all(axis=0)]
    if not curve.size:
        return curve
    ranges = np.ptp(curve, axis=1)
    moving = ranges > 1e-9 * np.abs(curve).max(axis=1)
    return np.asarray(curve[moving] / ranges[moving, None])


def _meets_itself(curve: Array, *, closed: bool) -> bool:
    steps = np.abs(np.diff(curve)).max(axis=0)
    travelled = np.concatenate([[0], np.cumsum(steps)])
    along = np.abs(travelled[:, None] - travelled)
    along = np.minimum(along, travelled[-1] - along) if closed else along
    apart = np.abs(curve[:, :, None] - curve[:, None, :]).max(axis=0)
    return bool(np.any((apart <= steps.max()) & (along > _FAR * steps.max())))

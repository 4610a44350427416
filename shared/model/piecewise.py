"""`Table`, a piecewise cubic of one variable: from a user's points, or read back from a CasADi interpolant."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import casadi as ca
import numpy as np
from numpy.typing import ArrayLike, NDArray

from ..errors import InputError, suggestion
from .serialized import vector_in

COEFFICIENTS = 4
KINDS = ("linear", "cubic")
_AGREEMENT = 1e-9  # of a read-back with its interpolant, relative to the largest value
_CHECKED_AT = np.array([0, 0.013, 0.37, 0.71, 0.987])  # shares of each piece

Array = NDArray[np.float64]


@dataclass(frozen=True)
class Table:
    """Piece 0 holds left of breaks[0], in powers of s - breaks[0]. Piece k >= 1 holds from breaks[k - 1], that point
    included, in powers of s - breaks[k - 1].
    """

    breaks: tuple[float, ...]
    pieces: tuple[tuple[float, ...], ...]
    """One more than the breaks, each of four ascending coefficients."""
    smoothness: tuple[int, ...]
    """At each break, how many of the value and its derivatives are continuous by construction."""

    @staticmethod
    def of(breaks: Array, pieces: Array, smoothness: ArrayLike) -> "Table":
        orders = np.asarray(smoothness, int).tolist()
        return Table(tuple(breaks.tolist()), tuple(map(tuple, pieces.tolist())), tuple(orders))

    @property
    def origins(self) -> Array:
        return np.array([self.breaks[0], *self.breaks])

    @cached_property
    def steps(self) -> tuple[float, ...]:
        """The size of the jump at each break: exactly 0 where the value is continuous by construction."""
        pieces = np.array(self.pieces)
        jumps = np.abs(pieces[1:, 0] - _horner(pieces[:-1], np.diff(self.origins)))
        return tuple(np.where(np.array(self.smoothness) > 0, 0.0, jumps).tolist())

    def derivative(self) -> "Table":
        """Piece by piece, so a jump adds nothing to it."""
        pieces = np.roll(np.array(self.pieces) * np.arange(COEFFICIENTS), -1, axis=1)
        return Table.of(np.array(self.breaks), pieces + 0.0, np.maximum(np.array(self.smoothness) - 1, 0))

    def __call__(self, s: ArrayLike) -> Array:
        at = np.asarray(s, float)
        k = np.searchsorted(self.breaks, at, side="right")
        return _horner(np.array(self.pieces)[k], at - self.origins[k])


def through(points: Any, values: Any, kind: str) -> Table:
    """Straight lines, or the not-a-knot cubic spline, held beyond the ends."""
    if kind not in KINDS:
        raise InputError(f"table() has no kind {kind!r}. {suggestion(str(kind), KINDS)}")
    grid, heights = _numbers(points, "points"), _numbers(values, "values")
    if len(grid) != len(heights):
        raise InputError(f"table() has {len(grid)} points and {len(heights)} values. Give one value for each point.")
    if len(grid) < 2:
        raise InputError("table() has fewer than 2 points. Give at least 2.")
    for k in np.flatnonzero(np.diff(grid) <= 0)[:1]:
        raise InputError(
            f"table() has the point {grid[k + 1]:g} after {grid[k]:g}, at index {k + 1}. Give each point once, in "
            "rising order; write a step with ca.if_else."
        )
    with np.errstate(all="ignore"):
        h = np.diff(grid)
        secants = np.diff(heights) / h
        pieces = np.zeros((len(grid) + 1, COEFFICIENTS))
        pieces[:, 0] = [heights[0], *heights]
        pieces[1:-1, 1] = secants
        smoothness = np.ones(len(grid), int)
        if kind == "cubic" and len(grid) > 2:
            slopes = _spline_slopes(h, secants)
            bend = (slopes[:-1] + slopes[1:] - 2 * secants) / h
            pieces[1:-1, 1:] = np.column_stack([slopes[:-1], (secants - slopes[:-1]) / h - bend, bend / h])
            smoothness[1:-1] = 3
    if not np.isfinite(pieces).all():
        raise InputError("table() is too steep for floating point. Move its nearest points apart, or rescale it.")
    return Table.of(grid, pieces, smoothness)


def read_interpolant(function: ca.Function) -> list[Table] | None:
    """A table for each output of a one-dimensional `ca.interpolant` of degree 3 or less. None for anything else."""
    readers = {"LinearInterpolant": _read_linear, "BSplineInterpolant": _read_bspline}
    if function.class_name() not in readers or function.n_in() != 1 or function.numel_in(0) != 1:
        return None
    try:
        tables = readers[function.class_name()](function)
    except ValueError:
        return None
    return tables if _agree(tables, function) else None


def evaluated(function: ca.Function, points: Array) -> Array:
    """A row for each point."""
    return np.array(function.map(len(points))(ca.DM(points).T)).T


def _read_linear(function: ca.Function) -> list[Table]:
    """It goes on beyond its ends with the slopes that it has there."""
    grid = vector_in(function, "Interpolant::grid", "f8")
    tables = []
    for heights in evaluated(function, grid).T:
        inner = through(grid, heights, "linear")
        pieces = np.array(inner.pieces)
        pieces[[0, -1], 1] = pieces[[1, -2], 1]
        tables.append(Table.of(grid, pieces, [COEFFICIENTS, *inner.smoothness[1:-1], COEFFICIENTS]))
    return tables


def _read_bspline(function: ca.Function) -> list[Table]:
    """It is 0 outside its grid, whose last point is inside."""
    (degree,) = vector_in(function, "BSplineCommon::degree", "i8").astype(int)
    if degree >= COEFFICIENTS:
        raise ValueError("the degree is too high")
    knots, repeats = np.unique(vector_in(function, "BSplineCommon::knots", "f8"), return_counts=True)
    starts, widths, powers = knots[:-1, None], np.diff(knots)[:, None], np.arange(degree + 1)
    points = starts + widths * (1 - np.cos(np.pi * (powers + 0.5) / (degree + 1))) / 2
    heights = evaluated(function, points.ravel()).reshape(*points.shape, -1)
    fitted = np.linalg.solve(((points - starts) / widths)[..., None] ** powers, heights)
    smoothness = [0, *np.maximum(degree + 1 - repeats[1:-1], 0), 0]
    knots[-1] = np.nextafter(knots[-1], np.inf)
    padding = ((1, 1), (0, COEFFICIENTS - 1 - degree))
    return [Table.of(knots, np.pad(each / widths**powers, padding), smoothness) for each in np.moveaxis(fitted, 2, 0)]


def _agree(tables: list[Table], function: ca.Function) -> bool:
    breaks = np.array(tables[0].breaks)
    edges = np.array([2 * breaks[0] - breaks[1], *breaks, 2 * breaks[-1] - breaks[-2]])
    points = (edges[:-1, None] + np.diff(edges)[:, None] * _CHECKED_AT).ravel()
    return all(
        np.abs(table(points) - heights).max() <= _AGREEMENT * np.abs(heights).max()
        for table, heights in zip(tables, evaluated(function, points).T, strict=True)
    )


def _numbers(given: Any, what: str) -> Array:
    parts = given if isinstance(given, list | tuple) else [given]
    if any(isinstance(part, ca.SX | ca.MX) and not part.is_constant() for part in parts):
        raise InputError(f"the {what} of table() have a symbol. Give numbers, and scale the table's result instead.")
    try:
        array = np.array(given, float)
    except (TypeError, ValueError):
        raise InputError(f"the {what} of table() are not all numbers. Give a list of numbers.") from None
    if array.size not in array.shape:
        raise InputError(f"the {what} of table() have shape {array.shape}. Give a list: a table has one dimension.")
    array = array.ravel()
    for k in np.flatnonzero(~np.isfinite(array))[:1]:
        raise InputError(f"the {what} of table() have {array[k]} at index {k}. Give finite numbers, or drop that row.")
    return array


def _spline_slopes(h: Array, secants: Array) -> Array:
    """The slope at each point. Not-a-knot: the first two pieces are one cubic, and so are the last two."""
    if len(h) == 2:  # one parabola
        middle = (h[1] * secants[0] + h[0] * secants[1]) / (h[0] + h[1])
        return np.array([2 * secants[0] - middle, middle, 2 * secants[1] - middle])

    def end_row(near: int, far: int) -> float:
        both = h[near] + h[far]
        return float(((h[near] + 2 * both) * h[far] * secants[near] + h[near] ** 2 * secants[far]) / both)

    below, above = [*h[1:], h[-2] + h[-1]], [h[0] + h[1], *h[:-1]]
    diagonal = [h[1], *(2 * (h[:-1] + h[1:])), h[-2]]
    slopes = [end_row(0, 1), *(3 * (h[1:] * secants[:-1] + h[:-1] * secants[1:])), end_row(-1, -2)]
    for k in range(len(h)):  # the tridiagonal system, by Thomas's algorithm
        factor = below[k] / diagonal[k]
        diagonal[k + 1] -= factor * above[k]
        slopes[k + 1] -= factor * slopes[k]
    slopes[-1] /= diagonal[-1]
    for k in reversed(range(len(h))):
        slopes[k] = (slopes[k] - above[k] * slopes[k + 1]) / diagonal[k]
    return np.array(slopes)


def _horner(pieces: Array, s: Array) -> Array:
    return np.asarray(np.polynomial.polynomial.polyval(s, np.moveaxis(pieces, -1, 0), tensor=False))

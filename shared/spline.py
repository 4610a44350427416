"""Piecewise polynomials of plant time: the form of every input, prediction and tube."""

from bisect import bisect_right
from collections.abc import Iterator

import msgspec

from .clock import SECOND

_ROUNDING = 2e-9  # s: times on the wire are whole nanoseconds, and mesh times are not


class Spline(msgspec.Struct, gc=False):
    """`coefficients[k][i]` is variable i on segment k: ascending powers of (s - mesh[k]) / its length.

    s is in seconds since `origin`. At a node, the later segment holds.
    """

    origin: int
    mesh: list[float]
    coefficients: list[list[list[float]]]

    def since_origin(self, t: float) -> float:
        return (t - self.origin) / SECOND

    def covers(self, t: float) -> bool:
        return self.mesh[0] - _ROUNDING <= self.since_origin(t) <= self.mesh[-1] + _ROUNDING

    def segment_at(self, s: float) -> int:
        return bisect_right(self.mesh, s, 1, len(self.mesh) - 1) - 1

    def at(self, t: float) -> list[float]:
        """The values at plant time t, in ns. Outside the span this raises ValueError: it never clamps."""
        if not self.covers(t):
            raise ValueError(
                f"{t / SECOND} s is outside the plan, which spans {self.mesh[0]} to {self.mesh[-1]} s "
                f"after {self.origin / SECOND} s"
            )
        s = self.since_origin(t)
        k = self.segment_at(s)
        fraction = min(max((s - self.mesh[k]) / (self.mesh[k + 1] - self.mesh[k]), 0.0), 1.0)
        return [horner(polynomial, fraction) for polynomial in self.coefficients[k]]

    def pieces(self, start: float, end: float) -> Iterator[tuple[int, float, float]]:
        """(segment, from, to) for each segment that overlaps [start, end], all in seconds since the origin."""
        k = self.segment_at(start)
        while start < end:
            stop = end if k == len(self.coefficients) - 1 else min(end, self.mesh[k + 1])
            yield k, start, stop
            start, k = stop, k + 1

    def integral(self, start: float, end: float) -> list[float]:
        """Of each variable, between two plant times inside the span."""
        total = [0.0] * len(self.coefficients[0])
        for k, a, b in self.pieces(self.since_origin(start), self.since_origin(end)):
            node, h = self.mesh[k], self.mesh[k + 1] - self.mesh[k]
            for i, polynomial in enumerate(self.coefficients[k]):
                primitive = [0.0, *(c / (j + 1) for j, c in enumerate(polynomial))]
                total[i] += h * (horner(primitive, (b - node) / h) - horner(primitive, (a - node) / h))
        return total


def horner(polynomial: list[float], s: float) -> float:
    value = 0.0
    for coefficient in reversed(polynomial):
        value = value * s + coefficient
    return value


def constant(values: list[float], start: int, end: int) -> Spline:
    return Spline(start, [0.0, max(end - start, 1) / SECOND], [[[v] for v in values]])

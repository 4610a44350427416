"""Piecewise polynomials of plant time: the form of every input, prediction and tube."""

from bisect import bisect_right
from collections.abc import Iterator
from math import comb

import msgspec

from .clock import SECOND

_ROUNDING = 2e-9  # s: times on the wire are whole nanoseconds, and mesh times are not
INSTANT = 1e-10  # s: a piece that is no longer than this is an artefact of rounding


class Spline(msgspec.Struct, gc=False):
    """`coefficients[k][i]` is variable i on segment k: ascending powers of (s - mesh[k]) / its length.

    s is in seconds since `origin`. At a node, the later segment holds.
    """

    origin: int
    mesh: list[float]
    coefficients: list[list[list[float]]]

    def since_origin(self, t: float) -> float:
        return (t - self.origin) / SECOND

    @property
    def end(self) -> int:
        return self.origin + round(self.mesh[-1] * SECOND)

    def covers(self, t: float, precision: float = 0.0) -> bool:
        """`precision` is the mesh's, as a share of each number."""
        s = self.since_origin(t)
        rounding = _ROUNDING + precision * abs(s)
        return self.mesh[0] - rounding <= s <= self.mesh[-1] + rounding

    def segment_at(self, s: float) -> int:
        return bisect_right(self.mesh, s, 1, len(self.mesh) - 1) - 1

    def at(self, t: float) -> list[float]:
        """The values at plant time t, in ns. Outside the span this raises ValueError: it never clamps."""
        mesh, s = self.mesh, self.since_origin(t)
        k = self.segment_at(s)
        fraction = (s - mesh[k]) / (mesh[k + 1] - mesh[k])
        if not 0 <= fraction <= 1:
            if not self.covers(t):
                raise ValueError(
                    f"{t / SECOND} s is outside the plan, which spans {mesh[0]} to {mesh[-1]} s "
                    f"after {self.origin / SECOND} s"
                )
            fraction = float(fraction > 1)
        return [horner(polynomial, fraction) for polynomial in self.coefficients[k]]

    def pieces(self, start: float, end: float) -> Iterator[tuple[int, float, float]]:
        """(segment, from, to) for each segment that overlaps [start, end], all in seconds since the origin."""
        k = self.segment_at(start)
        while start < end:
            stop = end if k == len(self.coefficients) - 1 else min(end, self.mesh[k + 1])
            yield k, start, stop
            start, k = stop, k + 1

    def part(self, start: int, end: int) -> "Spline":
        """The whole segments that overlap two plant times."""
        first, last = self.segment_at(self.since_origin(start)), self.segment_at(self.since_origin(end))
        return Spline(self.origin, self.mesh[first : last + 2], self.coefficients[first : last + 1])

    def stretched(self, k: int, start: float, end: float) -> list[list[float]]:
        """Segment k's polynomials, with 0 and 1 moved to two times in seconds since the origin."""
        h = self.mesh[k + 1] - self.mesh[k]
        return [substitute(p, (start - self.mesh[k]) / h, (end - start) / h) for p in self.coefficients[k]]


def horner(polynomial: list[float], s: float) -> float:
    value = 0.0
    for coefficient in reversed(polynomial):
        value = value * s + coefficient
    return value


def substitute(polynomial: list[float], offset: float, scale: float) -> list[float]:
    """p(offset + scale * s), as a polynomial in s."""
    result = list(polynomial)
    for j in range(len(result)):
        for i in range(len(result) - 2, j - 1, -1):
            result[i] += offset * result[i + 1]
        result[j] *= scale**j
    return result


def hull(polynomial: list[float]) -> list[float]:
    """Its Bernstein coefficients, in whose range it lies on [0, 1]."""
    n = len(polynomial) - 1
    return [sum(comb(b, j) / comb(n, j) * polynomial[j] for j in range(b + 1)) for b in range(n + 1)]

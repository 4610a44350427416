"""The correction that a plan's gains add to its input. Times are plant times in ns."""

import math
from collections.abc import Iterator
from itertools import pairwise
from typing import NamedTuple

from ...shared.estimate import Piece
from ...shared.protocol.wire import Law, Plan, Ready
from ...shared.spline import Spline, horner, hull, substitute

_LASTS = 2  # sample periods, if no sample comes to end it


class Correction(NamedTuple):
    """It is added to one plan's input alone, so a takeover ends it."""

    plan: Plan
    end: int
    values: list[float]
    lower: list[float]
    upper: list[float]

    def at(self, t: int) -> list[float]:
        parts = zip(self.plan.input.at(t), self.values, self.lower, self.upper, strict=True)
        return [min(max(u + c, lower), upper) for u, c, lower, upper in parts]

    def added_to(self, duration: float, planned: list[list[float]]) -> Iterator[Piece]:
        """The sum is clipped to the bounds, so a piece is cut wherever it meets one."""
        sums = [[p[0] + c, *p[1:]] for p, c in zip(planned, self.values, strict=True)]
        bounded = list(zip(sums, self.lower, self.upper, strict=True))
        if all(lower <= value <= upper for p, lower, upper in bounded for value in hull(p)):
            yield duration, sums
            return
        cuts = {s for p, *bounds in bounded for bound in bounds for s in _crossings(p, bound) if 0 < s < 1}
        for a, b in pairwise([0.0, *sorted(cuts), 1.0]):
            yield duration * (b - a), [_clipped(substitute(p, a, b - a), lower, upper) for p, lower, upper in bounded]


def correction_at(t: int, y: list[float], plan: Plan, ready: Ready) -> Correction | None:
    """A plan makes none at the sample that it was made from."""
    if not plan.gains or t <= plan.t:
        return None
    predicted, gains, n = plan.state.at(t), plan.gains.at(t), len(y)
    error = [a - b for a, b in zip(ready.aligned(y, predicted), predicted, strict=True)]
    values = [sum(k * e for k, e in zip(gains[i : i + n], error, strict=True)) for i in range(0, len(gains), n)]
    if not math.isfinite(sum(values)):
        return None
    return Correction(plan, t + _LASTS * ready.sample_period, values, ready.input_lower, ready.input_upper)


def law_over(plan: Plan, start: int, end: int, first: int) -> Law | None:
    """A plan's feedback, for a request. It makes no correction before `first`."""
    if not plan.gains or not plan.gains.covers(first):
        return None
    gains = plan.gains.part(first, max(first, end))
    if first > start:
        if not (begins := gains.since_origin(first)) < gains.mesh[1]:
            return None
        gains = Spline(gains.origin, [begins, *gains.mesh[1:]], gains.coefficients)
    return Law(plan.state.part(start, end), gains)


def _clipped(polynomial: list[float], lower: float, upper: float) -> list[float]:
    """Of one that crosses neither bound."""
    middle = horner(polynomial, 0.5)
    return polynomial if lower < middle < upper else [min(max(middle, lower), upper)] + [0.0] * (len(polynomial) - 1)


def _crossings(polynomial: list[float], level: float) -> list[float]:
    """Where a polynomial of degree 2 at most has that value."""
    c, b, a = [polynomial[0] - level, *polynomial[1:], 0.0, 0.0][:3]
    if not math.isfinite(c) or (discriminant := b * b - 4 * a * c) < 0:
        return []
    q = -(b + math.copysign(math.sqrt(discriminant), b)) / 2
    return [top / bottom for top, bottom in ((c, q), (q, a)) if bottom]

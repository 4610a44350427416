"""Parameters as functions of time."""

import math
from bisect import bisect_right
from collections.abc import Sequence

Points = Sequence[tuple[float, float]]


def as_points(value: float | Points) -> Points:
    return value if isinstance(value, Sequence) else [(0.0, value)]


class Signals:
    """[time, value] points joined linearly, and held before the first and after the last."""

    def __init__(self, points: Sequence[Points]) -> None:
        self.points = points
        self._knots = sorted({t for signal in points if len(signal) > 1 for t, _ in signal})

    def piece(self, t: float) -> tuple[list[float], list[float], float]:
        """The values at t, their slopes, and the time up to which those slopes hold."""
        values, slopes = [], []
        for signal in self.points:
            k = bisect_right(signal, t, key=lambda point: point[0])
            (t0, v0), (t1, v1) = signal[max(k - 1, 0)], signal[min(k, len(signal) - 1)]
            slopes.append((v1 - v0) / (t1 - t0) if t1 > t0 else 0.0)
            values.append(v0 + slopes[-1] * (t - t0))
        k = bisect_right(self._knots, t)
        return values, slopes, self._knots[k] if k < len(self._knots) else math.inf

"""The trigger's weighted p-norm, in plain Python so that the monitor needs no NumPy."""

import math
from collections.abc import Sequence


class Norm:
    """(sum of M_i |x_i|^p)^(1/p), or max of M_i |x_i| for p = inf."""

    def __init__(self, p: float, weights: Sequence[float]) -> None:
        self.p = p
        self.scales = [w if math.isinf(p) else w ** (1 / p) for w in weights]
        """The norm of x is the unweighted norm of scales * x."""
        self.gain = max(self.scales)
        """c: the most that this norm exceeds the unweighted one by."""

    def distance(self, a: Sequence[float], b: Sequence[float]) -> float:
        return length([s * (x - y) for s, x, y in zip(self.scales, a, b, strict=True)], self.p)


def length(x: Sequence[float], p: float) -> float:
    """The unweighted p-norm."""
    if p == 2:
        return math.hypot(*x)
    if p == 1:
        return sum(map(abs, x))
    largest = max(map(abs, x))
    if math.isinf(p) or largest == 0 or math.isinf(largest):
        return largest
    return largest * math.pow(sum(math.pow(abs(v) / largest, p) for v in x), 1 / p)


def steepest(gradient: Sequence[float], p: float) -> list[float]:
    """The vector of unit p-norm whose product with `gradient` is largest; zero for a zero gradient."""
    largest = max(map(abs, gradient))
    if not 0 < largest < math.inf:
        return [0.0] * len(gradient)
    if p == 1:
        best = max(range(len(gradient)), key=lambda i: abs(gradient[i]))
        return [math.copysign(float(i == best), g) for i, g in enumerate(gradient)]
    power = 0.0 if math.isinf(p) else 1 / (p - 1)
    direction = [math.copysign((abs(g) / largest) ** power, g) if g else 0.0 for g in gradient]
    size = length(direction, p)
    return [d / size for d in direction]

"""The simulated sensors of a model with outputs."""

import math
import random

from ...shared.scenario.sensing import Sensing
from .evaluator import Evaluator


class Outputs:
    def __init__(self, sensing: Sensing) -> None:
        z, context = sensing.problem.measure.sx_in()
        self._sensing, self._evaluate = sensing, Evaluator([z, context], [sensing.problem.measure(z, context)])
        self._random = random.Random(f"{sensing.scenario.seed} noise")

    def read(self, t: int, x: list[float], rest: list[float], prediction: list[float] | None) -> list[float]:
        """`rest` is the input, the time and the true parameters. A sensor whose turn it is not gives NaN.

        The worst noise is at its bound, toward what the plan predicts.
        """
        sensing, true = self._sensing, self._evaluate([*x, *rest])
        kind, sample = sensing.scenario.plant.noise, t // sensing.scenario.sample_ns
        shares = [self._random.uniform(-1, 1) * (kind != "none") for _ in true]
        if kind == "worst-case":
            predicted = self._evaluate([*prediction, *rest]) if prediction else true
            shares = [math.copysign(1, p - y or share) for p, y, share in zip(predicted, true, shares, strict=True)]
        readings = zip(true, shares, sensing.noise, sensing.every, strict=True)
        return [math.nan if sample % every else y + share * noise for y, share, noise, every in readings]

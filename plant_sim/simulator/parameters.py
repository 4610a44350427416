"""The simulated plant's true parameters, which the controller does not see."""

import math
import random

from ...shared.scenario.scenario import absolute_part, relative_part
from ...shared.scenario.setup import Setup
from ...shared.scenario.signals import Signals, as_points


class TrueParameters:
    """Each is given by `plant.parameters`, or lies a share of its range from the value that the controller knows."""

    def __init__(self, setup: Setup) -> None:
        scenario, names = setup.scenario, list(setup.problem.parameters)
        self._signals, self._places = setup.signals, {name: k for k, name in enumerate(names)}
        self.live: dict[str, float] = {}
        self._given = [names.index(name) for name in scenario.plant.parameters]
        self._given_signals = Signals(list(map(as_points, scenario.plant.parameters.values())))
        ranges = [scenario.bounds.parameters.get(name) for name in names]
        self._absolute, self._relative = list(map(absolute_part, ranges)), list(map(relative_part, ranges))
        self.uncertain = [
            i for i in range(len(names)) if (self._absolute[i] or self._relative[i]) and i not in self._given
        ]
        self.shares = [random.Random(f"{scenario.seed} parameter {names[i]}").uniform(-1, 1) for i in self.uncertain]
        """From -1 to 1, for each of `uncertain`. An adversary may change them."""
        self._rates = {names.index(name): rate for name, rate in scenario.estimator.drift.items()}
        self._ramps: dict[int, tuple[float, float, float]] = {}
        """Of each drifting one: a time, its value then, and its slope."""

    def drift(self, start: float, end: float) -> None:
        """Over this sample, each drifting one heads for its share, as fast as `estimator.drift` lets it."""
        if not self._rates:
            return
        present, self._ramps = self.piece(start)[0], {}
        aims = self.piece(start)[0]
        for i in self._rates.keys() & self.uncertain:
            slope = min(max((aims[i] - present[i]) / (end - start), -self._rates[i]), self._rates[i])
            self._ramps[i] = start, present[i], slope

    def known(self, t: float) -> tuple[list[float], list[float], float]:
        """As `Signals.piece`, for what the controller knows: the schedules, or the live values that override them."""
        values, slopes, until = self._signals.piece(t)
        for name, value in self.live.items():
            if (i := self._places[name]) not in self._rates:  # an estimate does not move the plant
                values[i], slopes[i] = value, 0.0
        return values, slopes, until

    def radii(self, t: float) -> list[float]:
        """Of each of `uncertain`."""
        values = self.known(t)[0]
        return [self._absolute[i] + self._relative[i] * abs(values[i]) for i in self.uncertain]

    def piece(self, t: float) -> tuple[list[float], list[float], float]:
        """As `Signals.piece`, for the true values."""
        values, slopes, until = self.known(t)
        for i, share in zip(self.uncertain, self.shares, strict=True):
            value, slope, relative = values[i], slopes[i], self._relative[i]
            if relative and value * slope < 0:  # a relative range has a corner where the value passes 0
                until = min(until, max(t - value / slope, math.nextafter(t, math.inf)))
            values[i] += share * (self._absolute[i] + relative * abs(value))
            slopes[i] += share * relative * math.copysign(1, value or slope) * slope
        for i, (since, value, slope) in self._ramps.items():
            values[i], slopes[i] = value + slope * (t - since), slope
        if self._given:
            given_values, given_slopes, given_until = self._given_signals.piece(t)
            for i, value, slope in zip(self._given, given_values, given_slopes, strict=True):
                values[i], slopes[i] = value, slope
            until = min(until, given_until)
        return values, slopes, until

"""The simulated plant's true parameters, which the controller does not see."""

import math
import random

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
        self._absolute, self._relative = setup.parameter_absolute, setup.parameter_relative
        self.uncertain = [
            i for i in range(len(names)) if (self._absolute[i] or self._relative[i]) and i not in self._given
        ]
        self.shares = [random.Random(f"{scenario.seed} parameter {names[i]}").uniform(-1, 1) for i in self.uncertain]
        """From -1 to 1, for each of `uncertain`. An adversary may change them."""

    def known(self, t: float) -> tuple[list[float], list[float], float]:
        """As `Signals.piece`, for what the controller knows: the schedules, or the live values that override them."""
        values, slopes, until = self._signals.piece(t)
        for name, value in self.live.items():
            values[self._places[name]], slopes[self._places[name]] = value, 0.0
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
        if self._given:
            given_values, given_slopes, given_until = self._given_signals.piece(t)
            for i, value, slope in zip(self._given, given_values, given_slopes, strict=True):
                values[i], slopes[i] = value, slope
            until = min(until, given_until)
        return values, slopes, until

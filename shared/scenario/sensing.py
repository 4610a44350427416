"""A scenario's sensors and drifting parameters, and the error of their estimate that plans allow for."""

import json
import math
import zlib
from functools import cached_property

from ..estimate import LONGEST_GAP
from ..model.problem import Problem
from .allowance import Forecast
from .ambiguity import ambiguous_states
from .scenario import Scenario, absolute_part, relative_part
from .signals import Signals

_MARGIN = 1.3  # over the forecast, which leaves out the loss of columns, and the intervals' excess
_LEAST_NOISE = 1e-9  # of a state's usual size, since no reading is exact
_RESTART = 10  # allowances
_MOST_LEEWAY = 0.5  # of a drifting parameter's range


def has_estimator(scenario: Scenario, problem: Problem) -> bool:
    return bool(problem.outputs or scenario.estimator.drift)


class Sensing:
    """It estimates the states, and then the drifting parameters. With no outputs, the sensors are the states."""

    def __init__(self, scenario: Scenario, problem: Problem, signals: Signals, fallback: list[float]) -> None:
        self.scenario, self.problem, self.signals, self.fallback = scenario, problem, signals, fallback
        bounds, drift, parameters = scenario.bounds, scenario.estimator.drift, list(problem.parameters)
        self.has_outputs = bool(problem.outputs)
        self.sensors = [v.name for v in problem.outputs or problem.states]
        self.drifting = [name for name in parameters if name in drift]
        self.estimated = [*(state.name for state in problem.states), *self.drifting]
        varied = self.drifting + [name for name in parameters if name in bounds.parameters and name not in drift]
        self.varied = [parameters.index(name) for name in varied]
        """The parameters that have a range, with the drifting ones first."""
        self.absolute = [absolute_part(bounds.parameters[name]) for name in varied]
        self.relative = [relative_part(bounds.parameters[name]) for name in varied]
        values = signals.piece(0.0)[0]
        ranges = zip(self.varied[: len(drift)], self.absolute, self.relative, strict=False)
        self.ranges = [absolute + relative * abs(values[i]) for i, absolute, relative in ranges]
        """Of each drifting parameter, about its entry in `start`."""
        self.start = [*scenario.plant.initial_state, *(values[i] for i in self.varied[: len(drift)])]
        self.rates = [drift[name] for name in self.drifting]
        self.disturbance = [*_each(bounds.disturbance, len(problem.states)), *self.rates]
        self.noise = _each(bounds.noise, len(self.sensors))
        self.usual = [v.nominal or max(abs(x), 1.0) for v, x in zip(problem.states, self.start, strict=False)]
        if not self.has_outputs:
            self.noise = [noise or _LEAST_NOISE * size for noise, size in zip(self.noise, self.usual, strict=True)]
        period, intervals = scenario.plant.sample_period, scenario.estimator.interval
        self.every = [max(round(intervals.get(name, period) / period), 1) for name in self.sensors]
        """The samples from one reading of each sensor to its next."""
        self.initial = None if bounds.initial is None else _each(bounds.initial, len(problem.states))
        self.overruns = [LONGEST_GAP * period * rate for rate in self.rates]
        """How far each drifting parameter may move before the next sample."""

    @cached_property
    def _forecast(self) -> Forecast:
        return Forecast(self)

    @property
    def forecast(self) -> list[float]:
        """The radius to expect of each that is estimated; infinite for one that the sensors cannot reveal."""
        return list(map(float, self._forecast.radii))

    @property
    def tolerance(self) -> list[float]:
        """For each rate: the residual of the estimator's integration that the forecast allows for."""
        return list(map(float, self._forecast.tolerance))

    @cached_property
    def allowed(self) -> list[float]:
        """The radius up to which a sample can be certified."""
        n, given = len(self.problem.states), self.scenario.bounds.estimate
        if not self.has_outputs:
            states = self.noise
        elif given is not None:
            states = _each(given, n)
        else:
            states = [_rounded_up(_MARGIN * radius) for radius in self.forecast[:n]]
        drifting = zip(self.forecast[n:] if self.drifting else [], self.overruns, self.ranges, strict=True)
        return states + [_rounded_up(_for_parameter(_MARGIN * r + overrun, most)) for r, overrun, most in drifting]

    @property
    def restart(self) -> list[float]:
        """The box of states with which the estimator starts again."""
        return [_RESTART * size for size in self.allowed[: len(self.problem.states)]]

    @property
    def unknown(self) -> list[float]:
        """How far off a guess of each state is taken to be, at the least."""
        spans = [v.period or v.upper - v.lower for v in self.problem.states]
        return [span if span < math.inf else usual for span, usual in zip(spans, self.usual, strict=True)]

    @cached_property
    def ambiguity(self) -> list[float]:
        """How far off each state may stay after a guess, whatever is read; 0 unless two of its values read alike."""
        z, context = [*self.scenario.plant.initial_state, *self.fallback], [0.0, *self.signals.piece(0.0)[0]]
        flags = ambiguous_states(self.problem, z, context, self.unknown)
        return [2 * span * flag for span, flag in zip(self.unknown, flags, strict=True)]

    def identity(self, allowed: list[float]) -> int:
        """Of what plans take on trust from the plant's estimator."""
        noise, ranges = (
            _each(self.scenario.bounds.noise, len(self.sensors)),
            [self.varied, self.absolute, self.relative],
        )
        facts = [self.estimated, allowed, noise, self.disturbance, ranges, self.signals.points]
        return 1 + zlib.crc32(json.dumps(facts).encode())

    def leeways(self, interval: float) -> list[float]:
        """For each drifting parameter, so that its estimate seldom ends a plan that is followed for that long."""
        drifting = zip(self.allowed[len(self.problem.states) :], self.rates, self.ranges, strict=True)
        return [min(allowed + rate * interval, _MOST_LEEWAY * most) for allowed, rate, most in drifting]

    def blindness(self) -> str:
        """Names the states that the outputs cannot reveal, and the sensor that would reveal most; else empty."""
        hidden = [i for i in range(len(self.problem.states)) if math.isinf(self.forecast[i])]
        if not hidden:
            return ""
        best, names = self.estimated[self._forecast.best_sensor(hidden)], ", ".join(self.estimated[i] for i in hidden)
        return (
            f"the outputs cannot reveal {names}, so the estimate's error has no bound. A sensor of {best} would: add "
            f"it with model.output()."
        )


def _each(bound: float | list[float], count: int) -> list[float]:
    """A ball lies in the box of its radius."""
    return bound if isinstance(bound, list) else [bound] * count


def _for_parameter(expected: float, most: float) -> float:
    """The estimate of one that the readings say little of may be anywhere in its range, but never outside it."""
    return expected if expected < most else 2 * most


def _rounded_up(size: float) -> float:
    """To two digits."""
    if size <= 0:
        return 0.0
    unit = 10.0 ** (math.floor(math.log10(size)) - 1)
    return float(f"{math.ceil(size / unit + 1e-3) * unit:.3g}")

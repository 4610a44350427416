"""`Estimator`, and the sensor side of a loop."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

from ..controller.codegen.build import Progress
from ..controller.estimator import SetEstimator
from ..plant_sim.client.sensors import Sensors
from ..shared.errors import InputError
from ..shared.estimate import checked_readings
from ..shared.protocol.live import Values, checked_values, refuse_estimated
from ..shared.scenario.setup import Setup
from .observer import Observer
from .scenarios import Where, load_scenario


def sensors_of(setup: Setup, progress: Progress | None = None) -> Sensors | None:
    """None for a scenario that has no estimator."""
    return Sensors(SetEstimator(setup.sensing, progress or Observer().progress)) if setup.sensing else None


@dataclass(frozen=True)
class StateEstimate:
    """Each true state is within its `radius` of its `estimate`, for as long as the declared bounds are true."""

    estimate: list[float]
    radius: list[float]
    parameters: dict[str, tuple[float, float]]
    """The estimate and the radius of each parameter in `estimator.drift`."""
    unexplained: str
    """The sensor whose reading could not be explained at this sample, if any. The estimator has started again."""


class Estimator:
    """The scenario's set-valued estimator, with no loop around it. `scenario` and `overrides` are as for `run`."""

    def __init__(self, scenario: Where, *, overrides: Mapping[str, Any] | None = None) -> None:
        setup = load_scenario(scenario, overrides)
        if setup.sensing is None:
            raise InputError(f"{setup.path}: there is nothing to estimate. Declare the sensors with model.output().")
        self._sensing, self._estimator = setup.sensing, SetEstimator(setup.sensing, Observer().progress)
        self.states = [state.name for state in setup.problem.states]
        self.inputs = [u.name for u in setup.problem.inputs]
        self.outputs = list(setup.sensing.sensors)
        self._t = -math.inf
        self._live: Values = {}

    def step(
        self,
        t: float,
        y: Iterable[float | None],
        u: Iterable[float] | None = None,
        parameters: Mapping[str, float] | None = None,
    ) -> StateEstimate:
        """Takes the outputs y at time t, in seconds, and the input u that was held since the last step.

        The first step needs no u. `parameters` are live values by name, from t on.
        """
        sensing, n, readings = self._sensing, len(self.states), checked_readings(y, self.outputs)
        given = checked_values(parameters or {}, sensing.problem.parameters)
        refuse_estimated(given, sensing.drifting)
        if not self._t < t < math.inf:
            raise InputError(f"the time is {t} s. Make it rise from each step to the next.")
        if self._t > -math.inf:
            self._estimator.predict(self._t, [(t - self._t, [[value] for value in self._input(u)])], self._live)
        before, self._live, self._t = self._live, self._live | given, t
        value, radius, unexplained, *_ = self._estimator.correct(t, readings, before, self._live)
        drifting = dict(zip(sensing.drifting, zip(value[n:], radius[n:], strict=True), strict=True))
        return StateEstimate(value[:n], radius[:n], drifting, unexplained)

    def _input(self, u: Iterable[float] | None) -> list[float]:
        try:
            values = [] if u is None else [float(value) for value in u]
        except (TypeError, ValueError, OverflowError):
            values = [math.nan]
        if len(values) != len(self.inputs) or not math.isfinite(sum(values)):
            raise InputError(
                f"the input is {u!r}. Give what was held since the last step: a flat list, with a finite number for "
                f"each of {', '.join(self.inputs)}."
            )
        return values

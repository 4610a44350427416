"""Live parameters: values that override the scenario's schedules while the loop runs."""

import math
from collections.abc import Collection, Mapping
from typing import Any

from msgspec import UNSET

from ..errors import InputError, suggestion
from .wire import Prediction, Ready, Set, check_parameters

Values = dict[str, float]


def checked_values(given: Mapping[str, Any], known: Collection[str]) -> Values:
    """Raises InputError unless every one can be taken."""
    if not isinstance(given, Mapping):
        raise InputError(f"the parameters are {given!r}. Give a dict from each name to its value.")
    values = {}
    for name, value in given.items():
        if name not in known:
            hint = suggestion(str(name), known) if known else "Declare it with model.parameter()."
            raise InputError(f"the model has no parameter {name!r}. {hint}")
        try:
            values[name] = float(value)
        except (TypeError, ValueError, OverflowError):
            values[name] = math.nan
        if not math.isfinite(values[name]):
            raise InputError(f"the parameter {name!r} is {value!r}. Give a finite number.")
    return values


def refuse_estimated(values: Values, drifting: Collection[str]) -> None:
    for name in values.keys() & drifting:
        raise InputError(f"the parameter {name!r} is estimated. Give it no value, or take it out of estimator.drift.")


def first_uncovered(prediction: Prediction, values: Values, among: Collection[str]) -> str:
    """The name of a value that the plan does not cover; empty if it covers all."""
    for name, value in values.items():
        span = prediction.covers.get(name) if prediction.covers else None
        if name in among and not (span and span[0] <= value <= span[1]):
            return name
    return ""


class LiveValues:
    """Of one run. A change takes effect at the next sample, and of several the latest wins."""

    def __init__(self, ready: Ready) -> None:
        self._ready = ready
        self.values: Values = {}
        """At the last sample. It is replaced, never changed."""
        self._next: Values = {}
        self._changes: dict[str, int] = {}
        """The id of the last `set` that was taken, for each name."""
        self._history: list[tuple[int, Values]] = []
        """From each time on, as far back as a plan on its way may have been measured."""

    @property
    def coming(self) -> Values:
        """What has been given for the next sample."""
        return self._next

    def give(self, values: Values) -> None:
        self._next |= values

    def take(self, message: Set) -> None:
        """A change that is sent again is not made again."""
        check_parameters(message.parameters, self._ready)
        for name, value in message.parameters.items():
            if self._changes.get(name) != message.changes.get(name):
                self._changes = self._changes | {name: message.changes.get(name, 0)}
                self._next[name] = value

    def advance(self, t: int, budget: int) -> bool:
        """To the sample at t. Returns whether a value has changed."""
        before, given, self._next = self.values, self._next, {}
        if given.items() <= before.items():
            return False
        self.values = before | given
        self._history = [(since, values) for since, values in self._history if since < t] + [(t, self.values)]
        while len(self._history) > 1 and self._history[1][0] <= t - budget:
            del self._history[0]
        return True

    def keys(self) -> dict[str, Any]:
        """For a measurement or a request."""
        return {"parameters": self.values, "changes": self._changes or UNSET} if self._ready.parameters else {}

    def is_covered(self, prediction: Prediction) -> bool:
        """If not, a new plan is due."""
        return not first_uncovered(prediction, self.values, self.values)

    def breach(self, prediction: Prediction) -> tuple[int, str] | None:
        """When a value in the dynamics or a constraint first left what the plan covers, and its name."""
        for k, (since, values) in enumerate(self._history):
            superseded = k + 1 < len(self._history) and self._history[k + 1][0] <= prediction.t
            if not superseded and (name := first_uncovered(prediction, values, self._ready.guarded or ())):
                return since, name
        return None

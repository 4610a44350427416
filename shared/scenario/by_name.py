"""The keys that have a number for each state or input. A table by name becomes the list that it stands for."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

from ..errors import InputError, suggestion
from .scenario import TOLERANCE

if TYPE_CHECKING:
    from ..model.model import Variable
    from ..model.problem import Problem

_LEFT_OUT = {
    "plant.initial_state": None,
    "plant.disturbance": 0.0,
    "plant.fallback_input": 0.0,  # clipped to the input's bounds
    "bounds.disturbance": 0.0,
    "bounds.noise": 0.0,
    "bounds.initial": 0.0,
    "bounds.estimate": None,
    "feedback.state_weights": None,
    "feedback.input_weights": None,
    "trigger.weights": 1.0,
    "solver.tolerance": TOLERANCE,
}
VECTOR_KEYS = tuple(_LEFT_OUT)
PARAMETER_KEYS = ("plant.parameters", "bounds.parameters", "bounds.leeway", "estimator.drift")
TABLE_KEYS = (*PARAMETER_KEYS, "estimator.interval")


def variables_of(key: str, problem: "Problem") -> tuple[str, tuple["Variable", ...]]:
    if key == "bounds.noise" and problem.outputs:
        return "output", problem.outputs
    of_inputs = key in ("plant.fallback_input", "feedback.input_weights")
    return ("input", problem.inputs) if of_inputs else ("state", problem.states)


def as_list(key: str, given: Any, changes: Mapping[str, Any], problem: "Problem") -> list[Any]:
    """`given` is the key's value in any of its forms, and `changes` are single entries from `--set`."""
    kind, variables = variables_of(key, problem)
    names = [variable.name for variable in variables]
    if isinstance(given, list):
        if len(given) != len(names):
            return given  # to be refused for its length
        given = dict(zip(names, given, strict=True))
    elif not isinstance(given, dict):
        given = dict.fromkeys(names, given) if isinstance(given, int | float) else {}
    entries = {**given, **changes}
    for name in entries:
        if name not in names:
            hint = suggestion(str(name), names) if names else "Remove it."
            raise InputError(f"the model has no {kind} {name!r}. {hint}")
    missing = [name for name in names if name not in entries]
    default = _LEFT_OUT[key]
    if default is None:
        if missing:
            raise InputError(f"there is no value for {', '.join(map(repr, missing))}. Give one for each {kind}.")
        return [entries[name] for name in names]
    return [entries.get(v.name, v.clipped(default) if kind == "input" else default) for v in variables]

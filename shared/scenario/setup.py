"""A scenario together with its model, checked against each other."""

import math
import os
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any

from .. import limits
from ..clock import first_sample_after, to_ns, to_seconds
from ..errors import nearest
from ..model.model import Variable
from ..model.model_file import load_problem
from ..model.problem import Problem
from ..norms import Norm
from .scenario import Scenario
from .scenario_file import ScenarioFile
from .signals import Signals


@dataclass(frozen=True)
class Setup:
    scenario: Scenario
    problem: Problem
    path: Path
    model_path: Path
    data_files: Mapping[str, dict[str, Any]] = field(default_factory=dict)

    @property
    def weights(self) -> list[float]:
        return self.scenario.trigger.weights or [1.0] * len(self.problem.states)

    @property
    def norm(self) -> Norm:
        return Norm(self.scenario.trigger.norm, self.weights)

    @property
    def noise(self) -> float:
        """Th: the noise bound in the weighted norm."""
        return self.norm.gain * self.scenario.bounds.noise

    @property
    def tolerances(self) -> list[float]:
        tolerance = self.scenario.solver.tolerance
        return tolerance if isinstance(tolerance, list) else [tolerance] * len(self.problem.states)

    @property
    def fallback_input(self) -> list[float]:
        return self.scenario.plant.fallback_input or [min(max(0.0, u.lower), u.upper) for u in self.problem.inputs]

    @cached_property
    def signals(self) -> Signals:
        values = (self.problem.parameters | self.scenario.parameters).values()
        return Signals([value if isinstance(value, list) else [(0.0, value)] for value in values])

    def varied(self, overrides: Mapping[str, Any]) -> "Setup":
        """With other values for some keys, checked as they would be in the file. The model is not read again."""
        file = ScenarioFile(self.path, overrides)
        file.data_files.update(self.data_files)
        scenario = file.validate(self.scenario.as_table())
        return _checked(Setup(scenario, self.problem, self.path, self.model_path, file.data_files), file)

    def resolved(self) -> dict[str, Any]:
        """The scenario with every default filled in."""
        table = self.scenario.as_table()
        table["parameters"] = self.problem.parameters | table["parameters"]
        table["plant"]["fallback_input"] = self.fallback_input
        table["trigger"]["weights"] = self.weights
        return table


def load_setup(path: Path, overrides: Mapping[str, Any]) -> Setup:
    file = ScenarioFile(path, overrides)
    scenario = file.parse()
    model_path = path.parent / scenario.model
    if not os.path.isfile(model_path):  # noqa: PTH113 (this never raises)
        raise file.error("model", f"there is no file {model_path}. {_model_hint(path.parent, scenario.model)}")
    return _checked(Setup(scenario, load_problem(model_path), path, model_path, file.data_files), file)


def _model_hint(folder: Path, name: str) -> str:
    if "\\" in name or not name.isprintable():
        return "Write the path with forward slashes."
    beside = [path.name for path in folder.glob("*.py")]
    return f'Did you mean "{nearest(name, beside)}"?' if beside else "Give its path from the scenario's folder."


def _checked(setup: Setup, file: ScenarioFile) -> Setup:
    _check_sizes(setup, file)
    _check_values(setup, file)
    _check_times(setup.scenario, file)
    return setup


def _check_sizes(setup: Setup, file: ScenarioFile) -> None:
    scenario, states = setup.scenario, setup.problem.states
    vectors: list[tuple[str, object, tuple[Variable, ...], str]] = [
        ("plant.initial_state", scenario.plant.initial_state, states, "state"),
        ("plant.disturbance", scenario.plant.disturbance, states, "state"),
        ("plant.fallback_input", scenario.plant.fallback_input, setup.problem.inputs, "input"),
        ("trigger.weights", scenario.trigger.weights, states, "state"),
        ("solver.tolerance", scenario.solver.tolerance, states, "state"),
    ]
    for key, vector, variables, kind in vectors:
        if isinstance(vector, list) and len(vector) != len(variables):
            names = ", ".join(v.name for v in variables) or "none"
            commas = " Decimals take a point, not a comma." if len(vector) > len(variables) else ""
            raise file.error(
                key,
                f"its length is {len(vector)}. Give {len(variables)}: one number per {kind} ({names}).{commas}",
            )


def _check_values(setup: Setup, file: ScenarioFile) -> None:
    scenario, problem = setup.scenario, setup.problem
    for name in scenario.parameters:
        if name not in problem.parameters:
            known = problem.parameters
            hint = f"Did you mean {nearest(name, known)}? If not, remove" if known else "Remove"
            raise file.error(
                f"parameters.{name}",
                f"the model has no such parameter. {hint} it, or declare it with model.parameter().",
            )
    for value, u in zip(setup.fallback_input, problem.inputs, strict=True):
        if not u.lower <= value <= u.upper:
            raise file.error(
                "plant.fallback_input",
                f"{u.name} = {value:g} is out of bounds. Keep it in [{u.lower:g}, {u.upper:g}].",
            )
    if scenario.trigger.mode != "periodic" and scenario.trigger.threshold <= 2 * setup.noise:
        raise file.error(
            "trigger.threshold",
            f"the noise alone reaches {scenario.trigger.threshold:g}: two measurements can differ by "
            f"{2 * setup.noise:g}. Raise it well above that, to {10 * setup.noise:.2g} or more, or lower "
            "bounds.noise.",
        )
    if problem.continuous and scenario.solver.scheme == "euler":
        raise file.error(
            "solver.scheme",
            f'"euler" holds each input constant over a segment, and {problem.inputs[problem.continuous[0]].name} may '
            'not jump, since it has a max_rate or its rate is in the cost. Set "trapezoidal".',
        )
    if scenario.solver.segments > scenario.solver.max_segments:
        raise file.error(
            "solver.segments",
            f"{scenario.solver.segments} is over solver.max_segments, {scenario.solver.max_segments}. Raise that.",
        )


def _check_times(scenario: Scenario, file: ScenarioFile) -> None:
    least = first_sample_after(scenario.budget_ns, scenario.sample_ns)
    need = f"the least time between updates, {to_seconds(least):g} s (the latency budget in whole samples)"
    horizon, period = scenario.solver.horizon, scenario.trigger.period
    if to_ns(horizon) < least:
        raise file.error("solver.horizon", f"{horizon:g} s is under {need}. Lengthen it.")
    if scenario.trigger.mode == "periodic" and to_ns(period) < least:
        raise file.error("trigger.period", f"{period:g} s is under {need}. Lengthen it, or cut the budget.")
    if scenario.trigger.mode == "periodic" and period > horizon:
        raise file.error("trigger.period", f"{period:g} s is over solver.horizon, {horizon:g} s. Shorten it.")
    if scenario.samples > limits.SAMPLES:
        longest = math.floor(limits.SAMPLES * scenario.plant.sample_period)
        raise file.error("duration", f"it is over the limit of {limits.SAMPLES:,} samples. Keep it to {longest} s.")

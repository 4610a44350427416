"""A scenario together with its model, checked against each other."""

import math
import os
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from operator import attrgetter
from pathlib import Path
from typing import Any

from .. import limits
from ..clock import first_sample_after, to_ns, to_seconds
from ..errors import InputError, nearest
from ..model.model_file import load_problem
from ..model.problem import Problem
from ..norms import Norm
from .by_name import PARAMETER_KEYS, VECTOR_KEYS, variables_of
from .scenario import TOLERANCE, Scenario, absolute_part, relative_part
from .scenario_file import ScenarioFile
from .sensing import Sensing, has_estimator
from .sensing_keys import check_sensing
from .signals import Signals, as_points
from .tuning import Facts, Tuning, choose_tuning

_MOST_JITTER = 0.24  # of the sample period: the time between two samples is then within half of it
_FOLLOWED = 0.25  # of the horizon: a plan's tail is short-sighted
_FOLLOWED_IF_CHOSEN, _WORTHWHILE = 1 / 6, 10  # likewise, where no threshold is given; and the least samples
_LENIENCY = 8.0


@dataclass(frozen=True)
class Setup:
    scenario: Scenario
    problem: Problem
    path: Path
    model_path: Path
    data_files: Mapping[str, dict[str, Any]] = field(default_factory=dict)

    @cached_property
    def tuning(self) -> Tuning:
        threshold, count = self.scenario.trigger.threshold, len(self.problem.states)
        if threshold is None:
            return choose_tuning(self.facts)
        return Tuning(threshold, self.given_weights or [1.0] * count, self.given_tolerances or [TOLERANCE] * count)

    @cached_property
    def sensing(self) -> Sensing | None:
        """With it, the noise and the ranges below are the estimate's errors: what plans allow for."""
        if not has_estimator(self.scenario, self.problem):
            return None
        return Sensing(self.scenario, self.problem, self.signals, self.fallback_input)

    @property
    def facts(self) -> Facts:
        values = self.signals.piece(0.0)[0]
        ranges = zip(values, self.parameter_absolute, self.parameter_relative, strict=True)
        return Facts(
            scenario=self.scenario,
            problem=self.problem,
            fallback_input=self.fallback_input,
            noise_ball=self.noise_ball,
            noise_box=self.noise_box,
            disturbance=[radius + self.disturbance_ball for radius in self.disturbance_box],
            parameters=list(values),
            parameter_errors=[absolute + relative * abs(value) for value, absolute, relative in ranges],
            schedule=self.schedule,
            given_weights=self.given_weights,
            given_tolerances=self.given_tolerances,
        )

    @property
    def given_weights(self) -> list[float] | None:
        return self.scenario.trigger.weights

    @property
    def given_tolerances(self) -> list[float] | None:
        tolerance = self.scenario.solver.tolerance
        return [tolerance] * len(self.problem.states) if isinstance(tolerance, float) else tolerance

    @property
    def threshold(self) -> float:
        return self.tuning.threshold

    @property
    def weights(self) -> list[float]:
        return self.tuning.weights

    @property
    def tolerances(self) -> list[float]:
        return self.tuning.tolerances

    @property
    def leniency(self) -> float:
        """A tolerance that is given holds on every segment."""
        chosen = self.scenario.trigger.threshold is None and self.scenario.solver.tolerance is None
        return self.scenario.solver.leniency or (_LENIENCY if chosen else 1.0)

    @property
    def schedule(self) -> str:
        trigger = self.scenario.trigger
        return trigger.schedule or ("tube" if trigger.threshold is None and trigger.mode == "stc" else "qet")

    @property
    def norm(self) -> Norm:
        return Norm(self.scenario.trigger.norm, self.weights)

    @property
    def noise(self) -> float:
        """Th: the noise bound in the weighted norm."""
        box = self.noise_box
        return self.norm.gain * self.noise_ball + self.norm.distance(box, [0.0] * len(box))

    @property
    def noise_ball(self) -> float:
        """The noise lies in a ball of the unweighted norm plus a box, one of which is 0. So does the disturbance."""
        return 0.0 if self.problem.outputs else _ball(self.scenario.bounds.noise)

    @property
    def noise_box(self) -> list[float]:
        if self.sensing and self.problem.outputs:
            return self.sensing.allowed[: len(self.problem.states)]
        return self._box(self.scenario.bounds.noise)

    @property
    def disturbance_ball(self) -> float:
        return _ball(self.scenario.bounds.disturbance)

    @property
    def disturbance_box(self) -> list[float]:
        return self._box(self.scenario.bounds.disturbance)

    @property
    def parameter_absolute(self) -> list[float]:
        """Each parameter's true value is within absolute + relative * |value| of its value."""
        return self._absolute(self._ranges)

    @property
    def parameter_relative(self) -> list[float]:
        return self._relative(self._ranges)

    @property
    def leeway_absolute(self) -> list[float]:
        """A plan covers a live value within absolute + relative * |value| of the value that it was made with."""
        return self._absolute(self._leeways)

    @property
    def leeway_relative(self) -> list[float]:
        return self._relative(self._leeways)

    @property
    def max_interval(self) -> float:
        """A goal at the horizon's end recedes with every update, so such a plan is followed as far as it can be."""
        scenario, horizon = self.scenario, self.scenario.solver.horizon
        default = _FOLLOWED * horizon
        if scenario.trigger.threshold is None:
            default = min(default, max(_FOLLOWED_IF_CHOSEN * horizon, _WORTHWHILE * scenario.plant.sample_period))
        return scenario.trigger.max_interval or (math.inf if any(self.problem.end_equalities) else default)

    @property
    def fallback_input(self) -> list[float]:
        return self.scenario.plant.fallback_input or [u.clipped(0.0) for u in self.problem.inputs]

    @cached_property
    def signals(self) -> Signals:
        return Signals(list(map(as_points, (self.problem.parameters | self.scenario.parameters).values())))

    def varied(self, overrides: Mapping[str, Any]) -> "Setup":
        """With other values for some keys, checked as they would be in the file. The model is not read again."""
        file = ScenarioFile(self.path, overrides)
        file.data_files.update(self.data_files)
        scenario = file.validate(file.completed(self.scenario.as_table()), self.problem)
        return _checked(Setup(scenario, self.problem, self.path, self.model_path, file.data_files), file)

    def resolved(self) -> dict[str, Any]:
        """The scenario with every default filled in."""
        table = self.scenario.as_table()
        table["parameters"] = self.problem.parameters | table["parameters"]
        table["plant"]["fallback_input"] = self.fallback_input
        table["trigger"]["schedule"] = self.schedule
        if self.problem.outputs:
            table["bounds"]["estimate"] = self.noise_box
        table["trigger"]["weights"] = self.weights
        table["trigger"]["threshold"] = self.threshold
        table["solver"]["leniency"] = self.leniency
        if self.scenario.trigger.threshold is None:
            table["trigger"]["max_interval"] = max(self.max_interval, to_seconds(self.scenario.timing.first_sample))
        table["solver"].setdefault(
            "tolerance", self.tolerances if self.scenario.trigger.threshold is None else TOLERANCE
        )
        return table

    @property
    def _ranges(self) -> Mapping[str, float | str]:
        sensing, given = self.sensing, self.scenario.bounds.parameters
        if sensing is None:
            return given
        return given | dict(zip(sensing.drifting, sensing.allowed[len(self.problem.states) :], strict=True))

    @property
    def _leeways(self) -> Mapping[str, float | str]:
        sensing, given = self.sensing, self.scenario.bounds.leeway
        if sensing is None:
            return given
        followed = min(self.max_interval, self.scenario.solver.horizon)
        return {**dict(zip(sensing.drifting, sensing.leeways(followed), strict=True)), **given}

    def _box(self, bound: float | list[float]) -> list[float]:
        return bound if isinstance(bound, list) else [0.0] * len(self.problem.states)

    def _absolute(self, ranges: Mapping[str, float | str]) -> list[float]:
        return [absolute_part(ranges.get(name)) for name in self.problem.parameters]

    def _relative(self, ranges: Mapping[str, float | str]) -> list[float]:
        return [relative_part(ranges.get(name)) for name in self.problem.parameters]


def _ball(bound: float | list[float]) -> float:
    return 0.0 if isinstance(bound, list) else bound


def load_setup(path: Path, overrides: Mapping[str, Any]) -> Setup:
    file = ScenarioFile(path, overrides)
    table = file.completed(file.table())
    scenario = file.validate(table)
    model_path = path.parent / scenario.model
    if not os.path.isfile(model_path):  # noqa: PTH113 (this never raises)
        raise file.error("model", f"there is no file {model_path}. {_model_hint(path.parent, scenario.model)}")
    problem = load_problem(model_path)
    return _checked(Setup(file.validate(table, problem), problem, path, model_path, file.data_files), file)


def _model_hint(folder: Path, name: str) -> str:
    if "\\" in name or not name.isprintable():
        return "Write the path with forward slashes."
    beside = [path.name for path in folder.glob("*.py")]
    return f'Did you mean "{nearest(name, beside)}"?' if beside else "Give its path from the scenario's folder."


def _checked(setup: Setup, file: ScenarioFile) -> Setup:
    _check_sizes(setup, file)
    _check_values(setup, file)
    _check_times(setup.scenario, file)
    check_sensing(setup.scenario, setup.problem, file)
    _check_estimate(setup, file)
    _check_threshold(setup, file)
    _check_feedback(setup, file)
    return setup


def _check_sizes(setup: Setup, file: ScenarioFile) -> None:
    for key in VECTOR_KEYS:
        vector, (kind, variables) = attrgetter(key)(setup.scenario), variables_of(key, setup.problem)
        if isinstance(vector, list) and len(vector) != len(variables):
            names = ", ".join(v.name for v in variables) or "none"
            commas = " Decimals take a point, not a comma." if len(vector) > len(variables) else ""
            raise file.error(
                key,
                f"its length is {len(vector)}. Give {len(variables)}: one number per {kind} ({names}).{commas}",
            )


def _check_values(setup: Setup, file: ScenarioFile) -> None:
    scenario, problem = setup.scenario, setup.problem
    named = [(key, name) for key in ("parameters", *PARAMETER_KEYS) for name in attrgetter(key)(scenario)]
    for key, name in named:
        if name not in problem.parameters:
            known = problem.parameters
            hint = f"Did you mean {nearest(name, known)}? If not, remove" if known else "Remove"
            raise file.error(
                f"{key}.{name}",
                f"the model has no such parameter. {hint} it, or declare it with model.parameter().",
            )
    for value, u in zip(setup.fallback_input, problem.inputs, strict=True):
        if not u.lower <= value <= u.upper:
            raise file.error(
                "plant.fallback_input",
                f"{u.name} = {value:g} is out of bounds. Keep it in [{u.lower:g}, {u.upper:g}].",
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


def _check_estimate(setup: Setup, file: ScenarioFile) -> None:
    computed = setup.problem.outputs and setup.scenario.bounds.estimate is None
    if setup.sensing and computed and (complaint := setup.sensing.blindness()):
        raise InputError(f"{setup.model_path}: {complaint}")


def _check_threshold(setup: Setup, file: ScenarioFile) -> None:
    threshold = setup.threshold
    if setup.scenario.trigger.mode != "periodic" and threshold <= 2 * setup.noise:
        raise file.error(
            "trigger.threshold",
            f"the noise alone reaches {threshold:g}: two measurements can differ by {2 * setup.noise:g}. Raise it "
            f"well above that, to {10 * setup.noise:.2g} or more, or lower bounds.noise."
            + " With outputs, the noise is the estimate's error, bounds.estimate."
            * bool(setup.problem.outputs),
        )


def _check_feedback(setup: Setup, file: ScenarioFile) -> None:
    scenario, inputs = setup.scenario, setup.problem.inputs
    if not scenario.feedback.enabled:
        return
    weights = scenario.feedback.input_weights or [1.0] * len(inputs)
    wanted = [u for u, weight in zip(inputs, weights, strict=True) if weight < math.inf]
    if not wanted:
        raise file.error("feedback.enabled", "there is no input to correct. Give one a finite weight, or set it false.")
    if not (scenario.plant.hold and scenario.budget_ns >= scenario.sample_ns) and all(u.max_rate for u in wanted):
        raise file.error(
            "feedback.enabled",
            f"a correction is a step, which the max_rate of {wanted[0].name} allows only if it is held. Set "
            "plant.hold = true, and network.latency_budget to plant.sample_period or more.",
        )
    if scenario.budget_ns > limits.CORRECTED_DELAY * scenario.sample_ns:
        raise file.error(
            "feedback.enabled",
            f"network.latency_budget is over {limits.CORRECTED_DELAY} samples. Cut it, or sample more slowly.",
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
    interval, jitter = scenario.trigger.max_interval, scenario.plant.jitter
    if scenario.trigger.mode != "periodic" and interval is not None and to_ns(min(interval, horizon)) < least:
        raise file.error("trigger.max_interval", f"{interval:g} s is under {need}. Lengthen it, or cut the budget.")
    if jitter is not None and jitter > _MOST_JITTER * scenario.plant.sample_period:
        raise file.error("plant.jitter", f"{jitter:g} s is over {_MOST_JITTER:.0%} of plant.sample_period. Lower it.")
    if scenario.samples > limits.SAMPLES:
        longest = math.floor(limits.SAMPLES * scenario.plant.sample_period)
        raise file.error("duration", f"it is over the limit of {limits.SAMPLES:,} samples. Keep it to {longest} s.")

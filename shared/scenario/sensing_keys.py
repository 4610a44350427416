"""Checks the estimator's keys against the model, and against each other."""

from ..errors import suggestion
from ..model.problem import Problem
from .scenario import Scenario, absolute_part, relative_part
from .scenario_file import ScenarioFile
from .signals import as_points


def check_sensing(scenario: Scenario, problem: Problem, file: ScenarioFile) -> None:
    for name in scenario.estimator.drift:
        _check_drifting(name, scenario, problem, file)
    bounds, names = scenario.bounds, [output.name for output in problem.outputs]
    if not names:
        given = {"bounds.initial": bounds.initial, "bounds.estimate": bounds.estimate}
        for key, value in (given | {"estimator.interval": scenario.estimator.interval or None}).items():
            if value is not None:
                raise file.error(key, "the whole state is measured. Remove this, or declare a model.output().")
        return
    for name in scenario.estimator.interval:
        if name not in names:
            raise file.error(f"estimator.interval.{name}", f"the model has no such output. {suggestion(name, names)}")
    noises = bounds.noise if isinstance(bounds.noise, list) else [bounds.noise] * len(names)
    if exact := [name for name, noise in zip(names, noises, strict=True) if not noise]:
        raise file.error(
            "bounds.noise",
            f"there is none for {', '.join(exact)}. Give each output a bound above 0, such as half its resolution.",
        )


def _check_drifting(name: str, scenario: Scenario, problem: Problem, file: ScenarioFile) -> None:
    key, size = f"estimator.drift.{name}", scenario.bounds.parameters.get(name)
    values = {value for _, value in as_points(scenario.parameters.get(name, problem.parameters[name]))}
    if len(values) > 1:
        raise file.error(
            key,
            f"{name} has a schedule, which its estimate would replace. Add a parameter for the schedule's error to "
            "the model, and estimate that.",
        )
    if not absolute_part(size) + relative_part(size) * abs(values.pop()):
        raise file.error(key, f"{name} has no range. Say how far it may be from its value, in bounds.parameters.")

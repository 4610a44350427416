"""`etmpc new`: a copy of an example, with every scenario key explained."""

import json
import re
import tomllib
from pathlib import Path
from typing import Any

from ..shared import limits
from ..shared.errors import InputError, suggestion
from ..shared.scenario.scenario import known_keys
from ..shared.scenario.scenario_file import ScenarioFile
from ..shared.scenario.setup import Setup, load_setup
from .scenarios import examples, find_example

STARTER = "cart"
_COMMENT_COLUMN = 34

_MEANINGS = {
    "model": "relative to this file",
    "duration": "s",
    "seed": "of the simulated noise, disturbance and network",
    "plant.initial_state": "a number for each state, in the model's order",
    "plant.sample_period": "s between measurements",
    "plant.disturbance": "simulated: none | random | worst-case | adjoint | a constant vector",
    "plant.noise": "simulated: none | random | worst-case",
    "plant.fallback_input": "applied while there is no plan, as at the start",
    "plant.hold": "true: the actuator holds its value over each sample, and the guarantee covers that",
    "plant.jitter": "s that a sample may be from its grid; by default, 0.5% of the period",
    "plant.parameters": "simulated: true values by name; by default, drawn within bounds.parameters",
    "bounds.disturbance": "the most that the true dx/dt differs from the model's; a norm, or one for each state",
    "bounds.noise": "the most that a measurement differs from the true state; a norm, or one for each state",
    "bounds.parameters": 'how far each may be from its value, such as { mass = "5%", wind = 0.3 }',
    "bounds.leeway": "likewise, how far a live value may move before it needs a new plan",
    "bounds.initial": "with model.output: how far each state may start from plant.initial_state",
    "bounds.estimate": "with model.output: the estimate's error that plans allow for; computed if left out",
    "bounds.lipschitz": "leave it out, and it is computed",
    "estimator.drift": "uncertain parameters to estimate, and how fast each can change, such as { load = 0.01 }",
    "estimator.interval": "s between the readings of each output that is slower than the samples",
    "feedback.enabled": "true: the plant corrects its input at every sample, by gains that come with each plan",
    "feedback.state_weights": "Q of those gains; chosen for the tube if left out",
    "feedback.input_weights": "R, likewise; inf leaves an input uncorrected",
    "trigger.mode": "etc: update on an event | stc: at a computed time | periodic",
    "trigger.threshold": "the weighted error that calls for an update; if you give it, give weights and tolerance",
    "trigger.norm": "1, 2, inf, or any number from 1",
    "trigger.weights": "of each state in the error, to even out their units; chosen from the bounds",
    "trigger.schedule": "for stc: qet | qet-running | ct | tube, which is the default with no threshold",
    "trigger.period": "s, for periodic",
    "trigger.max_interval": "s that a plan is followed at most; may be inf",
    "solver.horizon": "s that each plan looks ahead",
    "solver.scheme": "euler | trapezoidal | hermite-simpson | radau",
    "solver.segments": "of the first mesh",
    "solver.max_segments": "of the refined mesh",
    "solver.tolerance": "the error allowed on each segment; one number, or one for each state",
    "solver.leniency": "a segment past the next update may have this many times the tolerance",
    "solver.error": "absolute | relative",
    "solver.tightening": "bernstein | forward | backward | theorem | none",
    "solver.refine_for_interval": "true: refine further, where that lengthens the time between updates",
    "solver.time_limit": "s for one update; by default, what the latency budget leaves",
    "network.latency_budget": "s from a measurement to its plan's takeover",
    "network.delay": "s, simulated, one way",
    "network.jitter": "s, simulated: up to this much more delay",
    "network.loss": "simulated: the share of messages lost, from 0 to 1",
    "network.burst": "the mean number of losses in a row",
    "network.duplication": "the share of messages that arrive twice",
    "network.bandwidth": "bits a second, simulated; unlimited if left out",
    "network.frame": "bytes in a frame; if given, `loss` is of frames",
    "network.encoding": "compact, or plain",
    "network.outages": "[start, end] pairs, in s",
}
_SECTIONS = {
    "parameters": "a number, or [time, value] points joined by straight lines",
    "bounds": "what the guarantee assumes; a norm is trigger.norm with no weights",
}
_SUGGESTED = {"bounds.lipschitz": 10.0, "solver.time_limit": 0.02}  # for the keys that have no default

_REMINDER = """
# What a model can declare:
#   model.state(name, unit=, min=, max=, nominal=)   in the order of plant.initial_state
#   model.input(name, unit=, min=, max=, nominal=)   in the order of plant.fallback_input
#   model.parameter(name, default)                   the scenario can set it, or vary it over time
#   model.dynamics(name=derivative, ...)             any CasADi expression; model.time is the time
#   model.output(name, expression, unit=)            what a sensor reads; with none, the whole state is measured
#   model.minimize(running=, terminal=)
#   model.subject_to(a <= b)                         at all times
#   model.at_end(a == b, c <= d)                     at the end of the horizon
"""


def descriptions() -> dict[str, str]:
    """Of each built-in example, by name."""
    return {name: tomllib.loads(path.read_text("utf-8")).get("description", "") for name, path in examples().items()}


def write_starter(folder: Path, example: str) -> list[Path]:
    """It replaces no file."""
    source = find_example(example)
    if source is None:
        raise InputError(f"there is no example named {example!r}. {suggestion(example, examples())}")
    if folder.suffix in (".py", ".toml"):
        raise InputError(f"NAME is a folder, to hold model.py and scenario.toml. Try {folder.with_suffix('')}.")
    setup = load_setup(source, {})
    name = "".join(filter(str.isprintable, folder.absolute().name)).strip()[: limits.NAME_LENGTH] or "plant"
    texts = {folder / "model.py": _model_text(setup, name), folder / "scenario.toml": _scenario_text(setup)}
    try:
        if taken := [path for path in texts if path.exists()]:
            raise InputError(f"{taken[0]} exists, and is never overwritten. Choose another name.")
        folder.mkdir(parents=True, exist_ok=True)
        for path, text in texts.items():
            with path.open("x", encoding="utf-8") as file:
                file.write(text)
    except OSError as error:
        raise InputError(f"cannot write in {folder}: {error.strerror}. Choose another name.") from None
    return list(texts)


def _model_text(setup: Setup, name: str) -> str:
    text = re.sub(r'Model\("[^"]*"\)', lambda _: f"Model({as_toml(name)})", setup.model_path.read_text("utf-8"))
    return text if setup.path.parent.name == STARTER else text + _REMINDER


def _scenario_text(setup: Setup) -> str:
    """A key that the example leaves at its default is commented out."""
    file, resolved = ScenarioFile(setup.path, {}), setup.resolved()
    given = file.table()
    suggested = _SUGGESTED | {
        "plant.jitter": setup.scenario.timing.slack / 2e9,
        "trigger.max_interval": setup.scenario.solver.horizon / 4,
        "bounds.initial": 0.1,
        "bounds.estimate": 0.01,
        "feedback.state_weights": [1.0] * len(setup.problem.states),
        "feedback.input_weights": [1.0] * len(setup.problem.inputs),
        "network.bandwidth": 250_000,
        "network.frame": 100,
    }
    keys = [key for key in known_keys() if key != "description"]
    at = keys.index("parameters")
    keys[at : at + 1] = [f"parameters.{name}" for name in resolved["parameters"]]
    lines, current = ["# Keys that are commented out have their defaults. Try an edit with `etmpc check`."], ""
    for key in keys:
        section, _, name = key.rpartition(".")
        if section != current:
            lines += ["", _commented(f"[{section}]", _SECTIONS.get(section, ""))]
            current = section
        table = given.get(section, {}) if section else given
        value = table.get(name, resolved.get(section, resolved).get(name, suggested.get(key)))
        number = file.line_of(key)
        remark = file.lines[number - 1].partition(" # ")[2] if number else ""
        meaning = "; ".join(filter(None, ("" if section == "parameters" else _MEANINGS[key], remark)))
        lines.append(_commented(f"{'' if name in table else '# '}{name} = {as_toml(value)}", meaning))
    return "\n".join(lines) + "\n"


def _commented(code: str, comment: str) -> str:
    return f"{code:<{_COMMENT_COLUMN - 2}}  # {comment}" if comment else code


def as_toml(value: Any) -> str:
    """On one line."""
    if isinstance(value, list | tuple):
        return f"[{', '.join(map(as_toml, value))}]"
    if isinstance(value, dict):
        entries = [f"{k if re.fullmatch('[A-Za-z0-9_-]+', k) else as_toml(k)} = {as_toml(v)}" for k, v in value.items()]
        return f"{{ {', '.join(entries)} }}" if entries else "{}"
    return repr(value) if isinstance(value, float) else json.dumps(value, ensure_ascii=False)

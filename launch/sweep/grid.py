"""From `--vary` and `--seeds` to a checked grid of scenarios."""

import hashlib
import itertools
import math
import random
import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from importlib.metadata import version
from typing import Any

from ...report.sweep_folder import Grid, Point
from ...report.table import flattened, setting
from ...shared import limits
from ...shared.errors import InputError
from ...shared.scenario.scenario_file import parse_value
from ...shared.scenario.setup import Setup
from ..scenarios import load_scenario
from .files import ModelFiles, watching_reads

Axes = dict[str, dict[str, Any]]
"""For each varied key, its values by their text."""

_TRIED = 32  # points, in search of one that is valid


@dataclass(frozen=True)
class Sweep:
    base: Setup
    """That of some valid point."""
    axes: Axes
    grid: Grid
    files: ModelFiles

    def setup(self, point: Point) -> Setup:
        """Raises InputError for a point whose values do not go together."""
        try:
            return self.base.varied(_overrides(self.axes, point))
        except InputError as error:
            raise _reworded(error, self.axes) from None


def plan_sweep(scenario: str, fixed: Mapping[str, Any], vary: Sequence[str], seeds: int | None) -> Sweep:
    """A slip that spoils every run is refused here. One that spoils some makes those fail."""
    axes = parse_axes(vary)
    if not axes and seeds is None:
        raise InputError(
            "there is nothing to vary. Add --vary, such as --vary trigger.threshold=0.01,0.02, or --seeds."
        )
    for key in axes.keys() & {*fixed, *["seed"] * (seeds is not None)}:
        raise InputError(f"--vary {key}: {'--set' if key in fixed else '--seeds'} gives that key too. Keep one.")
    size = math.prod(map(len, axes.values())) * (seeds or 1)
    if size > limits.SWEEP_RUNS:
        raise InputError(f"the sweep has {size:,} runs, over the limit of {limits.SWEEP_RUNS:,}. Vary fewer values.")
    with watching_reads() as reads:
        base = _first_valid(scenario, fixed, axes)
    first = base.scenario.seed
    axes["seed"] = axes.pop("seed", {}) or {str(seed): seed for seed in range(first, first + (seeds or 1))}
    grid = Grid(name=base.problem.name, basis=_basis(base, axes), vary={key: [*axes[key]] for key in axes})
    return Sweep(base, axes, grid, ModelFiles(base.model_path, reads))


def parse_axes(options: Sequence[str]) -> Axes:
    axes: Axes = {}
    for option in options:
        key, _, text = (part.strip() for part in option.partition("="))
        items = [item.strip() for item in _split(text)]
        if not key or not all(items):
            raise InputError(f"--vary {option}: write it as section.key=a,b,c, such as trigger.mode=etc,stc.")
        if key in axes:
            raise InputError(f"--vary {key} is given twice. Put all its values in one list.")
        if key == "model":
            raise InputError("--vary model: a sweep has one model. Sweep each, or give the model a parameter.")
        for whole, part in itertools.pairwise(items):
            if re.fullmatch(r"[-+]?\d+", whole) and re.fullmatch(r"0\d+([eE][-+]?\d+)?", part):
                raise InputError(f"--vary {key}: decimals take a point, not a comma: write {whole}.{part}.")
        values = list(map(parse_value, items))
        if any(isinstance(value, dict) for value in values):
            raise InputError(f"--vary {key}: a table cannot be varied. Give each of its keys a --vary.")
        axes[key] = {setting(value).encode(errors="replace").decode(): value for value in values}
    return axes


def _split(text: str) -> Iterator[str]:
    """At the commas outside brackets and quotes."""
    start = depth = 0
    for token in re.finditer(r""""(?:[^"\\]|\\.)*"|'[^']*'|[][{},]""", text):
        depth += (token[0] in ("[", "{")) - (token[0] in ("]", "}"))
        if token[0] == "," and depth <= 0:
            yield text[start : token.start()]
            start = token.end()
    yield text[start:]


def _overrides(axes: Axes, point: Point) -> dict[str, Any]:
    return {key: values[text] for (key, values), text in zip(axes.items(), point, strict=True)}


def _first_valid(scenario: str, fixed: Mapping[str, Any], axes: Axes) -> Setup:
    points = list(itertools.product(*axes.values()))
    errors = []
    for point in dict.fromkeys([points[0], points[-1], *random.Random(0).sample(points, min(len(points), _TRIED))]):
        try:
            return load_scenario(scenario, {**fixed, **_overrides(axes, point)})
        except InputError as error:
            errors.append(error)
    raise _reworded(errors[0], axes)


def _reworded(error: InputError, axes: Axes) -> InputError:
    text = str(error)
    if any(text.startswith(f"--set {key}:") for key in axes):
        return InputError(text.removeprefix("--set "))
    return error


def _basis(base: Setup, axes: Axes) -> str:
    """Comments, layout and the files' places do not change it."""
    shared = {
        key: value for key, value in flattened(base.resolved()).items() if key not in {*axes, "model", "description"}
    }
    nominals = [variable.nominal for variable in base.problem.states + base.problem.inputs]
    facts = version("etmpc"), base.problem.identity, nominals, sorted(axes), sorted(shared.items())
    return hashlib.sha256(repr(facts).encode()).hexdigest()[:16]

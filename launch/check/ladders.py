"""The changes that may mend a scenario, in the order in which to try them: our settings first, the world last."""

import math
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import numpy as np

from ...controller.solver.binding import Verdict
from ...controller.solver.reasons import round_up
from ...shared import limits
from ...shared.scenario.tuning import allowances
from .rehearsal import fastest_periodic
from .trial import Trial

Changes = dict[str, Any]
"""Scenario keys, as `--set` spells them, and their new values."""
Ladder = Iterable[Changes]
"""Ever larger steps in one direction."""

WORLD = ("bounds.disturbance", "bounds.noise", "bounds.parameters", "plant.initial_state", "plant.disturbance")
"""The keys that describe the plant, which are no choice of the user's."""
_STEPS = (2, 4, 10, 30, 100, 1000)
_LIKELIEST = {
    Verdict.INACCURATE: ("solver.max_segments",),
    Verdict.TUBE_EXPLODES: ("trigger.max_interval", "trigger.weights", "trigger.period", "trigger.threshold"),
    Verdict.LIPSCHITZ_LOW: ("bounds.lipschitz",),
    Verdict.PATH_UPPER: ("solver.tightening", "trigger.threshold", "trigger.weights"),
    Verdict.PATH_LOWER: ("solver.tightening", "trigger.threshold", "trigger.weights"),
    Verdict.END_MISSED: ("solver.horizon",),
    Verdict.NO_SCHEDULE: ("trigger.threshold", "trigger.schedule", "trigger.mode"),
}


def value_of(trial: Trial, key: str) -> Any:
    section, _, name = key.partition(".")
    return trial.setup.resolved()[section].get(name)


def scaled(trial: Trial, directions: dict[str, int], steps: Sequence[float] = _STEPS) -> Ladder:
    """Raises the keys whose direction is 1, and lowers those with -1, all by the same factor."""
    values = {key: value_of(trial, key) for key in directions}
    usable = {key: value for key, value in values.items() if _is_scalable(value)}
    # To give a threshold is to give up the weights and the tolerances that were chosen with it.
    chosen = "trigger.threshold" in usable and trial.setup.scenario.trigger.threshold is None
    kept: Changes = trial.setup.tuning.as_keys() if chosen else {}
    if chosen and trial.setup.scenario.trigger.mode == "stc":
        kept["trigger.schedule"] = trial.setup.schedule
    for step in steps if usable else ():
        yield kept | {key: _times(value, step ** directions[key]) for key, value in usable.items()}


def _is_scalable(value: Any) -> bool:
    return bool(value) and (isinstance(value, dict) or bool(np.any(value) and np.isfinite(value).all()))


def _times(value: Any, factor: float) -> Any:
    if isinstance(value, list):
        return [_times(part, factor) for part in value]
    if isinstance(value, dict):
        return {name: _times(part, factor) for name, part in value.items()}
    if isinstance(value, str):
        return f"{_times(float(value.removesuffix('%')), factor):g}%"
    if isinstance(value, int):
        return min(round(value * factor), limits.SEGMENTS)
    return float(f"{value * factor:.3g}")


def choice(trial: Trial, key: str, *values: Any) -> Ladder:
    return [{key: value} for value in values if value != value_of(trial, key)]


def pace_key(trial: Trial) -> str:
    return "trigger.period" if trial.setup.scenario.trigger.mode == "periodic" else "trigger.threshold"


def from_bounds(trial: Trial) -> Ladder:
    """The threshold, weights and tolerances that etmpc would choose, if others are given."""
    keys = trial.setup.tuning.as_keys()
    chosen = trial.setup.varied(dict.fromkeys(keys)).tuning.as_keys()
    if chosen != keys:
        yield chosen


def shorter_intervals(trial: Trial) -> Ladder:
    scenario = trial.setup.scenario
    interval = min(scenario.trigger.max_interval or math.inf, scenario.solver.horizon / 4)
    steps = (1, 2, 4, 10, 30) if scenario.trigger.mode != "periodic" else ()
    intervals = (max(_times(interval, 1 / step), trial.shortest_interval) for step in steps)
    return choice(trial, "trigger.max_interval", *dict.fromkeys(intervals))


def other_modes(trial: Trial) -> Ladder:
    fastest = {key: value for key, value in fastest_periodic(trial.setup).items() if value != value_of(trial, key)}
    modes = {"etc": [{"trigger.mode": "stc", "trigger.schedule": "tube"}], "stc": [{"trigger.mode": "etc"}]}
    return [*modes.get(trial.setup.scenario.trigger.mode, []), *([fastest] if fastest else [])]


def settings(trial: Trial, verdict: Verdict) -> Iterator[Ladder]:
    """The keys that cost the user nothing to change, with those that bear most on the verdict first."""
    scenario, plan, pace = trial.setup.scenario, trial.plan, pace_key(trial)
    ladders: list[tuple[str, Ladder]] = [
        ("solver.tightening", choice(trial, "solver.tightening", "bernstein")),
        (
            "solver.max_segments",
            scaled(trial, {"solver.max_segments": 1}, (2, 4, 10) * (verdict == Verdict.INACCURATE)),
        ),
        ("solver.time_limit", scaled(trial, {"solver.time_limit": 1})),
        ("bounds.lipschitz", _lipschitz(trial, verdict)),
    ]
    if scenario.trigger.mode == "stc":
        ladders.append(("trigger.schedule", choice(trial, "trigger.schedule", "tube")))
        ladders.append(("trigger.threshold", scaled(trial, {"trigger.threshold": 1})))
    ladders += [
        (pace, scaled(trial, {pace: -1})),
        ("trigger.weights", from_bounds(trial)),
        ("trigger.max_interval", shorter_intervals(trial)),
        ("trigger.mode", other_modes(trial)),
        ("solver.horizon", scaled(trial, {"solver.horizon": 1}, (1.5, 2, 3, 5, 10))),
        ("solver.tolerance", scaled(trial, {"solver.tolerance": -1}, (3, 10))),
        ("solver.horizon", scaled(trial, {"solver.horizon": -1}, (2, 4))),
        ("", scaled(trial, {pace: -1, "solver.tolerance": -1}, (3, 10))),
    ]
    if plan and trial.setup.problem.inputs and not trial.certified:
        opening = plan.input[plan.first, :, 0].tolist()
        ladders.append(("plant.fallback_input", [{"plant.fallback_input": [float(f"{u:.3g}") for u in opening]}]))
    if verdict == Verdict.INACCURATE:  # each of these fails slowly, on a full mesh, so try only those that bear on it
        yield from_bounds(trial)
        yield choice(trial, "solver.scheme", "radau")
        yield scaled(trial, {"solver.tolerance": 1}, (3, 10, 100))
        ladders = [(key, ladder) for key, ladder in ladders if key in ("solver.max_segments", "solver.time_limit")]
        ladders.append(("", scaled(trial, {"solver.horizon": -1, "solver.tolerance": 1}, (3, 10, 30, 100))))
    first = ("solver.time_limit",) if plan and plan.cut_short else _LIKELIEST.get(verdict, ())
    yield from (ladder for key, ladder in sorted(ladders, key=lambda entry: entry[0] not in first))


def hardware(trial: Trial) -> Iterator[Ladder]:
    """A faster sensor and network, alone and then with the most cautious settings."""
    timing = {"network.latency_budget": -1, "plant.sample_period": -1}
    if trial.setup.scenario.network.latency_budget > trial.setup.scenario.plant.sample_period:
        yield scaled(trial, {"network.latency_budget": -1}, (2, 4, 10))
    yield scaled(trial, timing, (2, 4, 10))
    yield (step | fastest_periodic(trial.setup.varied(step)) for step in scaled(trial, timing, (2, 4, 10)))


def world(trial: Trial) -> Iterator[Ladder]:
    """Smaller claims about the plant."""
    bounds = dict.fromkeys(["bounds.disturbance", "bounds.parameters", "bounds.noise"], -1)
    for key in bounds:
        yield scaled(trial, {key: -1}, (2, 4, 10, 100))
    yield scaled(trial, bounds | {pace_key(trial): -1}, (2, 4, 10, 100))


def _lipschitz(trial: Trial, verdict: Verdict) -> Ladder:
    """Only a declared constant is raised. To declare one is a claim about the plant that only its user can make."""
    if trial.setup.scenario.bounds.lipschitz is not None and verdict == Verdict.LIPSCHITZ_LOW:
        start = trial.setup.scenario.bounds.lipschitz or 0.01
        yield from ({"bounds.lipschitz": round_up(start * 1.2**k, 2)} for k in range(1, 60))


def inside(trial: Trial) -> Ladder:
    """The start, moved just inside the constraints that it is beyond or near, by what the bounds call a small error."""
    setup = trial.setup
    excesses, gradients = trial.start_excesses()
    small = allowances(setup.facts)
    sizes = np.linalg.norm(gradients * small, axis=1)
    for step in (2, 4, 8, 16):
        x = np.array(setup.scenario.plant.initial_state)
        for excess, gradient, size in zip(excesses, gradients, sizes, strict=True):
            short = excess + gradient @ (x - setup.scenario.plant.initial_state) + step * size
            if size > 0 and 0 < short < math.inf:
                x -= short * gradient * small**2 / size**2
        moved = zip(x.tolist(), setup.scenario.plant.initial_state, strict=True)
        yield from choice(
            trial, "plant.initial_state", [new if new == old else float(f"{new:.6g}") for new, old in moved]
        )

"""Finds values that mend a scenario by trying them, so that every suggestion is known to work."""

import math
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any

import numpy as np

from ...controller.impairment import airtime
from ...controller.solver.binding import Verdict
from ...controller.solver.reasons import round_up
from ...shared import limits
from ...shared.errors import EtmpcError
from .trial import Trial

Changes = dict[str, Any]
"""Scenario keys, as `--set` spells them, and their new values."""
Ladder = Iterable[Changes]
"""Ever larger steps in one direction."""

_STEPS = (2, 4, 10, 30, 100, 1000)
_SEARCH_SECONDS, _SECONDS_FOR_MORE = 25.0, 3.0
_LEAST_TRIAL_SECONDS = 0.4
_LIKELIEST = {
    Verdict.INACCURATE: ("solver.max_segments",),
    Verdict.TUBE_EXPLODES: ("network.latency_budget", "trigger.period", "trigger.threshold"),
    Verdict.LIPSCHITZ_LOW: ("bounds.lipschitz",),
    Verdict.PATH_UPPER: ("solver.tightening", "trigger.threshold"),
    Verdict.PATH_LOWER: ("solver.tightening", "trigger.threshold"),
    Verdict.END_MISSED: ("solver.horizon",),
    Verdict.NO_SCHEDULE: ("trigger.threshold", "network.latency_budget", "trigger.schedule"),
}


class Search:
    """Every remedy gives a certified first plan, breaks no loop that worked, and leaves the network its time."""

    def __init__(self, trial: Trial) -> None:
        self._trial = trial
        self._tried: dict[str, Trial | None] = {}
        self._deadline = math.inf
        # Infeasible problems are the slow ones, and a plan that takes many times the budget is no remedy.
        self._time_limit = max(min(10 * trial.setup.scenario.network.latency_budget, 2.0), _LEAST_TRIAL_SECONDS)

    def find(self, ladders: Iterable[Ladder], wanted: Callable[[Trial], bool], most: int = 3) -> list[Changes]:
        """The first step that works on each ladder."""
        found: list[Changes] = []
        self._deadline = time.monotonic() + _SEARCH_SECONDS
        for ladder in ladders:
            steps = (step for step in ladder if not any(simpler.keys() < step.keys() for simpler in found))
            if len(found) < most and (step := next((s for s in steps if self._works(s, wanted)), None)):
                found.append(step)
                self._deadline = min(self._deadline, time.monotonic() + _SECONDS_FOR_MORE)
        return found

    def tried(self, remedy: Changes) -> Trial:
        trial = self._tried[repr(remedy)]
        assert trial
        return trial

    def _works(self, changes: Changes, wanted: Callable[[Trial], bool]) -> bool:
        if time.monotonic() > self._deadline:
            return False
        if (key := repr(changes)) not in self._tried:
            self._tried[key] = self._certified(changes)
        trial, before = self._tried[key], self._trial
        if trial is None or not wanted(trial):
            return False
        budget = trial.setup.scenario.network.latency_budget
        if budget < before.setup.scenario.network.latency_budget and needed_budget(trial) > budget:
            return False
        return not (before.certified and lasts(before)) or lasts(trial)

    def _certified(self, changes: Changes) -> Trial | None:
        try:
            trial = self._trial.varied(changes, self._time_limit)
        except EtmpcError:
            return None
        return trial if trial.certified and trial.plan and not trial.plan.cut_short else None


def lasts(trial: Trial) -> bool:
    """No plan fails in closed loop."""
    return not trial.rehearsal.reason


def needed_budget(trial: Trial) -> float:
    """In seconds: the network both ways, the slower update with a margin, and a millisecond for the messages."""
    network = trial.setup.scenario.network
    sending = airtime(network, trial.update_bytes) if network.bandwidth else 0.0
    return 2 * (network.delay + network.jitter) + sending + 1.25 * max(filter(None, trial.solve_ms)) / 1e3 + 1e-3


def value_of(trial: Trial, key: str) -> Any:
    section, _, name = key.partition(".")
    return trial.setup.resolved()[section].get(name)


def scaled(trial: Trial, directions: dict[str, int], steps: Sequence[float] = _STEPS) -> Ladder:
    """Raises the keys whose direction is 1, and lowers those with -1, all by the same factor."""
    values = {key: value_of(trial, key) for key in directions}
    usable = {key: value for key, value in values.items() if value and np.isfinite(value).all()}
    for step in steps if usable else ():
        yield {key: _times(value, step ** directions[key]) for key, value in usable.items()}


def _times(value: Any, factor: float) -> Any:
    if isinstance(value, list):
        return [_times(part, factor) for part in value]
    if isinstance(value, int):
        return min(round(value * factor), limits.SEGMENTS)
    return float(f"{value * factor:.2g}")


def choice(trial: Trial, key: str, *values: Any) -> Ladder:
    return [{key: value} for value in values if value != value_of(trial, key)]


def for_certificate(trial: Trial, verdict: Verdict) -> Iterator[Ladder]:
    """The tuning keys, with those that bear most on the verdict first."""
    scenario, plan = trial.setup.scenario, trial.plan
    mode = scenario.trigger.mode
    ladders: list[tuple[str, Ladder]] = [
        ("solver.tightening", choice(trial, "solver.tightening", "bernstein")),
        ("solver.max_segments", scaled(trial, {"solver.max_segments": 1}, (2, 4, 10))),
        ("solver.time_limit", scaled(trial, {"solver.time_limit": 1})),
        ("bounds.lipschitz", _lipschitz(trial, verdict)),
    ]
    if mode == "stc":
        ladders.append(("trigger.schedule", choice(trial, "trigger.schedule", "tube")))
        ladders.append(("trigger.threshold", scaled(trial, {"trigger.threshold": 1})))
    pace = "trigger.period" if mode == "periodic" else "trigger.threshold"
    ladders += [
        (pace, scaled(trial, {pace: -1})),
        ("solver.horizon", scaled(trial, {"solver.horizon": 1}, (1.5, 2, 3, 5, 10))),
        ("solver.tolerance", scaled(trial, {"solver.tolerance": -1}, (3, 10, 100))),
        ("network.latency_budget", scaled(trial, {"network.latency_budget": -1}, (2, 4, 10))),
        ("solver.horizon", scaled(trial, {"solver.horizon": -1}, (2, 4))),
        ("plant.sample_period", scaled(trial, {"plant.sample_period": -1}, (2, 5, 10))),
    ]
    if plan and trial.setup.problem.inputs and not trial.certified:
        opening = plan.input[plan.first, :, 0].tolist()
        ladders.append(("plant.fallback_input", [{"plant.fallback_input": [float(f"{u:.3g}") for u in opening]}]))
    if verdict == Verdict.INACCURATE:  # each of these fails slowly, on a full mesh, so try only those that bear on it
        yield choice(trial, "solver.scheme", "radau")
        yield scaled(trial, {"solver.tolerance": 1}, (3, 10, 100))
        yield scaled(trial, {"solver.horizon": -1}, (3, 10))
        yield scaled(trial, {"solver.horizon": -1, "solver.tolerance": 1}, (3, 10, 30, 100))
        ladders = [(key, ladder) for key, ladder in ladders if key in ("solver.max_segments", "solver.time_limit")]
    first = ("solver.time_limit",) if plan and plan.cut_short else _LIKELIEST.get(verdict, ())
    yield from (ladder for key, ladder in sorted(ladders, key=lambda entry: entry[0] not in first))


def for_certificate_at_a_price(trial: Trial, verdict: Verdict) -> Iterator[Ladder]:
    """Several keys at once, another start, or smaller claims about the plant."""
    pace = "trigger.period" if trial.setup.scenario.trigger.mode == "periodic" else "trigger.threshold"
    timing = {"network.latency_budget": -1, "plant.sample_period": -1}
    bounds = {"bounds.disturbance": -1, "bounds.noise": -1}
    if verdict == Verdict.INACCURATE:
        looser = {"solver.horizon": -1, "solver.tolerance": 1, "trigger.threshold": 1}
        yield (step | {"solver.scheme": "radau"} for step in scaled(trial, looser, (3, 10, 30, 100)))
    if not trial.certified:
        yield inside(trial)
    yield scaled(trial, {"bounds.disturbance": -1}, (2, 4, 10, 100))
    yield scaled(trial, {pace: -1, "solver.tolerance": -1})
    yield scaled(trial, {pace: -1} | timing, (2, 4, 10))
    yield scaled(trial, {pace: -1, "solver.tolerance": -1} | bounds)


def _lipschitz(trial: Trial, verdict: Verdict) -> Ladder:
    """Only a declared constant is raised. To declare one is a claim about the plant that only its user can make."""
    if trial.setup.scenario.bounds.lipschitz is not None and verdict == Verdict.LIPSCHITZ_LOW:
        start = trial.setup.scenario.bounds.lipschitz or 0.01
        yield from ({"bounds.lipschitz": round_up(start * 1.2**k, 2)} for k in range(1, 60))


def inside(trial: Trial) -> Ladder:
    """The start, moved ever further inside the constraints that it is beyond or near."""
    setup = trial.setup
    excesses, gradients = trial.start_excesses()
    sizes = np.linalg.norm(gradients / setup.norm.scales, axis=1)
    for step in (1, *_STEPS[:4]):
        x = np.array(setup.scenario.plant.initial_state)
        for excess, gradient, size in zip(excesses, gradients, sizes, strict=True):
            short = excess + gradient @ (x - setup.scenario.plant.initial_state)
            short += 2 * step * setup.threshold * size
            if size > 0 and 0 < short < math.inf:
                x -= short * gradient / np.square(setup.norm.scales) / size**2
        yield from choice(trial, "plant.initial_state", [float(f"{value:.5g}") for value in x])

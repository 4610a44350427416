"""Looks for the fewest messages that keep the loop certified, and nearly as cheap as periodic control."""

import math
import time
from collections.abc import Iterator, Mapping, Sequence
from concurrent.futures import Future, wait
from dataclasses import dataclass, replace
from importlib.metadata import version
from typing import Any

from ...controller.solver.solver import Solver
from ...shared.clock import to_seconds
from ...shared.errors import EtmpcError, InputError
from ...shared.scenario.setup import Setup
from ...shared.scenario.tuning import Tuning, choose_tuning
from ..check.rehearsal import excess_cost, fastest_periodic
from ..observer import Observer
from ..sweep.pool import Job, Pool, Result, local_pool

FORMAT = 1
_EXPLORING = 0.55  # of the time; the rest is for confirming
_WAVE = 4  # runs between two decisions: a fixed number, so that the result does not depend on the cores
_SEEDS = 4  # that a result is confirmed on
_CAUTION = 0.8  # of the allowed cost, that those may use, so that it holds on others
_PATIENT = 4  # times the usual interval, for the second set of weights
_ADVERSARIES = [{"plant.disturbance": kind, "plant.noise": "worst-case"} for kind in ("worst-case", "adjoint")]

Changes = dict[str, Any]


@dataclass(frozen=True)
class Point:
    """The last three are powers of two: of the threshold, of a share of the horizon, and of the tolerances."""

    mode: str
    weights: int
    threshold: float = 0
    interval: float = -2
    tolerance: float = 0


@dataclass
class Candidate:
    """`extra_cost` is a share of the fastest periodic loop's cost, and the largest over the seeds that were run."""

    settings: Changes
    messages: int
    updates: int
    extra_cost: float
    certified: bool
    confirmed: bool = False


@dataclass
class Tuned:
    """As `--json` prints it. docs/commands.md describes each key."""

    format: int
    best: Candidate | None
    given: Candidate | None
    periodic: Candidate
    trade_off: list[Candidate]
    runs: int


def tune(setup: Setup, observer: Observer, *, within: float, seconds: float, jobs: int | None) -> Tuned:
    Solver(setup, setup.scenario.budget_ns, observer.progress)  # compiles, with progress shown
    try:
        with local_pool(jobs) as pool:
            return _Search(setup, _Runs(setup, pool, observer, seconds), within * _CAUTION).result()
    finally:
        observer.stopped()


class _Runs:
    def __init__(self, setup: Setup, pool: Pool, observer: Observer, seconds: float) -> None:
        self._setup, self._pool, self._observer = setup, pool, observer
        self._began, self._seconds = time.monotonic(), seconds
        self.started: dict[str, Future[Result]] = {}

    @property
    def spent(self) -> float:
        return (time.monotonic() - self._began) / self._seconds

    def __call__(self, variations: Sequence[Changes]) -> list[Result]:
        """A run that the time does not allow has an error."""
        for changes in variations:
            self.started[repr(changes)] = self.started.get(repr(changes)) or self._start(changes)
        futures = [self.started[repr(changes)] for changes in variations]
        while wait(futures, 0.25).not_done and self.spent < 1:
            self._observer.progress(f"tuning {self._setup.problem.name}", min(round(100 * self.spent), 99), 100)
        late: Result = {}, "the time ran out. Raise --seconds, or shorten the run with --set duration=..."
        return [future.result() if future.done() else late for future in futures]

    def _start(self, changes: Changes) -> "Future[Result]":
        setup = self._setup
        try:
            scenario = setup.varied(changes).scenario.as_table()
        except InputError as error:
            refused: Future[Result] = Future()
            refused.set_result(({}, str(error)))
            return refused
        identity, model = setup.problem.identity, str(setup.model_path.absolute())
        job = Job(version=version("etmpc"), basis=identity, identity=identity, scenario=scenario, model=model, files={})
        return self._pool.submit(job)


class _Search:
    """It walks from each mode's and each set of weights' best point, then confirms the best of all."""

    def __init__(self, setup: Setup, runs: _Runs, allowed: float) -> None:
        self._setup, self._runs, self._allowed = setup, runs, allowed
        self._periodic = fastest_periodic(setup)
        free = setup.varied(dict.fromkeys(setup.tuning.as_keys()))
        tunings = [setup.tuning, free.tuning, choose_tuning(free.facts, _PATIENT)]
        self._tunings = [tuning for k, tuning in enumerate(tunings) if tuning not in tunings[:k]]
        self._seen: dict[Point, Candidate | None] = {}

    def result(self) -> Tuned:
        (yardstick, error), (given, _) = self._runs([self._periodic, {}])
        if error:
            raise EtmpcError(f"the periodic loop, whose cost the others are held to, did not finish: {error}")
        while self._runs.spent < _EXPLORING and (wave := self._next_wave()):
            for point, (figures, _) in zip(wave, self._runs(list(map(self._settings, wave))), strict=True):
                self._seen[point] = _candidate(self._settings(point), figures, yardstick)
        periodic = _candidate(self._periodic, yardstick, yardstick)
        assert periodic
        best = self._best(periodic, yardstick)
        found = [candidate for candidate in self._seen.values() if candidate and candidate.certified]
        return Tuned(FORMAT, best, _candidate({}, given, yardstick), periodic, _front(found), len(self._runs.started))

    def _best(self, periodic: Candidate, yardstick: Mapping[str, Any]) -> Candidate | None:
        """After each that fails, it takes a longer stride toward the cautious end, and tries a step back from it."""
        failed, floor = 0, 0.0
        untried = {point for point, candidate in self._seen.items() if self._passes(candidate)}
        while untried and self._runs.spent < 1:
            point = min(
                sorted(untried, key=repr), key=lambda p: (self._messages(p) < floor, self._messages(p), p.interval)
            )
            untried.remove(point)
            candidate = self._seen[point]
            if candidate and self._confirm(candidate):
                return candidate
            failed += 1
            floor = self._messages(point) * (1 + failed / 10)
            back = replace(point, threshold=point.threshold - (point.mode != "periodic"), interval=point.interval - 0.5)
            if back not in self._seen:
                ((figures, _),) = self._runs([self._settings(back)])
                self._seen[back] = _candidate(self._settings(back), figures, yardstick)
                untried |= {back} if self._passes(self._seen[back]) else set()
        return periodic if self._passes(periodic) and self._confirm(periodic) else None

    def _confirm(self, candidate: Candidate) -> bool:
        attacks = self._runs([candidate.settings | adversary for adversary in _ADVERSARIES])
        if any(error for _, error in attacks):
            return False
        candidate.certified = all(_is_certified(figures) for figures, _ in attacks)
        for k in range(1, _SEEDS):
            if not self._passes(candidate):
                return False
            seed = {"seed": (self._setup.scenario.seed + k) % 2**63}
            (figures, _), (yardstick, error) = self._runs([candidate.settings | seed, self._periodic | seed])
            if error or not (again := _candidate({}, figures, yardstick)):
                return False
            candidate.certified, candidate.extra_cost = again.certified, max(candidate.extra_cost, again.extra_cost)
        candidate.confirmed = self._passes(candidate)
        return candidate.confirmed

    def _passes(self, candidate: Candidate | None) -> bool:
        return bool(candidate and candidate.certified and candidate.extra_cost <= self._allowed)

    def _messages(self, point: Point) -> float:
        candidate = self._seen[point]
        return candidate.messages if candidate else math.inf

    def _next_wave(self) -> list[Point]:
        starts = [Point(mode, k) for mode in ("etc", "stc") for k in range(len(self._tunings))]
        starts.append(Point("periodic", 0, interval=-3))
        good = sorted((point for point in self._seen if self._passes(self._seen[point])), key=self._messages)
        leaders, stuck = [], []
        for start in starts:
            family = [point for point in self._seen if (point.mode, point.weights) == (start.mode, start.weights)]
            if leader := next((point for point in good if point in family), None):
                leaders.append(leader)
            elif len(family) < 2 * _WAVE:
                stuck += [step for point in family[::-1] for step in _more_cautious(point)][:2]
        bolder = [step for leader in sorted(leaders, key=self._messages) for step in _bolder(leader)]
        fresh = [
            [point for point in dict.fromkeys(points) if self._is_new(point)] for points in (starts, stuck, bolder)
        ]
        return list(dict.fromkeys([*fresh[0], *fresh[1][: _WAVE // 2 if fresh[2] else _WAVE], *fresh[2]]))[:_WAVE]

    def _is_new(self, point: Point) -> bool:
        return all(self._settings(point) != self._settings(other) for other in self._seen)

    def _settings(self, point: Point) -> Changes:
        scenario, base = self._setup.scenario, self._tunings[point.weights]
        samples = round(scenario.solver.horizon * 2 ** min(point.interval, 0) / scenario.plant.sample_period)
        interval = to_seconds(max(samples * scenario.sample_ns, scenario.timing.first_sample))
        tolerances = [_rounded(value * 2 ** (point.threshold + point.tolerance)) for value in base.tolerances]
        keys = Tuning(_rounded(base.threshold * 2**point.threshold), base.weights, tolerances).as_keys()
        if point.mode == "periodic":
            return {"trigger.mode": "periodic", "trigger.period": min(interval, scenario.solver.horizon)} | keys
        schedule = {"trigger.schedule": "tube"} if point.mode == "stc" else {}
        longest = interval if point.interval < 0 else math.inf
        return {"trigger.mode": point.mode, **schedule, "trigger.max_interval": longest} | keys


def _bolder(point: Point) -> Iterator[Point]:
    for stride in (1, 0.5):
        if point.mode != "periodic":
            yield replace(point, threshold=point.threshold + stride)
        yield replace(point, interval=min(point.interval + stride, 0))
    if point.mode != "periodic":
        yield replace(point, threshold=point.threshold + 1, interval=point.interval - 0.5)
        yield replace(point, tolerance=max(point.tolerance - 2, -4))


def _more_cautious(point: Point) -> Iterator[Point]:
    yield replace(point, interval=point.interval - 1)
    if point.mode != "periodic":
        yield replace(point, threshold=point.threshold - 0.5, interval=point.interval - 0.5)


def _is_certified(figures: Mapping[str, Any]) -> bool:
    return bool(figures["uncertified_s"] == figures["uncertified_plans"] == 0)


def _candidate(settings: Changes, figures: Mapping[str, Any], yardstick: Mapping[str, Any]) -> Candidate | None:
    if not figures or figures["cost"] is None or yardstick["cost"] is None:
        return None
    extra = excess_cost(figures["cost"], yardstick["cost"])
    return Candidate(settings, figures["network.messages"], figures["updates"], extra, _is_certified(figures))


def _front(candidates: list[Candidate]) -> list[Candidate]:
    """Those that no other beats in both messages and cost, and the one that was confirmed, by their messages."""
    front: list[Candidate] = []
    for candidate in sorted(candidates, key=lambda each: (each.messages, each.extra_cost)):
        if candidate.confirmed or all(candidate.extra_cost < other.extra_cost for other in front):
            front.append(candidate)
    return front


def _rounded(value: float) -> float:
    return float(f"{value:.3g}")

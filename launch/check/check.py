"""`etmpc check`: what the first plan says of a scenario, and what to change."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from ...controller.solver.binding import Verdict
from ...controller.solver.reasons import round_up
from ...shared.norms import length
from ...shared.scenario.setup import Setup
from ..observer import Observer
from . import ladders
from .holding import Holding
from .ladders import Changes, choice, pace_key, scaled
from .rehearsal import excess_cost
from .remedies import DEAREST, Search, needed_budget
from .trial import Margin, Spending, Trial

FORMAT = 1
_CROWDED = 0.2  # of a range, lost to the back-off on each side


@dataclass
class Finding:
    """Each remedy, alone, ends this problem, and gives a certified loop that costs about what periodic control does."""

    kind: str
    text: str
    remedies: list[Changes]


@dataclass
class Rehearsal:
    """The start of the closed loop, in virtual time. It ends at the first plan that fails, and says why."""

    seconds: float
    updates: int
    uncertified_s: float
    reason: str
    converged_s: float
    extra_cost: float | None
    """As a share of the fastest periodic loop's."""


@dataclass
class Radius:
    """Of a state's or a drifting parameter's estimate: what plans allow for, and the most once the loop has settled."""

    name: str
    allowed: float
    reached: float | None


@dataclass
class Check:
    """As `--json` prints it. docs/commands.md describes each key."""

    format: int
    certified: bool
    reason: str
    caveat: str
    least_interval_s: float | None
    threshold: float
    spending: Spending | None
    largest_tube: float | None
    constraints: list[Margin]
    holding: Holding | None
    time_constants_s: list[float]
    solve_ms: dict[str, float | None]
    latency_budget_s: float
    update_bytes: int | None
    estimate: list[Radius]
    rehearsal: Rehearsal | None
    problems: list[Finding]


def check_setup(setup: Setup, observer: Observer) -> Check:
    trial = Trial(setup, observer.progress)
    plan = trial.plan
    first, later = trial.solve_ms if plan else (None, None)
    spending = trial.spending() if trial.certified else None
    observer.progress("simulating the loop", 0, 0)
    rehearsal = _rehearsal(trial) if trial.certified else None
    search = Search(trial, observer.progress)
    try:
        problems = [*_of_certified(trial, spending, search)] if trial.certified else [_uncertified(trial, search)]
    finally:
        observer.stopped()
    return Check(
        format=FORMAT,
        certified=trial.certified,
        reason=trial.reason,
        caveat=trial.caveat,
        least_interval_s=plan.least_interval if plan and trial.certified else None,
        threshold=setup.threshold,
        spending=spending,
        largest_tube=float(plan.tube.cumsum(axis=1).max()) if plan and len(plan.tube) else None,
        constraints=trial.margins(),
        holding=trial.holding,
        time_constants_s=trial.time_constants(),
        solve_ms={"first": first, "next": later},
        latency_budget_s=setup.scenario.network.latency_budget,
        update_bytes=trial.update_bytes if trial.certified else None,
        estimate=_radii(trial),
        rehearsal=rehearsal,
        problems=problems,
    )


def is_within_bound(setup: Setup, push: Sequence[float]) -> bool:
    """Whether `bounds.disturbance` covers it."""
    beyond = [
        max(abs(value) - radius * (1 + 1e-6), 0) for value, radius in zip(push, setup.disturbance_box, strict=True)
    ]
    return length(beyond, setup.scenario.trigger.norm) <= setup.disturbance_ball * (1 + 1e-6)


def _rehearsal(trial: Trial) -> Rehearsal:
    loop = trial.loop
    return Rehearsal(
        min(loop.seconds, loop.failed_at),
        loop.updates,
        loop.uncertified_s,
        loop.reason,
        loop.converged_at,
        _extra_cost(trial),
    )


def _radii(trial: Trial) -> list[Radius]:
    """The first quarter of the loop is left to the estimate to converge."""
    if (sensing := trial.setup.sensing) is None:
        return []
    settled = trial.loop.radii[len(trial.loop.radii) // 4 :] if trial.certified else []
    return [
        Radius(name, allowed, max((radii[i] for radii in settled), default=None))
        for i, (name, allowed) in enumerate(zip(sensing.estimated, sensing.allowed, strict=True))
    ]


def _extra_cost(trial: Trial) -> float | None:
    """Over the time that both loops reached."""
    if trial.loop.reason or not trial.has_yardstick or not (seconds := min(trial.loop.seconds, trial.periodic.seconds)):
        return None
    return excess_cost(trial.loop.cost(seconds), trial.periodic.cost(seconds))


def _uncertified(trial: Trial, search: Search) -> Finding:
    text = f"The first plan is not certified: {trial.reason}"
    if outside := [margin.name for margin in trial.margins() if margin.room < 0]:
        text += f" The start, with plant.fallback_input, is outside {'; '.join(outside)}."
    elif near := trial.within_noise():
        text += (
            f" The start is within the noise of {'; '.join(near)}, so no measurement can show that it is inside. If "
            "that bound is a physical fact, as a mass of at least 0 is, remove it from the model."
        )
    found = search.find([ladders.inside(trial)], share=0.3) if outside or near else []
    if not found and trial.plan:  # no tuning gives the model a value at the start
        found, obstacle = _to_certify(trial, trial.verdict, search)
        text += obstacle
    return Finding("uncertified", text, found)


def _to_certify(trial: Trial, verdict: Verdict, search: Search) -> tuple[list[Changes], str]:
    """The remedies, and what stands in the way if no setting of ours is one."""
    if found := search.find(ladders.settings(trial, verdict), share=0.55):
        return found, ""
    scenario, thorough = trial.setup.scenario, not search.hurried
    if found := search.find(ladders.hardware(trial), share=0.8, most=1):
        return found, (
            f" No setting of the trigger or the solver that was tried mends it. The timing prevents it: with a sample "
            f"every {scenario.plant.sample_period:g} s and a latency budget of {scenario.network.latency_budget:g} s, "
            "the error grows too far before a plan can answer it."
        )
    # Smaller bounds are a last resort, so not while a setting of ours may be left untried.
    if thorough and not trial.certified and (found := search.find([ladders.inside(trial)])):
        return found, " No setting that was tried mends it: the plant starts too near a constraint."
    if thorough and (found := search.find(ladders.world(trial))):
        return found, " No setting that was tried mends it, nor a faster sensor: the inputs cannot outweigh the bounds."
    return [], " There was no time to try every setting: etmpc tune tries more." * (not thorough)


def _of_certified(trial: Trial, spending: Spending | None, search: Search) -> Iterator[Finding]:
    causes = [
        found for look in (_later_plan, _latency, _false_bound, _holding, _vague) for found in look(trial, search)
    ]
    yield from causes or [*_lapses(trial, search)] or _cost(trial, search)
    yield from _crowding(trial, search)
    if trial.setup.scenario.trigger.mode != "periodic" and spending:
        yield from _pace(trial, spending, search)


def _later_plan(trial: Trial, search: Search) -> Iterator[Finding]:
    if (loop := trial.loop).reason:
        found, obstacle = _to_certify(trial, loop.verdict, search)
        yield Finding(
            "later", f"In closed loop the guarantee ends at {loop.failed_at:g} s: {loop.reason}{obstacle}", found
        )


def _cost(trial: Trial, search: Search) -> Iterator[Finding]:
    if (extra := _extra_cost(trial)) is not None and extra > DEAREST:
        steps = [ladders.shorter_intervals(trial), scaled(trial, {pace_key(trial): -1}), ladders.from_bounds(trial)]
        yield Finding(
            "cost",
            f"The loop costs {extra:.0%} more than one that updates every {trial.shortest_interval:g} s.",
            search.find(steps) or search.find([ladders.other_modes(trial)]),
        )


def _latency(trial: Trial, search: Search) -> Iterator[Finding]:
    budget, needed = trial.setup.scenario.network.latency_budget, needed_budget(trial)
    if needed <= budget:
        return
    steps = [
        [{"network.latency_budget": round_up(margin * needed, 2)} for margin in (1.5, 1.1)],
        scaled(trial, {"solver.tolerance": 1}, (3, 10)),
    ]
    size = ""
    if bandwidth := trial.setup.scenario.network.bandwidth:
        steps.append(scaled(trial, {"network.bandwidth": 1}, (2, 4, 10, 100)))
        size = f" Its messages are {trial.update_bytes:,} bytes, at {bandwidth:,.0f} bits a second."
    yield Finding(
        "latency",
        f"In real time an update needs about {needed * 1e3:.3g} ms here, with the network, but the latency budget is "
        f"{budget * 1e3:g} ms. Plans would be late or cut short.{size}",
        search.find(steps, lambda t: needed_budget(t) <= t.setup.scenario.network.latency_budget),
    )


def _false_bound(trial: Trial, search: Search) -> Iterator[Finding]:
    scenario = trial.setup.scenario
    push = scenario.plant.disturbance
    if isinstance(push, list) and not is_within_bound(trial.setup, push):
        steps = [
            choice(trial, "bounds.disturbance", _covering(trial.setup, push, 0)),
            choice(trial, "plant.disturbance", "worst-case"),
        ]
        yield Finding(
            "disturbance",
            f"plant.disturbance is {push}, which is over bounds.disturbance, {scenario.bounds.disturbance}.",
            search.find(steps),
        )


def _covering(setup: Setup, push: Sequence[float], beside: float) -> float | list[float]:
    """A bound in the form that the scenario has, for this push and `beside` times the present bound."""
    if isinstance(setup.scenario.bounds.disturbance, list):
        parts = zip(push, setup.disturbance_box, strict=True)
        return [round_up(max(abs(value) + beside * radius, radius), 2) for value, radius in parts]
    return round_up(length(push, setup.scenario.trigger.norm) + beside * setup.disturbance_ball, 2)


def _holding(trial: Trial, search: Search) -> Iterator[Finding]:
    """The tube covers holding, except where the model has no enclosure."""

    def covered(other: Trial) -> bool:
        return other.holding is None or is_within_bound(other.setup, other.holding.by_state)

    scenario = trial.setup.scenario
    if not (scenario.plant.hold and trial.caveat) or trial.holding is None or covered(trial):
        return
    pushes = ([margin * value for value in trial.holding.by_state] for margin in (1, 2))
    steps = [
        [{"bounds.disturbance": _covering(trial.setup, push, 1)} for push in pushes],
        scaled(trial, {"plant.sample_period": -1}, (2, 5, 10) * bool(scenario.bounds.disturbance)),
    ]
    yield Finding(
        "holding",
        f"With no enclosure, the tube does not cover holding. It acts as a disturbance of up to "
        f"{trial.holding.disturbance:.3g}, which is over bounds.disturbance, {scenario.bounds.disturbance}.",
        search.find(steps, covered),
    )


def _vague(trial: Trial, search: Search) -> Iterator[Finding]:
    states = _radii(trial)[: len(trial.setup.problem.states)]
    wide = [radius for radius in states if (radius.reached or 0) > radius.allowed]
    if wide and trial.setup.problem.outputs:
        needs = [max(radius.reached or 0, radius.allowed) for radius in states]
        steps = [[{"bounds.estimate": [round_up(margin * need, 2) for need in needs]} for margin in (1.1, 1.5, 3)]]
        yield Finding(
            "estimate",
            f"The estimate of {wide[0].name} is proved only within {wide[0].reached:.3g}, and plans allow for "
            f"{wide[0].allowed:.3g}.",
            search.find(steps),
        )


def _lapses(trial: Trial, search: Search) -> Iterator[Finding]:
    if (loop := trial.loop).uncertified_s:
        steps = [scaled(trial, {"network.latency_budget": 1}, (2, 4, 10))]
        yield Finding(
            "lapses",
            f"Every plan is certified, but {loop.uncertified_s:.3g} of the first {loop.seconds:g} s are outside the "
            "guarantee: messages came late or were lost, or the plant broke the declared bounds.",
            search.find(steps),
        )


def _crowding(trial: Trial, search: Search) -> Iterator[Finding]:
    def crowded(other: Trial) -> list[Margin]:
        return [m for m in other.margins() if m.range and m.backoff > _CROWDED * m.range]

    if worst := crowded(trial):
        steps = [
            scaled(trial, {pace_key(trial): -1}),
            ladders.from_bounds(trial),
            scaled(trial, {"network.latency_budget": -1}, (2, 4)),
            choice(trial, "solver.tightening", "bernstein"),
        ]
        yield Finding(
            "backoff",
            f"The back-off from {worst[0].name} is {worst[0].backoff:.3g} on each side, which leaves the plan "
            f"{max(1 - 2 * worst[0].backoff / (worst[0].range or 1), 0):.0%} of that range.",
            search.find(steps, lambda other: not crowded(other)),
        )


def _pace(trial: Trial, spending: Spending, search: Search) -> Iterator[Finding]:
    """Is the trigger of any use, and does the mesh take what the plant's uncertainty could have?"""

    def interval(other: Trial) -> float:
        return other.plan.least_interval if other.plan else 0.0

    scenario, now = trial.setup.scenario, interval(trial)
    finer = list(scaled(trial, {"solver.tolerance": -1}, (3, 10, 100)))
    if now <= trial.shortest_interval < scenario.solver.horizon / 2:
        steps = [scaled(trial, {"trigger.threshold": 1}), finer]
        steps += [choice(trial, "trigger.schedule", "tube")] * (scenario.trigger.mode == "stc")
        yield Finding(
            "interval",
            f"Updates may come every {now:g} s, as fast as they can be made, so the trigger may save nothing.",
            search.find(steps, lambda other: interval(other) >= 3 * now),
        )
    elif spending.discretisation > spending.noise + spending.disturbance:
        found = search.find(
            [finer],
            lambda t: (
                interval(t) >= 2 * now
                and needed_budget(t) <= max(needed_budget(trial), scenario.network.latency_budget)
            ),
        )
        if found:
            text = "Discretisation spends most of the threshold. A finer mesh would double the least interval, or more."
            yield Finding("discretisation", text, found)

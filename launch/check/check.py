"""`etmpc check`: what the first plan says of a scenario, and what to change."""

from collections.abc import Iterator
from dataclasses import dataclass

from ...controller.solver.reasons import round_up
from ...shared.norms import length
from ...shared.scenario.setup import Setup
from ..observer import Observer
from . import remedies
from .remedies import Changes, Search, choice, lasts, needed_budget, scaled
from .trial import Holding, Margin, Rehearsal, Spending, Trial

FORMAT = 1
_CROWDED = 0.2  # of a range, lost to the back-off on each side


@dataclass
class Finding:
    """Each remedy, alone, ends this problem and gives a certified first plan."""

    kind: str
    text: str
    remedies: list[Changes]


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
    rehearsal: Rehearsal | None
    problems: list[Finding]


def check_setup(setup: Setup, observer: Observer) -> Check:
    trial = Trial(setup, observer.progress)
    plan = trial.plan
    first, later = trial.solve_ms if plan else (None, None)
    spending = trial.spending() if trial.certified else None
    if not trial.certified or trial.rehearsal.reason:
        observer.say("a plan is not certified; trying other values")
    search = Search(trial)
    problems = [*_of_certified(trial, spending, search)] if trial.certified else [_uncertified(trial, search)]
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
        rehearsal=trial.rehearsal if trial.certified else None,
        problems=problems,
    )


def _uncertified(trial: Trial, search: Search) -> Finding:
    outside = [margin.name for margin in trial.margins() if margin.room < 0]
    found = search.find([remedies.inside(trial)], _anything) if outside else []
    for wanted in (lasts, _anything) if trial.plan else ():  # no tuning gives the model a value at the start
        found = found or search.find(remedies.for_certificate(trial, trial.verdict), wanted)
        found = found or search.find(remedies.for_certificate_at_a_price(trial, trial.verdict), wanted)
    start = f" The start, with plant.fallback_input, is outside {'; '.join(outside)}." if outside else ""
    text = f"The first plan is not certified: {trial.reason}{start}"
    if not all(lasts(search.tried(remedy)) for remedy in found):
        text += " What follows mends that plan, but a later one fails: check again with it."
    return Finding("uncertified", text, found)


def _anything(trial: Trial) -> bool:
    return True


def _of_certified(trial: Trial, spending: Spending | None, search: Search) -> Iterator[Finding]:
    causes = [found for look in (_later_plan, _latency, _false_bound, _holding) for found in look(trial, search)]
    yield from causes or _lapses(trial, search)
    yield from _crowding(trial, search)
    if trial.setup.scenario.trigger.mode != "periodic" and spending:
        yield from _pace(trial, spending, search)


def _later_plan(trial: Trial, search: Search) -> Iterator[Finding]:
    if reason := trial.rehearsal.reason:
        found = search.find(remedies.for_certificate(trial, trial.later_verdict), lasts)
        found = found or search.find(remedies.for_certificate_at_a_price(trial, trial.later_verdict), lasts)
        yield Finding("later", f"In closed loop the guarantee ends at {trial.rehearsal.seconds:g} s: {reason}", found)


def _latency(trial: Trial, search: Search) -> Iterator[Finding]:
    budget, needed = trial.setup.scenario.network.latency_budget, needed_budget(trial)
    if needed <= budget:
        return
    ladders = [
        [{"network.latency_budget": round_up(margin * needed, 2)} for margin in (1.5, 1.1)],
        scaled(trial, {"solver.tolerance": 1}, (3, 10)),
    ]
    size = ""
    if bandwidth := trial.setup.scenario.network.bandwidth:
        ladders.append(scaled(trial, {"network.bandwidth": 1}, (2, 4, 10, 100)))
        size = f" Its messages are {trial.update_bytes:,} bytes, at {bandwidth:,.0f} bits a second."
    yield Finding(
        "latency",
        f"In real time an update needs about {needed * 1e3:.3g} ms here, with the network, but the latency budget is "
        f"{budget * 1e3:g} ms. Plans would be late or cut short.{size}",
        search.find(ladders, lambda t: needed_budget(t) <= t.setup.scenario.network.latency_budget),
    )


def _false_bound(trial: Trial, search: Search) -> Iterator[Finding]:
    scenario = trial.setup.scenario
    push = scenario.plant.disturbance
    size = length(push, scenario.trigger.norm) if isinstance(push, list) else 0.0
    if size > trial.setup.disturbance_ball * (1 + 1e-6):
        ladders = [
            choice(trial, "bounds.disturbance", round_up(size)),
            choice(trial, "plant.disturbance", "worst-case"),
        ]
        yield Finding(
            "disturbance",
            f"plant.disturbance has the norm {size:.3g}, but the guarantee assumes at most "
            f"{trial.setup.disturbance_ball:g}.",
            search.find(ladders, _anything),
        )


def _holding(trial: Trial, search: Search) -> Iterator[Finding]:
    def covered(other: Trial) -> bool:
        return other.holding is None or other.holding.disturbance <= other.setup.disturbance_ball

    scenario = trial.setup.scenario
    if not scenario.plant.hold or trial.holding is None or covered(trial):
        return
    both = trial.setup.disturbance_ball + trial.holding.disturbance
    ladders = [
        [{"bounds.disturbance": round_up(margin * both, 2)} for margin in (1, 2)],
        scaled(trial, {"plant.sample_period": -1}, (2, 5, 10) * (trial.setup.disturbance_ball > 0)),
    ]
    yield Finding(
        "holding",
        f"Holding the input acts as a disturbance of up to {trial.holding.disturbance:.3g}, but the guarantee assumes "
        f"at most {trial.setup.disturbance_ball:g}. It moves the state by {trial.holding.drift:.2g}.",
        search.find(ladders, covered),
    )


def _lapses(trial: Trial, search: Search) -> Iterator[Finding]:
    if (loop := trial.rehearsal).uncertified_s:
        ladders = [scaled(trial, {"network.latency_budget": 1}, (2, 4, 10))]
        yield Finding(
            "lapses",
            f"Every plan is certified, but {loop.uncertified_s:.3g} of the first {loop.seconds:g} s are outside the "
            "guarantee: messages came late or were lost, or the plant broke the declared bounds.",
            search.find(ladders, lambda other: not other.rehearsal.uncertified_s),
        )


def _crowding(trial: Trial, search: Search) -> Iterator[Finding]:
    def crowded(other: Trial) -> list[Margin]:
        return [m for m in other.margins() if m.range and m.backoff > _CROWDED * m.range]

    if worst := crowded(trial):
        pace = "trigger.period" if trial.setup.scenario.trigger.mode == "periodic" else "trigger.threshold"
        ladders = [
            scaled(trial, {pace: -1}),
            scaled(trial, {"network.latency_budget": -1}, (2, 4)),
            choice(trial, "solver.tightening", "bernstein"),
        ]
        yield Finding(
            "backoff",
            f"The back-off from {worst[0].name} is {worst[0].backoff:.3g} on each side, which leaves the plan "
            f"{max(1 - 2 * worst[0].backoff / (worst[0].range or 1), 0):.0%} of that range.",
            search.find(ladders, lambda other: not crowded(other)),
        )


def _pace(trial: Trial, spending: Spending, search: Search) -> Iterator[Finding]:
    """Is the trigger of any use, and does the mesh take what the plant's uncertainty could have?"""

    def interval(other: Trial) -> float:
        return other.plan.least_interval if other.plan else 0.0

    scenario, now = trial.setup.scenario, interval(trial)
    finer = list(scaled(trial, {"solver.tolerance": -1}, (3, 10, 100)))
    if now <= trial.shortest_interval < scenario.solver.horizon / 2:
        ladders = [scaled(trial, {"trigger.threshold": 1}), finer]
        ladders += [choice(trial, "trigger.schedule", "tube")] * (scenario.trigger.mode == "stc")
        yield Finding(
            "interval",
            f"Updates may come every {now:g} s, as fast as they can be made, so the trigger may save nothing.",
            search.find(ladders, lambda other: interval(other) >= 3 * now),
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

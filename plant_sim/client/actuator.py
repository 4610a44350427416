"""Which plan acts when, and the input that follows from it. Times are plant times in ns."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass

from ...shared.clock import to_seconds
from ...shared.estimate import Piece
from ...shared.norms import Norm
from ...shared.protocol.wire import Law, Plan, Ready
from ...shared.spline import INSTANT, Spline
from .feedback import Correction, correction_at, law_over
from .lapses import Cause, Lapse


@dataclass
class Accepted:
    plan: Plan
    number: int
    """It is this run's `number`-th."""
    start: int
    end: int
    late: bool
    flaw: Lapse | None
    """What makes it unsound: the input since its measurement was not the one that it assumed."""
    norm: Norm
    valid_until: int
    """Its tube is known to hold up to here."""
    spent: bool = False
    """Its guarantee has lapsed for good, so a fresh plan is due."""
    breach: tuple[int, str] | None = None
    """From when a live parameter lay outside what it covers, and which."""
    cut: tuple[int, Lapse] | None = None
    """From when the held input or the estimate's error was not as it assumed, and why."""

    @property
    def is_used_up(self) -> bool:
        return self.spent or self.flaw is not None or self.breach is not None or self.cut is not None

    @property
    def tube_end(self) -> int:
        """Up to when its tube is known to hold; -1 if it never did."""
        end = min(self.valid_until, self.plan.tube.end) if self.plan.tube and not self.flaw else -1
        for event in (self.breach, self.cut):
            end = min(end, event[0]) if event else end
        return end


class Actuator:
    def __init__(self, fallback: list[float]) -> None:
        self.fallback = fallback
        self.plans: list[Accepted] = []
        self._correction: Correction | None = None
        self._changed = 0  # a request from before this time did not know the input that followed it
        self._announced = (-1, -1)  # unless it told of that change: its time, and the change's

    @property
    def newest(self) -> Accepted | None:
        return self.plans[-1] if self.plans else None

    def accept(self, plan: Plan, earliest: int) -> Accepted | None:
        """`earliest` is the first time at which it could still act. Returns None for a duplicate or an older plan."""
        before = self.newest
        if before and plan.t <= before.plan.t:
            return None
        late = earliest > plan.takeover
        known = self._changed <= plan.t or self._announced == (plan.t, self._changed)
        known &= bool(plan.gains) or not (before and before.plan.gains and before.end > plan.t)
        flaw = Lapse(Cause.LATE) if late else None if known else Lapse(Cause.OVERTAKEN)
        number = before.number + 1 if before else 1
        start = max(earliest, plan.takeover, before.start if before else 0)
        self._changed = max(self._changed, start)
        norm = Norm(plan.norm, plan.weights)
        self.plans.append(Accepted(plan, number, start, plan.input.end, late, flaw, norm, plan.valid_until))
        return self.plans[-1]

    def lose_track(self, t: int) -> None:
        """The input up to t may not have been the planned one, so no plan from before then can be trusted."""
        self.distrust_requests(t)
        for accepted in self.plans:
            accepted.flaw = Lapse(Cause.INPUT_MISSED)

    def distrust_requests(self, before: int) -> None:
        self._changed, self._announced = max(self._changed, before), (-1, -1)

    def commit(self, start: int, end: int) -> Spline | None:
        """The input over that span, for a request. It includes that of a plan which is about to take over."""
        acting, newest = self.acting(start), self.newest
        if newest is None or newest.start <= start:
            return acting.plan.input.part(start, end) if acting else None
        self._announced = start, newest.start
        mesh, coefficients = [0.0], []
        for duration, polynomials in self.pieces(start, end):
            if duration > INSTANT:
                mesh.append(mesh[-1] + duration)
                coefficients.append(polynomials)
        return Spline(start, mesh, coefficients) if coefficients else None

    def correct(self, t: int, y: list[float], ready: Ready) -> None:
        """Call it at each sample."""
        acting = self.acting(t)
        self._correction = correction_at(t, y, acting.plan, ready) if acting else None

    def law(self, start: int, end: int, period: int) -> Law | None:
        """The feedback that goes with `commit`. Before a takeover, that has this sample's correction in it already."""
        acting, newest = self.acting(start), self.newest
        if newest and newest.start > start:
            return law_over(newest.plan, start, end, start + period // 2)
        return law_over(acting.plan, start, end, start) if acting else None

    def forget_before(self, t: int) -> None:
        while len(self.plans) > 1 and self.plans[1].start <= t:
            del self.plans[0]

    def named(self, plan: int) -> Accepted | None:
        return next((accepted for accepted in self.plans if accepted.plan.plan == plan), None)

    def acting(self, t: int) -> Accepted | None:
        for accepted in reversed(self.plans):
            if accepted.start <= t:
                return accepted if t < accepted.end else None
        return None

    def input_at(self, t: int) -> list[float]:
        acting, correction = self.acting(t), self._correction
        if acting and correction and correction.plan is acting.plan and t < correction.end:
            return correction.at(t)
        return acting.plan.input.at(t) if acting else list(self.fallback)

    def spans(self, start: int, end: int) -> Iterator[tuple[int, int, Accepted | None]]:
        """(from, to, the acting plan), covering [start, end]."""
        while start < end:
            acting = self.acting(start)
            stop = min(acting.end, end) if acting else end
            for accepted in self.plans:
                if start < accepted.start < stop:
                    stop = accepted.start
            yield start, stop, acting
            start = stop

    def pieces(self, start: int, end: int) -> Iterator[Piece]:
        correction = self._correction
        for a, b, acting in self.spans(start, end):
            if acting and correction and correction.plan is acting.plan:
                for piece in _pieces(acting.plan.input, a, min(b, correction.end)):
                    yield from correction.added_to(*piece)
                a = max(a, correction.end)
            yield from _pieces(acting.plan.input if acting else Spline(a, [0, 1], [[[u] for u in self.fallback]]), a, b)

    def applied(self, start: int, end: int, held: int) -> Iterable[Piece]:
        """What the plant is given between two samples. `held` is the sample period if it holds the mean, else 0."""
        if held:
            return [(to_seconds(end - start), [[u] for u in self.mean(start, start + held)])]
        return self.pieces(start, end)

    def mean(self, start: int, end: int) -> list[float]:
        total, duration = [0.0] * len(self.fallback), 0.0
        for h, polynomials in self.pieces(start, end):
            duration += h
            for i, polynomial in enumerate(polynomials):
                total[i] += h * sum(c / (j + 1) for j, c in enumerate(polynomial))
        return [value / duration for value in total]


def _pieces(spline: Spline, start: int, end: int) -> Iterator[Piece]:
    for k, first, last in spline.pieces(spline.since_origin(start), spline.since_origin(end)):
        yield last - first, spline.stretched(k, first, last)

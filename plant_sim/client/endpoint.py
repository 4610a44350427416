"""The plant's side of the protocol, and its account of when the guarantee holds. No I/O."""

import math
from typing import Any

from msgspec import UNSET

from ...shared.clock import to_seconds
from ...shared.logs import Drops, Log
from ...shared.protocol import compact, wire
from ...shared.protocol.asking import Asking
from ...shared.protocol.compact import Packed, Reads
from ...shared.protocol.live import LiveValues
from ...shared.protocol.wire import (
    CONTROLLER,
    MONITOR,
    VERSION,
    Ack,
    BadMessage,
    Bye,
    Event,
    Measurement,
    Message,
    Plan,
    Ready,
    Request,
    Set,
)
from ...shared.records import Falsified, PlanTaken, Sample
from .actuator import Accepted, Actuator
from .feedback import law_over
from .holding import Holding
from .lapses import Cause, Lapse, Reporter
from .pace import TOLERANCE, Pace, is_on_grid
from .peers import Peers
from .sensors import Sensors

Outgoing = list[tuple[bytes, Message | Packed]]


class Endpoint:
    """`now` is the local clock, for round trips and stalls alone. Everything else is in plant time."""

    def __init__(self, ready: Ready, log: Log, fallback: list[float], sensors: Sensors | None = None) -> None:
        self._log, self.sensors = log, sensors
        if sensors:
            sensors.agree(ready)
        self._vague: tuple[int, Lapse] | None = None
        """The last sample at which the estimate's error may have been more than plans allow for."""
        self.peers = Peers(ready, self.warn)
        self.pace = Pace(ready.sample_period)
        self.actuator = Actuator(fallback)
        self._holding = Holding(self.actuator)
        self.live = LiveValues(ready)
        self.drops = Drops(log)
        self.sample: Sample | None = None
        """The last sample. It is logged at the next, since a plan can still take over at its very instant."""
        self.samples = self.late_plans = self.uncertified = self._falsified = 0
        self._asking = Asking(ready, log)
        self._reporter = Reporter(ready.sample_period)
        self._header: dict[str, Any] = {"v": VERSION, "run": ready.run, "model": ready.model}
        self._counted_from = self._doubted_until = self._falsified_plan = 0
        self._falsified_remedy = ""
        self._off_grid = False
        log({"event": "start", "run": ready.run})

    @property
    def ready(self) -> Ready:
        return self.peers.ready

    def receive(self, peer: bytes, data: bytes, t: int, now: int) -> None:
        """`t` is the first plant time at which a plan in it could act."""
        try:
            message = compact.decode(data, self.ready)
            wire.check_model(message, self.ready.model)
            if message.run != self.ready.run:
                raise BadMessage("another run", "run")
            if isinstance(message, Ready):
                self._take_ready(message)
            elif isinstance(message, Set):
                self.live.take(message)
            elif self.sample is None or message.t > self.sample.t:
                raise BadMessage("from the future", "t")
            elif peer == CONTROLLER and isinstance(message, Plan):
                # Only with no delay can a plan still act from the instant of a sample that has been sent.
                self._take_plan(message, max(t, self.sample.t + (self.ready.latency_budget > 0)), now)
            elif peer == MONITOR and isinstance(message, Ack | Event):
                self._take_verdict(message, self.sample.t)
            else:
                raise BadMessage("unexpected", "kind")
        except BadMessage as error:
            self.drops.add(error, now)

    def step(self, t: int, y: list[float], now: int) -> Outgoing:
        """With sensors, `y` is their readings."""
        readings, y = y, self.sensors.measure(t, y, self.actuator, self.live) if self.sensors else y
        if self.sensors and (gap := self.sensors.gap):
            self._spend_plans(*gap)
        if self.sample is None:
            self._counted_from = t + self.ready.latency_budget
        self._holding.note(t, self.ready.sample_period, self.ready.latency_budget)
        self._close_sample(t)
        self.drops.tick(now)
        self.actuator.forget_before(t)
        self._holding.share(t, self.ready.sample_period)
        if self.live.advance(t, self.ready.latency_budget):
            self._find_breaches()
        self.sample = sample = Sample(t, y, run=self.ready.run, parameters=self.live.values or None)
        if self.sensors:
            self._heed_sensors(self.sensors, sample, readings)
        acting = self.actuator.acting(t)
        self.actuator.correct(t, y, self.ready)
        self._check_surroundings(t, now, acting)
        self._compare(sample, acting)
        lapse = self.lapse(t)
        self.warn(self._reporter.note(t, lapse))
        outgoing: Outgoing = []
        if self.ready.mode == "etc":
            outgoing.append((MONITOR, self._measurement(sample, acting, certified=lapse is None)))
        if (self.ready.mode != "etc" or self.peers.alone) and (request := self._request(sample, now)):
            outgoing.append((CONTROLLER, request))
        return outgoing

    def finish(self) -> Outgoing:
        end = self.sample.t + self.ready.sample_period if self.sample else 0
        self._close_sample(end)
        self.drops.flush()
        self._log({"event": "end", "run": self.ready.run})
        bye = Bye(
            **self._header,
            t=end,
            samples=self.samples,
            late_plans=self.late_plans,
            uncertified=self.uncertified,
            bounds_falsified=self._falsified,
        )
        return [(peer, bye) for peer in self.peers.names]

    def successor(self) -> "Endpoint":
        """For the same plant, when it begins afresh."""
        self.finish()
        fresh = Endpoint(self.ready, self._log, self.actuator.fallback, self.sensors and self.sensors.successor())
        fresh.peers.names = self.peers.names
        estimated = self.sensors.sensing.drifting if self.sensors else []
        fresh.live.give({name: value for name, value in self.live.values.items() if name not in estimated})
        return fresh

    def warn(self, text: str) -> None:
        """Says it, unless it is empty."""
        if text:
            t = self.sample.t if self.sample else 0
            self._log({"event": "warning", "run": self.ready.run, "t": t, "warning": _at(t, text)})

    def is_certified(self, t: int) -> bool:
        start, end = self._certified_span(self.actuator.acting(t))
        return start <= t < end

    def lapse(self, t: int) -> Lapse | None:
        """Why the guarantee does not hold at t; None if it does."""
        if self.is_certified(t):
            return None
        if outside := self.peers.lapse():
            return outside
        acting = self.actuator.acting(t)
        if acting and self.sensors and self.sensors.lapse:
            found = self.sensors.lapse
        elif acting is None:
            found = Lapse(Cause.STARTING if t < self._counted_from else Cause.NO_PLAN)
        elif t < self._doubted_until:
            return Lapse(Cause.BOUNDS_FALSE, self._falsified_remedy)
        elif not acting.plan.certified:
            found = Lapse(Cause.FAILED, acting.plan.reason)
        elif acting.breach and not acting.flaw:
            found = Lapse(Cause.NOT_COVERED, repr(acting.breach[1]))
        else:
            found = acting.flaw or (acting.cut[1] if acting.cut else Lapse(Cause.OVERDUE))
        return found._replace(pace=self.pace.trouble(t))

    def _certified_span(self, acting: Accepted | None) -> tuple[int, int]:
        if acting is None or not acting.plan.certified or (self.peers.alone and not acting.plan.gains):
            return 0, 0
        return self._doubted_until, acting.tube_end

    def _take_ready(self, ready: Ready) -> None:
        wire.check_ready(ready)
        if self.peers.adopt(ready):
            self._asking = Asking(self.ready, self._log)
            if self.sample:  # each request so far has stated the input over the old budget alone
                self.actuator.distrust_requests(self.sample.t + 1)

    def _take_plan(self, plan: Plan, earliest: int, now: int) -> None:
        if plan.takeover > plan.t and (budget := plan.takeover - plan.t) != self.ready.latency_budget:
            self.peers.mismatch(f"a network.latency_budget of {to_seconds(budget):g} s")
        wire.check_plan(plan, self.ready)
        self._asking.answered(plan.run, plan.t, now)
        self.peers.plan_came()
        if accepted := self.actuator.accept(plan, earliest):
            self.late_plans += accepted.late
            if self._vague and plan.t <= self._vague[0]:
                accepted.flaw = accepted.flaw or self._vague[1]
            self._holding.admit(accepted, self.ready.sample_period)
            if self.sample:
                self._holding.share(self.sample.t, self.ready.sample_period)
            self._find_breaches()
            self._log(_taken(accepted))

    def _heed_sensors(self, sensors: Sensors, sample: Sample, readings: list[float]) -> None:
        sample.radius = sensors.estimate.radius
        sample.outputs = [None if math.isnan(y) else y for y in readings] if sensors.sensing.has_outputs else None
        if sensors.news and sensors.estimate.unexplained:
            self._falsified += 1
            since = acting.start if (acting := self.actuator.acting(sample.t)) else sample.t
            record = Falsified(event="falsified", run=sample.run, t=sample.t, since=since, error=None, tube=None)
            record["sensor"], record["warning"] = sensors.estimate.unexplained, _at(sample.t, sensors.news)
            self._log(record)
        else:
            self.warn(sensors.news)
        if sensors.lapse:
            self._spend_plans(sample.t, sensors.lapse)

    def _spend_plans(self, t: int, lapse: Lapse) -> None:
        """An estimate that is not good enough spends every plan that was measured by then."""
        self._vague = t, lapse
        for accepted in self.actuator.plans:
            accepted.cut = accepted.cut if accepted.cut and accepted.cut[0] <= t else self._vague

    def _find_breaches(self) -> None:
        """A breach is for good: a value that comes back does not bring the state back."""
        for accepted in self.actuator.plans:
            accepted.breach = accepted.breach or self.live.breach(accepted.plan)

    def _take_verdict(self, message: Ack | Event, t: int) -> None:
        self.peers.verdict_came(message, t)
        if isinstance(message, Event):
            newest = self.actuator.newest
            if newest is None or newest.start <= message.t:
                self.peers.plan_wanted(message.t)
        elif judged := self.actuator.named(message.plan):
            if message.t <= judged.valid_until:
                judged.valid_until = max(judged.valid_until, message.t + judged.plan.ack_window)
            else:  # the state may have left the tube meanwhile, and the rest of the tube assumes that it did not
                judged.spent = True

    def _check_surroundings(self, t: int, now: int, acting: Accepted | None) -> None:
        self.warn(self.pace.note(t, now))
        if news := self.peers.check(t):
            silent = self.peers.alone
            self._log({"event": "monitor", "run": self.ready.run, "t": t, "silent": silent, "warning": _at(t, news)})
        monitored = acting is not None and self.ready.mode == "etc" and not (self._off_grid or self.pace.trouble(t))
        if (
            acting
            and monitored
            and not (acting.plan.hold or acting.plan.gains)
            and not is_on_grid(t, acting.plan.t, self.ready.sample_period)
        ):
            self._off_grid = True
            self.warn(
                f"the samples jitter or drift by more than the tolerance, {TOLERANCE:.0%} of plant.sample_period, so "
                "an event may come up to one period before least_interval. Sample on a steady clock."
            )

    def _content(self, sample: Sample) -> dict[str, Any]:
        """The keys that a measurement and a request share, but for `input`."""
        own: dict[str, Any] = {
            "t": sample.t,
            "y": sample.y,
            "fallback": self.actuator.fallback,
            "config": self.ready.config,
        }
        own["compact"] = int(Reads.PLANT) if self.ready.trigger else UNSET
        own["estimator"] = self.sensors.identity if self.sensors else UNSET
        return self._header | own | self.live.keys()

    def _measurement(self, sample: Sample, acting: Accepted | None, certified: bool) -> Measurement:
        t, end, newest = sample.t, sample.t + self.ready.latency_budget, self.actuator.newest
        return Measurement(
            **self._content(sample),
            input=acting.plan.input.part(t, end) if acting else None,
            law=(law_over(acting.plan, t, end, t) if acting else None) if self.ready.feedback else UNSET,
            plan=acting.plan.plan if acting else 0,
            pending=newest.plan.plan if newest and newest.start > t else 0,
            refresh=acting is not None and acting.is_used_up,
            u=sample.u,
            certified=certified,
        )

    def _request(self, sample: Sample, now: int) -> Request | Packed | None:
        """A sample that is a little early for a takeover counts as that of the takeover, or jitter would cost it."""
        t, timing, newest = sample.t, self.ready.timing, self.actuator.newest
        due = t + (timing.earliness if self.ready.mode != "etc" else 0)
        if newest and newest.start > due:
            return None
        if self._asking.is_waiting(t):
            return self._asking.repeat(t)
        if not (cause := self._cause_to_ask(t, self.actuator.acting(max(t, newest.start if newest else t)))):
            return None
        self.peers.plan_wanted(t)
        committed = self.actuator.commit(t, t + timing.latency_budget)
        law = self.actuator.law(t, t + timing.latency_budget, timing.sample_period) if self.ready.feedback else UNSET
        return self._asking.ask(Request(**self._content(sample), input=committed, law=law), cause, now)

    def _cause_to_ask(self, t: int, accepted: Accepted | None) -> str:
        asked = self._asking.request
        if accepted is None:
            return "no plan"
        plan = accepted.plan
        if not self.live.is_covered(plan):
            return "parameters"
        if accepted.is_used_up or (asked and plan.t < asked.t):
            return "refresh"
        slack = 0 if plan.ack_window else max(plan.valid_until - self.ready.latency_budget - plan.next_request, 0)
        slack = min(slack, self.ready.timing.slack) if plan.gains else slack
        return "schedule" if t + self.pace.longest_gap > plan.t + plan.least_interval + slack else ""

    def _compare(self, sample: Sample, acting: Accepted | None) -> None:
        """Fills in what the plan says of a sample. An error outside the tube proves the declared bounds false."""
        t = sample.t
        sample.u, sample.plan = self.actuator.input_at(t), acting.number if acting else 0
        if acting is None:
            return
        plan = acting.plan
        sample.prediction = plan.state.at(t)
        sample.error = error = acting.norm.distance(self.ready.aligned(sample.y, sample.prediction), sample.prediction)
        sample.tube = radius = plan.tube.at(t)[0] if plan.tube and t <= acting.tube_end else None
        if radius is None or (self._vague and self._vague[0] == t) or not wire.proves_bounds_false(plan, error, radius):
            return
        if self._holding.was_shared(acting, self.ready.sample_period):
            return
        if acting.number != self._falsified_plan:
            self._falsified += 1
            record = Falsified(event="falsified", run=plan.run, t=t, since=acting.start, error=error, tube=radius)
            if t >= self._doubted_until:
                self._falsified_remedy = _remedy(self.pace.trouble(t))
                found = f"the error is {error:.3g}, but the declared bounds allow only {radius + plan.noise:.3g}."
                record["warning"] = _at(t, f"{found} {self._falsified_remedy}")
            self._log(record)
        self._falsified_plan, self._doubted_until = acting.number, t + acting.end - plan.takeover
        acting.spent = True

    def _close_sample(self, end: int) -> None:
        sample = self.sample
        if sample is None:
            return
        acting = self.actuator.acting(sample.t)
        if acting and (acting.number != sample.plan or sample.tube is None):
            self._compare(sample, acting)
        sample.certified = self.is_certified(sample.t)
        for a, b, accepted in self.actuator.spans(max(sample.t, self._counted_from), end):
            first, last = self._certified_span(accepted)
            sample.uncertified += b - a - max(min(b, last) - max(a, first), 0)
        self.samples += 1
        self.uncertified += sample.uncertified
        self._log(sample)
        self.sample = None


def _at(t: int, text: str) -> str:
    return f"at {to_seconds(t):g} s {text}"


def _remedy(pace: str) -> str:
    """For bounds that have proved false."""
    if pace:
        return f"The likely cause is that {pace}"
    return "Raise bounds.disturbance or bounds.noise, or correct the model."


def _taken(accepted: Accepted) -> PlanTaken:
    plan = accepted.plan
    return PlanTaken(
        event="plan",
        run=plan.run,
        t=plan.t,
        plan=plan.plan,
        number=accepted.number,
        start=accepted.start,
        late=accepted.late,
        sound=accepted.flaw is None,
    )

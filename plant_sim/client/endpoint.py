"""The plant's side of the protocol, and its account of when the guarantee holds. No I/O."""

from typing import Any

from ...shared.clock import to_seconds
from ...shared.logs import Drops, Log
from ...shared.protocol import wire
from ...shared.protocol.asking import Asking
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
)
from ...shared.records import Falsified, Sample
from ...shared.spline import hull
from .actuator import Accepted, Actuator

Outgoing = list[tuple[bytes, Message]]


class Endpoint:
    """`now` is the local clock, for round trips alone. Everything else is in plant time."""

    def __init__(self, ready: Ready, log: Log, fallback: list[float]) -> None:
        self.ready, self._log = ready, log
        self.peers = [CONTROLLER, MONITOR] if ready.mode == "etc" else [CONTROLLER]
        self.actuator = Actuator(fallback)
        self.drops = Drops(log)
        self.sample: Sample | None = None
        """The last sample. It is logged at the next, since a plan can still take over at its very instant."""
        self.samples = self.late_plans = self.uncertified = self._falsified = 0
        self._asking = Asking(ready, log)
        self._header: dict[str, Any] = {"v": VERSION, "run": ready.run, "model": ready.model}
        self._patience = ready.timing.patience
        self._counted_from = self._heard = self._doubted_until = self._falsified_plan = 0
        self._alone = False
        log({"event": "start", "run": ready.run})

    def receive(self, peer: bytes, data: bytes, t: int, now: int) -> None:
        """`t` is the first plant time at which a plan in it could act."""
        try:
            message = wire.decode(data, self.ready.model)
            if message.run != self.ready.run:
                raise BadMessage("another run")
            if isinstance(message, Ready):
                return
            if self.sample is None or message.t > self.sample.t:
                raise BadMessage("from the future")
            if peer == CONTROLLER and isinstance(message, Plan):
                # Only with no delay can a plan still act from the instant of a sample that has been sent.
                self._take_plan(message, max(t, self.sample.t + (self.ready.latency_budget > 0)), now)
            elif peer == MONITOR and isinstance(message, Ack | Event):
                self._take_verdict(message, self.sample.t)
            else:
                raise BadMessage("unexpected")
        except BadMessage as error:
            self.drops.add(str(error), now)

    def step(self, t: int, y: list[float], now: int) -> Outgoing:
        if self.sample is None:
            self._counted_from, self._heard = t + self.ready.latency_budget, t
        self._close_sample(t)
        self.drops.tick(now)
        self.actuator.forget_before(t)
        self.sample = Sample(t, y)
        acting, newest = self.actuator.acting(t), self.actuator.newest
        self._compare(self.sample, acting)
        pending = newest.plan.plan if newest and newest.start > t else 0
        refresh = acting is not None and (acting.spent or not acting.sound)
        committed = acting.plan.input.part(t, t + self.ready.latency_budget) if acting else None
        content: dict[str, Any] = self._header | {
            "t": t,
            "y": y,
            "input": committed,
            "fallback": self.actuator.fallback,
        }
        outgoing: Outgoing = []
        if self.ready.mode == "etc":
            self._notice_silence(t)
            plan, u, certified = acting.plan.plan if acting else 0, self.sample.u, self.is_certified(t)
            measurement = Measurement(**content, plan=plan, pending=pending, refresh=refresh, u=u, certified=certified)
            outgoing.append((MONITOR, measurement))
        asks = self.ready.mode != "etc" or self._alone
        if asks and not pending and (request := self._request(content, acting, refresh, now)):
            outgoing.append((CONTROLLER, request))
        return outgoing

    def finish(self) -> Outgoing:
        end = self.sample.t + self.ready.sample_period if self.sample else 0
        self._close_sample(end)
        self.drops.flush()
        self._log({"event": "end"})
        bye = Bye(
            **self._header,
            t=end,
            samples=self.samples,
            late_plans=self.late_plans,
            uncertified=self.uncertified,
            bounds_falsified=self._falsified,
        )
        return [(peer, bye) for peer in self.peers]

    def is_certified(self, t: int) -> bool:
        start, end = self._certified_span(self.actuator.acting(t))
        return start <= t < end

    def _certified_span(self, acting: Accepted | None) -> tuple[int, int]:
        if acting is None or not acting.plan.certified or self._alone:
            return 0, 0
        return self._doubted_until, _tube_end(acting)

    def _take_plan(self, plan: Plan, earliest: int, now: int) -> None:
        self._check_plan(plan)
        self._asking.answered(plan.run, plan.t, now)
        if accepted := self.actuator.accept(plan, earliest):
            self.late_plans += accepted.late
            self._log(
                {
                    "event": "plan",
                    "t": plan.t,
                    "plan": plan.plan,
                    "number": accepted.number,
                    "start": accepted.start,
                    "late": accepted.late,
                    "sound": accepted.sound,
                }
            )

    def _check_plan(self, plan: Plan) -> None:
        ready = self.ready
        wire.check_prediction(plan, ready)
        wire.check_spline(plan.input, len(ready.inputs), most_coefficients=3)
        if not (plan.input.covers(plan.takeover) and plan.state.covers(plan.input.end)):
            raise BadMessage("malformed")
        for segment in plan.input.coefficients:
            for polynomial, lower, upper in zip(segment, ready.input_lower, ready.input_upper, strict=True):
                reach = sum(map(abs, polynomial[1:]))
                if not (lower <= polynomial[0] - reach and polynomial[0] + reach <= upper) and not all(
                    lower <= value <= upper for value in hull(polynomial)
                ):
                    raise BadMessage("input out of bounds")

    def _take_verdict(self, message: Ack | Event, t: int) -> None:
        self._heard = t
        if isinstance(message, Ack) and (judged := self.actuator.named(message.plan)):
            if message.t <= judged.valid_until:
                judged.valid_until = max(judged.valid_until, message.t + judged.plan.ack_window)
            else:  # the state may have left the tube meanwhile, and the rest of the tube assumes that it did not
                judged.spent = True

    def _notice_silence(self, t: int) -> None:
        alone = t - self._heard > self._patience
        if alone != self._alone:
            self._alone = alone
            news = "is silent: the plant asks for its own plans, uncertified" if alone else "is back"
            warning = f"at {to_seconds(t):g} s the monitor {news}"
            self._log({"event": "monitor", "t": t, "silent": alone, "warning": warning})

    def _request(self, content: dict[str, Any], acting: Accepted | None, refresh: bool, now: int) -> Request | None:
        t, asked = content["t"], self._asking.request
        if self._asking.is_waiting(t):
            return self._asking.repeat(t)
        if acting is None:
            cause = "no plan"
        elif refresh or (asked and acting.plan.t < asked.t):
            cause = "refresh"
        elif t + self.ready.sample_period > acting.plan.t + acting.plan.least_interval:
            cause = "schedule"
        else:
            return None
        return self._asking.ask(Request(**content), cause, now)

    def _compare(self, sample: Sample, acting: Accepted | None) -> None:
        """Fills in what the plan says of a sample. An error outside the tube proves the declared bounds false."""
        t = sample.t
        sample.u, sample.plan = self.actuator.input_at(t), acting.number if acting else 0
        if acting is None:
            return
        plan = acting.plan
        sample.prediction = plan.state.at(t)
        sample.error = acting.norm.distance(sample.y, sample.prediction)
        sample.tube = plan.tube.at(t)[0] if plan.tube and t <= _tube_end(acting) else None
        if sample.tube is None or not wire.proves_bounds_false(plan, sample.error, sample.tube):
            return
        if acting.number != self._falsified_plan:
            self._falsified += 1
            record: Falsified = {
                "event": "falsified",
                "t": t,
                "since": acting.start,
                "error": sample.error,
                "tube": sample.tube,
            }
            if t >= self._doubted_until:
                record["warning"] = (
                    f"at {to_seconds(t):g} s the error is {sample.error:.3g}, but the declared bounds allow only "
                    f"{sample.tube + plan.noise:.3g}. Raise bounds.disturbance or bounds.noise, or correct the model."
                )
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


def _tube_end(acting: Accepted) -> int:
    """Up to when the plan's tube is known to hold; -1 if it never did."""
    return min(acting.valid_until, acting.plan.tube.end) if acting.sound and acting.plan.tube else -1

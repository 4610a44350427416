"""The trigger: it judges each sample of a run against the plan that the actuator applies. No I/O."""

from typing import Any

from msgspec import UNSET

from ..shared.clock import to_seconds
from ..shared.logs import Log
from ..shared.norms import Norm
from ..shared.protocol import wire
from ..shared.protocol.asking import Asking
from ..shared.protocol.compact import Packed, Reads
from ..shared.protocol.live import LiveValues, Values, first_uncovered
from ..shared.protocol.timeline import Timeline, rewound
from ..shared.protocol.wire import (
    CONTROLLER,
    VERSION,
    Ack,
    BadMessage,
    Event,
    Hello,
    Measurement,
    Message,
    Prediction,
    Ready,
    Request,
    Set,
    plant_peer,
)
from ..shared.records import Falsified, Sample
from ..shared.spline import Spline
from .probe import Probe

Outgoing = list[tuple[bytes, Message | Packed]]
_MOST_PREDICTIONS = 8


class Watch:
    """One run of a plant."""

    def __init__(self, run: int, ready: Ready, log: Log, log_samples: bool) -> None:
        self._ready, self._log, self._log_samples = ready, log, log_samples
        self._peer = plant_peer(run)
        self._predictions: dict[int, tuple[Prediction, Norm]] = {}
        self._asking = Asking(ready, log)
        self._ordinals = (0, 0)
        self._timeline = Timeline(leap=ready.sample_period, disorder=0)
        self._probe = Probe(ready.timing.patience)
        self._said_cut_off = False
        self._stand_in: LiveValues | None = None
        """Keeps the live parameters of a plant that carries none."""
        self._input: Spline | None = None
        self._certified_since: int | None = None
        """The first logged sample that the plant certified under the acting plan."""
        self.samples = 0

    def take(self, prediction: Prediction, now: int) -> None:
        wire.check_prediction(prediction, self._ready)
        if self._asking.request and self._asking.request.t == prediction.t:
            self.controller_answered()
        self._asking.answered(prediction.run, prediction.t, now)
        self._predictions.setdefault(prediction.plan, (prediction, Norm(prediction.norm, prediction.weights)))
        if len(self._predictions) > _MOST_PREDICTIONS:
            unused = (plan for plan in self._predictions if plan != self._ordinals[0])
            del self._predictions[next(unused)]

    def pass_on(self, message: Set) -> Outgoing:
        if self._stand_in is None:
            return [(self._peer, message)]
        self._stand_in.take(message)
        return []

    def controller_answered(self) -> None:
        self._probe.answered()
        self._said_cut_off = False

    def judge(self, m: Measurement, now: int) -> Outgoing:
        wire.check_sample(m, self._ready, checked=self._input)
        self._place(m)
        self._input = m.input
        self._fill_in_parameters(m)
        self.samples += 1
        if m.plan not in (0, self._ordinals[0]):
            self._ordinals, self._certified_since = (m.plan, self._ordinals[1] + 1), None
        prediction, norm = self._predictions.get(m.plan, (None, None))
        predicted = error = None
        if prediction and norm and prediction.state.covers(m.t):
            predicted = prediction.state.at(m.t)
            error = norm.distance(self._ready.aligned(m.y, predicted), predicted)
        quiet = prediction is not None and error is not None and error < prediction.threshold
        if prediction and self._stand_in and first_uncovered(prediction, _values(m), self._ready.guarded or ()):
            quiet = False  # such a plant takes an acknowledgement to mean that the guarantee holds
        if self._log_samples:
            self._log_sample(m, prediction, predicted, error)
        if self._probe.has_failed(m.t):
            return self._without_controller(m)
        reply = Ack(v=VERSION, run=m.run, model=m.model, t=m.t, plan=m.plan) if quiet else Event(**_header(m))
        outgoing: Outgoing = []
        ignored = self._asking.is_unanswered and not self._asking.is_waiting(m.t)
        if request := self._request(m, prediction if predicted else None, quiet, now):
            outgoing.append((CONTROLLER, request))
        if ignored and not m.pending and self._probe.is_due(m.t):
            outgoing.append((CONTROLLER, _hello(m.run)))
        return [*outgoing, (self._peer, reply)]

    def _place(self, m: Measurement) -> None:
        place = self._timeline.place(m.t)
        if place == "seen":
            raise BadMessage("time runs backwards", "t")
        if place == "rewound":
            self._log(rewound(m.run, m.t))
            self._asking, self._probe = Asking(self._ready, self._log), Probe(self._ready.timing.patience)
            self._predictions = {plan: kept for plan, kept in self._predictions.items() if kept[0].t < m.t}

    def _fill_in_parameters(self, m: Measurement) -> None:
        if m.parameters is UNSET and self._ready.parameters:
            self._stand_in = self._stand_in or LiveValues(self._ready)
            self._stand_in.advance(m.t, self._ready.latency_budget)
            keys = self._stand_in.keys()
            m.parameters, m.changes = keys["parameters"], keys["changes"]

    def _without_controller(self, m: Measurement) -> Outgoing:
        """It says so once, and then nothing: a plant that does not know the word goes on alone all the same."""
        outgoing: Outgoing = [(CONTROLLER, _hello(m.run))] if self._probe.is_due(m.t) else []
        if not self._said_cut_off:
            self._said_cut_off = True
            warning = f"at {to_seconds(m.t):g} s the controller cannot be reached. Check that it runs, and the keys."
            self._log({"event": "warning", "run": m.run, "t": m.t, "warning": warning})
            outgoing.append((self._peer, Event(**_header(m), cut_off=True)))
        return outgoing

    def _log_sample(
        self, m: Measurement, prediction: Prediction | None, predicted: list[float] | None, error: float | None
    ) -> None:
        """A plant that gives up its plan at a sample outside the tube has proved the declared bounds false."""
        tube = prediction.tube if prediction else None
        radius = tube.at(m.t)[0] if tube and tube.covers(m.t) else None
        since = self._certified_since
        if m.refresh and since is not None:
            self._certified_since = None
            if (
                prediction
                and error is not None
                and radius is not None
                and wire.proves_bounds_false(prediction, error, radius)
            ):
                self._log(Falsified(event="falsified", run=m.run, t=m.t, since=since, error=error, tube=radius))
        elif m.certified and since is None:
            self._certified_since = m.t
        ordinal = self._ordinals[1] if m.plan else 0
        radius = radius if m.certified else None
        self._log(
            Sample(
                m.t,
                m.y,
                None,
                m.u,
                predicted,
                error,
                radius,
                ordinal,
                m.certified,
                run=m.run,
                parameters=m.parameters or None,
            )
        )

    def _request(self, m: Measurement, prediction: Prediction | None, quiet: bool, now: int) -> Request | Packed | None:
        asked = self._asking.request
        if asked and self._asking.is_waiting(m.t):
            answer = self._predictions.get(m.pending)
            return None if answer and answer[0].t == asked.t else self._asking.repeat(m.t)
        if m.pending:
            return None
        if prediction is None:
            cause = "no prediction"
        elif first_uncovered(prediction, _values(m), _values(m)):
            cause = "parameters"
        elif not quiet:
            cause = "event"
        elif m.refresh or (asked and prediction.t < asked.t):
            cause = "refresh"
        elif m.t + self._ready.sample_period > prediction.next_request:
            cause = "schedule"
        else:
            return None
        # If the plant and the monitor disagree, one is out of date, and 0 makes the controller tell both.
        config = self._ready.config if m.config in (UNSET, self._ready.config) else 0
        request = Request(
            **_header(m),
            y=m.y,
            input=m.input,
            fallback=m.fallback,
            config=config,
            parameters=m.parameters,
            changes=m.changes,
            estimator=m.estimator,
            law=m.law,
        )
        if self._ready.trigger:
            own = Reads.MONITOR | Reads.MONITOR_LOGS_TUBE if self._log_samples else Reads.MONITOR
            request.compact = int(own) | (m.compact or 0) & int(Reads.PLANT)
        return self._asking.ask(request, cause, now)


def _values(m: Measurement) -> Values:
    return m.parameters or {}


def _hello(run: int) -> Hello:
    return Hello(v=VERSION, run=run, model="", t=0)


def _header(message: Message) -> dict[str, Any]:
    return {"v": VERSION, "run": message.run, "model": message.model, "t": message.t}

"""The trigger: it judges each sample against the plan that the actuator applies. No I/O."""

from typing import Any

import msgspec

from ..shared.logs import Drops, Log
from ..shared.norms import Norm
from ..shared.protocol import wire
from ..shared.protocol.asking import Asking
from ..shared.protocol.wire import (
    CONTROLLER,
    VERSION,
    Ack,
    BadMessage,
    Bye,
    Event,
    Hello,
    Measurement,
    Message,
    Prediction,
    Ready,
    Request,
    plant_peer,
)
from ..shared.records import Sample
from ..shared.spline import Spline

Outgoing = list[tuple[bytes, Message]]
_MOST_RUNS = _MOST_PREDICTIONS = 8


class Watch:
    """One run of a plant."""

    def __init__(self, run: int, ready: Ready, log: Log, log_samples: bool) -> None:
        self._ready, self._log, self._log_samples = ready, log, log_samples
        self._peer = plant_peer(run)
        self._predictions: dict[int, tuple[Prediction, Norm]] = {}
        self._asking = Asking(ready, log)
        self._ordinals = (0, 0)
        self._t = -1
        self._input: Spline | None = None
        self._certified_since: int | None = None
        """The first logged sample that the plant certified under the acting plan."""
        self.samples = 0

    def take(self, prediction: Prediction, now: int) -> None:
        wire.check_prediction(prediction, self._ready)
        self._asking.answered(prediction.run, prediction.t, now)
        self._predictions.setdefault(prediction.plan, (prediction, Norm(prediction.norm, prediction.weights)))
        if len(self._predictions) > _MOST_PREDICTIONS:
            unused = (plan for plan in self._predictions if plan != self._ordinals[0])
            del self._predictions[next(unused)]

    def judge(self, m: Measurement, now: int) -> Outgoing:
        wire.check_sample(m, self._ready, checked=self._input)
        if m.t <= self._t:
            raise BadMessage("time runs backwards")
        self._t, self._input = m.t, m.input
        self.samples += 1
        if m.plan not in (0, self._ordinals[0]):
            self._ordinals, self._certified_since = (m.plan, self._ordinals[1] + 1), None
        prediction, norm = self._predictions.get(m.plan, (None, None))
        predicted = error = None
        if prediction and norm and prediction.state.covers(m.t):
            predicted = prediction.state.at(m.t)
            error = norm.distance(m.y, predicted)
        quiet = prediction is not None and error is not None and error < prediction.threshold
        if self._log_samples:
            self._log_sample(m, prediction, predicted, error)
        reply = Ack(v=VERSION, run=m.run, model=m.model, t=m.t, plan=m.plan) if quiet else Event(**_header(m))
        request = self._request(m, prediction if predicted else None, quiet, now)
        return [(CONTROLLER, request), (self._peer, reply)] if request else [(self._peer, reply)]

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
                self._log({"event": "falsified", "t": m.t, "since": since, "error": error, "tube": radius})
        elif m.certified and since is None:
            self._certified_since = m.t
        ordinal = self._ordinals[1] if m.plan else 0
        self._log(Sample(m.t, m.y, None, m.u, predicted, error, radius if m.certified else None, ordinal, m.certified))

    def _request(self, m: Measurement, prediction: Prediction | None, quiet: bool, now: int) -> Request | None:
        asked = self._asking.request
        if asked and self._asking.is_waiting(m.t):
            answer = self._predictions.get(m.pending)
            return None if answer and answer[0].t == asked.t else self._asking.repeat(m.t)
        if m.pending:
            return None
        if prediction is None:
            cause = "no prediction"
        elif not quiet:
            cause = "event"
        elif m.refresh or (asked and prediction.t < asked.t):
            cause = "refresh"
        elif m.t + self._ready.sample_period > prediction.next_request:
            cause = "schedule"
        else:
            return None
        return self._asking.ask(Request(**_header(m), y=m.y, input=m.input, fallback=m.fallback), cause, now)


class Monitor:
    """It learns the scenario from the controller: send `hello` until `ready` is set.

    It passes each plant's hello on, and the answer back, since the controller may have another scenario by then.
    """

    hello = Hello(v=VERSION, run=0, model="", t=0)

    def __init__(self, log: Log, log_samples: bool = False) -> None:
        self._log, self._log_samples = log, log_samples
        self._watches: dict[int, Watch] = {}
        self.ready: Ready | None = None
        self.drops = Drops(log)
        self.finished = False

    def receive(self, peer: bytes, data: bytes, now: int) -> Outgoing:
        try:
            return self._receive(peer, wire.decode(data, None), now)
        except BadMessage as error:
            self.drops.add(str(error), now)
            return []

    def _receive(self, peer: bytes, message: Message, now: int) -> Outgoing:
        if peer == CONTROLLER and isinstance(message, Ready):
            wire.check_ready(message)
            if (ready := msgspec.structs.replace(message, run=0)) != self.ready:
                self._watches.clear()
                self.ready = ready
            return [(plant_peer(message.run), message)] if message.run else []
        from_plant = peer == plant_peer(message.run)
        if from_plant and isinstance(message, Hello):
            self._watches.pop(message.run, None)
            return [(CONTROLLER, message)]
        if self.ready is None:
            return []
        if message.model != self.ready.model:
            raise BadMessage("another model")
        if from_plant and isinstance(message, Measurement):
            return self._watch(message.run, self.ready).judge(message, now)
        if from_plant and isinstance(message, Bye):
            watch = self._watches.pop(message.run, None)
            self._log({"event": "bye", "run": message.run, "samples": watch.samples if watch else 0})
            self.finished |= message.samples > 0
        elif peer == CONTROLLER and type(message) is Prediction:
            if message.run in self._watches:
                self._watches[message.run].take(message, now)
        else:
            raise BadMessage("unexpected")
        return []

    def _watch(self, run: int, ready: Ready) -> Watch:
        watch = self._watches.pop(run, None)
        if watch is None:
            watch = Watch(run, ready, self._log, self._log_samples)
            self._log({"event": "start", "run": run})
        self._watches[run] = watch
        if len(self._watches) > _MOST_RUNS:
            del self._watches[next(iter(self._watches))]
        return watch


def _header(message: Message) -> dict[str, Any]:
    return {"v": VERSION, "run": message.run, "model": message.model, "t": message.t}

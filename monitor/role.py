"""The monitor's logic: it keeps a watch for each plant, and routes their messages. No I/O."""

import msgspec

from ..shared.clock import SECOND
from ..shared.logs import Drops, Log
from ..shared.protocol import compact, wire
from ..shared.protocol.attendance import Attendance
from ..shared.protocol.wire import (
    CONTROLLER,
    VERSION,
    BadMessage,
    Bye,
    Hello,
    Measurement,
    Message,
    Prediction,
    Ready,
    Set,
    plant_peer,
)
from .probe import Probe
from .watch import Outgoing, Watch

_MOST_RUNS = 8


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
        self.attendance = Attendance()
        self._doubt = Probe(SECOND)

    def receive(self, peer: bytes, data: bytes, now: int) -> Outgoing:
        try:
            return self._receive(peer, compact.decode(data, self.ready), now)
        except BadMessage as error:
            self.drops.add(error, now)
            # The controller may have been restarted with the plant's model since it last said which it has.
            return [(CONTROLLER, self.hello)] if error.key == "model" and self._doubt.is_due(now) else []

    def _receive(self, peer: bytes, message: Message, now: int) -> Outgoing:
        if peer == CONTROLLER and isinstance(message, Ready):
            wire.check_ready(message)
            if (ready := msgspec.structs.replace(message, run=0)) != self.ready:
                self._watches.clear()
                self.ready = ready
            for watch in self._watches.values():
                watch.controller_answered()
            return [(plant_peer(message.run), message)] if message.run else []
        from_plant = peer == plant_peer(message.run)
        if from_plant and isinstance(message, Hello):
            self._watches.pop(message.run, None)
            self.attendance.greeted(message.run, now)
            return [(CONTROLLER, message)]
        if self.ready is None:
            return []
        wire.check_model(message, self.ready.model)
        if from_plant and isinstance(message, Measurement):
            outgoing = self._watch(message.run, self.ready).judge(message, now)
            self.attendance.sampled(message.run, now, self.ready.sample_period)
            return outgoing
        if from_plant and isinstance(message, Bye):
            ended = self._watches.pop(message.run, None)
            self._log({"event": "bye", "run": message.run, "samples": ended.samples if ended else 0})
            self.attendance.ended(message.run, message.samples)
        elif peer == CONTROLLER and type(message) is Prediction:
            if message.run in self._watches:
                self._watches[message.run].take(message, now)
        elif peer == CONTROLLER and isinstance(message, Set):
            return self._watches[message.run].pass_on(message) if message.run in self._watches else []
        else:
            raise BadMessage("unexpected", "kind")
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

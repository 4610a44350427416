"""The controller as its peers see it: behind the emulated network, with repeats answered from memory. No I/O."""

import heapq
from collections.abc import Callable
from dataclasses import dataclass, field
from itertools import count

import msgspec

from ..shared.logs import Drops, Log
from ..shared.protocol import wire
from ..shared.protocol.wire import MONITOR, BadMessage, Bye, Hello, Request, plant_peer
from ..shared.records import ByeCounts, Passed, Record
from ..shared.scenario.scenario import Scenario
from .impairment import Link
from .role import Controller

Send = Callable[[bytes, bytes], bool]
"""Takes a peer and a message's bytes, and returns whether the peer was there."""

_MOST_RUNS = 8
_FROM_PLANT, _FROM_MONITOR = (Request, Hello, Bye), (Request, Hello)


@dataclass
class _Run:
    seen: int = -1
    """The newest request's time, before the network has had its say."""
    offset: int = 0
    """Our clock less the plant's."""
    request: Request | None = None
    queued: int | None = None
    """Since when that request has waited for its answer."""
    repeated: bool = False
    replies: list[tuple[bytes, str, bytes]] = field(default_factory=list)


class Service:
    """Give it each message with `receive`, then call `work`, and call that again at `next_due`. Times are in ns."""

    def __init__(
        self, controller: Controller, scenario: Scenario, log: Log, send: Send, clock: Callable[[], int]
    ) -> None:
        self._controller, self._log, self._send, self._clock = controller, log, send, clock
        self._links = {
            name: Link(scenario.network, scenario.seed, name)
            for role in ("plant", "monitor")
            for name in (f"{role}->controller", f"controller->{role}")
        }
        self._runs: dict[int, _Run] = {}
        self._inbound: list[tuple[int, int, Request]] = []
        self._outbound: list[tuple[int, int, int, bytes, bytes, Passed | None]] = []
        self._order = count()
        self._records: list[Record] = []
        self.drops = Drops(log)
        self.finished = False
        """Whether a plant has said that its run is over. One that took no sample had no run."""

    @property
    def next_due(self) -> int | None:
        return min((queue[0][0] for queue in (self._inbound, self._outbound) if queue), default=None)

    def receive(self, peer: bytes, data: bytes) -> None:
        now = self._clock()
        try:
            message = wire.decode(data, self._controller.ready.model)
            from_plant = peer == plant_peer(message.run)
            if not isinstance(message, _FROM_PLANT if from_plant else _FROM_MONITOR if peer == MONITOR else ()):
                raise BadMessage("unexpected")
            if isinstance(message, Request):
                self._controller.check(message)
                self._take_in(peer, message, len(data), now)
                return
        except BadMessage as error:
            self.drops.add(str(error), now)
            return
        self._records.append(_record(message.run, message.t, _link(peer, True), message.kind, len(data)))
        if isinstance(message, Hello):
            if from_plant:
                self._begin(message.run)
            reply = wire.encode(msgspec.structs.replace(self._controller.ready, run=message.run))
            record = _record(message.run, 0, _link(peer, False), "ready", len(reply))
            heapq.heappush(self._outbound, (now, next(self._order), message.run, peer, reply, record))
        elif isinstance(message, Bye) and message.samples:
            self._records.append(_counts(message))
            self.finished = True

    def work(self) -> None:
        """Of the requests that have got through, only each run's newest is answered."""
        now = self._clock()
        while self._inbound and self._inbound[0][0] <= now:
            due, _, request = heapq.heappop(self._inbound)
            run = self._run(request.run)
            if run.request is None or request.t > run.request.t:
                run.request, run.queued, run.replies = request, due, []
            elif request.t == run.request.t:
                run.repeated = True
        for run in self._runs.values():
            if run.request is not None and (run.queued is not None or run.repeated):
                self._reply(run, run.request)
        self._send_due()
        for record in self._records:
            self._log(record)
        self._records.clear()
        self.drops.tick(now)

    def close(self) -> None:
        """What is still on its way never arrives."""
        for record in [*self._records, *(_lost(record) for *_, record in self._outbound if record)]:
            self._log(record)
        self.drops.flush()
        self._log({"event": "end"})

    def _begin(self, identity: int) -> None:
        """Hardware with no source of chance may restart under the same run id. Nothing of the old run reaches it."""
        if self._runs.pop(identity, None):
            self._controller.forget(identity)
            self._inbound = sorted(entry for entry in self._inbound if entry[2].run != identity)
            stale = [entry for entry in self._outbound if entry[2] == identity]
            self._records += [_lost(record) for *_, record in stale if record]
            self._outbound = sorted(entry for entry in self._outbound if entry[2] != identity)

    def _run(self, identity: int) -> _Run:
        run = self._runs.pop(identity) if identity in self._runs else _Run()
        self._runs[identity] = run  # last, so that the longest idle is forgotten first
        if len(self._runs) > _MOST_RUNS:
            del self._runs[next(iter(self._runs))]
        return run

    def _take_in(self, peer: bytes, request: Request, size: int, now: int) -> None:
        run, link = self._run(request.run), _link(peer, True)
        if request.t < run.seen - 2 * self._controller.ready.latency_budget:  # two peers may ask, in either order
            raise BadMessage("time runs backwards")
        repeat = request.t <= run.seen
        if not repeat:
            run.seen, run.offset = request.t, now - request.t
        delays = self._links[link].delays(now - run.offset)
        self._records.append(_record(request.run, now - run.offset, link, "request", size, repeat, len(delays)))
        for delay in delays:
            heapq.heappush(self._inbound, (now + delay, next(self._order), request))

    def _reply(self, run: _Run, request: Request) -> None:
        queued, run.queued, run.repeated = run.queued, None, False
        if queued is None:
            self._send_out(run, request.run, repeat=True)
            return
        replies = self._controller.answer(request, max(self._clock() - queued, 0))
        peers = [plant_peer(request.run), MONITOR][: 1 + (self._controller.ready.mode == "etc")]
        run.replies = [(peer, m.kind, wire.encode(m)) for peer, m in zip(peers, replies or (), strict=False)]
        self._send_out(run, request.run, repeat=False)
        self._controller.log_answer()

    def _send_out(self, run: _Run, identity: int, repeat: bool) -> None:
        now = self._clock()
        for peer, kind, data in run.replies:
            link = _link(peer, False)
            delays = sorted(self._links[link].delays(now - run.offset))
            record = _record(identity, now - run.offset, link, kind, len(data), repeat, len(delays))
            if not delays:
                self._records.append(record)
            for copy, delay in enumerate(delays):
                entry = (now + delay, next(self._order), identity, peer, data, None if copy else record)
                heapq.heappush(self._outbound, entry)
        self._send_due()

    def _send_due(self) -> None:
        while self._outbound and self._outbound[0][0] <= self._clock():
            *_, peer, data, record = heapq.heappop(self._outbound)
            arrived = self._send(peer, data)
            if record:
                self._records.append(record if arrived else _lost(record))


def _link(peer: bytes, inbound: bool) -> str:
    if peer == MONITOR:
        return "monitor->controller" if inbound else "controller->monitor"
    return "plant->controller" if inbound else "controller->plant"


def _record(run: int, t: int, link: str, kind: str, size: int, repeat: bool = False, copies: int = 1) -> Passed:
    return {
        "event": "message",
        "run": run,
        "t": t,
        "link": link,
        "kind": kind,
        "bytes": size,
        "repeat": repeat,
        "lost": copies == 0,
        "duplicated": copies > 1,
    }


def _lost(record: Passed) -> Passed:
    return {**record, "lost": True}


def _counts(bye: Bye) -> ByeCounts:
    return ByeCounts(
        event="bye",
        v=bye.v,
        run=bye.run,
        model=bye.model,
        t=bye.t,
        samples=bye.samples,
        late_plans=bye.late_plans,
        uncertified=bye.uncertified,
        bounds_falsified=bye.bounds_falsified,
    )

"""The controller as its peers see it: behind the emulated network, with repeats answered from memory. No I/O."""

import heapq
from collections.abc import Callable
from dataclasses import dataclass, field
from itertools import count
from typing import Any

import msgspec
from msgspec import UNSET

from ..shared.clock import to_ns
from ..shared.errors import InputError
from ..shared.logs import Drops, Log
from ..shared.protocol import compact, wire
from ..shared.protocol.attendance import Attendance
from ..shared.protocol.compact import Reads
from ..shared.protocol.live import checked_values
from ..shared.protocol.timeline import Timeline, rewound
from ..shared.protocol.wire import (
    MONITOR,
    OPERATOR,
    VERSION,
    BadMessage,
    Bye,
    Hello,
    Receipt,
    Request,
    Set,
    plant_peer,
    role_of,
)
from ..shared.records import ByeCounts, Passed, Record
from ..shared.scenario.scenario import Scenario
from .impairment import Channel, Link
from .overrides import Changes, Overrides
from .role import Controller

Send = Callable[[bytes, bytes], bool]
"""Takes a peer and a message's bytes, and returns whether the peer was there."""

_MOST_RUNS = 8
_FROM_PLANT, _FROM_MONITOR = (Request, Hello, Bye), (Request, Hello)


@dataclass
class _Run:
    timeline: Timeline
    """Of its requests, before the network has had its say."""
    monitor: bytes = MONITOR
    """The one that last spoke for it."""
    reads: Reads = Reads(0)
    greeted: bool = False
    """Whether it began under this controller."""
    overrides: Overrides = field(default_factory=Overrides)
    offset: int = 0
    """Our clock less the plant's."""
    request: Request | None = None
    queued: int | None = None
    """Since when that request has waited for its answer."""
    repeated: bool = False
    replies: list[tuple[bytes, str, bytes]] = field(default_factory=list)

    def meet_monitor(self, peer: bytes) -> None:
        """What another one reads is not known until it asks."""
        self.monitor, self.reads = peer, self.reads if peer == self.monitor else self.reads & Reads.PLANT


class Service:
    """Give it each message with `receive`, then call `work`, and call that again at `next_due`. Times are in ns."""

    def __init__(
        self, controller: Controller, scenario: Scenario, log: Log, send: Send, clock: Callable[[], int]
    ) -> None:
        self._controller, self._log, self._send, self._clock = controller, log, send, clock
        self._channel = Channel(scenario.network)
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
        self.attendance = Attendance()
        self._held: Changes = {}
        """Set while no run was known, for the next to ask."""
        self._horizon = to_ns(scenario.solver.horizon)

    @property
    def finished(self) -> bool:
        """Whether a plant has said that its run is over, and no other goes on."""
        return self.attendance.is_finished(self._clock())

    @property
    def next_due(self) -> int | None:
        return min((queue[0][0] for queue in (self._inbound, self._outbound) if queue), default=None)

    def receive(self, peer: bytes, data: bytes) -> None:
        now = self._clock()
        try:
            self._receive(peer, compact.decode(data, self._controller.ready), len(data), now)
        except BadMessage as error:
            self.drops.add(error, now)

    def _receive(self, peer: bytes, message: wire.Message, size: int, now: int) -> None:
        if isinstance(message, Set) and role_of(peer) == OPERATOR:
            self._send(peer, wire.encode(self._set(message, now)))
            return
        ready, from_plant = self._controller.ready, peer == plant_peer(message.run)
        if not isinstance(message, _FROM_PLANT if from_plant else _FROM_MONITOR if role_of(peer) == MONITOR else ()):
            wire.check_model(message, ready.model)
            raise BadMessage("unexpected", "kind")
        outdated = isinstance(message, Request) and message.config not in (UNSET, ready.config)
        if outdated:  # its sender knows the scenario of a controller that has since been restarted
            self._greet(peer, message.run, now)
        wire.check_model(message, ready.model)
        if isinstance(message, Request) and not outdated:
            self._controller.check(message)
            self._take_in(peer, message, size, now)
            return
        self._records.append(_record(message.run, message.t, _link(peer, True), message.kind, size))
        if isinstance(message, Hello):
            if from_plant:
                self._begin(message.run)
                self.attendance.greeted(message.run, now)
            elif message.run:
                self._run(message.run).meet_monitor(peer)
            self._greet(peer, message.run, now)
        elif isinstance(message, Bye):
            self.attendance.ended(message.run, message.samples)
            self._records += [_counts(message)] if message.samples else []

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

    def close(self, once: bool = False) -> None:
        """What is still on its way never arrives. With `once` it served one run, and the log names it."""
        for record in [*self._records, *(_lost(record) for *_, record in self._outbound if record)]:
            self._log(record)
        self.drops.flush()
        run = self.attendance.principal(self._clock()) if once else 0
        self._log({"event": "end", "served": run} if run else {"event": "end"})

    def _begin(self, identity: int) -> None:
        """Hardware with no source of chance may restart under the same run id. Nothing of the old run reaches it."""
        if self._runs.pop(identity, None):
            self._abandon(identity)
        self._run(identity).greeted = True

    def _abandon(self, identity: int) -> None:
        """Drops all that is on its way for a run."""
        self._controller.forget(identity)
        self._inbound = sorted(entry for entry in self._inbound if entry[2].run != identity)
        stale = [entry for entry in self._outbound if entry[2] == identity]
        self._records += [_lost(record) for *_, record in stale if record]
        self._outbound = sorted(entry for entry in self._outbound if entry[2] != identity)

    def _run(self, identity: int) -> _Run:
        run = self._runs.pop(identity) if identity in self._runs else _Run(self._timeline())
        self._runs[identity] = run  # last, so that the longest idle is forgotten first
        if len(self._runs) > _MOST_RUNS:
            del self._runs[next(iter(self._runs))]
        return run

    def _timeline(self) -> Timeline:
        """A plant asks at least once in a horizon. It and its monitor may both ask, in either order."""
        return Timeline(leap=self._horizon, disorder=2 * self._controller.ready.latency_budget)

    def _greet(self, peer: bytes, identity: int, now: int) -> None:
        self._pass_untouched(peer, msgspec.structs.replace(self._controller.ready, run=identity), now)

    def _pass_untouched(self, peer: bytes, message: wire.Message, now: int) -> None:
        """Around the emulated network."""
        data = wire.encode(message)
        record = _record(message.run, 0, _link(peer, False), message.kind, len(data))
        heapq.heappush(self._outbound, (now, next(self._order), message.run, peer, data, record))

    def _set(self, message: Set, now: int) -> Receipt:
        header: dict[str, Any] = {"v": VERSION, "run": 0, "model": self._controller.ready.model, "t": 0}
        try:
            values = checked_values(message.parameters, self._controller.ready.parameters or ())
        except InputError as error:
            return Receipt(**header, refusal=str(error), runs=0, untold=0)
        if message.changes.keys() != values.keys():
            raise BadMessage("malformed", "changes")
        self._records.append({"event": "set", "parameters": values})
        changes = {name: (message.changes[name], value) for name, value in values.items()}
        live = {identity: self._runs[identity] for identity in self.attendance.live(now) if identity in self._runs}
        for run in self._runs.values():
            run.overrides.add(changes)
        for identity, run in live.items():
            self._tell(identity, run, now)
        self._held = {} if live else self._held | changes
        untold = sum(run.overrides.listener is None for run in live.values())
        return Receipt(**header, refusal="", runs=len(live), untold=untold)

    def _note_parameters(self, peer: bytes, request: Request, run: _Run, now: int) -> None:
        """A value that a new run brings with it is later than any that was held for it."""
        own = request.parameters if run.greeted and request.parameters else {}
        run.overrides.add({name: change for name, change in self._held.items() if name not in own})
        self._held = {}
        run.overrides.note(peer, request)
        self._tell(request.run, run, now)

    def _tell(self, identity: int, run: _Run, now: int) -> None:
        if (listener := run.overrides.listener) and (news := run.overrides.unconfirmed):
            ids = {name: change for name, (change, _) in news.items()}
            values = {name: value for name, (_, value) in news.items()}
            model = self._controller.ready.model
            self._pass_untouched(
                listener, Set(v=VERSION, run=identity, model=model, t=0, parameters=values, changes=ids), now
            )

    def _take_in(self, peer: bytes, request: Request, size: int, now: int) -> None:
        run, link = self._run(request.run), _link(peer, True)
        place = run.timeline.place(request.t, role_of(peer))
        if place == "rewound":
            self._records.append(rewound(request.run, request.t))
            self._abandon(request.run)
            run.request, run.replies = None, []
        if not (repeat := place == "seen"):
            run.offset = now - request.t
            self.attendance.sampled(request.run, now, self._horizon)
        if role_of(peer) == MONITOR:
            run.meet_monitor(peer)
        stated = ~Reads(0) if role_of(peer) == MONITOR else Reads.PLANT
        run.reads = run.reads & ~stated | Reads((request.compact or 0) & stated.value)
        if not repeat:
            self._note_parameters(peer, request, run, now)
        delays = self._carry(link, size, run, now)
        self._records.append(_record(request.run, now - run.offset, link, "request", size, repeat, len(delays)))
        for delay in delays:
            heapq.heappush(self._inbound, (now + delay, next(self._order), request))

    def _carry(self, link: str, size: int, run: _Run, now: int) -> list[int]:
        """The delay of each copy that arrives."""
        sending = self._channel.send(size, now)
        return [] if sending is None else self._links[link].delays(now - run.offset, size, sending)

    def _reply(self, run: _Run, request: Request) -> None:
        queued, run.queued, run.repeated = run.queued, None, False
        if queued is None:
            self._send_out(run, request.run, repeat=True)
            return
        live = run.overrides.values(request, self._controller.ready.guarded or ())
        replies = self._controller.answer(request, live, run.reads, max(self._clock() - queued, 0))
        peers = [plant_peer(request.run), run.monitor][: 1 + (self._controller.ready.mode == "etc")]
        run.replies = [
            (peer, m.kind, wire.encode(m)) for peer, m in zip(peers, replies[:2] if replies else (), strict=False)
        ]
        self._send_out(run, request.run, repeat=False)
        self._controller.log_answer()
        if replies:
            self.attendance.expect(request.run, self._clock() + replies.next_request - request.t)

    def _send_out(self, run: _Run, identity: int, repeat: bool) -> None:
        now = self._clock()
        for peer, kind, data in run.replies:
            link = _link(peer, False)
            delays = sorted(self._carry(link, len(data), run, now))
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
    if role_of(peer) == MONITOR:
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

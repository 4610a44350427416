"""The rule by which a request is repeated, which the monitor and the plant share."""

from ..logs import Log
from .compact import Packed, pack_request
from .wire import Ready, Request


class Asking:
    """One request at a time: repeated unchanged until the latency budget has passed, and then open to a fresh one."""

    def __init__(self, ready: Ready, log: Log) -> None:
        self._ready, self._log = ready, log
        self._least, self._early = ready.timing.first_sample, ready.timing.earliness
        self.request: Request | None = None
        self._message: Request | Packed | None = None
        self._sent = 0
        self._unanswered: dict[int, int] = {}

    def is_waiting(self, t: int) -> bool:
        return self.request is not None and t + self._early < self.request.t + self._least

    def ask(self, request: Request, cause: str, now: int) -> Request | Packed:
        self.request, self._sent = request, request.t
        self._unanswered[request.t] = now
        if len(self._unanswered) > 64:
            del self._unanswered[next(iter(self._unanswered))]
        self._log({"event": "request", "run": request.run, "t": request.t, "cause": cause})
        self._message = pack_request(request, self._ready)
        return self._message

    def repeat(self, t: int) -> Request | Packed | None:
        if t - self._sent < self._ready.retry:
            return None
        self._sent = t
        return self._message

    @property
    def is_unanswered(self) -> bool:
        return self.request is not None and self.request.t in self._unanswered

    def answered(self, run: int, t: int, now: int) -> None:
        if (asked := self._unanswered.pop(t, None)) is not None:
            self._log({"event": "answer", "run": run, "t": t, "round_trip_ms": (now - asked) / 1e6})

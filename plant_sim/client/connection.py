"""A plant's sockets, and its clock."""

import secrets
import time
from contextlib import ExitStack
from pathlib import Path

from ...shared.clock import to_seconds
from ...shared.errors import InputError
from ...shared.logs import Deferred, open_log, with_warnings
from ...shared.protocol import wire
from ...shared.protocol.handshake import exchange
from ...shared.protocol.sockets import Sockets
from ...shared.protocol.wire import CONTROLLER, MONITOR, VERSION, Hello, Ready
from .endpoint import Endpoint, Outgoing
from .sensors import Sensors

_NO_ESTIMATOR = (
    "the controller's scenario has outputs or estimator.drift, and the estimator runs beside the sensors. Give the "
    "client that scenario: Client(scenario=...)."
)


class Connection:
    """The `Link` of a plant in real time. `Client` describes the arguments."""

    def __init__(
        self,
        controller: str,
        monitor: str,
        *,
        keys: Path | None = None,
        key_name: str = "plant",
        out: Path | None = None,
        timeout: float | None = None,
        model: str = "",
        sensors: Sensors | None = None,
    ) -> None:
        self._hello = Hello(v=VERSION, run=1 + secrets.randbits(52), model=model, t=0)
        with ExitStack() as stack:
            self.sockets = stack.enter_context(Sockets(key_name, keys))
            ready = self._connect(CONTROLLER, controller, timeout)
            if model and model != ready.model:
                raise InputError(f"the controller at {controller} has another model. Give both the same scenario.")
            if sensors:
                sensors.agree(ready)
            elif ready.estimator:
                raise InputError(_NO_ESTIMATOR)
            if ready.mode == "etc":
                ready = self._connect(MONITOR, monitor, timeout)  # an older monitor leaves out what it cannot pass on
            self.sockets.expect_round_trip(ready.latency_budget)
            self._deferred = Deferred(with_warnings(stack.enter_context(open_log(out, "plant")), "plant"))
            self.endpoint = Endpoint(ready, self._deferred.log, ready.fallback, sensors)
            self._resources = stack.pop_all()
        self._origin: int | None = None
        """The local clock at plant time 0."""

    def clock(self) -> int:
        return time.monotonic_ns()

    def take_in(self, t: int, applied: int) -> None:
        self._origin = self.clock() - t if self._origin is None else self._origin
        for peer, data in self.sockets.receive(0):
            self.endpoint.receive(peer, data, max(t, applied), time.monotonic_ns())

    def look_ahead(self, t: int, applied: int) -> None:
        """In real time there is nothing to be done."""

    def wait_until(self, t: int, applied: int) -> None:
        assert self._origin is not None
        self.endpoint.pace.real_time, deadline = True, self._origin + t
        while (left := deadline - time.monotonic_ns()) > 0:
            for peer, data in self.sockets.receive(to_seconds(left)):
                now = time.monotonic_ns()
                self.endpoint.receive(peer, data, max(min(now, deadline) - self._origin, applied), now)

    def send(self, outgoing: Outgoing) -> None:
        for peer, message in outgoing:
            self.sockets.send(peer, wire.encode(message))
        self._deferred.flush()

    def restart(self) -> None:
        self.endpoint, self._origin = self.endpoint.successor(), None
        self.send([(peer, self._hello) for peer in self.endpoint.peers.names])

    def close(self) -> None:
        with self._resources:
            goodbyes = self.endpoint.finish()
            self._deferred.flush()  # the goodbye may set off the summary, which reads the log
            self.send(goodbyes)

    def _connect(self, peer: bytes, address: str, timeout: float | None) -> Ready:
        self.sockets.connect(peer, address, wire.plant_peer(self._hello.run))
        return exchange(self.sockets, peer, self._hello, Ready, "plant", timeout)

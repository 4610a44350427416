"""The monitor's process."""

import time
from collections.abc import Callable

from ..shared.logs import Deferred, Log
from ..shared.protocol import wire
from ..shared.protocol.handshake import Handshake
from ..shared.protocol.sockets import Sockets
from .role import Monitor


def serve(sockets: Sockets, log: Log, on_ready: Callable[[], None], once: bool, log_samples: bool) -> str:
    """Returns the scenario's mode: at once, if that needs no monitor."""
    deferred = Deferred(log)
    monitor = Monitor(deferred.log, log_samples)

    def listen(timeout: float) -> None:
        for peer, data in sockets.receive(timeout):
            for destination, message in monitor.receive(peer, data, time.monotonic_ns()):
                sockets.send(destination, wire.encode(message))
            deferred.flush()
        monitor.drops.tick(time.monotonic_ns())
        deferred.flush()

    try:
        handshake = Handshake(sockets, wire.CONTROLLER, monitor.hello, "monitor")
        while monitor.ready is None:
            listen(handshake.repeat())
        if monitor.ready.mode != "etc":
            return monitor.ready.mode
        sockets.expect_round_trip(monitor.ready.latency_budget)
        on_ready()
        while not (once and monitor.attendance.is_finished(time.monotonic_ns())):
            listen(0.1)
        return "etc"
    finally:
        monitor.drops.flush()
        deferred.flush()
        log({"event": "end"})

"""The monitor's process under 10,000 samples a second, over loopback.

A simulated plant could not keep that pace on the same cores, so this plays back the messages of a virtual-time run.
"""

import time
from unittest import mock

from etmpc.launch.run.virtual import VirtualLoop
from etmpc.monitor.role import Monitor
from etmpc.shared.clock import SECOND
from etmpc.shared.protocol import compact, wire
from etmpc.shared.protocol.sockets import Sockets
from etmpc.shared.protocol.wire import CONTROLLER, MONITOR

from .commands import ANY_PORT, address_of, role
from .machine import cpu_seconds, resident_mb
from .recording import NO_LOGS, make_solver
from .results import Row, until_met

RATE, SECONDS = 10_000, 4
_LAG = 0.03  # s: the arm's latency budget. A monitor that ends further behind than this has not kept up.


def _tape() -> list[tuple[bytes, bytes, wire.Message]]:
    """What the monitor receives in a run of the arm: the sender, the bytes, and what they say."""
    solver = make_solver("arm", {"plant.sample_period": 1 / RATE, "duration": SECONDS})
    heard, receive = [], Monitor.receive

    def tap(monitor: Monitor, peer: bytes, data: bytes, now: int) -> object:
        heard.append((peer, data, compact.decode(data, monitor.ready)))
        return receive(monitor, peer, data, now)

    with mock.patch.object(Monitor, "receive", tap):
        VirtualLoop(solver, NO_LOGS).run()
    return heard


def _await_monitor(sockets: Sockets, data: bytes | None) -> bytes:
    """Waits for a message from the monitor, after sending it `data`. Returns its name."""
    deadline = time.monotonic() + 30
    while not (heard := list(sockets.receive(0.02))):
        if data is not None and sockets.send(MONITOR, data):
            data = None
        if time.monotonic() > deadline:
            raise RuntimeError("the monitor did not answer")
    return heard[0][0]


def _play(tape: list[tuple[bytes, bytes, wire.Message]]) -> list[Row]:
    ready = next(data for _, data, message in tape if isinstance(message, wire.Ready))
    first, *rest = [entry for entry in tape if isinstance(entry[2], wire.Measurement | wire.Prediction)]
    samples = sum(peer != CONTROLLER for peer, _, _ in rest)
    with (
        Sockets("controller", None) as controller,
        Sockets("plant", None) as plant,
        role("monitor", f"--controller={controller.bind(ANY_PORT, False)}") as monitor,
    ):
        name = _await_monitor(controller, None)
        controller.send(name, ready)
        plant.connect(MONITOR, address_of(monitor), first[0])
        _await_monitor(plant, first[1])
        replies: list[bytes] = []
        busy, started = cpu_seconds(monitor.pid), time.perf_counter()
        for peer, data, message in rest:
            if (early := started + message.t / SECOND - time.perf_counter()) > 0:
                time.sleep(early)
            through, to = (controller, name) if peer == CONTROLLER else (plant, MONITOR)
            through.send(to, data)
            if message.t % (SECOND // 100) == 0:
                replies += [reply for _, reply in plant.receive(0)]
        heard = time.perf_counter()
        while len(replies) < samples and time.perf_counter() < heard + 1:
            for _, reply in plant.receive(0.1):
                replies.append(reply)
                heard = time.perf_counter()
        lag = max(heard - started - SECONDS, 0)
        busy, peak = cpu_seconds(monitor.pid) - busy, resident_mb(monitor.pid, peak=True)
    verdicts = [wire.decode(reply, None) for reply in replies]
    skipped = samples - len({verdict.t for verdict in verdicts})
    if not skipped and sum(isinstance(verdict, wire.Ack) for verdict in verdicts) < 0.9 * samples:
        raise RuntimeError("the monitor acknowledged few samples, so it was not comparing them with a prediction")
    result = f"{skipped} of {samples:,} skipped; {lag * 1e3:.0f} ms behind at the end; {busy / SECONDS:.0%} of a core"
    return [
        Row(f"the monitor at {RATE:,} samples a second", result, "none skipped", not skipped and lag <= _LAG),
        Row("the monitor's peak resident memory", f"{peak:.1f} MB", "within 40 MB", peak <= 40),
    ]


def monitor_rows(repeats: int) -> list[Row]:
    tape = _tape()
    return until_met(lambda: _play(tape), repeats)

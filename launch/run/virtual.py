"""The three roles in one process, on an event queue. Solving takes no plant time."""

from collections import deque
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

import msgspec

from ...controller.role import Controller
from ...controller.service import Service
from ...controller.solver.solver import Solver
from ...monitor.role import Monitor
from ...plant_sim.client.endpoint import Endpoint, Outgoing
from ...plant_sim.simulator.simulation import Simulation
from ...shared.logs import Log, discard, open_log, with_warnings
from ...shared.protocol import wire
from ...shared.protocol.wire import CONTROLLER, MONITOR, VERSION, Hello
from ...shared.scenario.setup import Setup
from ..estimator import sensors_of
from ..observer import Observer

_RUN = 1
_PLANT = wire.plant_peer(_RUN)


@contextmanager
def open_logs(setup: Setup, folder: Path | None, observer: Observer) -> Iterator[dict[str, Log]]:
    with ExitStack() as stack:
        logs: dict[str, Log] = {"monitor": discard}
        for role in ["controller", "plant", "monitor"][: 2 + (setup.scenario.trigger.mode == "etc")]:
            # The controller writes seldom, and the live status counts its plans.
            log = stack.enter_context(open_log(folder, role, buffered=role != "controller", say=observer.say))
            logs[role] = with_warnings(log, role, observer.say)
        yield logs


class VirtualRoles:
    """Every message is encoded and decoded, as it would be on a socket. `logs` has one for each role."""

    def __init__(self, solver: Solver, logs: dict[str, Log]) -> None:
        setup = solver.setup
        self._scenario = setup.scenario
        self._now = 0
        self._mail: deque[tuple[bytes, bytes, bytes]] = deque()
        solver.forget()
        controller = Controller(solver, logs["controller"], first_plan=1, real_time=False)
        self.service = Service(controller, setup.scenario, logs["controller"], self._post, lambda: self._now)
        self.monitor = Monitor(logs["monitor"]) if setup.scenario.trigger.mode == "etc" else None
        ready = msgspec.structs.replace(controller.ready, run=_RUN)
        self.endpoint = Endpoint(ready, logs["plant"], ready.fallback, sensors_of(setup))
        self.applied = 0
        """The plant has read its input up to here, so no plan can change that."""
        self._send(MONITOR, [(CONTROLLER, Monitor.hello)] if self.monitor else [])
        self.greet()

    def greet(self) -> None:
        hello = Hello(v=VERSION, run=_RUN, model=self.endpoint.ready.model, t=0)
        self.send_from_plant([(peer, hello) for peer in self.endpoint.peers.names])

    def send_from_plant(self, outgoing: Outgoing) -> None:
        self._send(_PLANT, outgoing)
        self._deliver()

    def finish(self) -> None:
        self._mail.clear()
        self.send_from_plant(self.endpoint.finish())
        self.service.close()

    def _post(self, peer: bytes, data: bytes) -> bool:
        self._mail.append((CONTROLLER, peer, data))
        return True

    def _send(self, sender: bytes, outgoing: Outgoing) -> None:
        for peer, message in outgoing:
            self._mail.append((sender, peer, wire.encode(message)))

    def pass_time(self, t: int) -> None:
        while (due := self.service.next_due) is not None and due <= t:
            self._now = due
            self.service.work()
            self._deliver()
        self._now = max(self._now, t)

    def _deliver(self) -> None:
        now, period = self._now, self._scenario.sample_ns
        while self._mail:
            sender, peer, data = self._mail.popleft()
            if peer == CONTROLLER:
                self.service.receive(sender, data)
                self.service.work()
            elif peer == _PLANT:  # a plant that holds its input can change it only at a sample
                earliest = -(-now // period) * period if self._scenario.plant.hold else now
                self.endpoint.receive(sender, data, max(earliest, self.applied), now)
            elif self.monitor:
                self._send(MONITOR, self.monitor.receive(sender, data, now))


class VirtualLoop(VirtualRoles):
    """With the simulator as the plant."""

    def __init__(self, solver: Solver, logs: dict[str, Log]) -> None:
        super().__init__(solver, logs)
        self._simulation = Simulation(solver.setup)

    def run(self, after_sample: Callable[[int], None] | None = None) -> None:
        period, end = self._scenario.sample_ns, self._scenario.samples * self._scenario.sample_ns
        try:
            for t in range(0, end, period):
                self.pass_time(t)
                self.send_from_plant(self.endpoint.step(t, self._simulation.measure(self.endpoint, t), t))
                if after_sample:
                    after_sample(t)
            self.pass_time(end)
            self._simulation.advance(self.endpoint, end)
        finally:
            self.finish()

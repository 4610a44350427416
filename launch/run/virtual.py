"""The three roles in one process, on an event queue. Solving takes no plant time."""

from collections import deque
from collections.abc import Callable

import msgspec

from ...controller.role import Controller
from ...controller.service import Service
from ...controller.solver.solver import Solver
from ...monitor.role import Monitor
from ...plant_sim.client.endpoint import Endpoint, Outgoing
from ...plant_sim.simulator.simulation import Simulation
from ...shared.logs import Log
from ...shared.protocol import wire
from ...shared.protocol.wire import CONTROLLER, MONITOR, VERSION, Hello

_RUN = 1
_PLANT = wire.plant_peer(_RUN)


class VirtualLoop:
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
        self.endpoint = Endpoint(ready, logs["plant"], ready.fallback)
        self._simulation = Simulation(setup)
        self._send(MONITOR, [(CONTROLLER, Monitor.hello)] if self.monitor else [])
        hello = Hello(v=VERSION, run=_RUN, model=ready.model, t=0)
        self._send(_PLANT, [(peer, hello) for peer in self.endpoint.peers])
        self._deliver()

    def run(self, after_sample: Callable[[int], None] | None = None) -> None:
        period, end = self._scenario.sample_ns, self._scenario.samples * self._scenario.sample_ns
        try:
            for t in range(0, end, period):
                self._pass_time(t)
                self._send(_PLANT, self.endpoint.step(t, self._simulation.measure(self.endpoint, t), t))
                self._deliver()
                if after_sample:
                    after_sample(t)
            self._pass_time(end)
            self._simulation.advance(self.endpoint, end)
        finally:
            self._mail.clear()
            self._send(_PLANT, self.endpoint.finish())
            self._deliver()
            self.service.close()

    def _post(self, peer: bytes, data: bytes) -> bool:
        self._mail.append((CONTROLLER, peer, data))
        return True

    def _send(self, sender: bytes, outgoing: Outgoing) -> None:
        for peer, message in outgoing:
            self._mail.append((sender, peer, wire.encode(message)))

    def _pass_time(self, t: int) -> None:
        while (due := self.service.next_due) is not None and due <= t:
            self._now = due
            self.service.work()
            self._deliver()
        self._now = t

    def _deliver(self) -> None:
        now, period = self._now, self._scenario.sample_ns
        while self._mail:
            sender, peer, data = self._mail.popleft()
            if peer == CONTROLLER:
                self.service.receive(sender, data)
                self.service.work()
            elif peer == _PLANT:  # a plant that holds its input can change it only at a sample
                self.endpoint.receive(
                    sender, data, -(-now // period) * period if self._scenario.plant.hold else now, now
                )
            elif self.monitor:
                self._send(MONITOR, self.monitor.receive(sender, data, now))

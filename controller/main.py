"""The controller's process."""

import gc
import secrets
import time
from collections.abc import Callable

from ..shared.clock import to_seconds
from ..shared.logs import Log
from ..shared.protocol.sockets import Sockets
from ..shared.scenario.setup import Setup
from .codegen.build import Progress
from .role import Controller
from .service import Service
from .solver.solver import Solver


def serve(
    setup: Setup, sockets: Sockets, log: Log, progress: Progress, on_ready: Callable[[], None], once: bool
) -> None:
    solver = Solver(setup, setup.scenario.budget_ns, progress)
    controller = Controller(solver, log, first_plan=1 + secrets.randbits(52), real_time=True)
    controller.warm_up()
    service = Service(controller, setup.scenario, log, sockets.send, time.monotonic_ns)
    gc.freeze()
    gc.disable()  # it runs between updates instead
    on_ready()
    try:
        while not (once and service.finished):
            due = service.next_due
            for peer, data in sockets.receive(0.2 if due is None else to_seconds(due - time.monotonic_ns())):
                service.receive(peer, data)
            service.work()
            if gc.get_count()[0] > 1000:
                gc.collect()
        for peer, data in sockets.receive(0):
            service.receive(peer, data)
        service.work()
    finally:
        service.close(once)

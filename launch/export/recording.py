"""Records the start of a run in virtual time, as C, for an exported project's tests to replay."""

import math
from typing import Any

import numpy as np

from ...controller.codegen.build import Progress
from ...controller.solver.solution import Solution
from ...controller.solver.solver import Solver
from ...plant_sim.client.endpoint import Outgoing
from ...shared.logs import discard
from ...shared.protocol import wire
from ...shared.protocol.wire import CONTROLLER, Event
from ...shared.scenario.setup import Setup
from ..run.virtual import VirtualLoop
from .c_text import Code, array, table

_MOST_SAMPLES, _MOST_UPDATES = 2000, 20
_PROBES = 5  # times at which a plan is compared
# A monitor that misses a prediction raises events that a trigger beside the plan has no need of.
_STEADY = {"network.loss": 0, "network.jitter": 0, "network.outages": [], "solver.time_limit": math.inf}


class _Recorded(Solver):
    def __init__(self, setup: Setup, progress: Progress) -> None:
        super().__init__(setup, setup.scenario.budget_ns, progress)
        self.updates: list[dict[str, Any]] = []

    def update(self, *arguments: Any, **named: Any) -> Solution:
        plan = super().update(*arguments, **named)
        times = np.linspace(0, min(plan.next_request, plan.mesh[-1]), _PROBES).tolist()
        request = {key: array(v) if isinstance(v, list) else v for key, v in self.last_request().items()}
        states = [x for t in times for x in plan.state_at(t).tolist()]
        found = {"verdict": int(self.verdict), "cost": plan.cost, "next_request": plan.next_request}
        self.updates.append(
            {"request": request, **found, "probes": _PROBES, "times": array(times), "states": array(states)}
        )
        return plan


class Recording(VirtualLoop):
    def __init__(self, setup: Setup, progress: Progress) -> None:
        duration = min(setup.scenario.duration, _MOST_SAMPLES * setup.scenario.plant.sample_period)
        self.solver = _Recorded(setup.varied(_STEADY | {"duration": duration}), progress)
        self._steps: list[list[Any]] = []
        self._event = self._asked = -1
        super().__init__(self.solver, dict.fromkeys(("controller", "monitor", "plant"), discard))
        self._receive, self._step = self.endpoint.receive, self.endpoint.step
        vars(self.endpoint).update(receive=self._note_message, step=self._note_sample)
        self._note_bytes(wire.encode(self.endpoint.ready), 0)
        self.run(self._note_outcome)

    def _send(self, sender: bytes, outgoing: Outgoing) -> None:
        for _, message in outgoing:
            self._event = message.t if isinstance(message, Event) else self._event
            self._asked = message.t if message.kind == "request" else self._asked
        super()._send(sender, outgoing)

    def _note_message(self, peer: bytes, data: bytes, t: int, now: int) -> None:
        if peer == CONTROLLER:
            self._note_bytes(data, t)
        self._receive(peer, data, t, now)

    def _note_bytes(self, data: bytes, t: int) -> None:
        self._steps.append([Code("MESSAGE"), t, array(data, "uint8_t"), len(data), False, False, False])

    def _note_sample(self, t: int, y: list[float], now: int) -> Outgoing:
        self._steps.append([Code("SAMPLE"), t, array(y), len(y), False, False, False])
        return self._step(t, y, now)

    def _note_outcome(self, t: int) -> None:
        actuator, scenario = self.endpoint.actuator, self.solver.setup.scenario
        u = actuator.mean(t, t + scenario.sample_ns) if scenario.plant.hold else actuator.input_at(t)
        flags = self._event == t, self._asked == t, self.endpoint.is_certified(t)
        self._steps.append([Code("OUTCOME"), t, array(u), len(u), *flags])

    def files(self) -> dict[str, str]:
        return {
            "recorded_updates.h": table("Update UPDATES", self.solver.updates[:_MOST_UPDATES]),
            "recorded_steps.h": table("Step STEPS", self._steps),
        }

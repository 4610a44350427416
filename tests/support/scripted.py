"""Each role alone, on scripted messages. Times are in ms."""

import msgpack
from network_rig import MS, column, plain, solver_for, vector

from etmpc.controller.role import Controller
from etmpc.controller.service import Service
from etmpc.monitor.role import Monitor
from etmpc.plant_sim.client.endpoint import Endpoint
from etmpc.shared.protocol import wire
from etmpc.shared.protocol.wire import CONTROLLER, MONITOR

PLANT = b"plant/7"


def plan(t, u=1.0, kind="plan", **changes):
    """It predicts a plant at rest for 1 s, and applies a constant input. Its id is t + 1."""

    def constant(start, values):
        return {"origin": t * MS, "mesh": [start, 1.02], "coefficients": [[[value] for value in values]]}

    message = vector(kind, t=t * MS, plan=t + 1, takeover=(t + 20) * MS, next_request=(t + 1000) * MS)
    message |= {"state": constant(0.0, [0.0, 0.0]), "tube": constant(0.0, [0.03])}
    if kind == "plan":
        message |= {"input": constant(0.02, [u]), "valid_until": (t + 40) * MS}
    return message | changes


class Plant:
    def __init__(self, mode="etc"):
        self.log, self.sent, self.t = [], [], -10
        ready = wire.decode(msgpack.packb(vector("ready", mode=mode)), None)
        self.endpoint = Endpoint(ready, self.log.append, [-0.5])

    def until(self, t, acks=True, y=(0.0, 0.0)):
        """Takes the samples up to t."""
        while self.t < t:
            self.t += 10
            for _, message in self.endpoint.step(self.t * MS, list(y), 0):
                self.sent.append(plain(message))
                if acks and message.kind == "measurement":
                    self.give(vector("ack" if message.plan else "event", t=message.t, plan=message.plan))
        return self

    def give(self, message, at=None):
        sender = CONTROLLER if message["kind"] == "plan" else MONITOR
        self.endpoint.receive(sender, msgpack.packb(message), (self.t if at is None else at) * MS, 0)
        return self

    def certified(self):
        """The times of the certified samples."""
        self.endpoint.finish()
        return [round(t / MS) for t in column(self.log, "t")[column(self.log, "certified") == 1]]

    def input_at(self, t):
        return self.endpoint.actuator.input_at(t * MS)[0]

    def requests(self):
        return [message["t"] // MS for message in self.sent if message["kind"] == "request"]


class Watcher:
    def __init__(self):
        self.log = []
        self.monitor = Monitor(self.log.append)
        self.give(vector("ready"))

    def give(self, message):
        sender = CONTROLLER if message["kind"] in ("ready", "prediction") else PLANT
        return [plain(reply) for _, reply in self.monitor.receive(sender, msgpack.packb(message), 0)]

    def sample(self, t, **changes):
        replies = self.give(vector("first measurement", t=t * MS) | changes)
        return [(reply["kind"], reply["t"] // MS) for reply in replies]

    def watching(self):
        self.sample(0)
        self.give(plan(0, kind="prediction"))
        return self


class Server:
    def __init__(self, overrides=None):
        solver = solver_for({"trigger.mode": "stc"} | (overrides or {}))
        self.log, self.sent, self.now = [], [], 0
        controller = Controller(solver, self.log.append, first_plan=1, real_time=False)
        self._model = controller.ready.model
        self.service = Service(controller, solver.setup.scenario, self.log.append, self._send, lambda: self.now * MS)

    def _send(self, peer, data):
        self.sent.append((peer, data))
        return True

    def give(self, name, t=0, run=7, **changes):
        message = vector(name, t=t * MS, run=run, model=self._model) | changes
        self.service.receive(b"plant/%d" % run, msgpack.packb(message))
        return self

    def plans(self, at=None):
        self.now = self.now if at is None else at
        self.service.work()
        return [m for m in (msgpack.unpackb(data) for _, data in self.sent) if m["kind"] == "plan"]

"""The cart of `wall`, as a user's loop drives it through a client."""

import threading

from network_processes import wait_for

import etmpc

H = 0.05
SLOW = {"plant.sample_period": H, "network.latency_budget": 0.2}


class Cart:
    """It follows the command in `SLICES` steps a sample, and keeps (time, certified, reason, position) of each."""

    SLICES = 10

    def __init__(self, client, wind=0.01, epoch=0.0):
        self.client, self.wind, self.epoch = client, wind, epoch
        self.t = self.q = self.v = self.u = self.furthest = 0.0
        self.history = []

    def coast(self, seconds):
        """Under the last input."""
        self.q += (self.v + (self.u + self.wind) * seconds / 2) * seconds
        self.v += (self.u + self.wind) * seconds
        self.t += seconds
        self.furthest = max(self.furthest, self.q)

    def sample(self, gap=H, hold=False, **more):
        self.t = round(self.t, 9)
        command = self.client.step(self.epoch + self.t, [self.q, self.v], **more)
        self.history.append((self.t, command.certified, command.reason, self.q))
        slices = 1 if hold else self.SLICES
        for _ in range(slices):
            (self.u,) = command.mean if hold else command(self.epoch + self.t + gap / slices / 2)
            self.coast(gap / slices)
        self.client.wait_until(self.epoch + self.t)
        return command

    def run(self, seconds, **more):
        end = self.t + seconds - 1e-6
        while self.t < end:
            command = self.sample(**more)
        return command

    def certified(self, since=0.199):
        return [certified for t, certified, *_ in self.history if t >= since]


class Rig(threading.Thread):
    """A cart that runs in real time beside the test, on `etmpc.Client`."""

    def __init__(self, addresses, **options):
        super().__init__(daemon=True)
        self.cart = Cart(etmpc.Client(addresses["controller"], addresses["monitor"], **options))
        self._tasks = []
        self.given, self._stopping, self._error = {}, False, None

    def __enter__(self):
        self.start()
        return self

    def __exit__(self, *error):
        self._stopping = True
        self.join()
        if self._error:
            raise self._error

    def run(self):
        try:
            with self.cart.client:
                while not self._stopping:
                    self.cart.sample(**self.given)
                    if self._tasks:
                        self._tasks[0](self.cart)
                        del self._tasks[0]
        except Exception as error:
            self._error = error

    def do(self, task):
        """Has its loop call `task` with the cart, between two samples."""
        self._tasks.append(task)
        wait_for(lambda: not self._tasks or self._error, "the rig")

    def next(self, certified, reason=""):
        """Waits for a later sample that is so, and returns its time."""
        seen = len(self.cart.history)

        def found():
            assert not self._error, self._error
            return [entry for entry in self.cart.history[seen:] if entry[1] == certified and reason in entry[2]]

        return wait_for(found, f"certified = {certified} {reason}")[0][0]

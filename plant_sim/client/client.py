"""`Client`: closes the loop from your own Python program. It imports neither CasADi nor acados."""

import math
import secrets
import time
from collections.abc import Iterable
from contextlib import ExitStack
from os import PathLike
from pathlib import Path
from types import TracebackType
from typing import Self

from ...shared.clock import SECOND, to_ns, to_seconds
from ...shared.errors import EtmpcError, InputError
from ...shared.logs import Deferred, open_log, with_warnings
from ...shared.protocol import wire
from ...shared.protocol.addresses import CONTROLLER_ADDRESS, MONITOR_ADDRESS
from ...shared.protocol.handshake import Handshake
from ...shared.protocol.sockets import Sockets
from ...shared.protocol.wire import CONTROLLER, MONITOR, VERSION, BadMessage, Hello, Ready
from .actuator import Actuator
from .endpoint import Endpoint, Outgoing

_OVERRUN = SECOND  # a late loop may read its command this far past the next sample


class Command:
    """The input from one sample to the next: call it with a time in seconds.

    What it returns counts as applied, so a plan that would have changed it is late.
    """

    def __init__(self, client: "Client", t: int) -> None:
        self._client, self._start = client, t
        self._end = t + client._endpoint.ready.sample_period
        self.certified = client._endpoint.is_certified(t)
        """Whether the guarantee holds at this sample."""

    def __call__(self, t: float) -> list[float]:
        if not (math.isfinite(t) and self._start - 1 <= to_ns(t) <= self._end + _OVERRUN):
            raise InputError(
                f"{t} s is outside this command, which is for {to_seconds(self._start)} s to "
                f"{to_seconds(self._end)} s. Give a plant time in seconds, and call step() at every sample."
            )
        return self._hand_out(to_ns(t)).input_at(max(to_ns(t), self._start))

    @property
    def mean(self) -> list[float]:
        """For hardware that holds a value. Holding is an error that `bounds.disturbance` must cover."""
        return self._hand_out(self._end).mean(self._start, self._end)

    def _hand_out(self, until: int) -> Actuator:
        client = self._client
        if client._endpoint.sample is None or client._endpoint.sample.t != self._start:
            raise InputError("this command is out of date. Use the one that the last step() returned.")
        client._applied = max(client._applied, until)
        return client._endpoint.actuator


class Client:
    """Connects, and waits up to `timeout` seconds (None: for ever) for the controller and, in etc, the monitor.

    `keys` is a folder from `etmpc keygen`, in which this plant's pair is `key_name`. With `out`, the plant's log is
    written there. `model`, if given, is the identity that the controller's model must have.
    """

    def __init__(
        self,
        controller: str = CONTROLLER_ADDRESS,
        monitor: str = MONITOR_ADDRESS,
        *,
        keys: str | PathLike[str] | None = None,
        key_name: str = "plant",
        out: str | PathLike[str] | None = None,
        timeout: float | None = 60.0,
        model: str = "",
    ) -> None:
        run = 1 + secrets.randbits(52)
        hello = Hello(v=VERSION, run=run, model=model, t=0)
        with ExitStack() as stack:
            self._sockets = stack.enter_context(Sockets(key_name, Path(keys) if keys else None))
            ready = self._connect(CONTROLLER, controller, hello, timeout)
            if model and model != ready.model:
                raise InputError(f"the controller at {controller} has another model. Give both the same scenario.")
            if ready.mode == "etc":
                self._connect(MONITOR, monitor, hello, timeout)
            log = stack.enter_context(open_log(Path(out) if out else None, "plant"))
            self._deferred = Deferred(with_warnings(log, "plant"))
            self._endpoint = Endpoint(ready, self._deferred.log, ready.fallback)
            self._resources: ExitStack | None = stack.pop_all()
        self.mode: str = ready.mode
        self.sample_period = to_seconds(ready.sample_period)
        self.states, self.inputs = ready.states, ready.inputs
        self._origin: int | None = None  # the local clock at plant time 0
        self._applied = 0  # the input up to here has been handed out, so no plan can still change it

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: type | None, error: BaseException | None, trace: TracebackType | None) -> None:
        self.close()

    def step(self, t: float, y: Iterable[float]) -> Command:
        """Takes the measurement y at plant time t, in seconds, and returns the input until the next sample."""
        now, endpoint, last = time.monotonic_ns(), self._endpoint, self._endpoint.sample
        if self._resources is None:
            raise InputError("this client is closed. Make a new one.")
        try:
            values = [float(value) for value in y]
        except (TypeError, ValueError):
            values = []
        if len(values) != len(self.states) or not math.isfinite(sum(values)):
            names = ", ".join(self.states)
            raise InputError(f"the measurement is {y!r}. Give a flat list, with a finite number for each of {names}.")
        if not 0 <= t < 4e9 or (last and to_ns(t) <= last.t):
            raise InputError(f"the time is {t} s. Start it at 0, and make it rise from each sample to the next.")
        at, period = to_ns(t), endpoint.ready.sample_period
        if self._origin is None:
            self._origin = now - at
        if last and at - last.t > 1.5 * period and at - self._applied > period / 2:
            endpoint.actuator.lose_track(at)  # a sample was missed, and nobody asked what to apply meanwhile
        for peer, data in self._sockets.receive(0):
            endpoint.receive(peer, data, max(at, self._applied), now)
        self._send(endpoint.step(at, values, now))
        return Command(self, at)

    def wait_until(self, t: float) -> None:
        """Sleeps until plant time t, on a clock that began at the first `step`, and takes in messages meanwhile."""
        if self._origin is None or self._resources is None:
            return
        deadline = self._origin + to_ns(t)
        while (left := deadline - time.monotonic_ns()) > 0:
            for peer, data in self._sockets.receive(to_seconds(left)):
                now = time.monotonic_ns()
                self._endpoint.receive(peer, data, max(min(now, deadline) - self._origin, self._applied), now)

    def close(self) -> None:
        """Tells the others that the run is over."""
        if self._resources is not None:
            with self._resources:
                self._resources = None
                goodbyes = self._endpoint.finish()
                self._deferred.flush()  # the goodbye may set off the summary, which reads the log
                self._send(goodbyes)

    def _send(self, outgoing: Outgoing) -> None:
        for peer, message in outgoing:
            self._sockets.send(peer, wire.encode(message))
        self._deferred.flush()

    def _connect(self, peer: bytes, address: str, hello: Hello, timeout: float | None) -> Ready:
        self._sockets.connect(peer, address, wire.plant_peer(hello.run))
        handshake = Handshake(self._sockets, peer, hello, "plant")
        while timeout is None or handshake.waited < timeout:
            for sender, data in self._sockets.receive(handshake.repeat()):
                try:
                    message = wire.decode(data, None)
                    if sender == peer and isinstance(message, Ready) and message.run == hello.run:
                        wire.check_ready(message)
                        return message
                except BadMessage:
                    continue
        raise EtmpcError(
            f"the {peer.decode()} at {address} did not answer in {timeout:g} s. Check that it runs there, and that "
            "both sides use the same keys."
        )

"""`Client`: closes the loop from your own Python program. It imports neither CasADi nor acados."""

from collections.abc import Iterable, Mapping
from os import PathLike
from pathlib import Path
from types import TracebackType
from typing import Self

from ...shared.clock import to_seconds
from ...shared.errors import InputError
from ...shared.protocol.addresses import CONTROLLER_ADDRESS, MONITOR_ADDRESS
from .connection import Connection
from .lapses import Lapse
from .session import Session


class Command:
    """The input from one sample to the next: call it with a time in seconds.

    What it returns counts as applied, so a plan that would have changed it is late.
    """

    def __init__(self, session: Session, lapse: Lapse | None) -> None:
        self._session, self._step = session, session.steps
        self.certified = lapse is None
        """Whether the guarantee holds at this sample."""
        self.reason = lapse.reason if lapse else ""
        """Why it does not; empty if it does."""

    def __call__(self, t: float) -> list[float]:
        return self._current().input_at(t)

    @property
    def mean(self) -> list[float]:
        """For hardware that holds a value. The guarantee covers that if the scenario has `plant.hold = true`."""
        return self._current().mean()

    def _current(self) -> Session:
        if self._session.steps != self._step or not self._session.is_open:
            raise InputError("this command is out of date. Use the one that the last step() returned.")
        return self._session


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
        folders = {"keys": Path(keys) if keys else None, "out": Path(out) if out else None}
        self._begin(
            Session(Connection(controller, monitor, **folders, key_name=key_name, timeout=timeout, model=model))
        )

    def _begin(self, session: Session) -> None:
        self._session, ready = session, session.endpoint.ready
        self.mode: str = ready.mode
        self.sample_period = to_seconds(ready.sample_period)
        self.states, self.inputs = ready.states, ready.inputs

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: type | None, error: BaseException | None, trace: TracebackType | None) -> None:
        self.close()

    def step(self, t: float, y: Iterable[float], parameters: Mapping[str, float] | None = None) -> Command:
        """Takes the measurement y at plant time t, in seconds, and returns the input until the next sample.

        `parameters` are live values by name. Each overrides its schedule until it is changed again.
        """
        lapse = self._session.step(t, y, parameters)
        self.mode = self._session.endpoint.ready.mode
        return Command(self._session, lapse)

    def wait_until(self, t: float) -> None:
        """Sleeps until plant time t, on a clock that began at the first `step`, and takes in messages meanwhile."""
        self._session.wait_until(t)

    def close(self) -> None:
        """Tells the others that the run is over."""
        self._session.close()

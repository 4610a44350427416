"""What your own program calls at each sample, and what it gets back."""

from collections.abc import Iterable, Mapping
from types import TracebackType
from typing import Self

from ...shared.clock import to_seconds
from ...shared.errors import InputError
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
        found, n = session.estimate, len(session.endpoint.ready.states)
        self.estimate = found.value[:n] if found else None
        """The state, where the scenario has an estimator."""
        self.radius = found.radius[:n] if found else None
        """The most that each true state is from it."""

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


class BaseClient:
    """What every client does, however it is linked to the other roles."""

    def _begin(self, session: Session) -> None:
        self._session, ready = session, session.endpoint.ready
        self.mode: str = ready.mode
        self.sample_period = to_seconds(ready.sample_period)
        self.states, self.inputs = ready.states, ready.inputs
        sensors = session.endpoint.sensors
        self.outputs = list(sensors.sensing.sensors if sensors else ready.states)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: type | None, error: BaseException | None, trace: TracebackType | None) -> None:
        self.close()

    def step(self, t: float, y: Iterable[float | None], parameters: Mapping[str, float] | None = None) -> Command:
        """Takes the measurement y at plant time t, in seconds, and returns the input until the next sample.

        `y` has a number for each of `outputs`. Those of `model.output` may be None or NaN, for no reading.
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

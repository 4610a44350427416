"""A plant's run: it checks what the user's loop gives it, and keeps track of which input that loop has read."""

import math
import time
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple, Protocol

from msgspec import UNSET

from ...shared.clock import CLOCK_READING, SECOND, to_ns, to_seconds
from ...shared.errors import InputError
from ...shared.estimate import Estimate, checked_readings
from ...shared.protocol.live import Values, checked_values, refuse_estimated
from .actuator import Actuator
from .endpoint import Endpoint, Outgoing
from .lapses import Cause, Lapse
from .pace import MISSED, TOLERANCE

_OVERRUN = SECOND  # a late loop may read its command this far past the next sample
_LATEST = 4e9  # s: in nanoseconds, it must fit the wire
_SHORTEST_UPTIME = 60.0  # s: a first time under this is taken at its word, whatever the machine's clock reads
_NOT_FOR_HOLDING = (
    "command.mean was read, but these plans do not allow for a held input, so the guarantee does not cover it. Set "
    "plant.hold = true in the controller's scenario."
)


class Link(Protocol):
    """Connects an endpoint to the other roles. No plan may act before `applied`: the input up to there is given out."""

    @property
    def endpoint(self) -> Endpoint: ...

    def clock(self) -> int:
        """The local time."""

    def take_in(self, t: int, applied: int) -> None:
        """Gives the endpoint what has come by the sample at t."""

    def look_ahead(self, t: int, applied: int) -> None:
        """The input at t is about to be read."""

    def wait_until(self, t: int, applied: int) -> None: ...

    def send(self, outgoing: Outgoing) -> None: ...

    def restart(self) -> None:
        """Begins the run afresh, with a new endpoint."""

    def close(self) -> None: ...


class _Sample(NamedTuple):
    t: int
    y: list[float]
    parameters: Values


class Session:
    """Its callers' times are in seconds; its own are plant times in ns."""

    def __init__(self, link: Link) -> None:
        self._link = link
        self.is_open = True
        self._epoch = 0.0
        """The caller's time at plant time 0."""
        self._applied = 0
        self._followed = 0
        """Up to here the input has been read with no gap."""
        self._leap: _Sample | None = None
        """A sample that is far ahead, held back until the next shows whether its time is true."""
        self._refused: int | None = None
        self._given: Values = {}
        self._told_of_holding = False
        self.steps = 0
        self.t = 0
        """Of the last step."""

    @property
    def endpoint(self) -> Endpoint:
        return self._link.endpoint

    @property
    def estimate(self) -> Estimate | None:
        """Of the last step, if there is an estimator. Nothing is proved of a sample that is held back."""
        sensors = self.endpoint.sensors
        if sensors and self._leap:
            return sensors.estimate._replace(radius=[math.inf] * len(sensors.estimate.radius))
        return sensors.estimate if sensors else None

    def step(self, t: float, y: Iterable[float | None], parameters: Mapping[str, float] | None = None) -> Lapse | None:
        """Returns why the guarantee does not hold at this sample, or None."""
        if not self.is_open:
            raise InputError("this client is closed. Make a new one.")
        values, given = self._measurement(y), self._parameters(parameters)
        at = self._plant_time(t)
        sample, leap, self._leap = _Sample(at, values, given), self._leap, None
        self.steps, self.t = self.steps + 1, at
        if leap and at > leap.t:
            self._take(leap)
        elif leap:
            self.endpoint.warn(f"a sample had the time {to_seconds(leap.t):g} s, far ahead, and was left out")
            self._give(leap.parameters)
            self._followed = -1
        last = self.endpoint.sample
        if last and not self._is_followed(at) and self.endpoint.pace.is_leap(at, self._link.clock()):
            self._leap = sample
            return Lapse(Cause.LEAP, f"{to_seconds(at - last.t):.3g}")
        self._take(sample)
        return self.endpoint.lapse(at)

    def input_at(self, t: float) -> list[float]:
        end = self.t + self.endpoint.ready.sample_period
        if not (math.isfinite(t) and self.t - 1 <= (at := to_ns(t - self._epoch)) <= end + _OVERRUN):
            raise InputError(
                f"{t} s is outside this command, which is for {self._epoch + to_seconds(self.t)} s to "
                f"{self._epoch + to_seconds(end)} s. Give a plant time in seconds, and call step() at every sample, "
                "first of all after the loop has stalled."
            )
        if not self._leap:
            self._link.look_ahead(min(at, end), self._applied)
        return self._hand_out(at, at, "polynomial").input_at(max(at, self.t))

    def mean(self) -> list[float]:
        end, acting = self.t + self.endpoint.ready.sample_period, self.endpoint.actuator.acting(self.t)
        if acting and not acting.plan.hold and self.endpoint.ready.inputs and not self._told_of_holding:
            self._told_of_holding = True
            self.endpoint.warn(_NOT_FOR_HOLDING)
        return self._hand_out(self.t, end, "mean").mean(self.t, end)

    def wait_until(self, t: float) -> None:
        if not math.isfinite(t):
            raise InputError(f"cannot wait until {t} s. Give a plant time in seconds.")
        if self.is_open and (last := self.endpoint.sample):
            until = to_ns(t - self._epoch)
            if self._leap:  # its time may be wrong, and then so may this one
                until = min(until, last.t + 2 * self.endpoint.ready.sample_period)
            self._link.wait_until(until, self._applied)

    def close(self) -> None:
        if self.is_open:
            self.is_open = False
            self._link.close()

    def _measurement(self, y: Iterable[Any]) -> list[float]:
        states, sensors = self.endpoint.ready.states, self.endpoint.sensors
        if sensors and sensors.sensing.has_outputs:
            return checked_readings(y, sensors.sensing.sensors)
        try:
            values = [float(value) for value in y]
        except (TypeError, ValueError):
            values = []
        if len(values) != len(states) or not math.isfinite(sum(values)):
            names = ", ".join(states)
            raise InputError(f"the measurement is {y!r}. Give a flat list, with a finite number for each of {names}.")
        return values

    def _parameters(self, given: Mapping[str, float] | None) -> Values:
        known = self.endpoint.ready.parameters
        values = {} if given is None else checked_values(given, given if known is UNSET else known)
        if values and known is UNSET:
            raise InputError("the controller or the monitor is too old for live parameters. Upgrade etmpc there.")
        refuse_estimated(values, self.endpoint.sensors.sensing.drifting if self.endpoint.sensors else [])
        return values

    def _plant_time(self, t: float) -> int:
        """A time in the past is refused, unless it shows that the times before it were the wrong ones."""
        if not 0 <= t < _LATEST:
            raise _bad_time(t)
        last, period = self.endpoint.sample, self.endpoint.ready.sample_period
        if last is None:
            return self._first_time(t)
        at, refused, self._refused = to_ns(t - self._epoch), self._refused, None
        if at > last.t:
            return at
        after_first = not self.endpoint.samples
        carries_on = refused is not None and 0 < at - refused <= MISSED * period
        if last.t - at <= MISSED * period or not (after_first or carries_on):
            self._refused = at
            raise _bad_time(t)
        self.endpoint.warn(f"the time went back to {t:g} s, so the run begins afresh")
        self._link.restart()
        self._applied = self._followed = 0
        self._leap = None
        return self._first_time(t)

    def _first_time(self, t: float) -> int:
        """Schedules start at plant time 0, so a clock's reading cannot be one."""
        is_reading = to_ns(t) >= CLOCK_READING or (t > _SHORTEST_UPTIME and abs(t - time.monotonic()) < 1)
        self._epoch = float(t) if is_reading else 0.0
        if is_reading:
            self.endpoint.warn(f"the time, {t} s, is a clock's reading, so plant time is taken from this first sample")
        return to_ns(t - self._epoch)

    def _take(self, sample: _Sample) -> None:
        t, endpoint = sample.t, self.endpoint
        if endpoint.sample and not self._is_followed(t):
            endpoint.actuator.lose_track(t)
            if endpoint.sensors:
                endpoint.sensors.note_stall(misread=self._followed < 0)
        self._followed = t
        self._link.take_in(t, self._applied)
        self._give(sample.parameters)
        self._link.send(endpoint.step(t, sample.y, self._link.clock()))

    def _give(self, given: Values) -> None:
        """A value that the step before gave too is no change, so it does not undo one from `etmpc set`."""
        self.endpoint.live.give({name: value for name, value in given.items() if self._given.get(name) != value})
        self._given = given

    def _is_followed(self, t: int) -> bool:
        """With no sample missed, the loop is trusted to have applied its command."""
        last, period = self.endpoint.sample, self.endpoint.ready.sample_period
        return bool(
            last and self._followed >= 0 and (t - last.t <= MISSED * period or t - self._followed <= period / 2)
        )

    def _hand_out(self, start: int, end: int, what: str) -> Actuator:
        """The input over that span counts as applied. A late read says nothing of the time before it."""
        if not self._leap:
            self._applied = max(self._applied, end)
            if self.endpoint.sensors:
                self.endpoint.sensors.note_read(what)
            if start - self._followed <= (1 + TOLERANCE) * self.endpoint.ready.sample_period:
                self._followed = max(self._followed, end)
        return self.endpoint.actuator


def _bad_time(t: float) -> InputError:
    return InputError(f"the time is {t} s. Start it at 0, and make it rise from each sample to the next.")

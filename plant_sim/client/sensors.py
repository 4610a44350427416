"""Turns a sample's readings into the loop's measurement, and says whether plans allowed for its error. No I/O."""

import math
from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Protocol

from ...shared.clock import to_seconds
from ...shared.errors import InputError
from ...shared.estimate import LONGEST_GAP, Estimate, Piece
from ...shared.protocol.live import LiveValues
from ...shared.protocol.wire import Ready
from .actuator import Actuator
from .lapses import Cause, Lapse

if TYPE_CHECKING:
    from ...shared.scenario.sensing import Sensing

_OTHER_ESTIMATOR = (
    "the controller's scenario has other bounds, parameters or estimator keys than this plant's. Give both the same "
    "scenario and overrides."
)


class Estimator(Protocol):
    """It is compiled, which is not this folder's business."""

    @property
    def sensing(self) -> "Sensing": ...

    def forget(self) -> None: ...

    def predict(self, start: float, pieces: Iterable[Piece], live: Mapping[str, float]) -> None: ...

    def predict_blindly(self, start: float, duration: float, live: Mapping[str, float]) -> None: ...

    def correct(
        self, t: float, y: list[float], before: Mapping[str, float], after: Mapping[str, float]
    ) -> Estimate: ...


class Sensors:
    """Times are plant times in ns."""

    def __init__(self, estimator: Estimator) -> None:
        self.estimator, self.sensing = estimator, estimator.sensing
        self.identity = 0
        self._allowed: list[float] = []
        self._states = len(self.sensing.problem.states)
        self._t: int | None = None
        self._read: set[str] = set()
        self._is_input_known, self._has_converged = True, False
        self._restarted_by = ""
        self.estimate = Estimate(self.sensing.start, [math.inf] * len(self.sensing.start), "", False, True)
        """At the last sample. With no outputs, its states are the readings themselves."""
        self.lapse: Lapse | None = None
        """Why plans do not allow for that estimate's error, if they do not."""
        self.gap: tuple[int, Lapse] | None = None
        """From when, before the last sample, they did not allow for a drifting parameter's error."""
        self.news = ""
        """What is worth saying of the last sample."""

    def agree(self, ready: Ready) -> None:
        """Takes the controller's word for what its plans allow for, since another machine may round a forecast apart.

        It does so once. A controller that comes back with other figures sees that in `identity`, and certifies nothing.
        """
        if not self.identity:
            self._allowed = ready.allowed or []
            self.identity = self.sensing.identity(self._allowed)
            if self.identity != ready.estimator:
                raise InputError(_OTHER_ESTIMATOR)

    def successor(self) -> "Sensors":
        """For a run that begins afresh, from a state that nothing is known of."""
        self.estimator.forget()
        fresh = Sensors(self.estimator)
        fresh.identity, fresh._allowed = self.identity, self._allowed
        return fresh

    def note_read(self, what: str) -> None:
        """The plant has read its command's "mean" or its "polynomial". If it reads just one, it applies that one."""
        self._read.add(what)

    def note_stall(self, *, misread: bool) -> None:
        """Samples were missed. An actuator that holds has kept its value, unless a wrong time gave it another."""
        self._is_input_known = "mean" in self._read and self._is_held and not misread

    def measure(self, t: int, y: list[float], actuator: Actuator, live: LiveValues) -> list[float]:
        """Call it while the actuator and the live values are still as they were since the last sample."""
        sensing, n = self.sensing, self._states
        if self._t is not None:
            self._predict(self._t, t, actuator, live)
        self._t, self._read, self._is_input_known = t, set(), True
        self.estimate = estimate = self.estimator.correct(to_seconds(t), y, live.values, live.values | live.coming)
        if not sensing.has_outputs:
            self.estimate = estimate._replace(value=y + estimate.value[n:], radius=sensing.noise + estimate.radius[n:])
        self.news = self._news(live)
        live.give(dict(zip(sensing.drifting, estimate.value[n:], strict=True)))
        self.lapse = self._lapse()
        if not self.lapse:
            self._restarted_by, self._has_converged = "", True
        return self.estimate.value[:n]

    @property
    def _is_held(self) -> bool:
        return "mean" in self._read if len(self._read) == 1 else self.sensing.scenario.plant.hold

    def _predict(self, start: int, end: int, actuator: Actuator, live: LiveValues) -> None:
        period = self.sensing.scenario.sample_ns
        if self._is_input_known:
            self.estimator.predict(to_seconds(start), actuator.applied(start, end, period * self._is_held), live.values)
        else:
            self.estimator.predict_blindly(to_seconds(start), to_seconds(end - start), live.values)
        watched = start + LONGEST_GAP * period
        self.gap = (watched, Lapse(Cause.UNWATCHED)) if end > watched and any(self.sensing.rates) else None

    def _news(self, live: LiveValues) -> str:
        """A restart is told once, until the estimate has converged. That of a mere guess is no news."""
        if self.estimate.unexplained:
            cause = (
                f"the reading of {self.estimate.unexplained!r} cannot be explained, so the estimator has started "
                "again. Check that sensor, raise bounds.noise, bounds.disturbance or bounds.initial, or correct the "
                "model."
            )
        elif self.estimate.lost:
            cause = (
                "the estimator's set grew too wide to be carried, so it has started again. Read the sensors more "
                "often, or narrow bounds.initial."
            )
        else:
            given = next((name for name in self.sensing.drifting if name in live.coming), "")
            return given and f"{given!r} is in estimator.drift, so its estimate is used, and not the value that was set"
        told, self._restarted_by = self._restarted_by, self._restarted_by or cause
        return "" if told or self.estimate.guessed else cause

    def _lapse(self) -> Lapse | None:
        """A drifting parameter's error must stay allowed until the next sample."""
        sensing, n, (values, radii, *_) = self.sensing, self._states, self.estimate
        drifting = zip(values[n:], radii[n:], sensing.overruns, sensing.start[n:], sensing.ranges, strict=True)
        errors = radii[:n] + [min(r + overrun, abs(p - middle) + most) for p, r, overrun, middle, most in drifting]
        for name, error, ambiguity in zip(sensing.estimated, errors, sensing.ambiguity, strict=False):
            if error >= ambiguity > 0:
                return Lapse(Cause.AMBIGUOUS, repr(name))
        for name, error, allowed in zip(sensing.estimated, errors, self._allowed, strict=True):
            if not error <= allowed:
                wide = f"the estimate of {name!r} is proved only within {error:.3g}, and plans allow for {allowed:.3g}."
                if self._restarted_by:
                    return Lapse(Cause.RESTARTED, f"{self._restarted_by} So far {wide}")
                guessing = self.estimate.guessed and not self._has_converged and sensing.has_outputs
                return Lapse(Cause.GUESSING if guessing else Cause.NOT_CONVERGED, wide)
        broken = self.estimate.unexplained or self.estimate.lost
        return Lapse(Cause.RESTARTED, self._restarted_by) if broken else None

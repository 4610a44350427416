"""Why a sample is not certified, and when to say so. Times are plant times in ns."""

from enum import Enum
from typing import NamedTuple

from ...shared.clock import SECOND, to_seconds

_WORTH_SAYING = SECOND // 2  # a shorter lapse is only counted


class Cause(Enum):
    """Each one's words, in which `detail` is filled in."""

    STARTING = "the first plan has not taken over yet."
    NO_PLAN = "no plan acts, so the input is plant.fallback_input."
    OVERDUE = "an update fell due, and its plan has not taken over."
    FAILED = "{detail}"
    LATE = "the plan came after its takeover. Raise network.latency_budget."
    OVERTAKEN = "the input before the plan's takeover was not the one that it assumed."
    INPUT_MISSED = "the planned input was not applied for a while."
    IRREGULAR = "a sample came {detail} s off its time, more than the tube allows. Raise plant.jitter."
    SHARED_SAMPLE = "the input that is held over this sample is partly not that of a certified plan."
    NOT_COVERED = "the parameter {detail} has changed, and the acting plan does not cover its new value."
    LEAP = (
        "the time leapt ahead by {detail} s: the loop stalled, or its sampling rate or this time is wrong. Give a "
        "sample every plant.sample_period."
    )
    BOUNDS_FALSE = "a measurement lay outside the tube. {detail}"
    NOT_CONVERGED = "{detail} If that lasts, raise bounds.estimate, or name a slow sensor in estimator.interval."
    GUESSING = "the estimate is still converging: {detail} To be certified sooner, give bounds.initial."
    AMBIGUOUS = (
        "the estimator has had to guess {detail}, and the outputs read two of its values alike. Give bounds.initial "
        "and start again, or add a sensor, a period or bounds that tell them apart."
    )
    UNWATCHED = "a drifting parameter went unobserved for over two sample periods."
    RESTARTED = "the estimate has not converged since {detail}"
    MISMATCH = "{detail}"
    CONTROLLER_SILENT = "the controller sends no plan. Check that it runs, that it can be reached, and its keys."
    MONITOR_SILENT = "the monitor is silent. Check that it runs, that it can be reached, and its keys."
    MONITOR_CUT_OFF = "the monitor cannot reach the controller. Check that the controller runs, and the monitor's keys."


class Lapse(NamedTuple):
    cause: Cause
    detail: str = ""
    pace: str = ""
    """What is wrong with the samples' timing, which may lie behind the cause."""

    @property
    def reason(self) -> str:
        return self.cause.value.format(detail=self.detail) + (f" Besides, {self.pace}" if self.pace else "")


class Reporter:
    """Warns of a lapse that lasts, of each further cause that it has, and of its end."""

    def __init__(self, period: int) -> None:
        self._period = period
        self._since: int | None = None
        self._said: set[Cause] = set()

    def note(self, t: int, lapse: Lapse | None) -> str:
        if lapse is None:
            since, said, self._since, self._said = self._since, self._said, None, set()
            return (
                f"the loop is certified again, after {to_seconds(t - since):.3g} s"
                if said and since is not None
                else ""
            )
        if lapse.cause is Cause.STARTING:
            return ""
        self._since = t if self._since is None else self._since
        if t + self._period - self._since <= _WORTH_SAYING or lapse.cause in self._said:
            return ""
        if self._said and lapse.cause in (Cause.OVERDUE, Cause.NO_PLAN):  # a fresh plan is on its way
            return ""
        self._said.add(lapse.cause)
        return f"the loop has been uncertified since {to_seconds(self._since):g} s: {lapse.reason}"

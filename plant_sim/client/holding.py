"""What a plan that allows for a held input, or for feedback, assumes of the samples. Times are plant times in ns."""

from collections import deque

from ...shared.clock import to_seconds
from .actuator import Accepted, Actuator
from .lapses import Cause, Lapse


class Holding:
    def __init__(self, actuator: Actuator) -> None:
        self._actuator = actuator
        self._times: deque[int] = deque()
        """The latest samples, back to the measurement of any plan that can still come in time."""

    def note(self, t: int, period: int, budget: int) -> None:
        """Call it before the time up to this sample is accounted for."""
        self._times.append(t)
        while len(self._times) > 2 and self._times[1] < t - budget - 2 * period:
            self._times.popleft()
        for accepted in self._actuator.plans:
            self._check(accepted, len(self._times) - 1, period)

    def admit(self, accepted: Accepted, period: int) -> None:
        """A plan's tube begins at its measurement, so the samples before it came count too."""
        for index, t in enumerate(self._times):
            if t > accepted.plan.t:
                self._check(accepted, index, period)

    def share(self, t: int, period: int) -> None:
        """The mean over a sample with a takeover in it has some of the next plan, whose tube then has to cover it."""
        acting = self._actuator.acting(t)
        if acting is None or not acting.plan.hold:
            return
        for start, _, later in self._actuator.spans(t, t + period):
            if start > t and not (later and later.plan.certified and not later.is_used_up):
                acting.cut = acting.cut or (t, Lapse(Cause.SHARED_SAMPLE))

    def was_shared(self, acting: Accepted, period: int) -> bool:
        """Whether the last sample came before a takeover that the mean before it had already reached into."""
        if len(self._times) < 2 or not acting.plan.hold:
            return False
        newest = self._actuator.newest
        return newest is not None and self._times[-1] < newest.start < self._times[-2] + period

    def _check(self, accepted: Accepted, index: int, period: int) -> None:
        tolerance = accepted.plan.hold or accepted.plan.sampling
        if not tolerance or accepted.cut or index == 0:
            return
        (jitter, drift), before, t = tolerance, self._times[index - 1], self._times[index]
        age = t - accepted.plan.t
        off_grid, off_period = abs((age + period // 2) % period - period // 2), abs(t - before - period)
        skipped = (age + period // 2) // period != (before - accepted.plan.t + period // 2) // period + 1
        if skipped or off_grid > jitter + drift * age or off_period > jitter + drift * period:
            accepted.cut = before, Lapse(Cause.IRREGULAR, f"{to_seconds(max(off_grid, off_period)):.2g}")

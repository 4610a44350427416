"""What a plant knows of the controller and the monitor. Times are plant times in ns."""

from collections.abc import Callable

import msgspec

from ...shared.clock import to_seconds
from ...shared.protocol.wire import CONTROLLER, MONITOR, Ack, Event, Ready
from .lapses import Cause, Lapse


class Peers:
    """`warn` takes what is worth saying."""

    def __init__(self, ready: Ready, warn: Callable[[str], None]) -> None:
        self.ready, self._warn = ready, warn
        self.names = [CONTROLLER, MONITOR] if ready.mode == "etc" else [CONTROLLER]
        self.alone = False
        """In etc, whether the plant must ask for its own plans."""
        self._heard: int | None = None
        self._wanted_since: int | None = None
        self._cut_off = self._controller_silent = False
        self._mismatch = ""
        self._misfit = ""
        """Its plans are used, but were made for another loop."""

    def adopt(self, new: Ready) -> bool:
        """Follows a controller that has restarted with another scenario, as far as it can. True if that is a change."""
        old = self.ready
        if not new.config or (new.model, new.config) == (old.model, old.config):
            return False
        if new.model != old.model or (new.states, new.inputs) != (old.states, old.inputs):
            self.mismatch("another model")
            return False
        mode = old.mode if new.mode == "etc" and MONITOR not in self.names else new.mode
        self.ready = msgspec.structs.replace(new, mode=mode, sample_period=old.sample_period)
        self._heard, self._mismatch, self._misfit = None, "", ""
        if new.sample_period != old.sample_period:
            self._misfit = _restarted(f"a plant.sample_period of {to_seconds(new.sample_period):g} s")
        elif mode != new.mode:
            self._misfit = _restarted("trigger.mode etc, and this plant has no monitor")
        now_runs = f"in {new.mode}, with a latency budget of {to_seconds(new.latency_budget):g} s"
        self._warn(self._misfit or f"the controller has restarted {now_runs}, and the plant follows")
        return True

    def mismatch(self, what: str) -> None:
        """The controller's plans cannot be used."""
        before, self._mismatch = self._mismatch, _restarted(what)
        if not before:
            self._warn(self._mismatch)

    def plan_wanted(self, t: int) -> None:
        self._wanted_since = t if self._wanted_since is None else self._wanted_since

    def plan_came(self) -> None:
        if self._controller_silent:
            self._warn("the controller answers again")
        self._wanted_since, self._controller_silent, self._mismatch = None, False, ""

    def verdict_came(self, verdict: Ack | Event, t: int) -> None:
        self._heard, self._cut_off = t, isinstance(verdict, Event) and bool(verdict.cut_off)

    def check(self, t: int) -> str:
        """Call it at each sample. Returns news of the monitor, if `alone` has changed."""
        timing, since = self.ready.timing, self._wanted_since
        if since is not None and t - since > 2 * timing.patience and not (self._controller_silent or self._mismatch):
            self._controller_silent = True
            self._warn(Lapse(Cause.CONTROLLER_SILENT).reason)
        self._heard = t if self._heard is None else self._heard
        before, self.alone = (
            self.alone,
            self.ready.mode == "etc" and (self._cut_off or t - self._heard > timing.patience),
        )
        if self.alone == before:
            return ""
        if not self.alone:
            return "the monitor is back" if self.ready.mode == "etc" else "the monitor is no longer needed"
        news = "cannot reach the controller" if self._cut_off else "is silent"
        return f"the monitor {news}: the plant asks for its own plans" + ", uncertified" * (not self.ready.feedback)

    def lapse(self) -> Lapse | None:
        """What is wrong with them, if anything."""
        if self._mismatch:
            return Lapse(Cause.MISMATCH, self._mismatch)
        if self._controller_silent:
            return Lapse(Cause.CONTROLLER_SILENT)
        if self.alone:
            return Lapse(Cause.MONITOR_CUT_OFF if self._cut_off else Cause.MONITOR_SILENT)
        return Lapse(Cause.MISMATCH, self._misfit) if self._misfit else None


def _restarted(what: str) -> str:
    return f"the controller has restarted with {what}. Restart it as it was, or restart the plant."

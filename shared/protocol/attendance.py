"""Which runs a server is serving, so that one that ends does not end the others."""

from ..clock import SECOND

_GRACE = 2 * SECOND  # past the time by which a run should be heard again


class Attendance:
    """Times are those of the local clock."""

    def __init__(self) -> None:
        self._live_until: dict[int, int] = {}
        self._sampling: set[int] = set()
        self._ended = self._gone = 0

    def greeted(self, run: int, now: int) -> None:
        self._live_until = {other: self._live_until[other] for other in self.live(now)}
        self._sampling &= self._live_until.keys()
        self._live_until[run] = now + _GRACE
        self._gone = 0 if run == self._gone else self._gone

    def sampled(self, run: int, now: int, quiet: int) -> None:
        """It may now say nothing for `quiet`. That it goes on shows that a run which has ended was only a visitor."""
        if run == self._gone:  # its goodbye has overtaken a request
            return
        if run not in self._live_until:
            self.greeted(run, now)
        self._sampling.add(run)
        self._ended = 0
        self.expect(run, now + quiet)

    def expect(self, run: int, at: int) -> None:
        """When a run that is known should next be heard."""
        if run in self._live_until:
            self._live_until[run] = at + _GRACE

    def ended(self, run: int, samples: int) -> None:
        """A plant that took no sample had no run."""
        self._live_until.pop(run, None)
        if samples:
            self._ended = self._gone = run

    def live(self, now: int) -> list[int]:
        return [run for run, until in self._live_until.items() if until > now]

    def is_finished(self, now: int) -> bool:
        return bool(self._ended) and not self.live(now)

    def principal(self, now: int) -> int:
        """The run that was being served: the oldest that is still sampling, or else the last to end; 0 if none."""
        return next((run for run in self.live(now) if run in self._sampling), self._ended)

"""How long work tells its caller what is going on."""

from pathlib import Path

from ..shared.logs import to_stderr
from ..shared.scenario.setup import Setup


class Observer:
    """Says nothing, except of a build, which would otherwise look like a hang."""

    def __init__(self) -> None:
        self._said = ""

    def progress(self, what: str, done: int, total: int) -> None:
        if what != self._said:
            self._said = what
            self.say(what)

    def say(self, text: str) -> None:
        """A line for the user, beside any result."""
        to_stderr(text)

    def started(self, setup: Setup, folder: Path, duration: float | None) -> None:
        """The run's logs will appear in `folder`. It has no `duration` if an external plant decides when it ends."""

    def tick(self) -> None:
        """Called some ten times a second of wall time, until `stopped`."""

    def stopped(self) -> None:
        """The loop has ended, well or not."""

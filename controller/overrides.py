"""The values that `etmpc set` gives a run, until its plant carries them itself."""

from collections.abc import Collection

from ..shared.protocol.live import Values
from ..shared.protocol.wire import Request

Changes = dict[str, tuple[int, float]]
"""By name: the change's id, and the value."""


class Overrides:
    def __init__(self) -> None:
        self.unconfirmed: Changes = {}
        self.listener: bytes | None = None
        """The peer that takes changes for this run. There is none if its requests carry no parameters."""
        self._all: Changes = {}

    def add(self, changes: Changes) -> None:
        self._all |= changes
        self.unconfirmed |= changes

    def note(self, peer: bytes, request: Request) -> None:
        self.listener = peer if isinstance(request.parameters, dict) else None
        self.unconfirmed = self._unknown_to(request)

    def values(self, request: Request, guarded: Collection[str]) -> Values:
        """To plan with. A listener's dynamics and constraints keep their values until it has heard of the change."""
        withheld = guarded if isinstance(request.parameters, dict) else ()
        news = {name: value for name, (_, value) in self._unknown_to(request).items() if name not in withheld}
        return (request.parameters or {}) | news

    def _unknown_to(self, request: Request) -> Changes:
        taken = request.changes or {}
        return {name: change for name, change in self._all.items() if taken.get(name) != change[0]}

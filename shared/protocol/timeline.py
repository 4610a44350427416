"""How a server outlives a sample whose time was wrong."""

from typing import Literal

from ..clock import to_seconds
from ..records import Rewound
from .wire import BadMessage


class Timeline:
    """The times of one run's messages. They may come out of order by `disorder`; a step over `leap` is suspect."""

    def __init__(self, leap: int, disorder: int) -> None:
        self._leap, self._disorder = leap, disorder
        self._latest = self._before = -1
        self._refused: int | None = None
        self._sender = b""

    def place(self, t: int, sender: bytes = b"") -> Literal["new", "seen", "rewound"]:
        """Raises BadMessage for a time in the past, unless it shows that the latest was too far ahead.

        It shows that if it falls inside a leap, or if it carries on from another that was refused and comes from the
        sender of the latest. Another sender may only be working off a backlog.
        """
        refused, self._refused = self._refused, None
        if t > self._latest:
            self._before, self._latest, self._sender = self._latest, t, sender
            return "new"
        if t >= self._latest - self._disorder:
            return "seen"
        carries_on = refused is not None and refused < t and sender == self._sender
        if carries_on or self._before < t < self._latest - self._leap:
            self._before = self._latest = t
            return "rewound"
        self._refused = t
        raise BadMessage("time runs backwards", "t")


def rewound(run: int, t: int) -> Rewound:
    warning = f"a sample's time was too far ahead; the run goes on from {to_seconds(t):g} s"
    return Rewound(event="rewound", run=run, t=t, warning=warning)

"""What the comparison needs of a peer."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Protocol

from .trajectory import Trajectory
from .transcription import Task


@dataclass(frozen=True)
class Answer:
    plan: Trajectory
    converged: bool
    iterations: int
    seconds: float
    """Of the solve alone: not of setting it up, shifting its guess or reading its result."""


class Peer(Protocol):
    settings: str

    def replay(self, tasks: list[Task]) -> Iterator[Answer]:
        """A warm task starts from the peer's last solution and multipliers, shifted; another, from our plan."""

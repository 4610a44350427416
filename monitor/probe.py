"""Finds out whether the controller is there, by saying hello to it."""


class Probe:
    """The controller counts as gone once hellos have had no answer for `patience`. Times are in ns."""

    def __init__(self, patience: int) -> None:
        self._patience = patience
        self._due = 0
        self._first: int | None = None

    def is_due(self, t: int) -> bool:
        """Whether a hello should go now. If so, it is taken to have gone."""
        if t < self._due:
            return False
        self._due = t + self._patience // 2
        self._first = t if self._first is None else self._first
        return True

    def answered(self) -> None:
        self._first = None

    def has_failed(self, t: int) -> bool:
        return self._first is not None and t - self._first >= self._patience

"""What the estimator takes and gives at a sample."""

import math
from collections.abc import Iterable, Sequence
from typing import NamedTuple

from .errors import InputError

LONGEST_GAP = 2  # sample periods for which a drifting parameter's estimate must hold

Piece = tuple[float, list[list[float]]]
"""A duration in seconds, and each input over it in ascending powers of a time from 0 to 1."""


class Estimate(NamedTuple):
    """Each list has the states, and then the drifting parameters. The truth is within `radius` of `value`."""

    value: list[float]
    radius: list[float]
    unexplained: str
    """The sensor whose reading the set could not explain, if any."""
    lost: bool
    """Whether the set could not be carried to this sample. In either case, the estimator has started again."""
    guessed: bool
    """Whether the set still rested on a guess when the readings came, so that they refute no declared bound."""


def checked_readings(y: Iterable[float | None], names: Sequence[str]) -> list[float]:
    """NaN stands for one that is missing."""
    try:
        values = [math.nan if value is None else float(value) for value in y]
    except (TypeError, ValueError, OverflowError):
        values = []
    if len(values) != len(names) or any(map(math.isinf, values)):
        raise InputError(
            f"the measurement is {y!r}. Give a flat list, with a finite number for each of {', '.join(names)}, or "
            "None where there is no reading."
        )
    return values

"""The value of each live parameter at each sample."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..shared.clock import SECOND
from ..shared.scenario.signals import Signals


def parameter_columns(
    t: NDArray[np.float64], changes: Sequence[tuple[int, dict[str, float]]], scenario: Mapping[str, Any]
) -> dict[str, NDArray[np.float64]]:
    """`changes` has the live values from each time on. Where there is none, the scenario's schedule holds."""
    latest = np.full(len(t) + 1, -1)
    np.maximum.at(latest, np.searchsorted(t, [since for since, _ in changes]), np.arange(len(changes)))
    latest = np.maximum.accumulate(latest[:-1])
    columns = {}
    for name in dict.fromkeys(name for _, values in changes for name in values):
        column = np.array([*(values.get(name, np.nan) for _, values in changes), np.nan])[latest]
        scheduled, schedule = np.isnan(column), scenario.get("parameters", {}).get(name)
        if isinstance(schedule, list):
            signals = Signals([schedule])
            column[scheduled] = [signals.piece(at)[0][0] for at in (t[scheduled] / SECOND).tolist()]
        elif isinstance(schedule, int | float):
            column[scheduled] = schedule
        columns[name] = column
    return columns

"""`Solution`: the outcome of one update."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...shared.clock import SECOND
from ...shared.spline import Spline

Array = NDArray[np.float64]
_NONE: Array = np.empty(0)


@dataclass(slots=True)
class Solution:
    """Times are in seconds since the measurement. Polynomials are in ascending powers of (t - mesh[k]) / h."""

    certified: bool
    reason: str
    """Why it is not certified, with the remedy; empty if it is."""
    cost: float
    mesh: Array
    state: Array
    """[segment, state, power]"""
    input: Array
    """[segment, input, power]"""
    eta: Array
    """[segment, state]: the integral of the residual's magnitude."""
    tau: dict[str, float | None]
    """The bounds on the time between updates: min, qet, qet_running, ct and tube."""
    tube_mesh: Array
    tube: Array
    """[cell, power]: the radius, as a line on each cell of `tube_mesh`."""
    backoff: Array
    """[segment, path constraint]: how far the optimiser kept from each, at the segment's end."""
    first: int
    """Segments before this one cross the delay."""
    next_request: float
    least_interval: float
    lipschitz: float
    nlp_solves: int
    iterations: int
    cut_short: bool
    solve_ms: float
    cost_error: float | None = None
    """An estimate of how far the mesh puts the cost from the least, as a share of it. Most warm plans have none."""
    warning: str = ""
    """Why the plan may cost over 1% more than it need, with the remedy; empty if nothing suggests that."""
    gain_mesh: Array = field(default_factory=lambda: _NONE)
    gains: Array = field(default_factory=lambda: _NONE)
    """[stretch, input, state]: the feedback on each stretch of `gain_mesh`; empty if there is none."""

    def state_at(self, t: float) -> Array:
        """The prediction. Outside the plan's span this raises ValueError."""
        return np.array(Spline(0, self.mesh.tolist(), self.state.tolist()).at(t * SECOND))

    def input_at(self, t: float) -> Array:
        return np.array(Spline(0, self.mesh.tolist(), self.input.tolist()).at(t * SECOND))

    def tube_at(self, t: float) -> float:
        return Spline(0, self.tube_mesh.tolist(), self.tube[:, None].tolist()).at(t * SECOND)[0]

    def as_json(self) -> dict[str, Any]:
        """What `etmpc solve --json` prints."""
        keys = [
            "certified",
            "reason",
            "cost",
            "mesh",
            "state",
            "input",
            "eta",
            "tau",
            "nlp_solves",
            "solve_ms",
        ]
        keys += ["tube_mesh", "tube", "iterations", "lipschitz", "cost_error", "warning"]
        values = {key: getattr(self, key) for key in keys + ["gain_mesh", "gains"] * bool(len(self.gains))}
        return {key: value.tolist() if isinstance(value, np.ndarray) else value for key, value in values.items()}

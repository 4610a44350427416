"""The true dynamics, by adaptive Runge-Kutta steps: no collocation, and none of the solver's code.

A step is shortened while its error estimate is too large, and halved while an enclosure leaves room in it for a pulse,
a jump or a violation that its stages did not see.
"""

import math

from ...shared.errors import EtmpcError
from ...shared.model.problem import Problem
from .enclosure import HUGE
from .sliding import Modes
from .step import INPUT_COEFFICIENTS, TOLERANCE, UNRESOLVED_TOLERANCE

_SHORTEST = 2.0**-44  # of a piece
_ROUGH = 1e-3  # of its tolerance: a step that may miss more than this has a switch or a peak in it

# These bound the work in one piece, where a plant chatters or an enclosure stays wide.
_PATIENCE = 500  # halvings, after which the tolerances of rough steps loosen
_DOUBLING = 50  # halvings, in which they then double
_MOST_SLACK = 1e4
_MOST_STEPS = 2**14  # after which no step is under this share of the piece


class Integrator:
    """Keeps the state `x`, and adds up the running `cost` and the largest `violation` until they are reset."""

    def __init__(self, problem: Problem, x: list[float]) -> None:
        self._modes = Modes(problem)
        self._mode = self._modes.free
        self._mode.step  # noqa: B018 (built now, not against the clock)
        self.x = list(x)
        self.cost = self.violation = 0.0
        self.steps = 0
        """Tried so far."""
        self._h, self._total_cost = math.inf, 0.0

    def advance(
        self,
        duration: float,
        inputs: list[list[float]],
        push: list[float],
        context: list[float],
        slopes: list[float],
    ) -> None:
        """Over one piece: the inputs are polynomials of a time from 0 to 1, and the context is linear in time."""
        padded = [c for polynomial in inputs for c in (*polynomial, 0.0, 0.0)[:INPUT_COEFFICIENTS]]
        fixed = [duration, *padded, *push, *context, *slopes]
        shortest = max(duration * _SHORTEST, math.ulp(context[0] + duration))
        done, stops, halvings, slack, hurry_at = 0.0, [duration], 0, 1.0, self.steps + _MOST_STEPS
        if self._mode.surfaces:
            self._mode = self._modes.at([done, *self.x, *fixed], slack)
        while stops:
            self.steps += 1
            if self.steps == hurry_at:
                shortest = max(shortest, duration / _MOST_STEPS)
            left, point, step = stops[-1] - done, [done, *self.x, *fixed], self._mode.step
            h = left if max(self._h, shortest) > 0.9 * left else max(self._h, shortest)
            error, missed, excess, cost, *x = step.take([h, self._total_cost, *point])
            forced, rough, violation = h <= 2 * shortest, not missed <= _ROUGH, self.violation
            if not math.isfinite(error + sum(x)):
                if forced:
                    raise EtmpcError(
                        f"the simulated plant has no finite state after {context[0] + done:.4g} s, from {self.x}. "
                        "Keep sqrt, log and division inside their domain, and check that the loop is stable."
                    )
                self._h = h / 10
                continue
            if not rough:
                if error > 0.5 or h >= self._h:
                    self._h = h * min(0.9 * max(error, 1e-10) ** -0.2, 5)
                if error > 1 and not forced:
                    continue
            elif halvings > _PATIENCE and not missed < math.sqrt(HUGE):  # a pole that the enclosure cannot rule out
                missed = 0.0
            resolved = not rough or (missed <= slack and error * TOLERANCE <= slack * UNRESOLVED_TOLERANCE)
            if excess > violation and (resolved or forced):
                violation, hidden = step.search([h, violation, *point])
                resolved = not hidden > slack
            if not resolved and not forced:
                stops.append(done + h / 2)
                halvings += 1
                slack = 2 ** min(max(halvings - _PATIENCE, 0) / _DOUBLING, math.log2(_MOST_SLACK))
                continue
            self.x, self.violation, done = x, violation, stops.pop() if h == left else done + h
            self.cost += cost
            self._total_cost += abs(cost) if math.isfinite(cost) else 0.0
            if self._mode.surfaces or (rough and self._modes.switches):
                self._mode = self._modes.at([done, *x, *fixed], slack)

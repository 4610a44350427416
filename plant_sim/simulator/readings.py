"""What the simulator adds to a sample beside the motion: its constraints' values, and the cost of a held move."""

import casadi as ca

from ...shared.model.graph import column
from ...shared.model.problem import Problem
from .evaluator import Evaluator


class Readings:
    """`context` is the time and the parameters."""

    def __init__(self, problem: Problem) -> None:
        z, context = problem.running.sx_in()
        rates = ca.SX.sym("rate", len(problem.inputs))
        excesses = column([problem.general(z, context), problem.soft(z, context)])
        move = problem.loop_cost(z, context, rates) - problem.running(z, context)
        self._excesses = Evaluator([z, context], [excesses]) if excesses.numel() else None
        self._move = Evaluator([z, context, rates], [move]) if ca.depends_on(move, rates) else None
        self._held: list[float] | None = None
        self.needed = bool(self._excesses or self._move)

    def excesses(self, x: list[float], u: list[float], context: list[float]) -> list[float] | None:
        """Of the nonlinear constraints, then of the soft ones."""
        return self._excesses([*x, *u, *context]) if self._excesses else None

    def move_cost(self, x: list[float], held: list[float], context: list[float], duration: float) -> float:
        """Call it for each sample in turn. A held input's rate is its change since the last, for each second."""
        before, self._held = self._held or held, held
        rates = [(now - last) / duration for now, last in zip(held, before, strict=True)]
        return duration * self._move([*x, *held, *context, *rates])[0] if self._move else 0.0

"""Filippov's sliding modes. Where the dynamics jump across a surface and both sides push toward it, as dry friction
does at rest, the state moves along it under the mix of the two sides that keeps it there.
"""

import math
from dataclasses import dataclass
from functools import cached_property

import casadi as ca

from ...shared.model.graph import Node, column, in_order, rewritten
from ...shared.model.problem import Problem
from ...shared.model.tables import jacobian
from .evaluator import Evaluator
from .step import UNRESOLVED_TOLERANCE, Piece, Step

_THICKNESS = 4 * UNRESOLVED_TOLERANCE  # of a surface, relative to each state's size: the step that meets it ends within
_PARALLEL = 1 - 1e-12  # the cosine between two normals of one surface

Surface = tuple[tuple[int, bool], ...]
"""The switches that change on it, each with whether its level rises as the first one's does."""


@dataclass(frozen=True)
class Switch:
    """A node that jumps from `below` to `above` as `level` passes 0."""

    node: Node
    level: Node
    below: Node
    above: Node


class Modes:
    """The plant's modes, each built when it is first met."""

    def __init__(self, problem: Problem) -> None:
        self.problem, self.piece = problem, Piece(problem)
        self.x, self.push = (ca.SX.sym(name, len(problem.states)) for name in ("x", "v"))
        u, context = ca.SX.sym("u", len(problem.inputs)), ca.SX.sym("c", 1 + len(problem.parameters))
        self.drivers = column([u, context])
        self.speeds = ca.SX.sym("speeds", self.drivers.numel())
        self.rate = ca.densify(problem.dynamics(column([self.x, u]), context))
        switches = (_switch(node, below) for node, below in in_order(self.rate))
        self.switches = [switch for switch in switches if switch and ca.depends_on(switch.level, self.x)]
        self.free = Mode(self, ())
        self._known = {self.free.surfaces: self.free}

    def function(self, values: Node) -> ca.Function:
        """Of the state and `Piece.signals`."""
        return ca.Function("field", [self.x, column([self.drivers, self.speeds, self.push])], [values])

    def evaluator(self, values: Node) -> Evaluator:
        piece = self.piece
        return Evaluator(piece.arguments, [self.function(values)(piece.x, piece.signals(piece.done))])

    def at(self, point: list[float], slack: float) -> "Mode":
        """The mode that holds at a point of a piece. `slack` is how far the steps' tolerances were loosened."""
        surfaces = self._surfaces_at(point, slack)
        while surfaces:
            mode = self._known[surfaces] = self._known.get(surfaces) or Mode(self, surfaces)
            margins = mode.margins(point)
            weakest = min(range(len(surfaces)), key=margins.__getitem__)
            if margins[weakest] > 0:
                return mode
            surfaces = surfaces[:weakest] + surfaces[weakest + 1 :]
        return self.free

    @cached_property
    def _geometry(self) -> Evaluator:
        """For each switch: its distance in thicknesses, then its unit normal."""
        sizes, rows = ca.substitute(self.piece.sizes, self.piece.x, self.x), []
        for switch in self.switches:
            normal = jacobian(switch.level, self.x).T * sizes
            rows += [ca.fabs(switch.level) / (_THICKNESS * ca.norm_1(normal)), normal / ca.norm_2(normal)]
        return self.evaluator(column(rows))

    def _surfaces_at(self, point: list[float], slack: float) -> tuple[Surface, ...]:
        values, stride = self._geometry(point), 1 + self.x.numel()
        found: list[tuple[list[float], list[tuple[int, bool]]]] = []
        for k in range(len(self.switches)):
            if values[k * stride] <= slack:
                normal = values[k * stride + 1 : (k + 1) * stride]
                for other, members in found:
                    if abs(cosine := math.fsum(a * b for a, b in zip(normal, other, strict=True))) >= _PARALLEL:
                        members.append((k, cosine > 0))
                        break
                else:
                    found.append((normal, [(k, True)]))
        return tuple(tuple(members) for _, members in found)


class Mode:
    """Motion along some surfaces at once, or along none."""

    def __init__(self, modes: Modes, surfaces: tuple[Surface, ...]) -> None:
        self._modes, self.surfaces = modes, surfaces
        self._rate = self._rate_above(None) + modes.push
        if not surfaces:
            return
        jumps = ca.horzcat(*(self._rate_above(surface) - self._rate_above(None) for surface in surfaces))
        levels = column([modes.switches[surface[0][0]].level for surface in surfaces])
        normals = jacobian(levels, modes.x)
        drift, gains = normals @ self._rate + jacobian(levels, modes.drivers) @ modes.speeds, normals @ jumps
        shares = _solve(ca.densify(gains), -drift)
        self._rate += jumps @ ca.fmin(ca.fmax(shares, 0), 1)
        inside = ca.fmax(ca.fmin(shares, 1 - shares), -1)
        self.margins = modes.evaluator(ca.if_else(ca.densify(ca.diag(gains)) < 0, inside, -math.inf))
        """Above 0 for each surface that holds the state."""

    @cached_property
    def step(self) -> Step:
        return Step(self._modes.problem, self._modes.function(self._rate))

    def _rate_above(self, raised: Surface | None) -> Node:
        """The rate just above one surface, and just below the others."""
        sides = {}
        for surface in self.surfaces:
            for k, rising in surface:
                switch = self._modes.switches[k]
                sides[switch.node.element_hash()] = switch.above if rising == (surface is raised) else switch.below
        return (
            rewritten(self._modes.rate, lambda node, _: sides.get(node.element_hash())) if sides else self._modes.rate
        )


def _switch(node: Node, operands: list[Node]) -> Switch | None:
    operation = node.op()
    if operation in (ca.OP_LT, ca.OP_LE):
        return Switch(node, operands[1] - operands[0], ca.SX(0), ca.SX(1))
    if operation == ca.OP_SIGN:
        return Switch(node, operands[0], ca.SX(-1), ca.SX(1))
    if operation == ca.OP_COPYSIGN:
        return Switch(node, operands[1], -ca.fabs(operands[0]), ca.fabs(operands[0]))
    if operation in (ca.OP_FLOOR, ca.OP_CEIL):
        nearest = ca.floor(operands[0] + 0.5)
        above = nearest + (operation == ca.OP_CEIL)
        return Switch(node, operands[0] - nearest, above - 1, above)
    return None


def _solve(matrix: Node, vector: Node) -> Node:
    """By elimination, whose few operations an enclosure follows closely. Each pivot is a gain, so it is not 0."""
    rows = [ca.horzcat(matrix[i, :], vector[i]) for i in range(matrix.size1())]
    for k in range(len(rows)):
        pivot = rows[k] / rows[k][k]
        rows = [pivot if i == k else row - row[k] * pivot for i, row in enumerate(rows)]
    return ca.densify(column([row[-1] for row in rows]))

"""The places where a model's expressions jump or kink.

CasADi differentiates each branch and ignores the jump between them. So each jump is given a variable of its own here,
which is added to the switch's result, and the expressions' slopes by those variables say what a jump does to them.
"""

from dataclasses import dataclass

import casadi as ca

from ...shared.model.graph import Node, column, in_order, operands, operations, rewritten
from ...shared.model.tables import jacobian, table_of
from .operations import COMPARISONS, CUTS, GENTLE, KINKS, RULES, STEPS, name_of

_SWITCHING = STEPS | CUTS | KINKS | {"copysign", "constpow", "if_else_zero", "call"}
_PARTIAL = frozenset(["sqrt", "log", "log1p", "pow", "constpow", "asin", "acos", "acosh", "atanh"])
"""Undefined on more than single points."""


def _name(node: Node) -> str:
    if node.is_output():
        return "table" if table_of(node) else "call"
    return name_of(node.op())


def _may_switch(values: ca.SX) -> bool:
    return not _SWITCHING.isdisjoint(map(name_of, operations(values)))


def _can_jump(node: Node) -> bool:
    table = table_of(node)
    return any(table.steps) if table else _name(node) in STEPS | CUTS | {"copysign"}


def plainly_switched(values: ca.SX) -> ca.SX:
    """Equal expressions, in which a condition is 0 or 1, and copysign is applied to 1 alone.

    CasADi's slope of copysign(a, b) by a is wrong for a negative a, and that of constpow(a, b) by b is always 0.
    """

    def rule(node: Node, current: Node) -> Node | None:
        if current.is_op(ca.OP_COPYSIGN) and not current.dep(0).is_one():
            return ca.fabs(current.dep(0)) * ca.copysign(1, current.dep(1))
        if current.is_op(ca.OP_CONSTPOW) and not current.dep(1).is_constant():
            return current.dep(0) ** current.dep(1)
        if current.is_op(ca.OP_IF_ELSE_ZERO) and _name(current.dep(0)) not in COMPARISONS:
            return ca.if_else(ca.ne(current.dep(0), 0), current.dep(1), 0)
        return None

    plain: ca.SX = ca.cse(rewritten(values, rule)) if _may_switch(values) else values
    return plain


def _dependence(values: ca.SX, variables: ca.SX) -> dict[int, frozenset[int]]:
    """For each node, the variables under it. CasADi's own test follows derivatives, which a step does not have."""
    symbols: list[Node] = variables.nonzeros()
    under = {symbol.element_hash(): frozenset([i]) for i, symbol in enumerate(symbols)}
    for node, below in in_order(values):
        under.setdefault(node.element_hash(), frozenset().union(*(under[each.element_hash()] for each in below)))
    return under


@dataclass(frozen=True)
class Jumps:
    nodes: list[Node]
    slopes: ca.SX
    """Of the values by each jump: a column for each."""
    movers: list[frozenset[int]]
    """The variables that each one depends on."""


def jumps_of(values: ca.SX, variables: ca.SX, time: int) -> Jumps:
    """Those that anything but variable `time` can move. `values` must be plainly switched."""
    if not _may_switch(values):
        return Jumps([], ca.SX(values.numel(), 0), [])
    under = _dependence(values, variables)
    nodes: list[Node] = []
    symbols: list[Node] = []
    shifts: dict[int, Node] = {}  # a switch -> what is added to it
    comparisons: dict[tuple[str, int, int], Node] = {}

    def shift_of(node: Node) -> Node:
        """A condition and its opposite jump together, so that branches which meet cancel. Where their arguments
        may be undefined, a < b and b <= a are no opposites: both are then false."""
        name, below = _name(node), [each.element_hash() for each in operands(node)]
        if name == "not" and _name(node.dep(0)) in COMPARISONS:
            return -shifts[below[0]]
        if name in ("lt", "le") and (key := ("le" if name == "lt" else "lt", below[1], below[0])) in comparisons:
            return -comparisons[key]
        nodes.append(node)
        symbols.append(ca.SX.sym("jump"))
        if name in ("lt", "le") and _PARTIAL.isdisjoint(map(name_of, operations(node))):
            comparisons[name, below[0], below[1]] = symbols[-1]
        return symbols[-1]

    def rule(node: Node, current: Node) -> Node | None:
        if node.is_op(ca.OP_IF_ELSE_ZERO) and (shift := shifts.get(node.dep(0).element_hash())) is not None:
            return ca.if_else(node.dep(0), current.dep(1), 0) + shift * node.dep(1)
        if not (_can_jump(node) and under[node.element_hash()] - {time}):
            return None
        shifts[node.element_hash()] = shift_of(node)
        return (node if _name(node) in STEPS else current) + shifts[node.element_hash()]

    shifted, added = rewritten(values, rule), column(symbols)
    slopes = (
        ca.substitute(jacobian(shifted, added), added, ca.SX.zeros(len(symbols)))
        if symbols
        else ca.SX(values.numel(), 0)
    )
    return Jumps(nodes, slopes, [under[node.element_hash()] for node in nodes])


def smoothed(values: ca.SX, jumps: Jumps, x: ca.SX, blur: ca.SX) -> ca.SX:
    """Within the box `blur` of a comparison or a sign that x moves, a cubic leads from one side to the other."""
    for k, node in enumerate(jumps.nodes):
        name = _name(node)
        if name not in ("lt", "le", "sign", "copysign") or min(jumps.movers[k]) >= x.numel():
            continue
        level = node.dep(1) - node.dep(0) if name in COMPARISONS else operands(node)[-1]
        width = ca.fabs(ca.jacobian(level, x)) @ blur
        side = level / width * (3 - (level / width) ** 2) / 2
        ramp = (1 + side) / 2 if name in COMPARISONS else side
        values = values + ca.if_else(ca.fabs(level) < width, jumps.slopes[:, k] * (ramp - node), 0)
    return values


def switches_in_time(values: ca.SX, variables: ca.SX, time: int) -> tuple[list[Node], list[Node]]:
    """The steps and the kinks that variable `time` moves, and no earlier variable does."""
    if not _may_switch(values):
        return [], []
    under = _dependence(values, variables)
    timed = [node for node, _ in in_order(values) if min(under[node.element_hash()], default=-1) == time]
    kinks = [node for node in timed if _name(node) in KINKS or _has_kinks(node)]
    return [node for node in timed if _can_jump(node)], [node for node in kinks if not _can_jump(node)]


def _has_kinks(node: Node) -> bool:
    """Whether it is a table with corners between its ends."""
    table = table_of(node)
    return table is not None and any(table.derivative().steps[1:-1] or table.derivative().steps)


def sharp_parts(values: ca.SX) -> ca.SX:
    """The results of the operations that could make a narrow peak or a step, as sums, products and waves cannot."""

    def is_sharp(node: Node) -> bool:
        scaling = node.is_op(ca.OP_DIV) and node.dep(1).is_constant()
        return _name(node) in (RULES | {"table"}) - GENTLE and not scaling

    return column([node for node, _ in in_order(values) if is_sharp(node)])

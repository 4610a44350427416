"""Proves that an expression repeats with a state's period, by following what one period adds to each node."""

import math

import casadi as ca

from .graph import Node, in_order

_ROUNDING = 1e-12  # of a count of periods
_WAVES = {ca.OP_SIN: 2 * math.pi, ca.OP_COS: 2 * math.pi, ca.OP_TAN: math.pi}


def repeats(expression: Node, symbols: Node, period: float) -> bool:
    """When all the symbols move by the period. False also where it does repeat, but not by the rules here."""
    return not any(shifts_of(expression, symbols, period))


def shifts_of(expression: Node, symbols: Node, period: float) -> list[float]:
    """What that move adds to each entry."""
    shifts = {symbol.element_hash(): period for symbol in symbols.nonzeros()}  # NaN where it is no constant
    for node, below in in_order(expression):
        moved = [shifts[operand.element_hash()] for operand in below]
        shifts.setdefault(node.element_hash(), _shift(node, below, moved) if any(moved) else 0)
    return [shifts[node.element_hash()] for node in expression.nonzeros()]


def _shift(node: Node, below: list[Node], moved: list[float]) -> float:
    operation, shift = node.op(), sum(moved)
    constant = float(below[-1]) if below[-1].is_constant() else math.nan
    match operation:
        case ca.OP_ADD:
            return shift
        case ca.OP_SUB:
            return moved[0] - moved[1]
        case ca.OP_NEG:
            return -shift
        case ca.OP_TWICE:
            return 2 * shift
        case ca.OP_MUL:
            return shift * (float(below[0]) if below[0].is_constant() else constant)
        case ca.OP_DIV if constant:
            return shift / constant
        case ca.OP_FLOOR | ca.OP_CEIL if _is_whole(shift):
            return round(shift)
        case ca.OP_REMAINDER if constant and _is_whole(shift / constant):
            return 0
    return 0 if operation in _WAVES and _is_whole(shift / _WAVES[operation]) else math.nan


def _is_whole(count: float) -> bool:
    return math.isfinite(count) and abs(count - round(count)) <= _ROUNDING * abs(count)

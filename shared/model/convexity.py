"""Whether a constraint is convex in the inputs, so that the mean of inputs which keep it keeps it too."""

from enum import Flag, auto

import casadi as ca
import numpy as np

from .graph import Node, in_order, operands

_FLAT = 1e-14  # of a Hessian's largest eigenvalue: a negative one this small is rounding


class _Shape(Flag):
    UNKNOWN = 0
    CONVEX = auto()
    CONCAVE = auto()
    NOT_NEGATIVE = auto()
    FIXED = auto()
    """No input moves it."""
    SQUARES = auto()
    """A sum of squares of affine terms, whose root is a norm."""
    AFFINE = CONVEX | CONCAVE


def is_convex(expression: Node, inputs: ca.SX) -> bool:
    """For every value of its other symbols. It may miss a convex one, and never passes another."""
    moving = {symbol.element_hash() for symbol in ca.symvar(inputs)}
    shapes: dict[int, _Shape] = {}
    for node, below in in_order(expression):
        parts = [shapes[each.element_hash()] for each in below]
        shapes[node.element_hash()] = _Shape.AFFINE if node.element_hash() in moving else _shape_of(node, parts)
    return _Shape.CONVEX in shapes[expression.element_hash()] or _is_convex_quadratic(expression, inputs)


def _shape_of(node: Node, parts: list[_Shape]) -> _Shape:
    if all(_Shape.FIXED in part for part in parts):
        positive = float(node) >= 0 if node.is_constant() else node.op() in (ca.OP_SQ, ca.OP_FABS, ca.OP_EXP)
        return _Shape.AFFINE | _Shape.FIXED | (_Shape.NOT_NEGATIVE | _Shape.SQUARES if positive else _Shape.UNKNOWN)
    first, last = parts[0], parts[-1]
    bowl = _Shape.CONVEX | _Shape.NOT_NEGATIVE
    match node.op():
        case ca.OP_ADD:
            return first & last
        case ca.OP_TWICE:
            return first
        case ca.OP_NEG:
            return _negated(first)
        case ca.OP_SUB:
            return first & _negated(last) & _Shape.AFFINE
        case ca.OP_MUL if _Shape.FIXED in first:
            return _scaled(last, first, operands(node)[0])
        case ca.OP_MUL | ca.OP_DIV if _Shape.FIXED in last:
            return _scaled(first, last, operands(node)[1])
        case ca.OP_SQ if _Shape.AFFINE in first:
            return bowl | _Shape.SQUARES
        case ca.OP_SQ if bowl in first:
            return bowl
        case ca.OP_FABS | ca.OP_HYPOT if _Shape.AFFINE in first & last:
            return bowl
        case ca.OP_SQRT if _Shape.SQUARES in first:
            return bowl
        case ca.OP_EXP if _Shape.CONVEX in first:
            return bowl
        case ca.OP_FMAX:
            return first & last & _Shape.CONVEX
        case ca.OP_FMIN | ca.OP_SQRT | ca.OP_LOG:
            return first & last & _Shape.CONCAVE
    return _Shape.UNKNOWN


def _negated(shape: _Shape) -> _Shape:
    convex, concave = _Shape.CONCAVE in shape, _Shape.CONVEX in shape
    return (_Shape.CONVEX if convex else _Shape.UNKNOWN) | (_Shape.CONCAVE if concave else _Shape.UNKNOWN)


def _scaled(shape: _Shape, by: _Shape, factor: Node) -> _Shape:
    if _Shape.NOT_NEGATIVE in by:
        return shape
    if factor.is_constant():
        return _negated(shape)
    return _Shape.AFFINE if _Shape.AFFINE in shape else _Shape.UNKNOWN


def _is_convex_quadratic(expression: Node, inputs: ca.SX) -> bool:
    """Judged by the operations too, since CasADi gives a step the derivative 0."""
    arithmetic = (ca.OP_ADD, ca.OP_SUB, ca.OP_NEG, ca.OP_TWICE, ca.OP_MUL, ca.OP_DIV, ca.OP_SQ)
    if any(below and node.op() not in arithmetic for node, below in in_order(expression)):
        return False
    hessian = ca.hessian(expression, inputs)[0]
    if not hessian.is_constant():
        return False
    eigenvalues = np.linalg.eigvalsh(np.array(ca.evalf(hessian)))
    return bool(eigenvalues[0] >= -_FLAT * abs(eigenvalues).max())


def holds_for_mean(expression: Node, inputs: ca.SX, steady: list[Node]) -> bool:
    """`steady` are the symbols that keep a known value. One with no input is not touched by holding at all."""
    used = {symbol.element_hash() for symbol in ca.symvar(expression)}
    moving = {symbol.element_hash() for symbol in ca.symvar(inputs)}
    fixed = {symbol.element_hash() for symbol in steady}
    return used.isdisjoint(moving) or (used <= moving | fixed and is_convex(expression, inputs))

"""Logistic and softplus curves, rewritten so that neither their `exp` nor their derivatives overflow."""

import math

import casadi as ca

from .graph import Node, in_order, rewritten

_STRAIGHT = 40.0  # past this, log(1 + exp(y)) is y to the last bit
_MOST_FACTORS = 8  # how deep a product is searched
_SCALINGS = {ca.OP_MUL, ca.OP_DIV, ca.OP_NEG, ca.OP_TWICE, ca.OP_SQ}
_GROWING = {ca.OP_EXP, ca.OP_EXPM1, ca.OP_SINH, ca.OP_COSH}
_MAGNIFYING = {ca.OP_LOG, ca.OP_INV, ca.OP_SQRT, ca.OP_POW, ca.OP_CONSTPOW}


def logistic(y: Node) -> Node:
    return 0.5 + 0.5 * ca.tanh(0.5 * y)


def softplus(y: Node) -> Node:
    return ca.log1p(ca.exp(ca.fmin(y, _STRAIGHT))) + ca.fmax(y - _STRAIGHT, 0)


def softplus_argument(node: Node) -> Node | None:
    """y, if the node is log1p(exp(y))."""
    return node.dep(0).dep(0) if node.is_op(ca.OP_LOG1P) and node.dep(0).is_op(ca.OP_EXP) else None


def without_overflow(values: ca.SX) -> ca.SX:
    """Rewrites a / (c + b exp(y)) and log(c + b exp(y)), for constants b and c above 0."""
    shared = ca.cse(values)
    magnified = _magnified(shared)

    def rule(node: Node, current: Node) -> Node | None:
        if (y := softplus_argument(current)) is not None:
            return softplus(y)
        if current.is_op(ca.OP_LOG) and (found := _shifted_exponential(current.dep(0))):
            c, _, _, y = found
            return math.log(c) + softplus(y)
        quotient = _quotient(current)
        if not quotient or not (found := _shifted_exponential(quotient[1])):
            return None
        c, b, exponential, y = found
        rest = _without_factor(quotient[0], exponential, _MOST_FACTORS)
        height, y = (quotient[0] / c, -y) if rest is None else (rest / b, y)
        # tanh is exact only to the rounding of the curve's full height, which is not enough where its tail counts.
        exact_tail = node.element_hash() in magnified or _grows(height, _MOST_FACTORS)
        return height * (ca.exp(-softplus(-y)) if exact_tail else logistic(y))

    result = rewritten(shared, rule)
    return values if result is shared else result


def _quotient(node: Node) -> tuple[Node, Node] | None:
    if node.is_op(ca.OP_DIV):
        return node.dep(0), node.dep(1)
    return (ca.SX(1), node.dep(0)) if node.is_op(ca.OP_INV) else None  # CasADi writes a power of -1 so too


def _with_constant(node: Node, operation: int) -> tuple[float, Node] | None:
    """The operands of a sum or a product, if one is a finite constant above 0."""
    for i in (0, 1) if node.is_op(operation) else ():
        if node.dep(i).is_constant() and 0 < float(node.dep(i)) < math.inf:
            return float(node.dep(i)), node.dep(1 - i)
    return None


def _shifted_exponential(node: Node) -> tuple[float, float, Node, Node] | None:
    """For a node c + b e, with e an exponential: c, b, e, and the y for which the node is c (1 + exp(y))."""
    if not (found := _with_constant(node, ca.OP_ADD)):
        return None
    c, term = found
    b, exponential = _with_constant(term, ca.OP_MUL) or (1.0, term)
    if term.is_op(ca.OP_TWICE):
        b, exponential = 2.0, term.dep(0)
    elif term.is_op(ca.OP_DIV) and term.dep(1).is_constant() and 0 < float(term.dep(1)) < math.inf:
        b, exponential = 1 / float(term.dep(1)), term.dep(0)
    if not exponential.is_op(ca.OP_EXP):
        return None
    return c, b, exponential, exponential.dep(0) + (math.log(b) - math.log(c))


def _without_factor(product: Node, factor: Node, depth: int) -> Node | None:
    if ca.is_equal(product, factor):
        return ca.SX(1)
    operation = product.op()
    if depth == 0 or operation not in _SCALINGS - {ca.OP_SQ}:
        return None
    for i in (0, 1) if operation == ca.OP_MUL else (0,):
        if (rest := _without_factor(product.dep(i), factor, depth - 1)) is not None:
            unary = product.n_dep() == 1
            return ca.SX.unary(operation, rest) if unary else ca.SX.binary(operation, rest, product.dep(1 - i))
    return None


def _grows(node: Node, depth: int) -> bool:
    """Whether it has an exponential as a factor or a term."""
    if node.op() in _GROWING:
        return True
    if depth == 0 or node.op() not in _SCALINGS | {ca.OP_ADD, ca.OP_SUB}:
        return False
    return any(_grows(node.dep(i), depth - 1) for i in range(1 if node.is_op(ca.OP_DIV) else node.n_dep()))


def _magnified(values: ca.SX) -> set[int]:
    """The nodes whose relative error matters however small they are: factors of a logarithm's argument, and such."""
    found: set[int] = set()
    for node, below in reversed(in_order(values)):
        operation = node.op()
        if operation in _MAGNIFYING or (operation in _SCALINGS and node.element_hash() in found):
            found.update(operand.element_hash() for operand in below)
        elif operation == ca.OP_DIV:
            found.add(below[1].element_hash())
        elif operation == ca.OP_MUL:
            found.update(a.element_hash() for a, b in (below, below[::-1]) if _quotient(a) and _grows(b, _MOST_FACTORS))
    return found

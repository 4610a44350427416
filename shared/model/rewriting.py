"""Puts a model's expressions into equal forms that can be enclosed."""

import casadi as ca

from .graph import Node, callee, column, operands, operations, results, rewritten
from .logistic import without_overflow
from .serialized import inlinable
from .tables import own_call

_EXPANDABLE = ("SXFunction", "MXFunction", "Map", "MapSum")


def enclosable(function: ca.Function) -> ca.Function:
    """The same SX function of one output, with calls inlined, interpolants as tables, and finite logistic curves."""
    arguments = function.sx_in()
    (original,) = function.call(arguments)
    values = _inlined(original)
    if ca.OP_EXP in operations(values):
        values = without_overflow(values)
    return function if values is original else ca.Function(function.name(), arguments, [values])


def _inlined(values: ca.SX) -> ca.SX:
    bodies: dict[int, list[Node] | None] = {}

    def rule(node: Node, current: Node) -> Node | None:
        if (function := callee(current)) is None:
            return None
        if (call := own_call(current)) is not None:
            return None if call is current else call
        key = node.dep(0).element_hash()
        if key not in bodies:
            bodies[key] = _body(function, operands(current))
        body = bodies[key]
        return body[current.which_output()] if body else None

    return rewritten(values, rule) if ca.OP_CALL in operations(values) else values


def _body(function: ca.Function, arguments: list[Node]) -> list[Node] | None:
    """None if the function has no SX form, as a root finder and an external function have none."""
    if function.class_name() not in _EXPANDABLE:
        return None
    symbols = ca.SX.sym("argument", len(arguments))
    try:
        body = column(results(inlinable(function).expand(), symbols.nonzeros()))
    except (RuntimeError, ValueError):
        return None
    if any((inner := callee(node)) is not None and inner.name() == function.name() for node in body.nonzeros()):
        return None  # it is still a call
    inlined: list[Node] = ca.substitute(_inlined(body), symbols, column(arguments)).nonzeros()
    return inlined

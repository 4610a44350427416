"""Walks and rebuilds CasADi's SX graphs."""

from collections.abc import Callable
from typing import Any

import casadi as ca

Node = Any  # a scalar SX
Rule = Callable[[Node, Node], Node | None]
"""Given a node as it was, and as it is on its rewritten operands: what to put in its place, or None."""


def operands(node: Node) -> list[Node]:
    """Those of a call's result are the call's arguments."""
    holder = node.dep(0) if node.is_output() else node
    return [holder.dep(i) for i in range(holder.n_dep())]


def callee(node: Node) -> ca.Function | None:
    """The function whose result this node is."""
    return node.dep(0).which_function() if node.is_output() else None


def in_order(values: ca.SX) -> list[tuple[Node, list[Node]]]:
    """Each node under `values`, once, with its operands and after them."""
    order = []
    seen: set[int] = set()
    stack: list[tuple[Node, list[Node] | None]] = [(node, None) for node in reversed(values.nonzeros())]
    while stack:
        node, below = stack.pop()
        if below is not None:
            order.append((node, below))
        elif (key := node.element_hash()) not in seen:
            seen.add(key)
            below = operands(node)
            stack += [(node, below), *((operand, None) for operand in reversed(below))]
    return order


def operations(values: ca.SX) -> set[int]:
    """Far faster than a walk."""
    function = ca.Function("operations", ca.symvar(values), [values])
    return {function.instruction_id(k) for k in range(function.n_instructions())}


def results(function: ca.Function, arguments: list[Node]) -> list[Node]:
    """Calls a function on the nonzeros of its inputs, and returns those of its outputs."""
    remaining = iter(arguments)
    inputs = [
        ca.SX(function.sparsity_in(i), column([next(remaining) for _ in range(function.nnz_in(i))]))
        for i in range(function.n_in())
    ]
    outputs = function.call(inputs)
    return [node for i, value in enumerate(outputs) for node in ca.project(value, function.sparsity_out(i)).nonzeros()]


def rewritten(values: ca.SX, rule: Rule) -> ca.SX:
    """Applies a rule to each node, from the leaves up. What it does not touch stays the same node."""
    changed: dict[int, Node] = {}
    calls: dict[int, list[Node]] = {}
    for node, below in in_order(values):
        current = node
        if changed and any(operand.element_hash() in changed for operand in below):
            new: list[Node] = [changed.get(operand.element_hash(), operand) for operand in below]
            if (function := callee(node)) is not None:
                call = node.dep(0).element_hash()
                calls[call] = calls.get(call) or results(function, new)
                current = calls[call][node.which_output()]
            else:
                current = ca.SX.unary(node.op(), *new) if len(new) == 1 else ca.SX.binary(node.op(), *new)
        replacement = rule(node, current)
        if replacement is not None or current is not node:
            changed[node.element_hash()] = ca.densify(current if replacement is None else replacement)
    if not changed:
        return values
    roots: list[Node] = values.nonzeros()
    return ca.SX(values.sparsity(), column([changed.get(node.element_hash(), node) for node in roots]))


def column(parts: list[Node]) -> ca.SX:
    stacked: ca.SX = ca.vertcat(ca.SX(0, 1), *parts)
    return stacked

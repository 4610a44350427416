"""Tables in an SX graph. Each use of one is a single call node, however long the table is."""

import hashlib
import math
import re
from functools import lru_cache

import casadi as ca
import numpy as np

from .graph import Node, callee, column, operands, operations, rewritten
from .logistic import logistic, softplus_argument
from .piecewise import COEFFICIENTS, Table, evaluated, read_interpolant

__all__ = ["Table", "as_function", "jacobian", "own_call", "piece_finder", "row_reader", "table_at", "table_of"]

_NAME = re.compile(r"table_(?P<breaks>\d+)_(?P<digest>[0-9a-f]{16})_(?P<order>\d)")
_CACHED = 256
_SEARCH = {"lookup_mode": ["binary"]}
_INDEX = {"lookup_mode": ["exact"]}


@lru_cache(_CACHED)
def as_function(table: Table) -> ca.Function:
    """A scalar function that carries its own data. Its Jacobian calls the derivative's table, on the same data."""
    rows = np.column_stack([table.origins, table.pieces, [0, *table.smoothness]])
    name = f"table_{len(table.breaks)}_{hashlib.sha256(rows.tobytes()).hexdigest()[:16]}"
    s, unused = ca.SX.sym("s"), ca.SX.sym("value", ca.Sparsity(1, 1))
    row = row_reader(f"{name}_rows", rows)(piece_finder(f"{name}_piece", table)(s))
    slope = ca.SX(0)
    for order in reversed(range(COEFFICIENTS + 1)):
        value = 0 * s
        for power in reversed(range(order, COEFFICIENTS)):
            value = value * (s - row[0]) + math.perm(power, order) * row[1 + power]
        derivative = ca.Function(f"jac_{name}_{order}", [s, unused], [slope], ["s", "out_value"], ["jac_value_s"])
        options = {"never_inline": True, "enable_forward": False, "enable_reverse": False, "jac_penalty": 0}
        function = ca.Function(
            f"{name}_{order}", [s], [value], ["s"], ["value"], options | {"custom_jacobian": derivative}
        )
        slope = function(s)
    return function


def piece_finder(name: str, table: Table) -> ca.Function:
    """The index of the piece that holds at s, by bisection."""
    count, s = len(table.breaks), ca.SX.sym("s")
    position = ca.interpolant(f"{name}_search", "linear", [table.breaks], np.arange(1, count + 1), _SEARCH)
    nearest = ca.fmin(ca.fmax(ca.floor(position(s) + 0.5), 1), count)
    # Rounding in `position` cannot change the result, since s is compared with the nearest break itself.
    return ca.Function(name, [s], [nearest - (s < row_reader(f"{name}_breaks", table.origins[:, None])(nearest))])


def row_reader(name: str, rows: np.ndarray) -> ca.Function:
    """A matrix's row, by its index. Interpolation is exact at a whole number, and does not copy the data."""
    return ca.interpolant(name, "linear", [np.arange(len(rows))], rows.ravel(), _INDEX)


@lru_cache(_CACHED)
def _tables_in(key: "_Identity") -> list[Table] | None:
    function = key.function
    named = _NAME.fullmatch(function.name())
    if not named:
        return read_interpolant(function)
    if int(named["order"]) == COEFFICIENTS:
        return [Table((0.0, 1.0), ((0.0,) * COEFFICIENTS,) * 3, (COEFFICIENTS,) * 2)]
    reader = function.find_function(f"table_{named['breaks']}_{named['digest']}_rows")
    rows = evaluated(reader, np.arange(int(named["breaks"]) + 1.0))
    table = Table.of(rows[1:, 0], rows[:, 1:-1], rows[1:, -1])
    for _ in range(int(named["order"])):
        table = table.derivative()
    return [table]


class _Identity:
    """Python makes a new object for a CasADi function each time that it is handed one."""

    def __init__(self, function: ca.Function) -> None:
        self.function = function

    def __hash__(self) -> int:
        return hash(self.function)

    def __eq__(self, other: object) -> bool:
        return hash(self) == hash(other)


def tables_in(function: ca.Function) -> list[Table] | None:
    """The table behind each result of a function of one scalar, or None if it is anything else."""
    return _tables_in(_Identity(function))


def table_of(node: Node) -> Table | None:
    """The table whose value a node is."""
    function = callee(node)
    tables = None if function is None else tables_in(function)
    return tables[node.which_output()] if tables else None


def table_at(function: ca.Function, k: int) -> Table | None:
    """The table that instruction k of an SX function calls, with one scalar in and one out."""
    if function.instruction_id(k) != ca.OP_CALL:
        return None
    tables = tables_in(function.instructions_sx()[k].which_function())
    return tables[0] if tables and len(tables) == 1 else None


def own_call(node: Node) -> Node | None:
    """For a table's value, the same as a call of `as_function`'s making, which an interpolant's is not."""
    function, table = callee(node), table_of(node)
    if function is None or table is None:
        return None
    return node if _NAME.fullmatch(function.name()) else as_function(table)(*operands(node))


def jacobian(values: ca.SX, variables: ca.SX) -> ca.SX:
    """`ca.jacobian`, in a form that intervals can follow.

    A table's slope is a call to another table, and a softplus's is a tanh. Each of those nodes is replaced by a symbol,
    and the chain rule is applied across them here.
    """
    symbols, originals, arguments, slopes = [], [], [], []

    def lift(node: Node, current: Node) -> Node | None:
        if (call := own_call(node)) is not None:
            argument = operands(current)[0]
            slope = call.dep(0).which_function().jacobian()(operands(node)[0], 0)
        elif (exponent := softplus_argument(node)) is not None and current.is_op(ca.OP_LOG1P):
            argument, slope = softplus_argument(current), logistic(exponent)
        else:
            return None
        symbols.append(ca.SX.sym("lifted"))
        originals.append(node)
        arguments.append(argument)
        slopes.append(slope)
        return symbols[-1]

    lifted = rewritten(values, lift) if operations(values) & {ca.OP_CALL, ca.OP_LOG1P} else values
    if not symbols:
        plain: ca.SX = ca.jacobian(values, variables)
        return plain
    count, free = variables.numel(), ca.vertcat(ca.vec(variables), *symbols)
    outer, inner = ca.jacobian(lifted, free), ca.jacobian(column(arguments), free)
    chain = ca.SX(len(symbols), count)
    for i, slope in enumerate(slopes):  # an argument depends only on the symbols before its own
        chain[i, :] = slope * (inner[i, :count] + inner[i, count:] @ chain)
    result: ca.SX = ca.substitute(outer[:, :count] + outer[:, count:] @ chain, column(symbols), column(originals))
    return result

"""A model's interval extension, as a CasADi graph. It shares nothing with the certificate's.

A Runge-Kutta step judges itself by its stages, which is safe only if each operation is *resolved*: smooth over its
argument's range, with no room there for a peak. So beside its range, each node has a bound on what its stages may miss.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import lru_cache

import casadi as ca
import numpy as np

from ...shared.model.graph import Node, callee, in_order, results
from ...shared.model.tables import Table, piece_finder, row_reader, table_of

HUGE = 1e100  # stands for infinity, so that a product with 0 is 0
_MAGNIFICATION = 4  # the most that a resolved function's slope exceeds its mean slope by
_ZERO = ca.SX(0)


@dataclass(frozen=True)
class Range:
    low: Node
    high: Node
    unresolved: Node = _ZERO
    """How much of the value's variation comes from operations that are not resolved."""
    controls: Node = None
    """Its Bernstein coefficients over the step, if it is linear in the symbols. So x - y is exact where both move."""

    @staticmethod
    def point(value: Node) -> "Range":
        return Range(value, value, controls=value)

    @staticmethod
    def curve(controls: Node) -> "Range":
        return Range(ca.mmin(controls), ca.mmax(controls), controls=controls)

    @staticmethod
    def around(*values: Node) -> "Range":
        stacked = ca.vertcat(*values)
        return Range(ca.mmin(stacked), ca.mmax(stacked))

    @property
    def is_point(self) -> bool:
        return self.low is self.high

    @property
    def width(self) -> Node:
        return self.high - self.low

    @property
    def largest(self) -> Node:
        return ca.fmax(-self.low, self.high)

    @property
    def smallest(self) -> Node:
        """In magnitude."""
        return ca.fmax(ca.fmax(self.low, -self.high), 0)

    def __neg__(self) -> "Range":
        return Range(-self.high, -self.low, self.unresolved, None if self.controls is None else -self.controls)

    def __add__(self, other: "Range") -> "Range":
        if self.controls is not None and other.controls is not None:
            return Range.curve(self.controls + other.controls)
        return Range(self.low + other.low, self.high + other.high, self.unresolved + other.unresolved)

    def __sub__(self, other: "Range") -> "Range":
        return self + -other

    def __mul__(self, other: "Range") -> "Range":
        if other.is_point and not self.is_point:
            return other * self
        if self.is_point and other.controls is not None:
            return Range.curve(self.low * other.controls)
        if self.is_point and self.low.is_constant():
            factor, signed = abs(float(self.low)), other if float(self.low) >= 0 else -other
            return Range(factor * signed.low, factor * signed.high, factor * signed.unresolved)
        a, b, c, d = self.low * other.low, self.low * other.high, self.high * other.low, self.high * other.high
        return Range(
            ca.fmin(ca.fmin(a, b), ca.fmin(c, d)),
            ca.fmax(ca.fmax(a, b), ca.fmax(c, d)),
            self.unresolved * other.largest + other.unresolved * self.largest,
        )


def enclose(values: ca.SX, symbols: ca.SX, ranges: list[Range]) -> list[Range]:
    """The range of each value, as each symbol varies over its own."""
    given: list[Node] = symbols.nonzeros()
    known = {symbol.element_hash(): each for symbol, each in zip(given, ranges, strict=True)}
    for node, below in in_order(values):
        if node.is_constant():
            known[node.element_hash()] = Range.point(ca.SX(min(max(float(node), -HUGE), HUGE)))
        elif below or not node.is_symbolic():
            arguments = [known[operand.element_hash()] for operand in below]
            known[node.element_hash()] = _apply(node, arguments)
    roots: list[Node] = ca.densify(values).nonzeros()
    return [Range.point(root) if root.is_constant() else known[root.element_hash()] for root in roots]


def _apply(node: Node, arguments: list[Range]) -> Range:
    if all(argument.is_point for argument in arguments):
        return Range.point(_evaluate(node, [argument.low for argument in arguments]))
    if (table := table_of(node)) is not None:
        return _table(table, node, arguments[0])
    if node.op() in _RULES:
        return _RULES[node.op()](*arguments)
    # An external function, or a table of several dimensions, is known only where it is sampled.
    corners = [argument.low for argument in arguments], [argument.high for argument in arguments]
    sampled = Range.around(*(_evaluate(node, corner) for corner in corners))
    return _image(sampled.low, sampled.high, 0, *arguments)


def _evaluate(node: Node, arguments: list[Node]) -> Node:
    if (function := callee(node)) is not None:
        return results(function, arguments)[node.which_output()]
    return ca.SX.unary(node.op(), *arguments) if len(arguments) == 1 else ca.SX.binary(node.op(), *arguments)


def _image(low: Node, high: Node, rough: Node, *arguments: Range) -> Range:
    """All of its width is unresolved if `rough` is true. Otherwise it inherits the share that its arguments have."""
    share = rough
    for argument in arguments:
        if not argument.unresolved.is_zero():
            share = ca.fmin(share + _MAGNIFICATION * argument.unresolved / (argument.width + 1 / HUGE), 1)
    return Range(low, high, share * (high - low))


def _constant(value: float) -> Range:
    return Range.point(ca.SX(value))


def _bounded(value: Node) -> Node:
    return ca.fmin(ca.fmax(value, -HUGE), HUGE)


def _rising(
    function: Callable[[Node], Node], reach: Callable[[Range], Node], least: float = -HUGE, most: float = HUGE
) -> Callable[[Range], Range]:
    """The rule of a rising function on [least, most], which is resolved while its argument's width is within reach."""

    def rule(a: Range) -> Range:
        low, high = (_bounded(function(ca.fmin(ca.fmax(end, least), most))) for end in (a.low, a.high))
        return _image(low, high, a.width > reach(a), a)

    return rule


_exp = _rising(ca.exp, lambda a: 1)
_log = _rising(ca.log, lambda a: a.low / 2, least=0)
_sqrt = _rising(ca.sqrt, lambda a: a.low / 2, least=0)
_asin = _rising(ca.asin, lambda a: (1 - a.largest) / 2, -1, 1)
_atan = _rising(ca.atan, lambda a: (1 + a.smallest) / 2)
_floor = _rising(ca.floor, lambda a: 0)
_ceil = _rising(ca.ceil, lambda a: 0)
_sign = _rising(ca.sign, lambda a: 0)
_truncated = _rising(lambda s: ca.sign(s) * ca.floor(ca.fabs(s)), lambda a: 0)


def _square(a: Range) -> Range:
    return Range(a.smallest**2, a.largest**2, 2 * a.largest * a.unresolved)


def _inverse(a: Range) -> Range:
    if a.is_point:
        return Range.point(1 / a.low)
    pole = a.smallest <= 1 / HUGE
    return _image(ca.if_else(pole, -HUGE, 1 / a.high), ca.if_else(pole, HUGE, 1 / a.low), 2 * a.width >= a.smallest, a)


def _magnitude(a: Range) -> Range:
    return _image(a.smallest, a.largest, ca.logic_and(a.low < 0, a.high > 0), a)


def _greater(a: Range, b: Range) -> Range:
    low, high = ca.fmax(a.low, b.low), ca.fmax(a.high, b.high)
    either = ca.if_else(b.low >= a.high, b.unresolved, high - low)
    return Range(low, high, ca.if_else(a.low >= b.high, a.unresolved, either))


def _sine(a: Range) -> Range:
    def reaches(phase: float) -> Node:
        return ca.floor((a.high - phase) / math.tau) > ca.floor((a.low - phase) / math.tau)

    ends = Range.around(ca.sin(a.low), ca.sin(a.high))
    low, high = ca.if_else(reaches(-math.pi / 2), -1, ends.low), ca.if_else(reaches(math.pi / 2), 1, ends.high)
    return _image(low, high, a.width > 1, a)


def _cosine(a: Range) -> Range:
    return _sine(a + _constant(math.pi / 2))


def _power(a: Range, b: Range) -> Range:
    size = _exp(b * _log(_magnitude(a)))
    # A base under 0 has a whole exponent. An odd one keeps the base's sign.
    odd = ca.logic_and(a.low < 0, ca.fabs(ca.fmod(b.low, 2)) == 1)
    low = ca.if_else(odd, -size.high, size.low)
    high = ca.if_else(ca.logic_and(odd, a.high < 0), -size.low, size.high)
    return Range(low, high, ca.if_else(ca.logic_and(odd, a.high >= 0), high - low, size.unresolved))


def _angle(y: Range, x: Range) -> Range:
    corners = Range.around(*(ca.atan2(b, a) for b in (y.low, y.high) for a in (x.low, x.high)))
    cut = ca.logic_and(x.low < 0, ca.logic_and(y.low < 0, y.high >= 0))
    low, high = ca.if_else(cut, -math.pi, corners.low), ca.if_else(cut, math.pi, corners.high)
    return _image(low, high, high - low > 1 / 2, y, x)


def _truth(surely: Node, perhaps: Node) -> Range:
    return Range(surely, perhaps, perhaps - surely)


def _is_zero(a: Range) -> Range:
    """A resolved value that is not always 0 is so only for an instant, which moves no state."""
    surely, perhaps = a.largest == 0, ca.logic_and(a.smallest == 0, a.unresolved > 0)
    return _truth(surely, ca.logic_or(surely, perhaps))


def _is_true(a: Range) -> Range:
    return _constant(1) - _is_zero(a)


def _table(table: Table, node: Node, a: Range) -> Range:
    """A function stays within half its total variation of the mean of its ends, and so does its slope."""
    middle = (_evaluate(node, [a.low]) + _evaluate(node, [a.high])) / 2
    variation, bending, jumps, breaks = ca.vertsplit(_totals(table)(a.high) - _totals(table)(a.low))
    smooth = _image(middle - variation / 2, middle + variation / 2, 0, a)
    off_chord = ca.if_else(breaks >= 1, jumps + a.width * bending / 2, 0)
    return Range(smooth.low, smooth.high, ca.fmin(smooth.unresolved + off_chord, variation))


@lru_cache(64)
def _totals(table: Table) -> ca.Function:
    """Up to s: bounds on the total variation of the value and of the slope, the jumps' sum, and the breaks' count.

    A break of a spline counts as half, since no feature fits around one alone.
    """
    widths = np.diff(table.origins)
    columns = [table.origins]
    for each in (table, table.derivative()):
        slopes = np.abs(each.derivative().pieces)
        steepest = (slopes * np.append(widths, 0)[:, None] ** np.arange(slopes.shape[1])).sum(axis=1)
        columns += [np.cumsum([0, *(steepest[:-1] * widths + each.steps)]), steepest]
    columns += [np.cumsum([0, *table.steps]), np.cumsum([0, *(0.5 if order > 2 else 1 for order in table.smoothness)])]
    s = ca.SX.sym("s")
    row = row_reader("totals", np.column_stack(columns))(piece_finder("piece", table)(s))
    past = s - row[0]
    return ca.Function("totals", [s], [ca.vertcat(row[1] + row[2] * past, row[3] + row[4] * past, row[5], row[6])])


_RULES: dict[int, Callable[..., Range]] = {
    ca.OP_ADD: lambda a, b: a + b,
    ca.OP_SUB: lambda a, b: a - b,
    ca.OP_MUL: lambda a, b: a * b,
    ca.OP_DIV: lambda a, b: a * _inverse(b),
    ca.OP_NEG: lambda a: -a,
    ca.OP_TWICE: lambda a: a + a,
    ca.OP_SQ: _square,
    ca.OP_INV: _inverse,
    ca.OP_SQRT: _sqrt,
    ca.OP_HYPOT: lambda a, b: _sqrt(_square(a) + _square(b)),
    ca.OP_POW: _power,
    ca.OP_CONSTPOW: _power,
    ca.OP_EXP: _exp,
    ca.OP_EXPM1: _rising(ca.expm1, lambda a: 1),
    ca.OP_LOG: _log,
    ca.OP_LOG1P: _rising(ca.log1p, lambda a: (1 + a.low) / 2, least=-1),
    ca.OP_SIN: _sine,
    ca.OP_COS: _cosine,
    ca.OP_TAN: lambda a: _sine(a) * _inverse(_cosine(a)),
    ca.OP_ASIN: _asin,
    ca.OP_ACOS: lambda a: _constant(math.pi / 2) - _asin(a),
    ca.OP_ATAN: _atan,
    ca.OP_ATAN2: _angle,
    ca.OP_SINH: _rising(ca.sinh, lambda a: 1),
    ca.OP_COSH: lambda a: (_exp(a) + _exp(-a)) * _constant(0.5),
    ca.OP_TANH: _rising(ca.tanh, lambda a: 1),
    ca.OP_ASINH: _rising(ca.asinh, lambda a: (1 + a.smallest) / 2),
    ca.OP_ACOSH: _rising(ca.acosh, lambda a: (a.low - 1) / 2, least=1),
    ca.OP_ATANH: _rising(ca.atanh, lambda a: (1 - a.largest) / 2, -1, 1),
    ca.OP_ERF: _rising(ca.erf, lambda a: 1),
    ca.OP_ERFINV: _rising(ca.erfinv, lambda a: (1 - a.largest) / 2, -1, 1),
    ca.OP_FABS: _magnitude,
    ca.OP_FMAX: _greater,
    ca.OP_FMIN: lambda a, b: -_greater(-a, -b),
    ca.OP_FLOOR: _floor,
    ca.OP_CEIL: _ceil,
    ca.OP_SIGN: _sign,
    ca.OP_COPYSIGN: lambda a, b: _magnitude(a) * (_truth(b.low >= 0, b.high >= 0) * _constant(2) - _constant(1)),
    ca.OP_FMOD: lambda a, b: a - b * _truncated(a * _inverse(b)),
    ca.OP_REMAINDER: lambda a, b: a - b * _floor(a * _inverse(b) + _constant(0.5)),
    ca.OP_LT: lambda a, b: _truth(a.high < b.low, a.low < b.high),
    ca.OP_LE: lambda a, b: _truth(a.high <= b.low, a.low <= b.high),
    ca.OP_EQ: lambda a, b: _is_zero(a - b),
    ca.OP_NE: lambda a, b: _is_true(a - b),
    ca.OP_NOT: _is_zero,
    ca.OP_AND: lambda a, b: _is_true(a) * _is_true(b),
    ca.OP_OR: lambda a, b: _greater(_is_true(a), _is_true(b)),
    ca.OP_IF_ELSE_ZERO: lambda condition, value: _is_true(condition) * value,
}

"""Writes a CasADi function again as C on intervals, with the rules of `native/interval.h`."""

import math
from dataclasses import dataclass

import casadi as ca

from ...shared.model.model import Expression

_JUMPING = ["LT", "LE", "EQ", "NE", "NOT", "AND", "OR", "FLOOR", "CEIL", "SIGN"]
_ROUGH = [
    "DIV",
    "INV",
    "SQRT",
    "LOG",
    "LOG1P",
    "POW",
    "CONSTPOW",
    "TAN",
    "ASIN",
    "ACOS",
    "ACOSH",
    "ATANH",
    "HYPOT",
]
_SMOOTH = [
    "ADD",
    "SUB",
    "MUL",
    "NEG",
    "TWICE",
    "SQ",
    "EXP",
    "EXPM1",
    "SIN",
    "COS",
    "ATAN",
    "SINH",
    "COSH",
    "TANH",
]
_GENTLE = ["ADD", "SUB", "MUL", "NEG", "TWICE", "SQ", "SIN", "COS"]
_OTHER = ["ASINH", "ERF", "FABS", "FMIN", "FMAX", "IF_ELSE_ZERO", "COPYSIGN", "ATAN2"]
RULES = {getattr(ca, f"OP_{name}"): name.lower() for name in _JUMPING + _ROUGH + _SMOOTH + _OTHER}
"""The operations that have an interval rule, and each one's name."""

_NAMES = {getattr(ca, name): name[3:].lower() for name in dir(ca) if name.startswith("OP_")}
_SPOKEN = {
    "div": "division",
    "inv": "division",
    "constpow": "pow",
    "call": "a look-up table or function call",
}
_SPOKEN |= dict.fromkeys(["lt", "le", "eq", "ne", "not", "and", "or"], "a comparison (as in if_else)")


@dataclass(frozen=True)
class IntervalCode:
    source: str
    unruled: frozenset[str]
    """Operations with no rule. Each yields the whole real line."""
    unruled_watched: frozenset[str]
    """Those of them that depend on a watched variable."""
    rough: frozenset[str]
    """Operations on a watched variable that can jump, or have an unbounded derivative."""
    can_jump: bool


def interval_code(name: str, function: ca.Function, watched: list[int]) -> IntervalCode:
    """C for `bool name(const Interval *in0, ..., Interval *out)`, from a function with one dense output.

    It returns false if the function may jump inside the box as a watched variable moves: the first `watched[i]`
    entries of argument i.
    """
    lines: list[str] = []
    value: dict[int, int] = {}  # a work cell -> the instruction that last wrote it
    made: dict[int, tuple[int, list[int]]] = {}
    moving: set[int] = set()
    unruled, unruled_watched, rough = set(), set(), set()
    can_jump = False
    for k in range(function.n_instructions()):
        operation = function.instruction_id(k)
        sources, targets = function.instruction_input(k), function.instruction_output(k)
        if operation == ca.OP_OUTPUT:
            lines.append(f"out[{targets[1]}] = v{value[sources[0]]};")
            continue
        operands = [] if operation in (ca.OP_INPUT, ca.OP_CONST) else [value[cell] for cell in sources]
        if moving.intersection(operands) or (operation == ca.OP_INPUT and sources[1] < watched[sources[0]]):
            moving.add(k)
        arguments = ", ".join(f"v{operand}" for operand in operands)
        if operation == ca.OP_INPUT:
            expression = f"in{sources[0]}[{sources[1]}]"
        elif operation == ca.OP_CONST:
            expression = f"iv_point({_literal(function.instruction_constant(k))})"
        elif operation == ca.OP_ADD and _are_mirrored(made[operands[0]], made[operands[1]]):
            expression = f"iv_at_least_one(iv_add({arguments}))"
        elif operation in RULES:
            expression = f"iv_{RULES[operation]}({arguments})"
        else:
            expression = "iv_all()"
            unruled.add(_spoken(operation))
        lines.append(f"const Interval v{k} = {expression}; (void)v{k};")
        if k in moving and operands:
            condition = _continuity(operation, k, operands, moving)
            if condition:
                lines.append(f"continuous &= {condition};")
                can_jump = True
            if condition or _NAMES[operation].upper() in _ROUGH:
                rough.add(_spoken(operation))
            if operation not in RULES:
                unruled_watched.add(_spoken(operation))
        made[k] = (operation, operands)
        value.update(dict.fromkeys(targets, k))

    inputs = [f"in{i}" for i in range(function.n_in())]
    signature = ", ".join([*(f"const Interval *{i}" for i in inputs), "Interval *out"])
    body = [
        "bool continuous = true;",
        *(f"(void){i};" for i in [*inputs, "out"]),
        *lines,
        "return continuous;",
    ]
    source = f"bool {name}({signature})\n{{\n" + "".join(f"    {line}\n" for line in body) + "}\n"
    return IntervalCode(source, frozenset(unruled), frozenset(unruled_watched), frozenset(rough), can_jump)


def _continuity(operation: int, k: int, operands: list[int], moving: set[int]) -> str | None:
    if operation not in RULES:
        return "false"
    if _NAMES[operation].upper() in _JUMPING:
        return f"v{k}.lo == v{k}.hi"
    if operation == ca.OP_COPYSIGN and operands[1] in moving:
        return f"!iv_has_zero(v{operands[1]})"
    if operation == ca.OP_IF_ELSE_ZERO and operands[0] in moving:
        return f"(!iv_has_zero(v{operands[0]}) || v{operands[0]}.lo == v{operands[0]}.hi)"
    if operation == ca.OP_ATAN2:
        return f"!iv_meets_cut(v{operands[0]}, v{operands[1]})"
    return None


def sharp_parts(arguments: list[ca.SX], values: ca.SX) -> Expression:
    """The results of the operations that could make a narrow peak or a step, as sums, products and waves cannot."""
    function = ca.Function("parts", arguments, [values], {"cse": True})
    results: list[Expression] = function.instructions_sx().elements()
    parts = []
    for k, part in enumerate(results):
        operation = function.instruction_id(k)
        scaling = operation == ca.OP_DIV and part.dep(1).is_constant()
        if operation in RULES and _NAMES[operation].upper() not in _GENTLE and not scaling:
            parts.append(part)
    return ca.vertcat(ca.SX(0, 1), *parts)


def _are_mirrored(a: tuple[int, list[int]], b: tuple[int, list[int]]) -> bool:
    """The derivatives of fmin and fmax divide by (x <= y) + (y <= x), which is never 0."""
    return a[0] == b[0] == ca.OP_LE and a[1] == b[1][::-1]


def _spoken(operation: int) -> str:
    return _SPOKEN.get(_NAMES[operation], _NAMES[operation])


def _literal(number: float) -> str:
    return repr(number) if math.isfinite(number) else f"{'-' * (number < 0)}INFINITY"

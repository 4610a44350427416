"""Writes a CasADi function again as C on intervals, with the rules of `native/math/interval.h`."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import casadi as ca

from .operations import CUTS, KINKS, SINGULAR, STEPS, Instruction, Tables, c_function, instructions, literal, spoken

Reading = Callable[[Instruction, str], str]
"""Given the instruction behind an output, and its arguments in C: the C for that output."""


@dataclass(frozen=True)
class IntervalCode:
    source: str
    unruled: frozenset[str]
    """Operations with no rule. Each yields the whole real line."""
    unruled_watched: frozenset[str]
    """Those of them that depend on a watched variable."""
    singular: frozenset[str]
    """Operations on a watched variable that are undefined somewhere."""


def value(made: Instruction, arguments: str) -> str:
    return f"v{made.number}"


def jump_size(made: Instruction, arguments: str) -> str:
    """From 0 to the most that it jumps by."""
    has_cut = made.name in CUTS or made.table
    return f"(Interval){{0, {f'iv_{made.name}_jump({arguments})' if has_cut else f'iv_width(v{made.number})'}}}"


def branches(made: Instruction, arguments: str) -> str:
    """A single number if the switch is decided."""
    if made.table:
        return f"iv_table_piece({arguments})"
    if made.name in KINKS:
        return f"iv_lt({arguments}{', iv_point(0)' * (made.name == 'fabs')})"
    if made.name == "atan2":
        return jump_size(made, arguments)
    return f"iv_{made.name}_quotient({arguments})" if made.name in CUTS else value(made, arguments)


def interval_code(
    name: str, function: ca.Function, watched: Sequence[int], tables: Tables, readings: Sequence[Reading] = (value,)
) -> IntervalCode:
    """C for `bool name(const Interval *in0, ..., Interval *out)`, from a function with one dense output.

    It returns false if the function may jump inside the box as a watched variable moves: the first `watched[i]`
    entries of argument i. The outputs are read by `readings`, in turn and again from the first.
    """
    lines, made = ["bool continuous = true;"], dict[int, Instruction]()
    moving: set[int] = set()
    unruled, unruled_watched, singular = set(), set(), set()

    def arguments_of(instruction: Instruction) -> str:
        table = [tables.address(instruction.table)] if instruction.table else []
        return ", ".join([*table, *(f"v{operand}" for operand in instruction.operands)])

    for step in instructions(function):
        k, made[step.number] = step.number, step
        if step.name == "output":
            source, entry = made[step.operands[0]], step.place[1]
            lines.append(f"out[{entry}] = {readings[entry % len(readings)](source, arguments_of(source))};")
            continue
        lines.append(f"const Interval v{k} = {_expression(step, arguments_of(step), made)}; (void)v{k};")
        if moving.intersection(step.operands) or (step.name == "input" and step.place[1] < watched[step.place[0]]):
            moving.add(k)
            if condition := _continuity(step, arguments_of(step), moving):
                lines.append(f"continuous &= {condition};")
            singular |= {spoken(step.name)} if step.name in SINGULAR else set()
            unruled_watched |= set() if step.has_rule else {spoken(step.name)}
        unruled |= set() if step.has_rule else {spoken(step.name)}
    code = c_function("bool", name, "Interval", function.n_in(), [*lines, "return continuous;"])
    return IntervalCode(code, frozenset(unruled), frozenset(unruled_watched), frozenset(singular))


def _expression(step: Instruction, arguments: str, made: dict[int, Instruction]) -> str:
    if step.name == "input":
        return f"in{step.place[0]}[{step.place[1]}]"
    if step.name == "const":
        return f"iv_point({literal(step.constant)})"
    if step.name == "add" and _are_mirrored(*(made[operand] for operand in step.operands)):
        return f"iv_at_least_one(iv_add({arguments}))"
    return f"iv_{step.name}({arguments})" if step.has_rule else "iv_all()"


def _continuity(step: Instruction, arguments: str, moving: set[int]) -> str | None:
    if not step.has_rule:
        return "false"
    if step.name in STEPS or step.name in CUTS or step.table:
        return f"{jump_size(step, arguments)}.hi == 0"
    if step.name == "copysign" and step.operands[1] in moving:
        return f"!iv_has_zero(v{step.operands[1]})"
    if step.name == "if_else_zero" and (condition := step.operands[0]) in moving:
        return f"(!iv_has_zero(v{condition}) || iv_width(v{condition}) == 0)"
    return None


def _are_mirrored(a: Instruction, b: Instruction) -> bool:
    """The derivatives of fmin and fmax divide by (x <= y) + (y <= x), which is never 0."""
    return a.name == b.name == "le" and a.operands == b.operands[::-1]

"""Writes a CasADi function again as C on polynomial models, with the rules of `native/math/polynomial.h`."""

import math

import casadi as ca

from .operations import Instruction, Tables, c_function, instructions, literal


def polynomial_code(name: str, function: ca.Function, tables: Tables) -> str:
    """C for `void name(const Polynomial *in0, ..., Polynomial *out)`, from a function with one dense output."""
    lines: list[str] = []
    addresses: dict[int, str] = {}
    constants: dict[int, float] = {}

    def address(k: int) -> str:
        """A constant becomes a model only where it is no mere scale or shift."""
        if k not in addresses:
            lines.append(f"Polynomial v{k}; pm_interval(&v{k}, iv_point({literal(constants[k])}));")
            addresses[k] = f"&v{k}"
        return addresses[k]

    for step in instructions(function):
        k = step.number
        if step.name == "const":
            constants[k] = step.constant
        elif step.name == "input":
            addresses[k] = f"&in{step.place[0]}[{step.place[1]}]"
        elif step.name == "output":
            lines.append(f"out[{step.place[1]}] = *{address(step.operands[0])};")
        else:
            if not step.has_rule:
                call = f"pm_interval(&v{k}, iv_all())"
            elif affine := _as_affine(step, constants):
                call = f"pm_affine(&v{k}, {address(affine[0])}, {literal(affine[1])}, {literal(affine[2])})"
            else:
                table = [tables.address(step.table)] if step.table else []
                call = f"pm_{step.name}({', '.join([f'&v{k}', *table, *map(address, step.operands)])})"
            lines.append(f"Polynomial v{k}; {call};")
            addresses[k] = f"&v{k}"
    return c_function("void", name, "Polynomial", function.n_in(), lines)


def _as_affine(step: Instruction, constants: dict[int, float]) -> tuple[int, float, float] | None:
    """The operand, scale and shift of arithmetic with a constant. `pm_affine` allows for a reciprocal's rounding."""
    if step.name not in ("add", "sub", "mul", "div"):
        return None
    left, right = step.operands
    if math.isfinite(c := constants.get(right, math.nan)) and c != 0:
        return {"add": (left, 1.0, c), "sub": (left, 1.0, -c), "mul": (left, c, 0.0), "div": (left, 1 / c, 0.0)}[
            step.name
        ]
    if math.isfinite(c := constants.get(left, math.nan)):
        return {"add": (right, 1.0, c), "sub": (right, -1.0, c), "mul": (right, c, 0.0)}.get(step.name)
    return None

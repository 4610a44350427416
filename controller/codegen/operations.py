"""CasADi's operations, by what each can do to an enclosure, and a function's graph as a list of them."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import casadi as ca

from ...shared.model.tables import Table, table_at

COMPARISONS = frozenset(["lt", "le", "eq", "ne", "not", "and", "or"])
STEPS = COMPARISONS | {"floor", "ceil", "sign"}
"""Constant, but for their jumps."""
CUTS = frozenset(["atan2", "fmod", "remainder"])
"""Smooth, but for their jumps."""
KINKS = frozenset(["fabs", "fmin", "fmax"])
SINGULAR = frozenset("div inv sqrt log log1p pow constpow tan asin acos acosh atanh hypot".split())  # noqa: SIM905
"""Undefined somewhere, or infinitely steep."""
GENTLE = frozenset(["add", "sub", "mul", "neg", "twice", "sq", "sin", "cos"])
"""These make no narrow peak of their own."""
_OTHERS = frozenset(["exp", "expm1", "atan", "sinh", "cosh", "tanh", "asinh", "erf", "if_else_zero", "copysign"])
RULES = STEPS | CUTS | KINKS | SINGULAR | GENTLE | _OTHERS
"""Those that `native/math/` can enclose, on intervals and on polynomial models. So it can a "table"."""

_NAMES = {getattr(ca, name): name[3:].lower() for name in dir(ca) if name.startswith("OP_")}
_SPOKEN = {"div": "division", "inv": "division", "constpow": "pow"}
_SPOKEN |= {"call": "a look-up table of several dimensions, or a function that CasADi cannot expand"}


def name_of(operation: int) -> str:
    return _NAMES[operation]


def spoken(name: str) -> str:
    return _SPOKEN.get(name, name)


def literal(number: float) -> str:
    """In C."""
    return repr(float(number)) if math.isfinite(number) else f"{'-' * (number < 0)}INFINITY"


@dataclass(frozen=True)
class Instruction:
    """`operands` are the numbers of earlier ones. `place` is an input's argument and entry, or an output's entry."""

    number: int
    name: str
    operands: tuple[int, ...] = ()
    place: tuple[int, int] = (0, 0)
    constant: float = math.nan
    table: Table | None = None

    @property
    def has_rule(self) -> bool:
        return self.name in RULES or self.name in ("input", "output", "const", "table")


def instructions(function: ca.Function) -> Iterator[Instruction]:
    """Of an SX function."""
    written: dict[int, int] = {}  # a work cell -> the instruction that last wrote it
    for k in range(function.n_instructions()):
        name = name_of(function.instruction_id(k))
        sources, targets = function.instruction_input(k), function.instruction_output(k)
        if name == "output":
            yield Instruction(k, name, (written[sources[0]],), place=(targets[0], targets[1]))
            continue
        if name == "input":
            yield Instruction(k, name, place=(sources[0], sources[1]))
        elif name == "const":
            yield Instruction(k, name, constant=function.instruction_constant(k))
        else:
            table = table_at(function, k) if name == "call" else None
            yield Instruction(k, "table" if table else name, tuple(written[cell] for cell in sources), table=table)
        written.update(dict.fromkeys(targets, k))


def c_function(returns: str, name: str, kind: str, arguments: int, lines: list[str]) -> str:
    """`returns name(const kind *in0, ..., kind *out)`, which need not use them all."""
    inputs = [f"in{i}" for i in range(arguments)]
    signature = ", ".join([*(f"const {kind} *{i}" for i in inputs), f"{kind} *out"])
    body = [*(f"(void){i};" for i in [*inputs, "out"]), *lines]
    return f"{returns} {name}({signature})\n{{\n" + "".join(f"    {line}\n" for line in body) + "}\n"


class Tables:
    """The tables that generated functions use, as C data. Only the model's own count their steps: in one that is a
    derivative, a step is just a kink of its origin."""

    def __init__(self, own: set[Table]) -> None:
        self._own = own
        self._names: dict[Table, str] = {}

    def address(self, table: Table) -> str:
        return "&" + self._names.setdefault(table, f"table{len(self._names)}")

    def source(self) -> str:
        def listed(numbers: tuple[float, ...]) -> str:
            return "{" + ", ".join(map(literal, numbers)) + "}"

        lines = []
        for table, name in self._names.items():
            steps = f"(const double[]){listed(table.steps)}" if table in self._own and any(table.steps) else "0"
            pieces = f"(const double[][CUBIC]){{{', '.join(map(listed, table.pieces))}}}"
            breaks = f"{len(table.breaks)}, (const double[]){listed(table.breaks)}"
            lines.append(f"static const Table {name} = {{{breaks}, {pieces}, {steps}}};\n")
        return "".join(lines)

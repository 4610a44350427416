"""A model traced once into CasADi functions, with its constraints sorted by kind."""

import hashlib
import math
from dataclasses import dataclass
from keyword import iskeyword

import casadi as ca
import numpy as np

from .. import limits
from ..errors import InputError
from .graph import column, operations
from .model import Condition, Declarations, Expression, Model, Variable
from .rewriting import enclosable


@dataclass(frozen=True)
class Affine:
    """lower <= gradient . [x; u] <= upper. `names` are those of the lower and the upper side."""

    names: tuple[str, str]
    gradient: tuple[float, ...]
    lower: float
    upper: float


class Problem:
    """Functions take `z` = [x; u] and `context` = [t; parameters]; `end` takes x, its initial value, context."""

    def __init__(self, model: Model) -> None:
        declared = model._declared
        _require_complete(declared)
        self.name = model.name
        self.states = tuple(declared.states)
        self.inputs = tuple(declared.inputs)
        self.parameters = dict(declared.parameters)

        x, u = (column([declared.symbols[v.name] for v in group]) for group in (self.states, self.inputs))
        z = ca.vertcat(x, u)
        initial = column(list(declared.initial.values()))
        context = column([declared.time, *(declared.symbols[name] for name in self.parameters)])
        along, at_end = [z, context], [x, initial, context]

        for state in self.states:
            _require_only(declared.rates[state.name], along, f"the dynamics of {state.name!r}")
        _require_only(declared.running, along, "the running cost")
        _require_only(declared.terminal, at_end, "the terminal cost")
        for conditions, allowed in ((declared.path, along), (declared.end, at_end)):
            for condition in conditions:
                _require_only(condition.excess, allowed, f"the constraint {condition.name}")

        self.affine = [_bound(i, v, z.numel()) for i, v in enumerate(self.states) if _is_bounded(v)]
        general = []
        for condition in declared.path:
            if ca.depends_on(condition.excess, context) or not _is_affine(condition.excess, z):
                general.append(condition)
            else:
                self.affine.append(_half_space(condition, z))
        self.general_names = [condition.name for condition in general]
        self.end_names = [condition.name for condition in declared.end]
        self.end_equalities = [condition.equality for condition in declared.end]

        rates = column([declared.rates[state.name] for state in self.states])
        self.dynamics = ca.Function("dynamics", along, [rates])
        self.running = ca.Function("running", along, [declared.running])
        self.general = ca.Function("general", along, [column([c.excess for c in general])])
        """The path constraints that are not affine with constant coefficients: each is at most 0."""
        self.end = ca.Function("ending", at_end, [column([declared.terminal, *(c.excess for c in declared.end)])])
        """The terminal cost, then each end constraint."""
        self.identity = self._identity()  # of the model as it was written
        traced = (self.dynamics, self.running, self.general, self.end)
        self.dynamics, self.running, self.general, self.end = map(enclosable, traced)

    def excesses(self, z: Expression, context: Expression) -> Expression:
        """How far each side of each path constraint is exceeded: negative inside."""
        sides = []
        for row in self.affine:
            value = ca.dot(ca.SX(ca.DM(row.gradient)), z)
            sides += [row.lower - value] * math.isfinite(row.lower) + [value - row.upper] * math.isfinite(row.upper)
        return ca.vertcat(column(sides), self.general(z, context))

    def _identity(self) -> str:
        """A hash of what the model means. Comments, layout, units and parameter values do not change it."""
        digest = hashlib.sha256(repr([(v.name, v.lower, v.upper) for v in self.states + self.inputs]).encode())
        digest.update(repr([(row.gradient, row.lower, row.upper) for row in self.affine]).encode())
        digest.update(repr((list(self.parameters), self.end_equalities)).encode())
        for function in (self.dynamics, self.running, self.general, self.end):
            for k in range(function.n_instructions()):
                operation = function.instruction_id(k)
                if operation == ca.OP_CALL:  # a look-up table or another function: its data count too
                    digest.update(function.serialize().encode())
                    break
                operands = (
                    function.instruction_constant(k) if operation == ca.OP_CONST else function.instruction_input(k)
                )
                digest.update(repr((operation, operands, function.instruction_output(k))).encode())
        return digest.hexdigest()[:16]


def _require_complete(declared: Declarations) -> None:
    if not declared.states:
        raise InputError("the model has no state. Declare one with model.state().")
    missing = [state.name for state in declared.states if state.name not in declared.rates]
    if missing:
        names, first = ", ".join(map(repr, missing)), missing[0]
        argument = f"{first}=..." if first.isidentifier() and not iskeyword(first) else f"{{{first!r}: ...}}"
        raise InputError(f"no dynamics are given for {names}. Add model.dynamics({argument}).")
    if len(declared.path) + len(declared.end) > limits.CONSTRAINTS:
        raise InputError(f"the model is past the limit of {limits.CONSTRAINTS} constraints. Remove some.")


def _require_only(expression: Expression, allowed: list[Expression], what: str) -> None:
    known = ca.vertcat(*allowed)
    for symbol in ca.symvar(expression):
        if not ca.depends_on(symbol, known):
            raise InputError(
                f"{what} uses {symbol.name()}, which has no value there. Declare every symbol on this model; use "
                "inputs only along the horizon, and initial() only at its end."
            )
    function = ca.Function("check", allowed, [expression])
    for k in range(function.n_instructions()):
        if function.instruction_id(k) == ca.OP_CONST and math.isnan(function.instruction_constant(k)):
            raise InputError(f"there is a NaN in {what}. Use CasADi's functions on symbols: ca.sin, not math.sin.")


def _is_bounded(variable: Variable) -> bool:
    return math.isfinite(variable.lower) or math.isfinite(variable.upper)


def _is_affine(expression: Expression, z: Expression) -> bool:
    """Judged by the operations too, since CasADi gives a step the derivative 0."""
    plain = {
        ca.OP_INPUT,
        ca.OP_OUTPUT,
        ca.OP_CONST,
        ca.OP_ADD,
        ca.OP_SUB,
        ca.OP_NEG,
        ca.OP_TWICE,
        ca.OP_MUL,
        ca.OP_DIV,
    }
    return operations(expression) <= plain and not ca.depends_on(ca.jacobian(expression, z), z)


def _bound(index: int, state: Variable, size: int) -> Affine:
    names = (f"{state.name} >= {state.lower:g}", f"{state.name} <= {state.upper:g}")
    return Affine(names, tuple(float(i == index) for i in range(size)), state.lower, state.upper)


def _half_space(condition: Condition, z: Expression) -> Affine:
    offset, gradient = ca.Function("affine", [z], [condition.excess, ca.jacobian(condition.excess, z)])(0)
    return Affine((condition.name,) * 2, tuple(np.array(gradient).ravel().tolist()), -math.inf, -float(offset))

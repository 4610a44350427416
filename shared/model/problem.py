"""A model traced once into CasADi functions, with its constraints sorted by kind."""

import hashlib
import math
from dataclasses import dataclass, replace
from keyword import iskeyword

import casadi as ca
import numpy as np

from .. import limits
from ..errors import InputError
from .graph import column, operations
from .model import Condition, Declarations, Expression, Model, Variable
from .periods import repeats, shifts_of
from .rewriting import enclosable

_WHERE = (
    "Declare every symbol on this model; use inputs only along the horizon, initial() only in the cost and at_end(), "
    "elapsed only in the cost, and rate() only in the running cost. A limit on a rate is input(max_rate=...)."
)


@dataclass(frozen=True)
class Affine:
    """lower <= gradient . [x; u] <= upper. `names` are those of the lower and the upper side."""

    names: tuple[str, str]
    gradient: tuple[float, ...]
    lower: float
    upper: float


class Problem:
    """Functions take `z` = [x; u] and `context` = [t; parameters]; `end` takes x, its initial value, context.

    `running` and `end` give the costs as at the horizon's start, with inputs at rest. The plan's own are `running_cost`
    and `terminal_cost`.
    """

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
        input_rates, elapsed = column(list(declared.input_rates.values())), declared.elapsed
        along, at_end = [z, context], [x, initial, context]
        costed, ended = [z, input_rates, context, initial, elapsed], [x, context, initial, elapsed]
        soft = [condition for condition, _ in declared.soft]

        for state in self.states:
            _require_only(declared.rates[state.name], along, f"the dynamics of {state.name!r}")
        _require_only(declared.running, costed, "the running cost")
        _require_only(declared.terminal, ended, "the terminal cost")
        for conditions, allowed in ((declared.path + soft, along), (declared.end, at_end)):
            for condition in conditions:
                _require_only(condition.excess, allowed, f"the constraint {condition.name}")
        _require_periodic(declared)
        for output, value in declared.outputs:
            _require_only(value, along, f"the output {output.name!r}")
        self.outputs = tuple(_with_period(output, value, declared) for output, value in declared.outputs)
        self.measure = ca.Function("measure", along, [column([value for _, value in declared.outputs] or [x])])
        """What the sensors measure: the outputs, or with none, the state."""

        self.affine = [_bound(i, v, z.numel()) for i, v in enumerate(self.states) if _is_bounded(v)]
        general = []
        for condition in declared.path:
            if ca.depends_on(condition.excess, context) or not _is_affine(condition.excess, z):
                general.append(condition)
            else:
                self.affine.append(_half_space(condition, z))
        self.general_names = [condition.name for condition in general]
        self.soft_names = [condition.name for condition in soft]
        self.soft_prices = [price for _, price in declared.soft]
        self.continuous = [
            j for j, v in enumerate(self.inputs) if v.max_rate or _uses(declared.running, input_rates[j])
        ]
        """The inputs that may not jump."""
        self.end_names = [condition.name for condition in declared.end]
        self.end_equalities = [condition.equality for condition in declared.end]

        rates = column([declared.rates[state.name] for state in self.states])
        self.dynamics = ca.Function("dynamics", along, [rates])
        own = column([input_rates, initial, elapsed])
        at_start = _with(declared.running, own, column([ca.SX.zeros(u.numel()), x, ca.SX(0)]))
        self.running = ca.Function("running", along, [at_start])
        self.running_cost = ca.Function("running_cost", costed, [declared.running])
        """Of z, the inputs' rates, context, the initial state and the time elapsed."""
        self.terminal_cost = ca.Function("terminal_cost", ended, [declared.terminal])
        """Of x, context, the initial state and the time elapsed."""
        guessed = [context, initial, elapsed]
        for name, guess in declared.guesses.items():
            _require_only(
                guess, guessed, f"the guess of {name!r}", "Build it from elapsed, initial(), time and parameters."
            )
        guesses = [declared.guesses.get(v.name, ca.SX(math.nan)) for v in self.states + self.inputs]
        self.guess, self.has_guess = (
            enclosable(ca.Function("guess", guessed, [column(guesses)])),
            bool(declared.guesses),
        )
        """z, with NaN where there is no guess: of context, the initial state and the time elapsed."""
        self.soft = ca.Function("soft", along, [column([condition.excess for condition in soft])])
        terminal = _with(declared.terminal, elapsed, ca.SX(0))
        self.general = ca.Function("general", along, [column([c.excess for c in general])])
        """The path constraints that are not affine with constant coefficients: each is at most 0."""
        self.end = ca.Function("ending", at_end, [column([terminal, *(c.excess for c in declared.end)])])
        """The terminal cost, then each end constraint."""
        more = [self.running_cost] * (at_start is not declared.running) + [self.soft] * bool(soft)
        more += [self.terminal_cost] * (terminal is not declared.terminal)
        more += [self.measure] * bool(self.outputs)
        self.identity = self._identity(more)  # of the model as it was written
        self.measure = enclosable(self.measure)
        self.running_cost, self.terminal_cost, self.soft = map(
            enclosable, (self.running_cost, self.terminal_cost, self.soft)
        )
        traced = (self.dynamics, self.running, self.general, self.end)
        self.dynamics, self.running, self.general, self.end = map(enclosable, traced)

    @property
    def periods(self) -> list[float]:
        """0 for a state that has none."""
        return [state.period or 0.0 for state in self.states]

    def loop_cost(self, z: Expression, context: Expression, input_rates: Expression) -> Expression:
        """The closed loop's cost for each second, less the soft constraints'. Each instant starts a horizon."""
        return self.running_cost(z, input_rates, context, z[: len(self.states)], 0)

    def soft_cost(self, z: Expression, context: Expression) -> Expression:
        return ca.dot(ca.SX(ca.DM(self.soft_prices)), ca.fmax(self.soft(z, context), 0)) if self.soft_prices else 0

    def excesses(self, z: Expression, context: Expression) -> Expression:
        """How far each side of each path constraint is exceeded: negative inside."""
        sides = []
        for row in self.affine:
            value = ca.dot(ca.SX(ca.DM(row.gradient)), z)
            sides += [row.lower - value] * math.isfinite(row.lower) + [value - row.upper] * math.isfinite(row.upper)
        return ca.vertcat(column(sides), self.general(z, context))

    def _identity(self, more: list[ca.Function]) -> str:
        """A hash of what the model means. Comments, layout, units and parameter values do not change it."""
        digest = hashlib.sha256(repr([(v.name, v.lower, v.upper) for v in self.states + self.inputs]).encode())
        digest.update(repr([(row.gradient, row.lower, row.upper) for row in self.affine]).encode())
        digest.update(repr((list(self.parameters), self.end_equalities)).encode())
        if any(stated := [*self.periods, *(u.max_rate for u in self.inputs), *self.soft_prices]):
            digest.update(repr(stated).encode())
        for function in (self.dynamics, self.running, self.general, self.end, *more):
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
    if len(declared.path) + len(declared.soft) + len(declared.end) > limits.CONSTRAINTS:
        raise InputError(f"the model is past the limit of {limits.CONSTRAINTS} constraints. Remove some.")


def _with(expression: Expression, symbols: Expression, values: Expression) -> Expression:
    """The very same expression, if it has none of the symbols."""
    return ca.substitute(expression, symbols, values) if _uses(expression, symbols) else expression


def _uses(expression: Expression, symbols: Expression) -> bool:
    return any(ca.depends_on(symbol, symbols) for symbol in ca.symvar(expression))


def _require_periodic(declared: Declarations) -> None:
    """The guarantee must hold on whichever turn the plant is. An end equality binds the prediction alone."""
    guaranteed = {f"the dynamics of {name!r}": rate for name, rate in declared.rates.items()}.items()
    conditions = [(f"the constraint {c.name}", c.excess) for c in declared.path + declared.end if not c.equality]
    for state in declared.states:
        for what, expression in [*guaranteed, *conditions] if state.period else []:
            symbols = column([declared.symbols[state.name], declared.initial[state.name]])
            if not repeats(expression, symbols, state.period or 0):
                raise InputError(
                    f"{state.name!r} has the period {state.period:.10g}, which {what} cannot be shown to repeat with. "
                    "Use it only inside ca.sin, ca.cos, ca.tan or ca.remainder, give the period in full, as "
                    "2 * math.pi, or remove the period."
                )


def _with_period(output: Variable, value: Expression, declared: Declarations) -> Variable:
    """An output that a state's period moves may itself be off by whole such moves."""
    periodic = [(state.name, state.period) for state in declared.states if state.period]
    moves = {abs(shifts_of(value, declared.symbols[name], period)[0]) for name, period in periodic} - {0}
    if len(moves) > 1 or any(map(math.isnan, moves)):
        raise InputError(
            f"the output {output.name!r} neither repeats with the period of {', '.join(n for n, _ in periodic)}, nor "
            "moves by one fixed amount. Make it a multiple of the angle, or use the angle inside ca.sin or ca.cos."
        )
    return replace(output, period=max(moves, default=None))


def _require_only(expression: Expression, allowed: list[Expression], what: str, remedy: str = _WHERE) -> None:
    known = ca.vertcat(*allowed)
    for symbol in ca.symvar(expression):
        if not ca.depends_on(symbol, known):
            raise InputError(f"{what} uses {symbol.name()}, which has no value there. {remedy}")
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

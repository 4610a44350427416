"""`Model`: how users state a plant, its cost and its constraints."""

import math
import unicodedata
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import casadi as ca

from .. import limits
from ..errors import InputError, suggestion
from .piecewise import through
from .tables import as_function

Expression = Any  # a CasADi SX, or a number


@dataclass(frozen=True)
class Variable:
    name: str
    unit: str
    lower: float
    upper: float
    nominal: float | None
    period: float | None = None
    max_rate: float | None = None

    def clipped(self, value: float) -> float:
        return min(max(value, self.lower), self.upper)


@dataclass(frozen=True)
class Condition:
    """`excess` is at most 0, or exactly 0 for an equality."""

    name: str
    excess: Expression
    equality: bool


class Declarations:
    """What has been declared on a Model so far."""

    def __init__(self) -> None:
        self.states: list[Variable] = []
        self.inputs: list[Variable] = []
        self.parameters: dict[str, float] = {}
        self.outputs: list[tuple[Variable, Expression]] = []
        self.symbols: dict[str, Expression] = {}
        self.initial: dict[str, Expression] = {}
        self.time: Expression = ca.SX.sym("t")
        self.elapsed: Expression = ca.SX.sym("elapsed")
        self.input_rates: dict[str, Expression] = {}
        self.rates: dict[str, Expression] = {}
        self.running: Expression = ca.SX(0)
        self.terminal: Expression = ca.SX(0)
        self.guesses: dict[str, Expression] = {}
        self.path: list[Condition] = []
        self.soft: list[tuple[Condition, float]] = []
        """Each with its price."""
        self.end: list[Condition] = []


class Model:
    """A plant x' = f(x, u, t), with the cost and constraints of its optimal control problem.

    Each declaration returns a scalar CasADi `SX` symbol, to use in any CasADi expression.
    """

    def __init__(self, name: str) -> None:
        self.name = _text(name, "the model's name")
        self._declared = Declarations()

    @property
    def time(self) -> Expression:
        """Plant time, in seconds."""
        return self._declared.time

    @property
    def elapsed(self) -> Expression:
        """Seconds since the start of the horizon, for the cost."""
        return self._declared.elapsed

    def state(
        self,
        name: str,
        *,
        unit: str = "",
        min: float | None = None,
        max: float | None = None,
        nominal: float | None = None,
        period: float | None = None,
    ) -> Expression:
        """Declares a state. `nominal` is its usual size. With a `period`, a measurement may be off by whole ones."""
        symbol = self._symbol(name, len(self._declared.states), limits.STATES, "states")
        state = _variable(name, unit, min, max, nominal)
        if period is not None:
            state = replace(state, period=_positive(period, f"period of {name!r}"))
            if math.isfinite(state.lower) or math.isfinite(state.upper):
                raise InputError(
                    f"{name!r} has a period and a bound, but its sensor cannot tell which turn it is on. Remove one, "
                    "or bound its ca.sin or ca.cos in subject_to()."
                )
        self._declared.states.append(state)
        self._declared.initial[name] = ca.SX.sym(f"initial({name})")
        return symbol

    def input(
        self,
        name: str,
        *,
        unit: str = "",
        min: float | None = None,
        max: float | None = None,
        nominal: float | None = None,
        max_rate: float | None = None,
    ) -> Expression:
        """Declares an input. Its bounds are hard, between mesh nodes too, and so is `max_rate`, for each second."""
        symbol = self._symbol(name, len(self._declared.inputs), limits.INPUTS, "inputs")
        limit = None if max_rate is None else _number(max_rate, f"max_rate of {name!r}")
        limit = None if limit in (None, math.inf) else _positive(limit, f"max_rate of {name!r}")
        self._declared.inputs.append(replace(_variable(name, unit, min, max, nominal), max_rate=limit))
        self._declared.input_rates[name] = ca.SX.sym(f"rate({name})")
        return symbol

    def parameter(self, name: str, default: float) -> Expression:
        """Declares a value that a scenario may set, or vary over time, with no recompiling."""
        symbol = self._symbol(name, len(self._declared.parameters), limits.PARAMETERS, "parameters")
        value = _number(default, f"the default of {name!r}")
        if math.isinf(value):
            raise InputError(f"the default of {name!r} is infinite. Give a finite number.")
        self._declared.parameters[name] = value
        return symbol

    def output(self, name: str, value: Expression, *, unit: str = "") -> None:
        """Declares what a sensor measures. With no output, the whole state is measured."""
        outputs, name = self._declared.outputs, _text(name, "an output's name")
        if _folded(name) in (_folded(output.name) for output, _ in outputs):
            raise InputError(f"the output {name!r} is declared twice. Give each sensor its own name.")
        if len(outputs) >= limits.OUTPUTS:
            raise InputError(f"{name!r} is past the limit of {limits.OUTPUTS} outputs. Reduce the model.")
        outputs.append((_variable(name, unit, None, None, None), _scalar(value, f"the output {name!r}")))

    def initial(self, state: Expression) -> Expression:
        """A state's value at the start of the horizon, for the cost and `at_end`."""
        for name, symbol in self._declared.initial.items():
            if isinstance(state, ca.SX) and ca.is_equal(state, self._declared.symbols[name]):
                return symbol
        raise InputError(f"initial() was given {state}. Give it one state, as model.state() returned it.")

    def rate(self, input: Expression) -> Expression:
        """An input's change for each second, for the running cost. An input whose rate is used is continuous."""
        for name, symbol in self._declared.input_rates.items():
            if isinstance(input, ca.SX) and ca.is_equal(input, self._declared.symbols[name]):
                return symbol
        raise InputError(f"rate() was given {input}. Give it one input, as model.input() returned it.")

    def table(self, points: Any, values: Any, kind: str = "linear") -> Callable[[Expression], Expression]:
        """A function of one variable through the points, "linear" or "cubic", and held beyond its ends."""
        function = as_function(through(points, values, kind))

        def look_up(argument: Expression) -> Expression:
            at = _symbolic(argument, "a table's argument")
            found = [ca.SX(function(float(s))) if s.is_constant() else function(s) for s in at.elements()]
            return ca.reshape(ca.vertcat(*found), at.shape)

        return look_up

    def dynamics(self, rates: Mapping[str, Expression] | None = None, /, **named: Expression) -> None:
        """Gives each state's time derivative, by name. Names that are no identifiers go in a dict."""
        if rates is not None and not isinstance(rates, Mapping):
            raise InputError("dynamics() takes each state's derivative by name: write dynamics(q=v, v=u).")
        # Python folds keyword names (a micro sign becomes mu), so fold the states' names likewise.
        states = {_folded(state.name): state.name for state in self._declared.states}
        for key, rate in {**(rates or {}), **named}.items():
            name = states.get(_folded(str(key)))
            if name is None:
                hint = suggestion(str(key), states.values()) if states else "Declare it first."
                raise InputError(f"dynamics() names {key!r}, which is not a state. {hint}")
            if name in self._declared.rates:
                raise InputError(f"the dynamics of {name!r} are given twice. Remove one.")
            self._declared.rates[name] = _scalar(rate, f"the dynamics of {name!r}")

    def minimize(self, running: Expression = 0, *, terminal: Expression = 0) -> None:
        """Adds to the cost: the integral of `running` over the horizon, and `terminal` at its end."""
        self._declared.running = self._declared.running + _scalar(running, "the running cost")
        self._declared.terminal = self._declared.terminal + _scalar(terminal, "the terminal cost")

    def subject_to(self, *constraints: Expression, name: str | None = None, soft: float | None = None) -> None:
        """Adds inequalities that must hold at all times. `name` stands for them in messages.

        With `soft` they may be crossed, at that price for each unit and second, and are outside the guarantee.
        """
        price = None if soft is None else _positive(soft, "soft, a price for each unit and second,")
        for condition in _conditions(constraints, name):
            if condition.equality:
                raise InputError(
                    f"subject_to({condition.name}) is an equality, which no disturbed plant can keep. "
                    "Give two inequalities with room between them, or use at_end()."
                )
            if price is None:
                self._declared.path.append(condition)
            else:
                self._declared.soft.append((condition, price))

    def at_end(self, *constraints: Expression, name: str | None = None) -> None:
        """Adds equalities or inequalities that must hold at the end of the horizon."""
        self._declared.end.extend(_conditions(constraints, name))

    def guess(self, values: Mapping[str, Expression] | None = None, /, **named: Expression) -> None:
        """Gives cold starts a first guess of states and inputs, by name. It may use `elapsed` and `initial`."""
        if values is not None and not isinstance(values, Mapping):
            raise InputError("guess() takes each state or input by name: write guess(q=model.elapsed, u=1).")
        variables = {_folded(v.name): v.name for v in self._declared.states + self._declared.inputs}
        for key, value in {**(values or {}), **named}.items():
            name = variables.get(_folded(str(key)))
            if name is None:
                hint = suggestion(str(key), variables.values()) if variables else "Declare it first."
                raise InputError(f"guess() names {key!r}, which is no state or input. {hint}")
            self._declared.guesses[name] = _scalar(value, f"the guess of {name!r}")

    def _symbol(self, name: str, count: int, limit: int, kind: str) -> Expression:
        _text(name, "a variable's name")
        if _folded(name) in map(_folded, self._declared.symbols):
            raise InputError(f"the name {name!r} is declared twice. Give each variable its own.")
        if count >= limit:
            raise InputError(f"{name!r} is past the limit of {limit} {kind}. Reduce the model.")
        label = f" {name}" if name.startswith("[") else name  # CasADi would read it as a list of names
        self._declared.symbols[name] = ca.SX.sym(label)
        return self._declared.symbols[name]


def _folded(name: str) -> str:
    return unicodedata.normalize("NFKC", name)


def _text(value: object, what: str) -> str:
    if not isinstance(value, str) or not value.strip() or not value.isprintable():
        raise InputError(f"{what} is {value!r}. Give one line of printable text.")
    if len(value) > limits.NAME_LENGTH:
        raise InputError(f"{what}, {value!r}, is over {limits.NAME_LENGTH} characters. Shorten it.")
    return value


def _number(value: Any, what: str) -> float:
    try:
        number = math.nan if isinstance(value, ca.SX) and not value.is_constant() else float(value)
    except (TypeError, ValueError, RuntimeError):
        number = math.nan
    if math.isnan(number):
        raise InputError(f"{what} is {value!r}. Give a number; a limit that varies goes in subject_to().")
    return number


def _positive(value: object, what: str) -> float:
    number = _number(value, what)
    if isinstance(value, bool) or not 0 < number < math.inf:
        raise InputError(f"{what} is {value!r}. Give a finite number above 0.")
    return number


def _variable(name: str, unit: str, lower: object, upper: object, nominal: object) -> Variable:
    low = -math.inf if lower is None else _number(lower, f"min of {name!r}")
    high = math.inf if upper is None else _number(upper, f"max of {name!r}")
    if low >= high:
        raise InputError(f"{name!r} has min {low:g} and max {high:g}. Make min less than max.")
    size = None if nominal is None else abs(_number(nominal, f"nominal of {name!r}"))
    if size is not None and not 0 < size < math.inf:
        raise InputError(f"nominal of {name!r} is {size:g}. Give its usual size, above 0.")
    return Variable(name, _text(unit, f"the unit of {name!r}") if unit else "", low, high, size)


def _symbolic(value: Expression, what: str) -> Expression:
    try:
        expression = ca.SX(value)
    except (NotImplementedError, TypeError, RuntimeError):
        raise InputError(
            f"{what}: a {type(value).__name__} is not an expression of the model's variables. "
            "Build it from what state(), input() and parameter() return; decimals take a point, not a comma."
        ) from None
    expression = ca.densify(expression)
    parts: list[Expression] = expression.elements()
    if any(part.is_constant() and math.isnan(float(part)) for part in parts):
        raise InputError(f"{what} is NaN. Use CasADi's functions on symbols: ca.sin, not math.sin.")
    return expression


def _scalar(value: Expression, what: str) -> Expression:
    expression = _symbolic(value, what)
    if not expression.is_scalar():
        raise InputError(f"{what} has shape {expression.shape}. Give a scalar: index the vector, or sum it.")
    return expression


def _conditions(constraints: tuple[Expression, ...], name: str | None) -> list[Condition]:
    found = []
    for constraint in constraints:
        if isinstance(constraint, list | tuple):
            found += _conditions(tuple(constraint), name)
            continue
        for part in _symbolic(constraint, "a constraint").elements():
            if part.is_op(ca.OP_AND):
                found += _conditions((part.dep(0), part.dep(1)), name)
            elif part.is_op(ca.OP_LE) or part.is_op(ca.OP_LT) or part.is_op(ca.OP_EQ):
                label = _text(name, "a constraint's name") if name else _spelled(part)
                found.append(Condition(label, part.dep(0) - part.dep(1), part.is_op(ca.OP_EQ)))
            else:
                raise InputError(
                    f"the constraint {part} does not compare the model's variables. Write it as a <= b, "
                    "a >= b or, in at_end(), a == b; decimals take a point, not a comma."
                )
    return found


def _spelled(comparison: Expression) -> str:
    left, right = comparison.dep(0), comparison.dep(1)
    sign = "==" if comparison.is_op(ca.OP_EQ) else "<="
    if left.is_constant():
        left, right, sign = right, left, sign.replace("<", ">")
    text = f"{left} {sign} {right}"
    return text if len(text) <= limits.NAME_LENGTH else text[: limits.NAME_LENGTH - 3] + "..."

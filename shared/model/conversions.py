"""CasADi lets Python turn a symbol into NaN, which `max` or an `if` can then swallow. Here that is an error."""

import contextlib
import re
import threading
from collections.abc import Iterator
from typing import Any

import casadi as ca

_REFUSALS = (  # how CasADi and NumPy refuse a symbol themselves
    "to_int not defined",
    "__array_function__: [<class 'casadi",
    "Use the equivalent casadi function",
    "Use an equivalent CasADi function",
    "object arrays are not supported",
    "from dtype('O') to",
    "integers or slices, not SX",
)
_INSTEAD = {
    **dict.fromkeys(["float", "float32", "float64", "complex"], "the symbol as it is"),
    **dict.fromkeys(["array", "asarray", "DM"], "ca.vertcat or ca.blockcat"),
    **dict.fromkeys(["interp", "searchsorted"], "model.table"),
    "int": "ca.floor",
    "pow": "**",
    "fsum": "sum",
    "radians": "* ca.pi / 180",
    "degrees": "* 180 / ca.pi",
    "log2": "ca.log(...) / ca.log(2)",
    "exp2": "2 ** ...",
    "cbrt": "** (1 / 3)",
    "erfc": "1 - ca.erf",
    "expit": "1 / (1 + ca.exp(-...))",
    "dist": "ca.norm_2",
    "piecewise": "ca.if_else",
}


class SymbolAsNumberError(TypeError):
    """A TypeError, so that code which tries `float(x)` and falls back on CasADi works."""


@contextlib.contextmanager
def symbols_are_not_numbers() -> Iterator[None]:
    """Other threads see CasADi as it is."""
    thread, to_float, to_matrix = threading.get_ident(), ca.SX.__float__, ca.DM.__init__

    def refuse_symbols(value: Any) -> None:
        if isinstance(value, ca.SX):
            if not value.is_constant() and threading.get_ident() == thread:
                raise SymbolAsNumberError
        elif isinstance(value, list | tuple):
            for part in value:
                refuse_symbols(part)
        elif getattr(value, "dtype", None) == "object":
            refuse_symbols(value.tolist())

    def as_float(value: ca.SX) -> float:
        refuse_symbols(value)
        return to_float(value)

    def as_matrix(matrix: ca.DM, *arguments: Any) -> None:
        refuse_symbols(arguments)
        to_matrix(matrix, *arguments)

    _install(as_float, as_matrix)
    try:
        yield
    finally:
        _install(to_float, to_matrix)


def needs_a_number(error: BaseException) -> bool:
    """Whether the cause is a symbol that was given to something that takes only numbers."""
    if isinstance(error, SymbolAsNumberError) or any(sign in str(error) for sign in _REFUSALS):
        return True
    return error.__cause__ is not None and needs_a_number(error.__cause__)


def symbolic_form(code: str) -> str:
    """What to write for `code`, the expression that failed."""
    call = re.match(r"\s*((?:\w+\.)*(\w+))\s*\(", code)
    if call and call[2] in _INSTEAD:
        return f"Use {_INSTEAD[call[2]]}, not {call[1]}."
    if call and call[2].islower() and callable(getattr(ca, call[2], None)) and not call[1].startswith("ca"):
        return f"Use CasADi's functions on symbols: ca.{call[2]}, not {call[1]}."
    return "Use CasADi's functions on symbols, ca.SX.zeros for an array of them, and model.table for a look-up."


def _install(to_float: Any, to_matrix: Any) -> None:
    ca.SX.__float__, ca.DM.__init__ = to_float, to_matrix  # type: ignore[method-assign]

"""Runs a model file, and turns whatever goes wrong in it into one message."""

import contextlib
import linecache
import re
import sys
import threading
import traceback
import warnings
from collections.abc import Iterator
from pathlib import Path
from types import ModuleType

from ..errors import InputError
from ..text import read_text, typography_hint
from .conversions import needs_a_number, symbolic_form, symbols_are_not_numbers
from .model import Model
from .problem import Problem

_MODULE = "etmpc_model"
_LOADING = threading.RLock()  # a model's run changes sys.path, sys.modules and sys.stdout


def load_problem(path: Path) -> Problem:
    source = read_text(path, "model file")
    with _LOADING, _as_module(path) as module:
        try:
            with symbols_are_not_numbers():
                exec(compile(source, str(path), "exec"), vars(module))
        except (Exception, SystemExit) as error:
            raise InputError(_describe(error, path, source)) from None
    model = vars(module).get("model")
    if not isinstance(model, Model):
        others = [name for name, value in vars(module).items() if isinstance(value, Model)]
        remedy = f"Add model = {others[0]}." if others else 'Add model = Model("name"), from etmpc, at its top level.'
        raise InputError(f"{path} does not define `model`. {remedy}")
    try:
        return Problem(model)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


@contextlib.contextmanager
def _as_module(path: Path) -> Iterator[ModuleType]:
    """A module that can import its neighbours, and leaves none behind: another model's may have the same name."""
    if _MODULE in sys.modules:
        raise InputError('a model file cannot load a scenario. Put that call under if __name__ == "__main__":.')
    folder, before, caching = path.parent.absolute(), set(sys.modules), sys.dont_write_bytecode
    sys.modules[_MODULE] = module = ModuleType(_MODULE)
    module.__file__ = str(path.absolute())
    sys.path.insert(0, str(folder))
    sys.dont_write_bytecode = True  # an edit within the same second would go unnoticed
    try:
        with contextlib.redirect_stdout(sys.stderr), warnings.catch_warnings():  # stdout may have to hold JSON alone
            warnings.filterwarnings("ignore", r"\s*casadi: a numpy function")  # np.sqrt of a symbol is fine either way
            yield module
    finally:
        sys.dont_write_bytecode = caching
        with contextlib.suppress(ValueError):
            sys.path.remove(str(folder))
        for name in set(sys.modules) - before:
            if name == _MODULE or _is_neighbour(name, getattr(sys.modules[name], "__file__", None) or "", folder):
                del sys.modules[name]


def _is_neighbour(module: str, file: str, folder: Path) -> bool:
    return Path(file).parent == folder or Path(file).is_relative_to(folder / module.partition(".")[0])


def _failure(error: BaseException, path: Path, source: str) -> tuple[str, list[str], int | None, str]:
    """The last of the user's files that the error passed through: its name, its lines, the line's number, and the
    code from where the failing expression starts.
    """
    file, number, start = str(path), None, 0
    modules = (frame.f_globals.get("__name__", "") for frame, _ in traceback.walk_tb(error.__traceback__))
    for module, frame in zip(modules, traceback.extract_tb(error.__traceback__), strict=False):
        if frame.filename == str(path) or _is_neighbour(module, frame.filename, path.parent.absolute()):
            file, number, start = frame.filename, frame.lineno, frame.colno or 0
    if isinstance(error, SyntaxError) and error.filename == str(path):
        file, number = str(path), error.lineno
    linecache.checkcache(file)
    lines = source.split("\n") if file == str(path) else [line.rstrip("\n") for line in linecache.getlines(file)]
    line = lines[number - 1] if number and number <= len(lines) else ""
    return file, lines, number, line.encode()[start:].decode(errors="replace")


def _describe(error: BaseException, path: Path, source: str) -> str:
    file, lines, number, code = _failure(error, path, source)
    place = f"{file}, line {number}" if number else file
    line = lines[number - 1] if number and number <= len(lines) else ""
    for at, text in enumerate(lines[:number], 1):  # it runs, and fails only where the pair is used
        comma = re.fullmatch(r"\s*(\w+)\s*=\s*([-+]?\d+),(\d[\w+-]*)\s*(#.*)?", text)
        if comma and re.search(rf"\b{comma[1]}\b", line):
            return f"{file}, line {at}: decimals take a point, not a comma: write {comma[2]}.{comma[3]}."
    if isinstance(error, InputError):
        return f"{place}: {error}"
    if needs_a_number(error):
        return f"{place}: a symbol was used as a number, and has no value yet. {symbolic_form(code)}"
    text = error.msg if isinstance(error, SyntaxError) else " ".join(str(error).split())[:300]
    if "truth value" in text.lower():
        return (
            f"{place}: a symbol was used as true or false. Use ca.if_else, ca.fmin or ca.fmax for if, min and max, and "
            "write a <= x <= b as two constraints."
        )
    return f"{place}: {type(error).__name__}: {text.rstrip('.')}. {_remedy(error, text, line, path)}"


def _remedy(error: BaseException, text: str, line: str, path: Path) -> str:
    code = line.partition("#")[0]
    if isinstance(error, SyntaxError) and (hint := typography_hint(line)):
        return hint
    if isinstance(error, SyntaxError | TypeError) and (comma := re.search(r"(?<![\w.])(\d+),(\d+)", code)):
        return f"If {comma[0]} is one number, write {comma[1]}.{comma[2]}: decimals take a point, not a comma."
    if isinstance(error, TypeError) and "^" in code:
        return "Write a power with **, not ^."
    if isinstance(error, NameError):
        imports = {"ca": "import casadi as ca", "np": "import numpy as np", "Model": "from etmpc import Model"}
        if error.name in imports:
            return f"Add the line: {imports[error.name]}"
        if error.name in ("sin", "cos", "tan", "exp", "log", "sqrt", "tanh", "pi"):
            return f"Write ca.{error.name}, after import casadi as ca."
        return "Declare it above this line, or correct its spelling."
    if isinstance(error, ModuleNotFoundError):
        return f"Install it where etmpc is installed, or put it beside {path.name}."
    if isinstance(error, FileNotFoundError):
        return 'Find a file beside the model with Path(__file__).parent / "name".'
    if isinstance(error, TypeError) and "unexpected keyword" in text and re.search(r"Model\.(state|input)", text):
        return "It takes unit, min, max and nominal."
    return "Correct the model file."

"""Runs a model file, and turns whatever goes wrong in it into one message."""

import contextlib
import sys
import traceback
from pathlib import Path
from typing import Any

from .errors import InputError
from .model import Model
from .problem import Problem
from .text import read_text, typography_hint


def load_problem(path: Path) -> Problem:
    source = read_text(path, "model file")
    namespace: dict[str, Any] = {"__name__": "etmpc_model", "__file__": str(path)}
    modules = set(sys.modules)
    sys.path.insert(0, str(path.parent))
    try:
        with contextlib.redirect_stdout(sys.stderr):  # stdout may have to hold JSON alone
            exec(compile(source, str(path), "exec"), namespace)
    except (Exception, SystemExit) as error:
        raise InputError(_describe(error, path, source)) from None
    finally:
        sys.path.remove(str(path.parent))
        _forget_siblings(path.parent, set(sys.modules) - modules)
    model = namespace.get("model")
    if not isinstance(model, Model):
        raise InputError(f'{path} does not define `model`. Add model = Model("name"), from etmpc.')
    try:
        return Problem(model)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def _forget_siblings(folder: Path, names: set[str]) -> None:
    """Another model's folder may hold a helper module of the same name."""
    for name in names:
        if Path(getattr(sys.modules[name], "__file__", None) or "").parent == folder:
            del sys.modules[name]


def _describe(error: BaseException, path: Path, source: str) -> str:
    lines = [frame.lineno for frame in traceback.extract_tb(error.__traceback__) if frame.filename == str(path)]
    if isinstance(error, SyntaxError) and error.filename == str(path):
        lines.append(error.lineno)
    number = lines[-1] if lines else None
    place = f"{path}, line {number}" if number else str(path)
    if isinstance(error, InputError):
        return f"{place}: {error}"
    text = error.msg if isinstance(error, SyntaxError) else " ".join(str(error).split())[:300]
    remedy = "Correct the model file."
    if "truth value" in text:
        text = "a symbol was used as true or false"
        remedy = "Use ca.if_else, ca.fmin or ca.fmax, and write a <= x <= b as two constraints."
    elif number and number <= len(source.split("\n")):
        remedy = typography_hint(source.split("\n")[number - 1]) or remedy
    return f"{place}: {type(error).__name__}: {text.rstrip('.')}. {remedy}"

"""Values as C initialisers."""

import math
from collections.abc import Mapping
from typing import Any


class Code(str):
    """C that goes in as it is."""


def initialiser(value: Any) -> str:
    """A text becomes a string literal, whatever it holds."""
    if isinstance(value, Code):
        return value
    if isinstance(value, str):
        return '"' + "".join(chr(b) if b < 128 and chr(b).isalnum() else f"\\{b:03o}" for b in value.encode()) + '"'
    if isinstance(value, int):
        return str(int(value))
    if isinstance(value, float):
        return repr(float(value)) if math.isfinite(value) else _UNBOUNDED.get(value, "NAN")
    if isinstance(value, Mapping):
        return "{" + ",\n ".join(f".{name} = {initialiser(entry)}" for name, entry in value.items()) + "}"
    return "{" + (", ".join(map(initialiser, value)) or "0") + "}"


def array(values: Any, kind: str = "double") -> Code:
    """A pointer to them, or NULL if there are none."""
    return Code(f"(const {kind}[]){initialiser(values)}" if len(values) else "NULL")


def table(declaration: str, rows: list[Any]) -> str:
    return f"static const {declaration}[] = {{\n" + "".join(f"{initialiser(row)},\n" for row in rows) + "};\n"


_UNBOUNDED = {math.inf: "INFINITY", -math.inf: "-INFINITY"}

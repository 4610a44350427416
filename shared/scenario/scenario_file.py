"""Parses a scenario file and its overrides. Errors name the file, the line and the fix."""

import ast
import os
import re
import tomllib
from collections.abc import Iterator, Mapping, Sequence
from functools import cached_property
from pathlib import Path
from typing import Any

from pydantic import ValidationError
from pydantic_core import ErrorDetails

from .. import limits
from ..errors import InputError, nearest
from ..text import read_text, typography_hint
from .data_file import read_points
from .scenario import DataFile, Scenario, known_keys

_SECTIONS = {key.partition(".")[0] for key in known_keys() if "." in key}
_TABLES = [*sorted(_SECTIONS), "parameters"]

# What people write for TOML, and its fix. The first that matches a line that does not parse is said.
_SLIPS = [
    (r"^\s*(%|//|;)|=[^\"'#]*\s(%|//)", "Start a comment with #."),
    (r"=\s*([-+]?\d+),(\d[\w+-]*)\s*(#|$)", r"Decimals take a point, not a comma: write \1.\2."),
    (r"=[^\"'#]*\[[^\"'#]*(;|\d\s+[-+\d])", "Put commas between a list's numbers: [0, 0.5]."),
    (r"=[^\"'#]*?(?<![\w.])\.(\d+)", r"Put a digit before the point: 0.\1."),
    (r"=[^\"'#]*?(\d+)\.(?!\d)", r"Put a digit after the point: \1.0."),
    (r"=\s*\{[^#]*\\", "Write a path with forward slashes."),
    (r"=\s*\{[^#]*[A-Za-z]", 'Write a table on one line, with its text in quotes: { name = 1, file = "a.csv" }.'),
    (r"=\s*[({]", "Write a list in square brackets."),
    (r"=\s*[-+]?\d[^\"'#\[]*,\s*[-+]?\d", "Write a list in square brackets; decimals take a point, not a comma."),
    (r"=[^#]*\\", "Write a path with forward slashes."),
    (r"=\s*(True|False|TRUE|FALSE|Inf|INF)\s*(#|$)", r"Write \1 in lower case."),
    (r"=\s*([A-Za-z][\w./-]*)\s*(#|$)", r'Put the word in quotes: "\1".'),
    (
        r"=\s*[-+]?\d[^\"'#]*?[*/^ ]\s*[^\s#]|=\s*[\d.]+[a-df-z;]",
        "Give a plain number, with no unit and no arithmetic.",
    ),
    (r"^\s*([^\s=\"'\[#]*[^\x00-\x7f][^\s=]*)\s*=", r'Put the name in quotes: "\1".'),
]


def parse_value(text: str) -> Any:
    """A TOML value, or else a list as Python spells it, or else the text itself."""
    try:
        return tomllib.loads(f"value = {text}")["value"]
    except (ValueError, RecursionError):
        text = text.strip()
    try:
        return ast.literal_eval(text) if text.startswith("[") else text
    except (ValueError, TypeError, SyntaxError, RecursionError, MemoryError):
        return text


def parse_overrides(settings: Sequence[str]) -> dict[str, Any]:
    """The values of `--set section.key=value` options."""
    overrides = {}
    for setting in settings:
        key, equals, text = setting.partition("=")
        if not equals or not key.strip():
            raise InputError(f"--set {setting}: write it as section.key=value, such as trigger.mode=stc.")
        overrides[key.strip()] = parse_value(text)
    return overrides


class ScenarioFile:
    def __init__(self, path: Path, overrides: Mapping[str, Any]) -> None:
        self.path = path
        self._overrides = dict(_flattened(overrides))
        self.data_files: dict[str, dict[str, Any]] = {}
        """Where each parameter that was read from a file came from."""

    def parse(self) -> Scenario:
        return self.validate(self.table())

    def table(self) -> dict[str, Any]:
        """What the file itself says."""
        try:
            return tomllib.loads("\n".join(self.lines))
        except RecursionError:
            raise InputError(f"{self.path}: lists are nested too deeply. Correct the scenario.") from None
        except ValueError as error:
            cause, _, place = str(error).partition(" (at ")
            match = re.search(r"line (\d+)", place)
            number = int(match[1]) if match else len(self.lines)
            raise InputError(f"{self.path}, {self._diagnose(cause, number)}") from None

    def validate(self, table: dict[str, Any]) -> Scenario:
        """Writes the overrides into `table` first."""
        for key, value in self._overrides.items():
            section, dot, name = key.partition(".")
            if dot and section not in _TABLES:
                raise self.error(key, _unknown(key))
            target = table.setdefault(section, {}) if dot else table
            parameter, _, part = name.rpartition(".")
            if section == "parameters" and parameter and part in DataFile.model_fields and isinstance(target, dict):
                given = target.get(parameter)
                target[parameter] = (given if isinstance(given, dict) else self.data_files.get(parameter, {})) | {
                    part: value
                }
            elif isinstance(target, dict):
                target[name if dot else section] = value
        if isinstance(table.get("parameters"), dict):
            self._read_data(table["parameters"])
        for section in _SECTIONS:
            table.setdefault(section, {})
        try:
            return Scenario.model_validate(table)
        except ValidationError as error:
            # A misspelt key is missing too, and the misspelling is the cause.
            first = min(error.errors(), key=lambda e: (e["type"] != "extra_forbidden", e["type"] == "missing"))
            key = ".".join(part for part in first["loc"][:2] if isinstance(part, str))
            raise self.error(key, _explain(key, first, key in self._overrides)) from None

    def _read_data(self, parameters: dict[str, Any]) -> None:
        """Replaces each table that names a file by the file's points."""
        count = 0
        for name, value in parameters.items():
            if not isinstance(value, dict):
                continue
            try:
                source = DataFile.model_validate(value)
                parameters[name] = read_points(self.path.parent / source.file, source.column, name)
            except ValidationError:
                example = '{ file = "weather.csv", column = "celsius" }'
                raise self.error(f"parameters.{name}", f"{repr(value)[:80]} is not valid: write {example}.") from None
            except InputError as error:
                raise self.error(f"parameters.{name}", str(error)) from None
            self.data_files[name] = value
            count += len(parameters[name])
            if count > limits.POINTS:
                raise self.error(f"parameters.{name}", f"the files have over {limits.POINTS:,} rows in all. Thin them.")

    def error(self, key: str, complaint: str) -> InputError:
        for given in self._overrides:
            if given == key or (given.startswith(f"{key}.") and "." in key):
                return InputError(f"--set {given}: {complaint}")
        line = self.line_of(key)
        return InputError(f"{self.path}{f', line {line}' if line else ''}: {key}: {complaint}")

    @cached_property
    def lines(self) -> list[str]:
        return read_text(self.path, "scenario").split("\n")

    def line_of(self, key: str) -> int | None:
        """Counted from 1."""
        section = ""
        for number, line in enumerate(self.lines, 1):
            header = re.match(r"\s*\[\[?\s*([^][,\s]+)\s*\]\]?\s*(#|$)", line)
            entry = re.match(r"""\s*(?:"([^"]*)"|'([^']*)'|([\w.-]+))\s*=""", line)
            section = header[1] if header else section
            if (header and section == key) or (entry and key == f"{section}.{''.join(entry.groups(''))}".lstrip(".")):
                return number
        return None

    def _diagnose(self, cause: str, number: int) -> str:
        if "overwrite" in cause or "twice" in cause:
            return f"line {number}: this key or section is given twice. Keep one."
        while number > 1 and not self.lines[number - 1].strip():
            number -= 1
        line = self.lines[number - 1][:300]
        slips = (match.expand(fix) for pattern, fix in _SLIPS if (match := re.search(pattern, line)))
        usual = "Put commas between a list's numbers, and end it with ]." if "array" in cause else None
        hint = typography_hint(line) or next(slips, usual) or "Write it as TOML: key = value."
        shown = "".join(c if c.isprintable() else " " for c in line.partition(" # ")[0]).strip()[:80]
        return f"line {number}: cannot read `{shown}`. {hint}"


def _flattened(overrides: Mapping[str, Any]) -> Iterator[tuple[str, Any]]:
    """A table for a section changes the keys that it names, and leaves the others."""
    for key, value in overrides.items():
        if key in _TABLES and isinstance(value, Mapping):
            yield from ((f"{key}.{name}", _plain(part)) for name, part in value.items())
        else:
            yield str(key), _plain(value)


def _plain(value: Any) -> Any:
    """NumPy's values and paths, as TOML would give them."""
    if hasattr(value, "tolist"):
        return value.tolist()
    if isinstance(value, list | tuple):
        return list(map(_plain, value))
    if isinstance(value, Mapping):
        return {key: _plain(part) for key, part in value.items()}
    return os.fspath(value) if isinstance(value, os.PathLike) else value


def _unknown(key: str, in_file: bool = False) -> str:
    section, _, name = key.rpartition(".")
    misplaced = [known for known in known_keys() if known.rpartition(".")[2] == name]
    meant = nearest(key, misplaced or known_keys())
    home = meant.rpartition(".")[0]
    move = f" It goes {f'under [{home}]' if home else 'above the first section'}." * (in_file and home != section)
    return f"unknown key. Did you mean {meant}?{move}"


def _explain(key: str, error: ErrorDetails, overridden: bool) -> str:
    kind = error["type"]
    if kind == "extra_forbidden":
        if isinstance(error["input"], dict) and "." not in key:
            return f"unknown section. Did you mean [{nearest(key, _TABLES)}]?"
        return _unknown(key, not overridden)
    if kind == "missing" and len(error["loc"]) <= 2:
        section = key.rpartition(".")[0]
        return f"this key is required. Add it {f'under [{section}]' if section else 'above the first section'}."
    remedy = error["msg"].removeprefix("Value error, ").replace("Input should be", "it should be")
    if kind in ("missing", "too_long", "tuple_type"):
        remedy = "give a list of pairs, such as [[0, 1], [2, 3]]"
    elif kind == "list_type":
        remedy = "give a list in square brackets, with commas between its items"
    elif kind in ("model_type", "dict_type"):
        remedy = f"it is a section: write [{key}], with its keys below"
    elif kind in ("float_parsing", "float_type"):
        remedy = "give a plain number, with no unit"
    elif kind.startswith("int_"):
        remedy = "give a whole number"
    elif kind.startswith("bool_"):
        remedy = "give true or false"
    elif kind == "less_than_equal":
        remedy = f"the limit is {error['ctx']['le']:g}"
    elif kind == "literal_error" and key == "plant.disturbance":
        remedy += ", or a list with a number for each state"
    return f"{repr(error['input'])[:80]} is not valid: {remedy}."

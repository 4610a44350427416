"""Parses a scenario file and its overrides. Errors name the file, the line and the fix."""

import ast
import os
import re
import tomllib
from collections.abc import Iterator, Mapping, Sequence
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

from pydantic import ValidationError
from pydantic_core import ErrorDetails

from .. import limits
from ..errors import InputError, nearest
from ..text import read_text, typography_hint
from .by_name import TABLE_KEYS, VECTOR_KEYS, as_list
from .data_file import read_points
from .scenario import DataFile, Scenario, known_keys

if TYPE_CHECKING:
    from ..model.problem import Problem

_SECTIONS = {key.partition(".")[0] for key in known_keys() if "." in key}
_TABLES = [*sorted(_SECTIONS), "parameters"]

# What people write for TOML, and its fix. The first that matches a line that does not parse is said.
_SLIPS = [
    (r"=\s*([\d.]+%)\s*([,}#]|$)", r'Put a percentage in quotes: "\1".'),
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
        return self.validate(self.completed(self.table()))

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

    def completed(self, table: dict[str, Any]) -> dict[str, Any]:
        """Writes the overrides into `table`, and the points of its data files."""
        for key, value in self._overrides.items():
            self._override(table, key, value)
        for section in _SECTIONS:
            table.setdefault(section, {})
        count = 0
        for key in ("parameters", "plant.parameters"):
            signals = value_at(table, key)
            for name, value in signals.items() if isinstance(signals, dict) else ():
                if isinstance(value, dict):
                    signals[name] = self._points(f"{key}.{name}", name, value)
                    count += len(signals[name])
                if count > limits.POINTS:
                    raise self.error(f"{key}.{name}", f"the files have over {limits.POINTS:,} rows in all. Thin them.")
        return table

    def validate(self, table: dict[str, Any], problem: "Problem | None" = None) -> Scenario:
        """With no problem, the tables by name are checked for their values alone."""
        table = dict(table)
        for key in VECTOR_KEYS:
            section, _, name = key.partition(".")
            given = value_at(table, key)
            changes = {k.removeprefix(f"{key}."): v for k, v in self._overrides.items() if k.startswith(f"{key}.")}
            if (changes or isinstance(given, dict)) and isinstance(table[section], dict):
                try:
                    listed = as_list(key, given, changes, problem) if problem else list((changes or given).values())
                except InputError as error:
                    raise self.error(key, str(error)) from None
                table[section] = table[section] | {name: listed}
        try:
            return Scenario.model_validate(table)
        except ValidationError as error:
            # A misspelt key is missing too, and the misspelling is the cause.
            first = min(error.errors(), key=lambda e: (e["type"] != "extra_forbidden", e["type"] == "missing"))
            key = ".".join(part for part in first["loc"][:2] if isinstance(part, str))
            if key in TABLE_KEYS and len(first["loc"]) > 2:
                key += f".{first['loc'][2]}"
            raise self.error(key, _explain(key, first, key in self._overrides)) from None

    def _override(self, table: dict[str, Any], key: str, value: Any) -> None:
        section, dot, name = key.partition(".")
        if dot and section not in _TABLES:
            raise self.error(key, _unknown(key))
        if any(key.startswith(f"{vector}.") for vector in VECTOR_KEYS):
            return  # one entry of a list, whose place only the model knows
        target = table.setdefault(section, {}) if dot else table
        if isinstance(target, dict) and any(key.startswith(f"{each}.") for each in TABLE_KEYS):
            group, _, name = name.partition(".")
            target = target.setdefault(group, {})
        if not isinstance(target, dict):
            return  # it is refused as it stands
        parameter, _, part = name.rpartition(".")
        if key.startswith(("parameters.", "plant.parameters.")) and parameter and part in DataFile.model_fields:
            given = target.get(parameter)
            source = given if isinstance(given, dict) else self.data_files.get(key.rpartition(".")[0], {})
            name, value = parameter, source | {part: value}
        target[name if dot else section] = _plain(value)  # a copy

    def _points(self, key: str, name: str, value: dict[str, Any]) -> list[tuple[float, float]]:
        self.data_files[key] = value
        try:
            source = DataFile.model_validate(value)
            return read_points(self.path.parent / source.file, source.column, name)
        except ValidationError:
            example = '{ file = "weather.csv", column = "celsius" }'
            raise self.error(key, f"{repr(value)[:80]} is not valid: write {example}.") from None
        except InputError as error:
            raise self.error(key, str(error)) from None

    def error(self, key: str, complaint: str) -> InputError:
        for given in self._overrides:
            if (
                given == key
                or (given.startswith(f"{key}.") and "." in key)
                or ("." in given and key.startswith(f"{given}."))
            ):
                return InputError(f"--set {given}: {complaint}")
        line = self.line_of(key) or (self.line_of(".".join(key.split(".")[:2])))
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


def value_at(table: Mapping[str, Any], key: str) -> Any:
    """None if it is not there."""
    section, dot, name = key.partition(".")
    value = table.get(section)
    if not dot:
        return value
    return value.get(name) if isinstance(value, dict) else None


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
    elif kind == "dict_type" and key in TABLE_KEYS:
        remedy = "give a table by name, such as { mass = 0.1 }"
    elif kind.startswith("float_") and key.startswith(("bounds.parameters", "bounds.leeway")):
        remedy = 'give a number in the parameter\'s unit, or a percentage such as "5%"'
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

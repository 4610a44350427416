"""Parses a scenario file and its overrides. Errors name the file, the line and the fix."""

import copy
import re
import tomllib
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from pydantic import ValidationError
from pydantic_core import ErrorDetails

from .errors import InputError, nearest
from .scenario import Scenario, known_keys
from .text import read_text, typography_hint

_SECTIONS = {key.partition(".")[0] for key in known_keys() if "." in key}


def parse_value(text: str) -> Any:
    """A TOML value, or else the text itself."""
    try:
        return tomllib.loads(f"value = {text}")["value"]
    except (tomllib.TOMLDecodeError, RecursionError):
        return text.strip()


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
        self._overrides = overrides
        self._lines = read_text(path, "scenario").split("\n")

    def parse(self) -> Scenario:
        table = self._table()
        for key, value in self._overrides.items():
            section, dot, name = key.partition(".")
            target = table.setdefault(section, {}) if dot else table
            if not isinstance(target, dict):
                raise self.error(key, f"unknown key. Did you mean {nearest(key, known_keys())}?")
            target[name or section] = value.tolist() if hasattr(value, "tolist") else copy.deepcopy(value)
        for section in _SECTIONS:
            table.setdefault(section, {})
        try:
            return Scenario.model_validate(table)
        except ValidationError as error:
            # A misspelt key is missing too, and the misspelling is the cause.
            first = min(error.errors(), key=lambda e: (e["type"] != "extra_forbidden", e["type"] == "missing"))
            key = ".".join(part for part in first["loc"][:2] if isinstance(part, str))
            raise self.error(key, _explain(key, first)) from None

    def error(self, key: str, complaint: str) -> InputError:
        if any(name == key or name.startswith(f"{key}.") for name in self._overrides):
            return InputError(f"--set {key}: {complaint}")
        line = self._line_of(key)
        return InputError(f"{self.path}{f', line {line}' if line else ''}: {key}: {complaint}")

    def _table(self) -> dict[str, Any]:
        try:
            return tomllib.loads("\n".join(self._lines))
        except RecursionError:
            raise InputError(f"{self.path}: lists are nested too deeply. Correct the scenario.") from None
        except tomllib.TOMLDecodeError as error:
            cause, _, place = str(error).rpartition(" (at ")
            match = re.search(r"line (\d+)", place)
            number = int(match[1]) if match else len(self._lines)
            raise InputError(f"{self.path}, line {number}: {cause}. {_syntax_hint(self._lines[number - 1])}") from None

    def _line_of(self, key: str) -> int | None:
        section = ""
        for number, line in enumerate(self._lines, 1):
            if header := re.match(r"\s*\[\s*([^][,]+?)\s*\]\s*(#|$)", line):
                section = header[1]
                if section == key:
                    return number
            elif (entry := re.match(r"""\s*["']?([^#="']+?)["']?\s*=""", line)) and key == (
                f"{section}.{entry[1]}".lstrip(".")
            ):
                return number
        return None


def _syntax_hint(line: str) -> str:
    if hint := typography_hint(line):
        return hint
    if comma := re.search(r"=\s*([-+]?\d+),(\d\S*)", line):
        return f"Decimals take a point, not a comma: write {comma[1]}.{comma[2]}."
    if "\\" in line:
        return "Write a path with forward slashes, or in single quotes."
    if word := re.search(r"=\s*([A-Za-z][\w.-]*)\s*(#|$)", line):
        return f'Put the word in quotes: "{word[1]}".'
    return "Write it as TOML: key = value."


def _explain(key: str, error: ErrorDetails) -> str:
    if error["type"] == "extra_forbidden":
        is_table = isinstance(error["input"], dict) and "." not in key
        misplaced = [known for known in known_keys() if known.split(".")[-1] == key.split(".")[-1]]
        known = [*_SECTIONS, "parameters"] if is_table else misplaced or known_keys()
        return f"unknown key. Did you mean {nearest(key, known)}?"
    if error["type"] == "missing" and len(error["loc"]) <= 2:
        return "this key is required. Add it."
    remedy = error["msg"].removeprefix("Value error, ").replace("Input should be", "it should be")
    if error["type"] in ("missing", "too_long", "tuple_type"):
        remedy = "give a list of pairs, such as [[0, 1], [2, 3]]"
    elif error["type"] == "list_type":
        remedy = "give a list in square brackets"
    elif error["type"] in ("model_type", "dict_type"):
        remedy = f"it is a section: write [{key}], with its keys below"
    return f"{repr(error['input'])[:80]} is not valid: {remedy}."

"""Describes what programs can depend on, as plain data. `surface.json` is this description of version 0.1.0."""

import dataclasses
import inspect
import json

import click

import etmpc


def _parameters(function):
    described = []
    for parameter in inspect.signature(function).parameters.values():
        default = None if parameter.default is parameter.empty else repr(parameter.default)
        described.append({"name": parameter.name, "kind": parameter.kind.name, "default": default})
    return described


def signatures():
    """Of each public function and method, and of the constructors that users call."""
    found = {}
    for name in etmpc.__all__:
        value = getattr(etmpc, name)
        if inspect.isfunction(value) or name in ("Client", "Model"):
            found[name] = _parameters(value)
        for member, method in inspect.getmembers(value, inspect.isfunction) if inspect.isclass(value) else ():
            if not member.startswith("_") or member in ("__call__", "__enter__", "__exit__"):
                found[f"{name}.{member}"] = _parameters(method)
    return found


def members(value):
    fields = [field.name for field in dataclasses.fields(value)] if dataclasses.is_dataclass(value) else []
    return sorted({name for name in [*dir(value), *fields] if not name.startswith("_")})


def commands(group):
    """For each command, its arguments in order, and for each flag whether it takes a value and may be repeated."""
    return {
        name: {
            "arguments": [[p.nargs, p.required] for p in command.params if isinstance(p, click.Argument)],
            "flags": {
                flag: {"value": not p.is_flag, "repeats": p.multiple, "required": p.required}
                for p in command.params
                if isinstance(p, click.Option)
                for flag in p.opts + p.secondary_opts
            },
        }
        for name, command in group.commands.items()
    }


def leaves(data, prefix=""):
    """The values in nested tables, by dotted key."""
    found = {}
    for key, value in data.items():
        found |= leaves(value, f"{prefix}{key}.") if isinstance(value, dict) and value else {prefix + key: value}
    return found


def json_types(text):
    kinds = {bool: "boolean", int: "number", float: "number", str: "string", list: "array", dict: "object"}
    return {key: kinds.get(type(value)) for key, value in leaves(json.loads(text)).items()}

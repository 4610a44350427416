"""Finds a scenario: a file, a folder that holds `scenario.toml`, or a built-in example."""

import os
from collections.abc import Mapping
from importlib.resources import files
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ..shared.errors import InputError, nearest

if TYPE_CHECKING:
    from ..shared.scenario.setup import Setup

Where = str | os.PathLike[str]


def examples() -> dict[str, Path]:
    """Each built-in example's scenario file, by name."""
    paths = Path(str(files("etmpc.examples"))).glob("*/scenario.toml")
    return dict(sorted((path.parent.name, path) for path in paths))


def find_example(name: str) -> Path | None:
    return examples().get(name.lower().replace("_", "-"))


def find_scenario(scenario: Where) -> Path:
    if not isinstance(scenario, str | os.PathLike):
        raise InputError(
            f"a {type(scenario).__name__} is not a scenario. Give a TOML file's path or an example's name; a model "
            "goes in a file that the scenario names."
        )
    name, path = os.fspath(scenario), Path(scenario)
    if path.suffix.lower() == ".py":
        raise InputError(
            f"{name} is a model. Give the scenario that names it, such as {path.parent / 'scenario.toml'}."
        )
    for candidate in (path / "scenario.toml", path):
        if os.path.exists(candidate) and not os.path.isdir(candidate):  # noqa: PTH110, PTH112 (these never raise)
            return candidate
    if example := find_example(name):
        return example
    raise InputError(_not_found(name, path))


def _not_found(name: str, path: Path) -> str:
    is_folder = os.path.isdir(path)  # noqa: PTH112
    folder = path if is_folder else path.parent
    try:
        near = [*folder.glob("*.toml"), *(file.parent for file in folder.glob("*/scenario.toml"))]
    except (OSError, ValueError):
        near = []
    known = [str(other) for other in near if other.name != "pyproject.toml"]
    if is_folder:
        remedy = (
            f"Did you mean {nearest(name, known)}?" if known else "Give a scenario file, or make one: etmpc new NAME."
        )
        return f"the folder {name} holds no scenario.toml. {remedy}"
    return (
        f"there is no scenario file or example named {name!r}. Check the path. The nearest is "
        f"{nearest(name, [*known, *examples()])}; `etmpc examples` lists the examples."
    )


def load_scenario(scenario: Where, overrides: Mapping[str, Any] | None) -> "Setup":
    from ..shared.scenario.setup import load_setup

    return load_setup(find_scenario(scenario), overrides or {})

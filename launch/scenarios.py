"""Finds a scenario: a file, a folder that holds `scenario.toml`, or a built-in example."""

import os
from collections.abc import Mapping
from importlib.resources import files
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ..shared.errors import InputError, nearest

if TYPE_CHECKING:
    from ..shared.setup import Setup

Where = str | os.PathLike[str]


def examples() -> dict[str, Path]:
    """Each built-in example's scenario file, by name."""
    return {path.parent.name: path for path in sorted(Path(str(files("etmpc.examples"))).glob("*/scenario.toml"))}


def find_scenario(scenario: Where) -> Path:
    path, known = Path(scenario), examples()
    for candidate in (path / "scenario.toml", path):
        if os.path.exists(candidate) and not os.path.isdir(candidate):  # noqa: PTH110, PTH112 (these never raise)
            return candidate
    if str(scenario).lower() in known:
        return known[str(scenario).lower()]
    raise InputError(
        f"there is no scenario file or example named {os.fspath(scenario)!r}. Check the path, or try the example "
        f"{nearest(str(scenario), known)}; `etmpc examples` lists them."
    )


def load_scenario(scenario: Where, overrides: Mapping[str, Any] | None) -> "Setup":
    from ..shared.setup import load_setup

    return load_setup(find_scenario(scenario), overrides or {})

"""The arguments that several commands take."""

import os
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

import click

if TYPE_CHECKING:
    from ...shared.scenario.setup import Setup

PATH = click.Path(path_type=Path)
scenario = click.argument("scenario")
settings = click.option(
    "--set",
    "settings",
    multiple=True,
    metavar="KEY=VALUE",
    help="Override a scenario key, such as trigger.mode=stc.",
)


def _reserve_stdout(context: click.Context, option: click.Parameter, wanted: bool) -> bool:
    """Only `sys.stdout` then reaches the real one. What C code or a child process prints goes to stderr."""
    if wanted and sys.stdout is not None and sys.stdout is sys.__stdout__:
        sys.stdout = os.fdopen(os.dup(1), "w", buffering=1, encoding="utf-8")
        os.dup2(2, 1)
    return wanted


as_json = click.option("--json", "as_json", is_flag=True, callback=_reserve_stdout, help="Print JSON alone on stdout.")


def load(scenario: str, settings: Sequence[str]) -> "Setup":
    from ...shared.scenario.scenario_file import parse_overrides
    from ..scenarios import load_scenario

    return load_scenario(scenario, parse_overrides(settings))

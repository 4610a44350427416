"""The arguments that several commands take."""

from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

import click

if TYPE_CHECKING:
    from ..shared.setup import Setup

PATH = click.Path(path_type=Path)
scenario = click.argument("scenario")
settings = click.option(
    "--set",
    "settings",
    multiple=True,
    metavar="KEY=VALUE",
    help="Override a scenario key, such as trigger.mode=stc.",
)
as_json = click.option("--json", "as_json", is_flag=True, help="Print JSON alone on stdout.")


def load(scenario: str, settings: Sequence[str]) -> "Setup":
    from ..shared.scenario_file import parse_overrides
    from .scenarios import load_scenario

    return load_scenario(scenario, parse_overrides(settings))

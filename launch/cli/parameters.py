"""`etmpc set`."""

from pathlib import Path

import click

from ...shared.protocol.addresses import CONTROLLER_ADDRESS
from . import options


@click.command("set")
@click.argument("assignments", metavar="NAME=VALUE...", nargs=-1, required=True)
@click.option("--controller", default=CONTROLLER_ADDRESS, show_default=True, metavar="ADDRESS")
@click.option("--keys", type=options.PATH, help="A folder from etmpc keygen.")
@click.option("--key-name", default="plant", show_default=True, help="The pair in that folder to use.")
@click.option("--timeout", type=click.FloatRange(0, min_open=True), default=5.0, show_default=True, metavar="SECONDS")
def set_command(
    assignments: tuple[str, ...], controller: str, keys: Path | None, key_name: str, timeout: float
) -> None:
    """Change parameters of a running loop."""
    from ..run.operator import parse_assignments, set_parameters

    values = parse_assignments(assignments)
    receipt = set_parameters(values, controller, keys, key_name, timeout)
    print(", ".join(f"{name} = {value:g}" for name, value in values.items()))
    if not receipt.runs:
        print("The controller knows of no running plant. The next to ask for a plan gets the change.")
    elif receipt.untold:
        print("A plant that cannot be told of it gets the change with its next plan.")


COMMANDS = [set_command]

"""`etmpc report` and `etmpc sweep`."""

import click

COMMANDS: list[click.Command] = []

"""`etmpc examples`, `etmpc new` and `etmpc check`: what comes before a run."""

import shlex
from pathlib import Path

import click

from . import options


@click.command()
@options.as_json
def examples(as_json: bool) -> None:
    """List the built-in examples."""
    from ...report.table import print_json, print_rows
    from ..starter import descriptions

    if as_json:
        print_json(descriptions())
    else:
        print_rows("Run one with `etmpc run NAME`, or copy it with `etmpc new FOLDER --from NAME`.", descriptions())


@click.command()
@click.argument("name", type=options.PATH)
@click.option("--from", "example", default="cart", show_default=True, metavar="EXAMPLE", help="The example to copy.")
def new(name: Path, example: str) -> None:
    """Write a model and a scenario to edit, in the folder NAME."""
    from ..starter import write_starter

    model, scenario = write_starter(name, example)
    word = shlex.quote(f"./{name}" if str(name).startswith("-") else str(name))
    print(f"wrote {model} and {scenario}. They run as they are. Edit them, then:")
    print(f"  etmpc check {word}\n  etmpc run {word}")


@click.command()
@options.scenario
@options.settings
@options.as_json
def check(scenario: str, settings: tuple[str, ...], as_json: bool) -> None:
    """Say whether the guarantee can hold, and what to change.

    It makes the first plan as a run would, and simulates the start of the loop. Each value that it suggests has been
    tried. The exit status is 1 if the first plan is not certified.
    """
    from ...report.table import print_json
    from ..check.check import check_setup
    from ..check.text import print_check
    from .terminal import terminal_observer

    setup = options.load(scenario, settings)
    result = check_setup(setup, terminal_observer())
    if as_json:
        print_json(result)
    else:
        print_check(setup, result)
    click.get_current_context().exit(0 if result.certified else 1)


COMMANDS = [examples, new, check]

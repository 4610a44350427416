"""`etmpc examples`, `etmpc new`, `etmpc check`, `etmpc tune` and `etmpc export`: what comes before a run."""

import shlex
from pathlib import Path

import click

from ...shared.errors import EtmpcError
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


@click.command()
@options.scenario
@options.settings
@options.as_json
@click.option("--out", type=options.PATH, metavar="FILE", help="Write the scenario here, with the settings.")
@click.option(
    "--within",
    type=click.FloatRange(0, 1e6),
    default=5.0,
    show_default=True,
    metavar="PERCENT",
    help="How much dearer than the fastest periodic loop it may be.",
)
@click.option("--seconds", type=click.FloatRange(1, 1e6), default=110.0, show_default=True, help="The longest search.")
@click.option("--jobs", type=click.IntRange(1, 4096), metavar="N", help="Runs at once. Default: one a core.")
def tune(
    scenario: str,
    settings: tuple[str, ...],
    as_json: bool,
    out: Path | None,
    within: float,
    seconds: float,
    jobs: int | None,
) -> None:
    """Choose the trigger's and the mesh's settings by simulation.

    It looks for the mode, threshold, weights, tolerance and longest interval that need the fewest messages, and keep
    the loop certified against the adversaries. It writes nothing without --out.
    """
    from ...report.table import print_json
    from ...shared.scenario.scenario_file import parse_overrides
    from ..tune import output, search
    from .terminal import terminal_observer

    setup, observer = options.load(scenario, settings), terminal_observer()
    if out:
        output.require_writable(setup, out)
    tuned = search.tune(setup, observer, within=within / 100, seconds=seconds, jobs=jobs)
    if as_json:
        print_json(tuned)
    else:
        output.print_tuned(setup, tuned, within)
    if tuned.best is None:
        raise EtmpcError("no settings were confirmed. See what etmpc check says, or raise --within or --seconds.")
    if out:
        output.write_scenario(setup, parse_overrides(settings), tuned.best.settings, out)
        observer.say(f"wrote {out}")


@click.command()
@options.scenario
@click.argument("folder", type=options.PATH, metavar="DIR")
@options.settings
def export(scenario: str, folder: Path, settings: tuple[str, ...]) -> None:
    """Write the controller and the sensor side as a CMake project, in the new folder DIR."""
    from ..export import project
    from .terminal import terminal_observer

    setup, observer = options.load(scenario, settings), terminal_observer()
    if caveat := project.export(setup, folder, observer.progress):
        observer.say(caveat)
    print(f"wrote {folder}. Build and test it there:")
    print("  cmake -B build && cmake --build build -j\n  ctest --test-dir build")


COMMANDS = [examples, new, check, tune, export]

"""What `etmpc tune` prints, and the scenario that it writes."""

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import tomlkit

from ...report.saving import saving
from ...report.table import print_rows
from ...shared.errors import EtmpcError, InputError
from ...shared.scenario.scenario_file import value_at
from ...shared.scenario.setup import Setup
from ...shared.text import read_text
from ..check.text import as_options
from .search import Candidate, Tuned


def print_tuned(setup: Setup, tuned: Tuned, within: float) -> None:
    rows = {"": f"{'messages':>9} {'updates':>8} {'cost':>8}"}
    named = [(_label(candidate), candidate) for candidate in tuned.trade_off]
    for label, candidate in [*named, ("as given", tuned.given), ("fastest periodic", tuned.periodic)]:
        if candidate:
            note = "  <- chosen" if candidate is tuned.best else "" if candidate.certified else "  not certified"
            while label in rows:
                label += " "
            rows[label] = f"{candidate.messages:>9,} {candidate.updates:>8,} {candidate.extra_cost:>+8.1%}{note}"
    print_rows(f"{setup.problem.name}: messages against cost, from {tuned.runs} runs", rows)
    if tuned.best:
        print(f"\nThis is certified against the adversaries, and within {within:.3g}% of the periodic cost:")
        print(f"  {as_options(tuned.best.settings)}")


def _label(candidate: Candidate) -> str:
    keys = candidate.settings
    if keys["trigger.mode"] == "periodic":
        return f"periodic, every {keys['trigger.period']:g} s"
    return (
        f"{keys['trigger.mode']}, threshold {keys['trigger.threshold']:g}, at most {keys['trigger.max_interval']:g} s"
    )


def require_writable(setup: Setup, out: Path) -> None:
    """So that the refusal comes before the search."""
    if os.path.lexists(out) and out.resolve() != setup.path.resolve():
        raise InputError(f"{out} exists, and only the scenario itself is ever replaced. Give --out another file.")
    if not os.access(out.parent, os.W_OK) or not out.parent.is_dir():
        raise InputError(f"cannot write in {out.parent}. Give --out a file in a folder that exists.")


def write_scenario(setup: Setup, overrides: Mapping[str, Any], settings: Mapping[str, Any], out: Path) -> None:
    """The user's own file, comments and all, with `--set` and the settings written in, and its paths still right."""
    document = tomlkit.parse(read_text(setup.path, "scenario"))
    table = setup.scenario.as_table()

    def put(path: list[str], value: Any) -> None:
        holder: Any = document
        for depth, name in enumerate(path[:-1]):
            holder = holder.setdefault(name, tomlkit.inline_table() if depth else tomlkit.table())
        holder[path[-1]] = _inline(value)

    def from_out(file: str) -> str:
        moved = out.parent.resolve() != setup.path.parent.resolve() and not Path(file).is_absolute()
        return (
            Path(os.path.relpath(setup.path.parent.resolve() / file, out.parent.resolve())).as_posix()
            if moved
            else file
        )

    for key in overrides:
        for whole in [f"{key}.{name}" for name in overrides[key]] if isinstance(table.get(key), dict) else [key]:
            named = whole if value_at(table, whole) is not None else whole.rpartition(".")[0]
            while value_at(table, named) is None and "." in named:  # an entry of a list or a table: write all of it
                named = named.rpartition(".")[0]
            put(named.split(".", 1), value_at(table, named))
    for key, source in setup.data_files.items():
        put(key.split(".", 1 + key.startswith("plant.")), source | {"file": from_out(source["file"])})
    put(["model"], from_out(setup.scenario.model))
    for key, value in settings.items():
        put(key.split("."), value)
    try:
        with saving(out.resolve()) as file:
            file.write(tomlkit.dumps(document).encode())
    except EtmpcError:
        raise EtmpcError(f"cannot write {out}. Put the values that were printed into the scenario.") from None


def _inline(value: Any) -> Any:
    if isinstance(value, dict):
        table = tomlkit.inline_table()
        table.update({name: _inline(part) for name, part in value.items()})
        return table
    return list(map(_inline, value)) if isinstance(value, list | tuple) else value

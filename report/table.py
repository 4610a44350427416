"""Results as text, and on the terminal."""

from collections.abc import Mapping
from typing import Any

import msgspec

FALSIFIED = "proved false by the measured error. Raise bounds.disturbance or bounds.noise, or correct the model."


def print_json(value: object) -> None:
    """A number that is not finite becomes null."""
    print(msgspec.json.encode(value).decode())


def print_rows(title: str, rows: Mapping[str, str]) -> None:
    from rich.console import Console
    from rich.table import Column, Table

    table = Table(Column(style="dim", no_wrap=True), Column(overflow="fold"), show_header=False, box=None)
    for name, value in rows.items():
        table.add_row(name, value)
    console = Console(markup=False, emoji=False, highlight=False)
    console.width = console.width if console.is_terminal else 1000
    with console.capture() as captured:
        console.print(title, style="bold")
        console.print(table)
    # Rich pads each row to the longest, which wraps in a log viewer or a pasted message.
    print("\n".join(line.rstrip() for line in captured.get().splitlines()))


def number(value: float | None, unit: str = "", digits: int = 3) -> str:
    if value is None:
        return "unknown"
    whole = isinstance(value, int) or 10**digits - 0.5 <= abs(value) < 1e9
    return f"{value:{',.0f' if whole else f'.{digits}g'}} {unit}".strip()


def setting(value: object) -> str:
    """A scenario key's value, as `--set` would take it."""
    if isinstance(value, list):
        return f"[{', '.join(map(setting, value))}]"
    return str(value).lower() if isinstance(value, bool) else str(value)


def flattened(table: Mapping[str, Any], prefix: str = "") -> dict[str, Any]:
    """Nested tables as one, with keys such as `trigger.mode`."""
    flat: dict[str, Any] = {}
    for key, value in table.items():
        flat |= flattened(value, f"{prefix}{key}.") if isinstance(value, dict) else {prefix + key: value}
    return flat


def _figures(values: Mapping[str, float | None], unit: str) -> str:
    known = [f"{name} {number(value, unit)}" for name, value in values.items() if value is not None]
    return ", ".join(known) or "none measured"


def describe_cut(summary: Mapping[str, Any]) -> str:
    """Empty if every log is whole."""
    roles = " and the ".join(summary.get("cut_logs", ()))
    return roles and f"cut: the {roles} could not write every record, so these figures miss a part of the run."


def summary_rows(summary: Mapping[str, Any]) -> dict[str, str]:
    network = summary["network"]
    rows = {
        "updates": f"{summary['updates']:,} in {summary['samples']:,} samples",
        "intervals": _figures(summary["interval_s"], "s"),
        "solver latency": _figures(summary["solve_ms"], "ms"),
        "round trip": _figures(summary["round_trip_ms"], "ms"),
        "messages": f"{network['messages']:,} ({network['bytes']:,} bytes), {network['lost']:,} lost",
        "cost": number(summary["cost"], digits=5),
        "largest violation": number(summary["max_violation"]),
        "uncertified time": number(summary["uncertified_s"], "s", 4),
    }
    dropped = sum(sum(causes.values()) for causes in summary["dropped"].values())
    keys = ", ".join(summary.get("dropped_keys", ()))
    troubles = {
        "log": describe_cut(summary),
        "late plans": summary["late_plans"],
        "plans cut short": summary["cut_short"],
        "dropped messages": dropped and f"{dropped}" + f" (wrong keys: {keys})" * bool(keys),
        "first uncertified plan": summary["reason"],
        "not proved": summary.get("caveat", ""),
        "declared bounds": summary["bounds_falsified"] and FALSIFIED,
    }
    return rows | {name: str(value) for name, value in troubles.items() if value}

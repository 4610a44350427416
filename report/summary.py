"""From a run's records to `summary.json`. docs/run-folder.md describes each key."""

from collections import Counter
from collections.abc import Sequence
from typing import Any

import numpy as np

from ..shared.clock import SECOND, to_ns
from ..shared.records import FORMAT
from .records import Array, Record, Records


def revoke_falsified(records: Records) -> None:
    """Once the error has proved the declared bounds false, the plan that acted was never certified."""
    samples = records.samples
    period = to_ns(records.scenario["plant"]["sample_period"])
    for record in records.events[records.source]["falsified"]:
        span = slice(*np.searchsorted(samples["t"], [record["since"], record["t"] + 1]))
        # The monitor's samples hold only what is revoked here, since the plant's goodbye counts the rest.
        samples["uncertified"][span] = period if records.source == "plant" else period * samples["certified"][span]
        samples["certified"][span] = 0


def summarise(records: Records) -> Record:
    plant, controller = records.events["plant"], records.events["controller"]
    plans, samples = controller["plan"], records.samples
    intervals = np.diff([plan["t"] for plan in plans]) / SECOND
    bye = controller["bye"][-1] if controller["bye"] else {}
    logged = records.source == "plant" and not (bye and "plant" in records.cut)
    trips = round_trips(records)
    unlogged = 0 if logged else bye.get("uncertified")
    counted_twice = records.source == "plant" and not logged
    uncertified = None if unlogged is None else unlogged + float(samples["uncertified"].sum()) * (not counted_twice)
    ended = bool(bye or plant["end"]) and (not logged or len(samples["t"]) >= _expected_samples(records))
    return {
        "format": FORMAT,
        "complete": ended and not records.cut,
        "cut_logs": records.cut,
        "updates": len(plans),
        "interval_s": {name: _of(intervals, name) for name in ("min", "mean", "max")},
        "solve_ms": _spread([plan["solve_ms"] for plan in plans]),
        "solve_total_ms": float(sum(plan["solve_ms"] for plan in plans)),
        "queue_ms": _spread([plan["queue_ms"] for plan in plans]),
        "network_ms": _spread([network for _, network in trips]),
        "round_trip_ms": _spread([whole for whole, _ in trips]),
        "network": _traffic(controller["message"]),
        "samples": bye.get("samples", len(samples["t"])) if not logged else len(samples["t"]),
        "late_plans": sum(plan["late"] for plan in plant["plan"]) if logged else bye.get("late_plans"),
        "cut_short": sum(plan["cut_short"] for plan in plans),
        "uncertified_plans": sum(not plan["certified"] for plan in plans) + len(controller["no plan"]),
        "cost": _of(samples["cost"], "sum"),
        "max_violation": _of(samples["violation"], "max"),
        "uncertified_s": None if uncertified is None else uncertified / SECOND,
        "bounds_falsified": len(plant["falsified"]) if logged else bye.get("bounds_falsified"),
        "dropped": _dropped(records),
        "dropped_keys": _dropped_keys(records),
        "reason": next((plan["reason"] for plan in plans + controller["no plan"] if plan["reason"]), ""),
        "caveat": next((plan["caveat"] for plan in plans if "caveat" in plan), ""),
    }


def _expected_samples(records: Records) -> int:
    """Hardware runs for as long as it likes."""
    scenario, simulated = records.scenario, np.isfinite(records.samples["x"]).any()
    return to_ns(scenario["duration"]) // to_ns(scenario["plant"]["sample_period"]) if simulated else 0


def _of(values: Array, statistic: str) -> float | None:
    known = values[~np.isnan(values)]
    return float(getattr(known, statistic)()) if len(known) else None


def _spread(values: Sequence[float]) -> dict[str, float | None]:
    found = np.percentile(values, [50, 99, 100]).tolist() if values else [None] * 3
    return dict(zip(("median", "p99", "max"), found, strict=True))


def round_trips(records: Records) -> list[tuple[float, float]]:
    """Each answered request's round trip, and the network's part of it. In virtual time the solve takes no plant
    time, so it is added."""
    work = {plan["t"]: plan["queue_ms"] + plan["solve_ms"] for plan in records.events["controller"]["plan"]}
    trips = []
    for answer in records.events["monitor"]["answer"] + records.events["plant"]["answer"]:
        if (spent := work.get(answer["t"])) is not None:
            whole = answer["round_trip_ms"] + spent * records.about["virtual_time"]
            trips.append((whole, max(whole - spent, 0.0)))
    return trips


def _traffic(messages: list[Record]) -> Record:
    def count(some: list[Record]) -> dict[str, Any]:
        flags = {"lost": "lost", "retries": "repeat", "duplicated": "duplicated"}
        counts = {name: sum(message[flag] for message in some) for name, flag in flags.items()}
        return {"messages": len(some), "bytes": sum(message["bytes"] for message in some), **counts}

    def split(key: str) -> Record:
        return {name: count([m for m in messages if m[key] == name]) for name in sorted({m[key] for m in messages})}

    return count(messages) | {"by_link": split("link"), "by_kind": split("kind")}


def _dropped(records: Records) -> dict[str, dict[str, int]]:
    counts = {
        role: sum((Counter(record["counts"]) for record in events["dropped"]), Counter[str]())
        for role, events in records.events.items()
    }
    return {role: dict(causes) for role, causes in counts.items() if causes}


def _dropped_keys(records: Records) -> list[str]:
    drops = [record for events in records.events.values() for record in events["dropped"]]
    return sorted({key for record in drops for keys in record.get("keys", {}).values() for key in keys})

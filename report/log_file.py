"""Reads the records of one role's log, with only the keys that the results use."""

from collections.abc import Iterator
from functools import cache
from pathlib import Path
from typing import Any, NotRequired, TypedDict

import msgspec

from ..shared.errors import InputError
from ..shared.logs import Sample

_ANY_ROLE: dict[str, dict[str, Any]] = {
    "start": {"run": int},
    "request": {"run": int, "t": int, "cause": str},
    "answer": {"run": int, "t": int, "round_trip_ms": float},
    "falsified": {"t": int, "since": int},
    "dropped": {"counts": dict[str, int]},
    "end": {},
}
_KEYS: dict[str, dict[str, dict[str, Any]]] = {
    "monitor": _ANY_ROLE,
    "plant": _ANY_ROLE | {"plan": {"start": int, "late": bool}},
    "controller": _ANY_ROLE
    | {
        "no plan": {"run": int, "reason": str},
        "bye": dict.fromkeys(["run", "samples", "late_plans", "uncertified"], int)
        | {"bounds_falsified": NotRequired[int]},
        "message": {"run": int, "t": int, "link": str, "kind": str, "bytes": int}
        | dict.fromkeys(["repeat", "lost", "duplicated"], bool),
        "plan": {"run": int, "t": int, "y": list[float], "certified": bool, "reason": str, "cut_short": bool}
        | dict.fromkeys(["queue_ms", "solve_ms", "next_request", "least_interval"], float)
        | {"detail": NotRequired[dict[str, Any]]},
    },
}


class _Tagged(msgspec.Struct, gc=False):
    event: str


@cache
def _decoders(role: str) -> dict[str, Any]:
    typed: Any = TypedDict
    return {event: msgspec.json.Decoder(typed("Record", keys)).decode for event, keys in _KEYS[role].items()}


def read_log(path: Path, role: str) -> Iterator[tuple[str, Any]]:
    """Each record's event, with a `Sample` or a dict. One that is torn, damaged or unknown is passed over."""
    tag, sample, others = msgspec.json.Decoder(_Tagged).decode, msgspec.json.Decoder(Sample).decode, _decoders(role)
    try:
        with path.open("rb") as file:
            for line in file:
                try:
                    event = "sample" if line.startswith(b'{"event":"sample"') else tag(line).event
                    record = sample(line) if event == "sample" else others[event](line)
                except (msgspec.DecodeError, ValueError, KeyError, RecursionError):
                    continue
                yield event, record
    except FileNotFoundError:
        return
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}. Check its permissions.") from None

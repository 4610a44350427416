"""The state of a run in progress, read from the ends of its logs. The roles do no work for it."""

import os
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import msgspec

from ...shared.clock import to_seconds

_TAIL_BYTES = 2**14  # holds a whole sample of the largest model
_SAMPLE, _PLAN = b'{"event":"sample"', b'{"event":"plan"'


@dataclass
class Status:
    """None stands for what no log has said yet."""

    t: float | None = None
    """Seconds of plant time since the first request."""
    error: float | None = None
    certified: bool | None = None
    updates: int = 0
    solve_ms: float | None = None


class StatusReader:
    """Samples come from the plant's log, or else from the monitor's. With neither, the last plan speaks."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._offset = self._updates = 0
        self._plan: dict[str, Any] = {}
        self._origin: int | None = None

    def read(self) -> Status:
        self._count_plans()
        if not (sample := self._last_sample() or self._plan):
            return Status()
        t = to_seconds(sample["t"] - (self._origin or 0))
        return Status(t, sample.get("error"), sample.get("certified", False), self._updates, self._plan.get("solve_ms"))

    def _count_plans(self) -> None:
        data = self._bytes("controller", self._offset)
        self._offset += (whole := data.rfind(b"\n") + 1)
        plans = [line for line in data[:whole].split(b"\n") if line.startswith(_PLAN)]
        self._updates += len(plans)
        if plans and self._origin is None:
            self._origin = _decode(plans[0]).get("t")
        if plans:
            self._plan = _decode(plans[-1]) or self._plan

    def _last_sample(self) -> dict[str, Any]:
        for role in ("plant", "monitor"):
            for line in reversed(self._bytes(role, -_TAIL_BYTES).split(b"\n")[:-1]):
                if line.startswith(_SAMPLE) and (sample := _decode(line)):
                    return sample
        return {}

    def _bytes(self, role: str, offset: int) -> bytes:
        """From `offset` to the end. A negative one counts from the end."""
        try:
            with (self._folder / f"{role}.jsonl").open("rb") as file:
                file.seek(offset if offset >= 0 else max(os.fstat(file.fileno()).st_size + offset, 0))
                return file.read()
        except OSError:
            return b""


def _decode(line: bytes) -> dict[str, Any]:
    try:
        return msgspec.json.decode(line, type=dict[str, Any])
    except msgspec.DecodeError:
        return {}

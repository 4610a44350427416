"""A role's log: one JSON record a line, only ever appended to. docs/run-folder.md lists the records."""

import os
import sys
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

import msgspec

from .clock import SECOND
from .errors import EtmpcError, InputError
from .records import FORMAT, Record

Log = Callable[[Record], None]


def discard(record: Record) -> None:
    """The log of a role that was given no folder."""


@contextmanager
def open_log(folder: Path | None, role: str, *, buffered: bool = False) -> Iterator[Log]:
    """Unless `buffered`, each record is one write, so a killed process loses none."""
    if folder is None:
        yield discard
        return
    path, encode = folder / f"{role}.jsonl", msgspec.json.Encoder().encode
    try:
        folder.mkdir(parents=True, exist_ok=True)
        file = path.open("a+b", buffering=2**16 if buffered else 0)
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror}. Choose another folder with --out.") from None

    def log(record: Record) -> None:
        try:
            file.write(encode(record) + b"\n")
        except OSError as error:
            raise EtmpcError(f"cannot write {path}: {error.strerror}. Free some space there.") from None

    with file:
        if file.tell() and os.pread(file.fileno(), 1, file.tell() - 1) != b"\n":
            file.write(b"\n")  # after a record that was cut short
        log({"event": "open", "format": FORMAT, "role": role})
        yield log


def to_stderr(text: str) -> None:
    print(text, file=sys.stderr, flush=True)


def with_warnings(log: Log, role: str, say: Callable[[str], None] = to_stderr) -> Log:
    """Also says each record's `warning`."""

    def both(record: Record) -> None:
        log(record)
        if isinstance(record, dict) and (warning := record.get("warning")):
            say(f"{role}: {warning}")

    return both


class Deferred:
    """A log that holds its records until `flush`, so that no message waits for the disk."""

    def __init__(self, log: Log) -> None:
        self._log = log
        self._records: list[Record] = []
        self.log: Log = self._records.append

    def flush(self) -> None:
        while self._records:
            self._log(self._records.pop(0))


class Drops:
    """Counts bad messages by cause, and logs the counts at most once a second."""

    def __init__(self, log: Log) -> None:
        self._log = log
        self._unlogged: Counter[str] = Counter()
        self._quiet_until = 0
        self.total = 0

    def add(self, cause: str, now: int) -> None:
        self.total += 1
        self._unlogged[cause] += 1
        self.tick(now)

    def tick(self, now: int) -> None:
        """Call it often, so that the last counts of a flood do not wait for another bad message."""
        if self._unlogged and now >= self._quiet_until:
            self._quiet_until = now + SECOND
            self.flush()

    def flush(self) -> None:
        if self._unlogged:
            causes = ", ".join(f"{count} {cause}" for cause, count in self._unlogged.items())
            self._log({"event": "dropped", "counts": dict(self._unlogged), "warning": f"dropped messages: {causes}"})
            self._unlogged.clear()

"""A role's log: one JSON record a line, only ever appended to. docs/run-folder.md lists the records."""

import os
import sys
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager, suppress
from pathlib import Path

import msgspec

from .clock import SECOND
from .errors import InputError
from .protocol.wire import BadMessage
from .records import FORMAT, Record

Log = Callable[[Record], None]
_BUFFER_BYTES = 2**16


def discard(record: Record) -> None:
    """The log of a role that was given no folder."""


def to_stderr(text: str) -> None:
    with suppress(OSError):  # a terminal that has gone, or a full disk, must not stop the loop
        print(text, file=sys.stderr, flush=True)


def cut_marker(folder: Path, role: str) -> Path:
    """An empty file, for which a full disk still has room. It says that the role's log lacks records."""
    return folder / f"{role}.cut"


@contextmanager
def open_log(
    folder: Path | None, role: str, *, buffered: bool = False, say: Callable[[str], None] = to_stderr
) -> Iterator[Log]:
    """Unless `buffered`, each record is one write, so a killed process loses none. Writing never raises."""
    if folder is None:
        yield discard
        return
    path = folder / f"{role}.jsonl"
    try:
        folder.mkdir(parents=True, exist_ok=True)
        file = path.open("a+b", buffering=0)
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror}. Choose another folder with --out.") from None

    def on_cut(cause: str) -> None:
        with suppress(OSError):
            cut_marker(path.parent, role).touch()
        say(f"{role}: cannot write {path}: {cause}. Control goes on, but the log is cut. Free some space there.")

    path = path.absolute()
    with file, closing(_Writer(file.fileno(), _BUFFER_BYTES * buffered, on_cut)) as writer:
        writer.log({"event": "open", "format": FORMAT, "role": role})
        yield writer.log


class _Writer:
    """What cannot be written is lost. It goes on trying, since space may be freed."""

    def __init__(self, descriptor: int, buffer_bytes: int, on_cut: Callable[[str], None]) -> None:
        self._descriptor, self._buffer_bytes, self._on_cut = descriptor, buffer_bytes, on_cut
        self._encoder, self._unwritten, self._cut = msgspec.json.Encoder(), bytearray(), False
        size = os.fstat(descriptor).st_size
        self._torn = size > 0 and os.pread(descriptor, 1, size - 1) != b"\n"

    def log(self, record: Record) -> None:
        self._encoder.encode_into(record, self._unwritten, -1)
        self._unwritten += b"\n"
        if len(self._unwritten) > self._buffer_bytes:
            self._write()

    def close(self) -> None:
        if self._unwritten:
            self._write()

    def _write(self) -> None:
        data, self._unwritten = b"\n" * self._torn + self._unwritten, bytearray()
        try:
            while data:
                written = os.write(self._descriptor, data)
                self._torn, data = not data.endswith(b"\n", 0, written), data[written:]
        except OSError as error:
            if not self._cut:
                self._cut = True
                self._on_cut(str(error.strerror))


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
        self._keys: dict[str, set[str]] = {}
        self._quiet_until = 0
        self.total = 0

    def add(self, error: BadMessage, now: int) -> None:
        self.total += 1
        self._unlogged[error.cause] += 1
        if error.key:
            self._keys.setdefault(error.cause, set()).add(error.key)
        self.tick(now)

    def tick(self, now: int) -> None:
        """Call it often, so that the last counts of a flood do not wait for another bad message."""
        if self._unlogged and now >= self._quiet_until:
            self._quiet_until = now + SECOND
            self.flush()

    def flush(self) -> None:
        if self._unlogged:
            counts, keys = dict(self._unlogged), {cause: sorted(some) for cause, some in self._keys.items()}
            warning = f"dropped messages: {describe_drops(counts, keys)}"
            self._log({"event": "dropped", "counts": counts, "keys": keys, "warning": warning})
            self._unlogged.clear()
            self._keys.clear()


def describe_drops(counts: dict[str, int], keys: dict[str, list[str]]) -> str:
    named = {cause: f" ({', '.join(some)})" for cause, some in keys.items()}
    return ", ".join(f"{count} {cause}{named.get(cause, '')}" for cause, count in counts.items())

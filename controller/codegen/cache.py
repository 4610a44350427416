"""The folder of compiled solvers, and of the parts that models of one size share.

Many processes may use it at once, and any may be killed: an entry appears by a rename, and is checked when it is read.
"""

import hashlib
import os
import re
import shutil
import tempfile
import time
import zipfile
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from filelock import FileLock, Timeout

from ...shared.errors import InputError

MOST_BYTES = 200 * 2**20  # a solver takes some 0.3 MB, and so do the parts for its sizes
_IDLE_S = 3600  # an entry that was used more recently may be about to be loaded, or still being built
_OURS = re.compile(r"((?:solver|part)-[0-9a-f]{24})\.(so|sha256|lock|zip|\w+\.build)")
REMEDY = "Set ETMPC_CACHE_DIR to a folder that you can write, and run programs from."


def folder() -> Path:
    if chosen := os.environ.get("ETMPC_CACHE_DIR"):
        return Path(chosen).absolute()
    try:
        return Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache").absolute() / "etmpc"
    except RuntimeError:
        raise InputError(f"this user has no home folder for the solver cache. {REMEDY}") from None


def key(*facts: object) -> str:
    return hashlib.sha256(repr(facts).encode()).hexdigest()[:24]


def solver(identity: str) -> Path:
    return folder() / f"solver-{identity}.so"


def has(library: Path) -> bool:
    """Loading a truncated library would kill the process, and a power cut can leave one."""
    try:
        whole = library.with_suffix(".sha256").read_bytes() == _checksum(library)
    except OSError:
        return False
    _mark_used(library.with_suffix(".sha256"))
    return whole


@contextmanager
def workshop(library: Path, on_wait: Callable[[], None]) -> Iterator[Path]:
    """An empty folder to build `library` in, for one process at a time."""
    library.parent.mkdir(parents=True, exist_ok=True)
    if os.statvfs(library.parent).f_flag & getattr(os, "ST_NOEXEC", 0):
        raise InputError(f"the solver cache {library.parent} is on a noexec file system. {REMEDY}")
    lock = FileLock(library.with_suffix(".lock"))
    try:
        lock.acquire(blocking=False)
    except Timeout:
        on_wait()
        lock.acquire()
    try:
        for leftover in library.parent.glob(f"{library.stem}.*.build"):
            shutil.rmtree(leftover, ignore_errors=True)
        with tempfile.TemporaryDirectory(".build", f"{library.stem}.", library.parent, True) as scratch:
            yield Path(scratch)
    finally:
        lock.release()


def add(library: Path, built: Path) -> None:
    """`built` lies in the library's workshop."""
    library.with_suffix(".sha256").write_bytes(_checksum(built))
    built.replace(library)
    prune()


def take_part(identity: str, target: Path) -> bool:
    """Unpacks a part, if it is there and whole."""
    path = folder() / f"part-{identity}.zip"
    try:
        with zipfile.ZipFile(path) as archive:
            if archive.testzip() is not None:
                return False
            archive.extractall(target)
    except Exception:  # zipfile has many ways to refuse a damaged archive
        return False
    _mark_used(path)
    return True


def add_part(identity: str, root: Path, files: Iterable[Path]) -> None:
    """`root` is a workshop, and holds the files."""
    packed = root / f"part-{identity}.zip"
    with zipfile.ZipFile(packed, "w", strict_timestamps=False) as archive:
        for file in files:
            archive.write(file, file.relative_to(root))
    packed.replace(folder() / packed.name)


def prune() -> None:
    """Removes what dead builds left, then the entries unused for longest, down to the limit. Other files stay."""
    entries: dict[str, dict[Path, os.stat_result]] = {}
    for path in folder().iterdir():
        if match := _OURS.fullmatch(path.name):
            with suppress(OSError):
                entries.setdefault(match[1], {})[path] = path.stat()

    def last_used(files: dict[Path, os.stat_result]) -> float:
        return max((status.st_mtime for status in files.values()), default=0)

    size = 0
    for files in sorted(entries.values(), key=last_used, reverse=True):
        size += sum(status.st_size for status in files.values())
        finished = any(path.suffix in (".so", ".zip") for path in files)
        if (size > MOST_BYTES or not finished) and last_used(files) < time.time() - _IDLE_S:
            for path in files:
                with suppress(OSError):
                    shutil.rmtree(path) if path.suffix == ".build" else path.unlink()


def _checksum(library: Path) -> bytes:
    return hashlib.sha256(library.read_bytes()).hexdigest().encode()


def _mark_used(path: Path) -> None:
    with suppress(OSError):  # the cache may be read-only
        os.utime(path)

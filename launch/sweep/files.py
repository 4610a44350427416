"""Finds the files that a model needs, by watching it load, so that a sweep can carry them to other machines."""

import os
import sys
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from functools import cache
from importlib.util import source_from_cache
from pathlib import Path
from typing import Any

from ...shared.errors import InputError

_MOST_BYTES = 16 * 2**20  # they travel with every run
_watchers: list[set[str]] = []


@cache
def _install_hook() -> None:
    """Python cannot remove an audit hook, so there is only one."""

    def hook(event: str, arguments: tuple[Any, ...]) -> None:
        if event == "open" and _watchers and not isinstance(arguments[0], int):
            _watchers[-1].add(os.fsdecode(arguments[0]))

    sys.addaudithook(hook)


@contextmanager
def watching_reads() -> Iterator[set[str]]:
    """Collects each path that Python opens, imports included."""
    _install_hook()
    _watchers.append(set())
    try:
        yield _watchers[-1]
    finally:
        _watchers.pop()


class ModelFiles:
    """The model file, and what it read in its folder and below. Installed packages there are left out."""

    def __init__(self, model: Path, reads: Iterable[str]) -> None:
        self.model = Path(os.path.abspath(model))  # noqa: PTH100 (a link keeps its place beside the model)
        self._paths = {self.model}
        folder = self.model.parent
        homes = [Path(sys.prefix), Path(sys.base_prefix), *_own_folders()]
        installed = [home for home in homes if home != folder and home.is_relative_to(folder)]
        for read in reads:
            with suppress(ValueError):
                read = source_from_cache(read) if read.endswith(".pyc") else read
            path = Path(os.path.abspath(read))  # noqa: PTH100
            ours = path.is_relative_to(folder) and not any(map(path.is_relative_to, installed))
            if ours and "site-packages" not in path.relative_to(folder).parts and os.path.isfile(path):  # noqa: PTH113
                self._paths.add(path)

    def contents(self) -> dict[str, bytes]:
        """By their paths from the model's folder."""
        try:
            largest = max(self._paths, key=lambda path: path.stat().st_size)
            if sum(path.stat().st_size for path in self._paths) > _MOST_BYTES:
                raise InputError(
                    f"the model's files are over the limit of {_MOST_BYTES >> 20} MiB for a cluster; the largest is "
                    f"{largest}. Shrink it, or read it from a folder that every worker has."
                )
            return {path.relative_to(self.model.parent).as_posix(): path.read_bytes() for path in sorted(self._paths)}
        except OSError as error:
            raise InputError(f"cannot read {error.filename}: {error.strerror}. The model needs it.") from None


def _own_folders() -> list[Path]:
    """An editable install may lie below a model's folder."""
    modules = [module for name, module in sys.modules.items() if name.partition(".")[0] == "etmpc"]
    return [Path(folder) for module in modules for folder in getattr(module, "__path__", ())]

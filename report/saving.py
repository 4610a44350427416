"""Writes a result file whole or not at all."""

import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import BinaryIO

from ..shared.errors import EtmpcError


@contextmanager
def saving(path: Path) -> Iterator[BinaryIO]:
    """The file appears by a rename, so a full disk or Ctrl-C leaves the one that was there."""
    draft = path.parent / f".{path.name}.{os.getpid()}.part"
    try:
        with draft.open("wb") as file:
            yield file
        draft.replace(path)
    except OSError as error:
        raise EtmpcError(f"cannot write {path}: {error.strerror}. Mend that, then run etmpc report.") from None
    finally:
        with suppress(OSError):
            draft.unlink()

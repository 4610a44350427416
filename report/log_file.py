"""Reads the records of one role's log."""

from collections.abc import Iterator
from functools import cache
from pathlib import Path
from typing import Any, get_args

import msgspec

from ..shared.errors import InputError
from ..shared.records import BY_ROLE, Sample


class _Tagged(msgspec.Struct, gc=False):
    event: str


@cache
def _decoders(role: str) -> dict[str, Any]:
    kinds = get_args(BY_ROLE[role])
    return {get_args(kind.__annotations__["event"])[0]: msgspec.json.Decoder(kind).decode for kind in kinds}


def read_log(path: Path, role: str) -> Iterator[tuple[str, Any]]:
    """Each record's event, with a `Sample` or a dict. One that is torn, damaged or unknown is passed over."""
    tag, sample, others = msgspec.json.Decoder(_Tagged).decode, msgspec.json.Decoder(Sample).decode, _decoders(role)
    try:
        if path.is_char_device():  # a log that was pointed at /dev/null or the like
            return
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

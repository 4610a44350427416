"""Reads the text files that users write, however their editor saved them."""

import codecs
import re
from pathlib import Path

from . import limits
from .errors import InputError

_MARKS = [
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
]


def _encodings(data: bytes) -> list[str]:
    for mark, encoding in _MARKS:
        if data.startswith(mark):
            return [encoding]
    if data.count(0) > len(data) / 8:  # UTF-16 with no mark: the zero bytes are the high halves of ASCII characters
        return ["utf-16-le" if data[1::2].count(0) > data[::2].count(0) else "utf-16-be"]
    declared = re.match(rb"(?:#.*\n)?[ \t]*#.*?coding[:=][ \t]*([-\w.]+)", data[:500])
    # Read as Windows-1252, UTF-8 with a few bad bytes would be garbled with no warning.
    legacy = ["cp1252"] * _is_never_utf8(data)
    return ["utf-8", *([declared[1].decode()] if declared else []), *legacy]


def _is_never_utf8(data: bytes) -> bool:
    """A byte or two of Windows-1252 can spell a UTF-8 character by chance, but seldom a common one."""
    return not re.search("[\xa0-\xff\u0391-\u03c9\u2010-\u22ff\u3000-\ud7a3]", data.decode("utf-8", "ignore"))


def read_text(path: Path, what: str) -> str:
    """The file's text, with `\\n` line ends. `what` names it in errors."""
    try:
        with path.open("rb") as file:
            data = file.read(limits.FILE_BYTES + 1)
    except (OSError, ValueError) as error:
        cause = getattr(error, "strerror", None) or error
        raise InputError(f"cannot read the {what} {path}: {cause}. Check the path.") from None
    if len(data) > limits.FILE_BYTES:
        raise InputError(f"{path} is over the limit of {limits.FILE_BYTES >> 20} MiB. Is it really a {what}?")
    for encoding in _encodings(data):
        try:
            text = data.decode(encoding)
        except (UnicodeError, LookupError):
            continue
        if "\0" not in text:
            return text.lstrip("\ufeff").replace("\r\n", "\n").replace("\r", "\n")
    line = re.split("[\0\ufffd]", data.decode("utf-8", "replace"), maxsplit=1)[0].count("\n") + 1
    raise InputError(
        f"{path}, line {line}: this is not text in UTF-8, UTF-16 or Windows-1252. Save the {what} as UTF-8."
    )


def typography_hint(line: str) -> str | None:
    """The fix for a character that a word processor put on a line that does not parse."""
    code = line.partition("#")[0]
    if any(quote in code for quote in "“”„‘’«»"):
        return 'Replace the curly quotes with straight ones (").'
    if any(dash in code for dash in "−–—"):
        return "Replace the typographic minus or dash with a hyphen (-)."
    if any(space in code for space in "\u00a0\u202f\u200b"):
        return "Replace the non-breaking or invisible space with a plain one."
    if code.lstrip().startswith("```"):
        return "Remove this line of backticks, and the one that closes it."
    return None

"""Numbers and times as spreadsheets write them. What could be read two ways is refused."""

import math
import re
from collections.abc import Iterable
from datetime import UTC, datetime

_NUMBER = re.compile(r"[-+]?(?=[.,]?\d)[\d.,' ]*([eE][-+]?\d+)?", re.ASCII)
_EITHER_WAY = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")  # a decimal, or thousands
_CLOCK = re.compile(r"(\d+):([0-5]\d):([0-5]\d(?:[.,]\d+)?)")
_ISO_DATE = re.compile(r"\d{4}-\d\d-\d\d")
_TIME_LIKE = re.compile(r"\d+(:\d\d|[-/.]\w+[-/.]\d| [A-Za-z]{3,9} \d{4})")
_PLAIN = str.maketrans({"−": "-", "–": "-", "’": "'", "\u00a0": " ", "\u202f": " ", "\u2009": " ", "\u200b": None})


def cleaned(cell: str) -> str:
    return cell.translate(_PLAIN).strip()


def is_number(cell: str) -> bool:
    return bool(_NUMBER.fullmatch(cell))


def is_time(cell: str) -> bool:
    """By its look: it may yet be refused."""
    return is_number(cell) or bool(_TIME_LIKE.match(cell))


def decimal_mark(cells: Iterable[str]) -> str | None:
    """The one that the first cell which leaves no doubt uses."""
    for cell in cells:
        marks: list[str] = re.findall("[.,]", cell)
        if marks and is_number(cell) and not _EITHER_WAY.fullmatch(cell):
            return marks[-1] if marks.count(marks[-1]) == 1 else _other(marks[-1])
    return None


def number(cell: str, mark: str | None) -> float:
    """Raises ValueError with the cause and the remedy."""
    if not is_number(cell):
        shown = f"{cell[:40]!r} is not a number" if cell else "the cell is empty"
        raise ValueError(f"{shown}. Give a plain number, with no unit, or remove the row.")
    if mark is None and _EITHER_WAY.fullmatch(cell):
        raise ValueError(
            f"{cell} may be {cell.replace(',', '.')} or {re.sub('[.,]', '', cell)}. Save the numbers with no "
            "thousands separator, or with a fourth decimal."
        )
    mark = mark or "."
    grouping = f"[{_other(mark)}' ]"
    whole = rf"\d*|[1-9]\d{{0,2}}({grouping}\d{{2,3}})*{grouping}\d{{3}}"
    if not re.fullmatch(rf"[-+]?({whole})([{mark}]\d*)?([eE].*)?", cell):
        raise ValueError(f"{cell[:40]!r} is not one number with the decimal mark {mark!r}. Write all rows one way.")
    value = float(re.sub(grouping, "", cell).replace(mark, "."))
    if math.isinf(value):
        raise ValueError(f"{cell[:40]} is too large. Give a finite number.")
    return value


def seconds(cell: str, first: str, mark: str | None, unit: float) -> float:
    """A time written as the first row's is: a number of `unit` seconds, h:mm:ss, or an ISO date, from the first."""
    if is_number(first) and cell.count(".") < 2:
        return number(cell, mark) * unit
    if _CLOCK.fullmatch(first) and (clock := _CLOCK.fullmatch(cell)):
        return 3600 * int(clock[1]) + 60 * int(clock[2]) + float(clock[3].replace(",", "."))
    try:
        if _ISO_DATE.match(first) and _ISO_DATE.match(cell):
            return (_moment(cell) - _moment(first)).total_seconds()
    except ValueError:
        pass
    raise ValueError(
        f"{cell[:40]!r} is not a time that can be read only one way. Write every row's as seconds, as h:mm:ss, or as "
        "2025-01-31 14:00."
    )


def _moment(cell: str) -> datetime:
    moment = datetime.fromisoformat(cell)
    return moment if moment.tzinfo else moment.replace(tzinfo=UTC)


def _other(mark: str) -> str:
    return "," if mark == "." else "."

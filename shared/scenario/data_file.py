"""A parameter's [time, value] points from a CSV file, read as people save them."""

import csv
import re
from dataclasses import dataclass
from pathlib import Path

from .. import limits
from ..errors import InputError, suggestion
from ..text import read_text
from .cells import cleaned, decimal_mark, is_number, is_time, number, seconds

_DELIMITERS = ["\t", ";", "|", ",", " "]  # the first wins a tie
_SNIFFED = 200  # lines
_UNITS = {
    "us µs μs microseconds": 1e-6,
    "ms msec millis milliseconds": 1e-3,
    "s sec secs second seconds": 1.0,
    "min mins minute minutes": 60.0,
    "h hr hrs hour hours": 3600.0,
    "d day days": 86400.0,
}
_SECONDS = {word: size for words, size in _UNITS.items() for word in words.split()}
_TIME_WORDS = {"t", "time", "timestamp", "date", "datetime"}


@dataclass(frozen=True)
class _Row:
    line: int
    cells: list[str]

    def __getitem__(self, k: int) -> str:
        return self.cells[k] if k < len(self.cells) else ""

    @property
    def is_data(self) -> bool:
        filled = [cell for cell in self.cells if cell]
        return len(filled) > 1 and is_time(filled[0])


def read_points(path: Path, column: str | int | None, name: str) -> list[tuple[float, float]]:
    """`column` is a heading, or a position from 1. With none, it is the only one or the one called `name`."""
    return _Sheet(path).points(column, name)


class _Sheet:
    def __init__(self, path: Path) -> None:
        self._path = path
        if path.suffix.lower() in (".xlsx", ".xls", ".ods"):
            raise InputError(f"{path} is a workbook. Save its sheet as CSV.")
        lines = read_text(path, "data file").rstrip("\x1a").split("\n")
        self._delimiter = max(_DELIMITERS, key=lambda delimiter: _fit(lines[:_SNIFFED], delimiter))
        rows = _rows(lines, self._delimiter)
        start = next((k for k, row in enumerate(rows) if row.is_data), None)
        if start is None:
            raise InputError(f"{path} has no row with a time and a value. Give such rows, as in: 3600,12.5")
        margin = min(next(k for k, cell in enumerate(row.cells) if cell) for row in rows[start:])
        rows = [_Row(row.line, row.cells[margin:]) for row in rows]
        while start and is_time(rows[start - 1][0]) and len(rows[start - 1].cells) == 1:
            start -= 1  # a time with no value is an error, not a title
        self._above = [row for row in rows[:start] if len(row.cells) > 1 and not _is_comment(row)][::-1]
        """What may be headings or units, the nearest first."""
        if self._delimiter == " ":  # a heading may have spaces of its own
            self._above = [row for row in self._above if len(row.cells) == len(rows[start].cells)]
        self._data = [row for row in rows[start:] if not row[0].startswith("#")]
        if len(self._data) > limits.POINTS:
            raise InputError(f"{path} is over the limit of {limits.POINTS:,} rows. Keep those that the run needs.")

    def points(self, column: str | int | None, name: str) -> list[tuple[float, float]]:
        k, header = self._column(column, name)
        unit, first = self._time_unit(header, k), self._data[0][0]
        time_mark, value_mark = self._mark(0), self._mark(k)
        width = len((header or self._data[0]).cells)
        points: list[tuple[float, float]] = []
        for row in self._data:
            if header and row.cells == header.cells:
                continue  # repeated on each page
            if any(map(is_number, row.cells[width:])):
                raise self._error(row, "it has more cells than the first row. If decimals have commas, use semicolons.")
            try:
                points.append((seconds(row[0], first, time_mark, unit), number(row[k], value_mark)))
            except ValueError as error:
                raise self._error(row, str(error)) from None
            if abs(points[-1][0]) > limits.SECONDS:
                raise self._error(row, f"the time {row[0]} is out of range. Count seconds from the start of the run.")
            if len(points) > 1 and points[-1][0] < points[-2][0]:
                raise self._error(row, f"the time {row[0]} is before the one above. Sort the rows by time.")
        return points

    def _column(self, column: str | int | None, name: str) -> tuple[int, _Row | None]:
        """Its index, and the row of headings."""
        header = self._above[0] if self._above else None
        if not isinstance(column, int):
            for row in self._above:
                for key in (str, _folded, _without_unit):
                    found = [k for k, cell in enumerate(row.cells) if k and key(cell) == key(column or name)]
                    if len(found) > 1:
                        raise self._error(row, f"several columns are called {column or name!r}. Rename one.")
                    if found:
                        return found[0], row
        if header and any(map(is_number, header.cells[1:])):
            raise self._error(header, f"{header[0]!r} is not a time. Correct it, or put headings above the data.")
        width = len((header or self._data[0]).cells)
        if isinstance(column, int):
            if not 2 <= column <= width:
                raise InputError(f"{self._path} has no column {column} of values. Give one from 2 to {width}.")
            return column - 1, header
        if column is None and width <= 2:
            return 1, header
        if header is None:
            commas = " If decimals have commas, use semicolons." * (self._delimiter == "," and width > 2)
            raise self._error(self._data[0], f"the columns have no headings. Give column a number, such as 2.{commas}")
        cause = f"no column of values is called {column!r}" if column else "there are several columns, so add column"
        if column and _folded(column) == _folded(header[0]):
            raise self._error(header, f"{column!r} is the first column. Put the time there.")
        raise self._error(header, f"{cause}. {suggestion(column or name, header.cells[1:])}")

    def _time_unit(self, header: _Row | None, k: int) -> float:
        """In seconds, as the heading or a row of units gives it."""
        if header is None:
            return 1.0
        timed = [i for i, cell in enumerate(header.cells) if _without_unit(cell) in _TIME_WORDS - {"t"} and i != k]
        if timed and timed[0] and not (_TIME_WORDS | _SECONDS.keys()) & set(_words(header[0])):
            raise self._error(header, f"{header[timed[0]]!r} is not the first column. Remove those before it.")
        if timed and timed[-1] and not is_number(self._data[0][timed[-1]]) and not is_number(self._data[0][0]):
            raise self._error(header, "the date and the time are in two columns. Join them, or give seconds.")
        if _folded(header[0]) in ("date", "datetime") and is_number(self._data[0][0]):
            raise self._error(self._data[0], "the date is a number. Save it as 2025-01-31 14:00, or give seconds.")
        for row in self._above[: self._above.index(header) + 2]:
            words = _words(row[0])
            if words and words[-1] in _SECONDS and (row.line >= header.line or _TIME_WORDS & set(words)):
                return _SECONDS[words[-1]]
        return 1.0

    def _mark(self, k: int) -> str | None:
        """Column k's decimal mark: by its own cells, or else by the others'."""
        found = decimal_mark(row[k] for row in self._data) or decimal_mark(c for row in self._data for c in row.cells)
        plain = self._delimiter != ";" and not any("," in row[k] for row in self._data)
        return found or ("." if plain else None)

    def _error(self, row: _Row, complaint: str) -> InputError:
        return InputError(f"{self._path}, line {row.line}: {complaint}")


def _rows(lines: list[str], delimiter: str) -> list[_Row]:
    """Those that are not empty, without the empty cells at their ends."""
    rows: list[_Row] = []
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    while True:
        line = reader.line_num + 1
        try:
            cells = list(map(cleaned, next(reader)))
        except StopIteration:
            return rows
        except csv.Error:
            cells = [lines[line - 1]]  # too long to be data, which is said if it stands among data
        while cells and not cells[-1]:
            cells.pop()
        if cells[:1] == ["#"] and delimiter == " ":
            cells = [" ".join(cells[:2]), *cells[2:]]
        if cells:
            rows.append(_Row(line, cells))


def _fit(lines: list[str], delimiter: str) -> tuple[float, int]:
    """How much the lines look like data. Spaces count for less, since titles and dates have them too."""
    data = [row for row in _rows(lines, delimiter) if row.is_data]
    misfits = sum(bool(cell) and not is_time(cell) for row in data for cell in row.cells)
    return len(data) / (2 if delimiter == " " else 1), -misfits


def _is_comment(row: _Row) -> bool:
    """NumPy writes its headings as a comment, so one that starts with the time's is not."""
    return row[0].startswith("#") and not (_TIME_WORDS | _SECONDS.keys()) & set(_words(row[0])[:1])


def _words(heading: str) -> list[str]:
    return re.findall(r"[^\W_]+", heading.lower())


def _folded(heading: str) -> str:
    return " ".join(_words(heading)) or heading


def _without_unit(heading: str) -> str:
    return _folded(re.sub(r"\s*[(\[].*", "", heading))

"""Writes `trace.csv`."""

import csv
import io
from collections.abc import Iterable
from pathlib import Path

import msgspec
import numpy as np

from ..shared.clock import SECOND
from .records import Records
from .saving import saving

_ROWS = 8192


def csv_line(cells: Iterable[object]) -> bytes:
    line = io.StringIO()
    csv.writer(line).writerow(cells)  # with its own line end, it quotes both a CR and an LF
    return line.getvalue().removesuffix("\r\n").encode(errors="replace") + b"\n"


def write_trace(records: Records, path: Path) -> None:
    """Each name follows a prefix, so that no spreadsheet takes one for a formula. An unknown value is empty."""
    samples, about = records.samples, records.about
    groups = {"x": about["states"], "y": about["states"], "u": about["inputs"], "prediction": about["states"]}
    header = ["t", *(f"{prefix}.{v['name']}" for prefix, variables in groups.items() for v in variables)]
    header += ["tube", "plan", "certified", *(f"parameter.{name}" for name in records.parameters)]
    header += [*(f"output.{v['name']}" for v in about["outputs"]), *(f"radius.{name}" for name in about["estimated"])]
    with saving(path) as file:
        file.write(csv_line(header))
        for start in range(0, len(samples["t"]), _ROWS):
            part = {name: column[start : start + _ROWS] for name, column in samples.items()}
            rows = np.column_stack([part["t"] / SECOND, *(part[name] for name in groups), part["tube"]]).tolist()
            live = [column[start : start + _ROWS] for column in records.parameters.values()]
            live += [*part["outputs"].T, *part["radius"].T]
            for column in (part["plan"].astype(int), part["certified"].astype(int), *live):
                for row, value in zip(rows, column.tolist(), strict=True):
                    row.append(value)
            text = msgspec.json.encode(rows)
            file.write(text[2:-2].replace(b"],[", b"\n").replace(b"null", b"") + b"\n")  # ten times faster than csv

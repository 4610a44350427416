"""Writes `trace.csv`."""

import csv
from pathlib import Path

import msgspec
import numpy as np

from ..shared.clock import SECOND
from .records import Records

_ROWS = 8192


def write_trace(records: Records, path: Path) -> None:
    """Each name follows a prefix, so that no spreadsheet takes one for a formula. An unknown value is empty."""
    samples, about = records.samples, records.about
    groups = {"x": about["states"], "y": about["states"], "u": about["inputs"], "prediction": about["states"]}
    header = ["t", *(f"{prefix}.{v['name']}" for prefix, variables in groups.items() for v in variables)]
    with path.open("w", encoding="utf-8", newline="") as file:
        csv.writer(file, lineterminator="\n").writerow([*header, "tube", "plan", "certified"])
        for start in range(0, len(samples["t"]), _ROWS):
            part = {name: column[start : start + _ROWS] for name, column in samples.items()}
            reals = np.column_stack([part["t"] / SECOND, *(part[name] for name in groups), part["tube"]]).tolist()
            wholes = np.column_stack([part["plan"], part["certified"]]).astype(int).tolist()
            text = msgspec.json.encode([a + b for a, b in zip(reals, wholes, strict=True)]).decode()
            file.write(text[2:-2].replace("],[", "\n").replace("null", "") + "\n")  # ten times faster than csv

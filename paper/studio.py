"""What the figures share: runs, sweeps, a look, and a folder."""

import json
import shutil
import subprocess
import sys
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from tempfile import mkdtemp
from typing import Any

import matplotlib
import numpy as np
from matplotlib.figure import Figure
from numpy.typing import NDArray

import etmpc

Array = NDArray[np.float64]
Row = dict[str, Any]
Vary = Mapping[str, Sequence[object]]

matplotlib.rcParams["font.size"] = 9
matplotlib.rc("axes", grid=True, axisbelow=True, titlesize=9.5, xmargin=0.02)
matplotlib.rc("axes.spines", top=False, right=False)
matplotlib.rc("grid", color="#e8ebee")
matplotlib.rc("legend", frameon=False)
matplotlib.rc("lines", linewidth=1.3, markersize=4.5)


def panels(rows: int, columns: int, size: tuple[float, float], **options: Any) -> tuple[Figure, Any]:
    figure = Figure(size, layout="constrained")
    return figure, figure.subplots(rows, columns, **options)


def legend(figure: Figure, columns: int) -> None:
    """One for the whole figure, with each label once."""
    entries = {
        label: handle for axes in figure.axes for handle, label in zip(*axes.get_legend_handles_labels(), strict=True)
    }
    figure.legend(entries.values(), entries.keys(), loc="outside upper center", ncols=columns)


def traced(solution: etmpc.Solution, derivative: int = 0) -> tuple[Array, Array]:
    """Times, and the prediction or its derivative at each. A node comes twice, once for each side."""
    fractions, lengths = np.linspace(0, 1, 101), np.diff(solution.mesh)
    polynomials = np.polynomial.polynomial.polyder(solution.state, derivative, axis=2)
    values = np.polynomial.polynomial.polyval(fractions, polynomials.T).transpose(1, 2, 0)  # [segment, time, state]
    values = values / lengths[:, None, None] ** derivative
    return (solution.mesh[:-1, None] + lengths[:, None] * fractions).ravel(), values.reshape(-1, values.shape[2])


@dataclass(frozen=True)
class Studio:
    folder: Path
    scratch: Path
    """Every run and sweep is made anew, so no figure shows an older solver."""
    quick: bool

    def run(self, example: str, overrides: Mapping[str, Any]) -> etmpc.Run:
        return etmpc.run(example, out=mkdtemp(dir=self.scratch), virtual_time=True, overrides=overrides, report=False)

    def sweep(self, name: str, example: str, vary: Vary, seeds: int) -> list[Row]:
        """Also keeps its table, as NAME.csv."""
        out = self.scratch / name
        command = [sys.executable, "-P", "-m", "etmpc", "sweep", example, "--json", f"--out={out}", f"--seeds={seeds}"]
        command += [f"--vary={key}={','.join(map(str, values))}" for key, values in vary.items()]
        done = subprocess.run(command, stdout=subprocess.PIPE)
        if done.returncode:
            raise etmpc.EtmpcError(f"the sweep for {name} failed.")
        rows: list[Row] = json.loads(done.stdout)["rows"]
        if errors := [row["error"] for row in rows if row["error"]]:
            raise etmpc.EtmpcError(f"a run for {name} failed: {errors[0]}")
        shutil.copyfile(out / "sweep.csv", self.folder / f"{name}.csv")
        return rows

    def save(self, figure: Figure, name: str) -> None:
        for suffix in ["png"] if self.quick else ["png", "pdf"]:
            figure.savefig(self.folder / f"{name}.{suffix}", dpi=60 if self.quick else 170)
        print(self.folder / f"{name}.png", flush=True)

    def write(self, text: str, name: str) -> None:
        (self.folder / name).write_text(text, encoding="utf-8")
        print(self.folder / name, flush=True)

import csv
import re
import subprocess
import sys
from pathlib import Path

import numpy as np
from matplotlib.image import imread
from pytest import approx

ROOT = Path(__file__).parents[2]


def test_the_quick_form_draws_all_that_the_manual_lists(tmp_path):
    done = subprocess.run(
        [sys.executable, "-m", "paper", "--quick", f"--out={tmp_path}"], cwd=ROOT, capture_output=True
    )
    assert done.returncode == 0, done.stderr.decode()
    manual = (ROOT / "docs" / "sweeps.md").read_text(encoding="utf-8")
    figures = {path.name for path in tmp_path.glob("*.png")}
    assert figures == set(re.findall(r"^\| `([\w-]+\.png)`", manual, re.MULTILINE)) and len(figures) == 10
    for name in figures:
        colourful = np.ptp(imread(tmp_path / name)[..., :3], axis=2) > 0.3  # axes and text are grey
        assert colourful[len(colourful) // 5 :].sum() > 100, name  # below the legend

    lines = (tmp_path / "table-1.md").read_text(encoding="utf-8").splitlines()[-2:]
    table = [[float(cell.split()[0]) for cell in line.split("|")[3:8]] for line in lines]
    # eta, and the least interval, QET, running QET and CT, from the formulas by dense quadrature
    assert table[0] == approx([2.8125, 0.20364, 0.39856, 1.14737, 0.97385], rel=0.01)
    assert table[1] == approx([0.01159, 1.27936, 2.90153, 2.90503, 0.30991], rel=0.01)

    with (tmp_path / "arm-threshold-tolerance.csv").open() as file:
        tight, loose = (int(row["updates"]) for row in csv.DictReader(file))
    assert tight > loose


def test_the_readmes_picture_is_small():
    assert (ROOT / "docs" / "images" / "arm.png").stat().st_size < 200_000

"""Runs the tests that need no acados under gcov. Fails if they cover too few lines of math/ or of certificate/."""

import json
import os
import subprocess
import sys
import tempfile
from collections import Counter, defaultdict
from pathlib import Path

from etmpc.controller.codegen.build import NATIVE

LEAST = 0.95
FOLDERS = ("math", "certificate")
TESTS = sorted(
    set(Path(__file__).parent.glob("test_*.py"))
    - {Path(__file__).with_name(f"test_{name}.py") for name in ("api", "active_set")}
)


def line_counts(folder):
    """How often each line ran, over all the models. A line that no model compiles is not among them."""
    command = ["gcov", "--json-format", "--stdout", *Path(folder).glob("*.gcno")]
    reports = subprocess.run(command, capture_output=True, text=True, check=True).stdout
    counts = defaultdict(Counter)
    for report in map(json.loads, reports.splitlines()):
        for file in report["files"]:
            for line in file["lines"]:
                counts[Path(file["file"])][line["line_number"]] += line["count"]
    return counts


def main():
    with tempfile.TemporaryDirectory() as folder:
        tests = subprocess.run(
            [sys.executable, "-m", "pytest", "-q", *TESTS], env=os.environ | {"ETMPC_COVERAGE_DIR": folder}
        )
        counts = line_counts(folder)
    shares = []
    for name in FOLDERS:
        files = {path: lines for path, lines in sorted(counts.items()) if path.parent == NATIVE / name}
        missed = {path: sorted(line for line, count in lines.items() if not count) for path, lines in files.items()}
        total = sum(map(len, files.values()))
        shares.append(1 - sum(map(len, missed.values())) / total)
        print(f"{name}/: {shares[-1]:.1%} of {total} lines, and at least {LEAST:.0%} must run")
        print(*(f"  {path.name} misses {lines}\n" for path, lines in missed.items() if lines), sep="", end="")
    return tests.returncode or min(shares) < LEAST


if __name__ == "__main__":
    sys.exit(main())

"""Starts a run folder. With the roles' logs, what is written here is all that a report needs."""

import itertools
import json
import math
import re
import time
from pathlib import Path
from typing import Any

import tomli_w

from ...shared.errors import InputError
from ...shared.model.model import Variable
from ...shared.records import FORMAT
from ...shared.scenario.setup import Setup


def require_free(out: Path | None) -> None:
    """So that the refusal comes before a build."""
    try:
        taken = out is not None and out.exists() and (not out.is_dir() or any(out.iterdir()))
    except OSError as error:
        raise InputError(f"cannot use {out}: {error.strerror}. Choose another folder with --out.") from None
    if taken:
        raise InputError(f"{out} exists, and a run folder is never overwritten. Choose another with --out.")


def create(setup: Setup, out: Path | None, *, virtual_time: bool, parent: Path = Path("runs")) -> Path:
    """With no `out`, a new folder under `parent`, named after the model and the time."""
    require_free(out)
    folder = out or parent
    try:
        folder.mkdir(parents=True, exist_ok=True)
        folder = out or dated_folder(parent, setup.problem.name)
        _describe(setup, folder, virtual_time)
    except OSError as error:
        raise InputError(
            f"cannot start a run in {folder}: {error.strerror}. Choose another folder with --out."
        ) from None
    return folder


def join(setup: Setup, folder: Path) -> None:
    """For a controller on its own, whose folder may hold the other roles' logs, or its own from before a restart."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
        if not (folder / "about.json").exists():
            _describe(setup, folder, virtual_time=False)
    except OSError as error:
        raise InputError(f"cannot start a run in {folder}: {error.strerror}. Choose another with --out.") from None


def _describe(setup: Setup, folder: Path, virtual_time: bool) -> None:
    """It replaces no file."""
    with (folder / "scenario.toml").open("xb") as file:
        tomli_w.dump(setup.resolved() | {"model": "model.py"}, file)
    with (folder / "model.py").open("xb") as file:
        file.write(setup.model_path.read_bytes())
    (folder / "about.json").write_text(json.dumps(_about(setup, virtual_time), indent=1))


def dated_folder(parent: Path, name: str) -> Path:
    stem = re.sub(r"\W+", "-", name, flags=re.ASCII).strip("-")[:40] or "run"
    stem += time.strftime("-%Y%m%d-%H%M%S")
    folder = parent / stem
    for number in itertools.count(2):
        try:
            folder.mkdir()
            break
        except FileExistsError:
            folder = parent / f"{stem}-{number}"
    return folder


def _finite(value: float) -> float | None:
    return value if math.isfinite(value) else None


def _about(setup: Setup, virtual_time: bool) -> dict[str, Any]:
    def describe(v: Variable) -> dict[str, Any]:
        return {"name": v.name, "unit": v.unit, "min": _finite(v.lower), "max": _finite(v.upper)}

    problem = setup.problem
    return {
        "format": FORMAT,
        "name": problem.name,
        "identity": problem.identity,
        "virtual_time": virtual_time,
        "states": list(map(describe, problem.states)),
        "inputs": list(map(describe, problem.inputs)),
        "affine": [
            {
                "names": row.names,
                "gradient": row.gradient,
                "min": _finite(row.lower),
                "max": _finite(row.upper),
            }
            for row in problem.affine
        ],
        "general": problem.general_names,
        "soft": problem.soft_names,
        "outputs": list(map(describe, problem.outputs)),
        "estimated": setup.sensing.estimated if setup.sensing else [],
    }

"""Writes the project's folder."""

import shutil
import tempfile
from collections.abc import Mapping
from importlib import metadata
from pathlib import Path

from ...controller.codegen import acados
from ...controller.codegen.build import Progress, native_sources
from ...controller.codegen.estimator_code import estimator_code
from ...shared.errors import EtmpcError, InputError
from ...shared.scenario.setup import Setup
from .recording import Recording
from .scenario_code import controller_code, sensor_code, sizes_header

_TEMPLATE = Path(__file__).with_name("template")


def export(setup: Setup, folder: Path, progress: Progress) -> str:
    """The folder appears whole or not at all. Returns what its certificates rest on that is not proved, if anything."""
    try:
        if folder.is_symlink() or (folder.exists() and not (folder.is_dir() and not any(folder.iterdir()))):
            raise InputError(f"{folder} exists, and is never overwritten. Choose another folder, or remove it.")
        recording = Recording(setup, progress)
        if reason := recording.solver.standing_reason:
            raise InputError(f"no plan of this scenario can be certified, so it is not exported: {reason}")
        if not recording.solver.updates:
            raise EtmpcError("the simulated loop made no plan, so there is nothing to test. See what etmpc check says.")
        folder.absolute().parent.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(prefix=".etmpc-export-", dir=folder.absolute().parent) as scratch:
            _fill(Path(scratch, "project"), setup, recording)
            Path(scratch, "project").replace(folder.absolute())
    except OSError as error:
        raise InputError(f"cannot write {folder}: {error.strerror}. Choose another folder.") from None
    return recording.solver.caveat


def _fill(root: Path, setup: Setup, recording: Recording) -> None:
    solver, generated = recording.solver, root / "generated"
    shutil.copytree(_TEMPLATE, root, copy_function=shutil.copyfile)
    _write(root / "src", native_sources())
    _write(root / "test", recording.files())
    _write(generated, {"etmpc_sizes.h": sizes_header(setup)})
    _write(generated / "controller", solver.code.files | {"settings.c": controller_code(solver)})
    _write(generated / "sensor", {"scenario.c": sensor_code(setup)})
    if sensing := setup.sensing:
        _write(generated / "sensor", estimator_code(setup.problem, tuple(sensing.varied), len(sensing.drifting)))
    if solver.caveat:
        with (root / "README.md").open("a") as readme:
            readme.write(f"\n## This scenario\n\n{solver.caveat}\n")
    _add_acados(root / "acados", recording)


def _add_acados(folder: Path, recording: Recording) -> None:
    with tempfile.TemporaryDirectory() as scratch:
        solver, *placeholders = acados.generate(recording.solver.code.sizes, Path(scratch))
        made = [solver, solver.with_suffix(".h"), *placeholders, *Path(scratch).glob("ocp_*/*.h")]
        _write(folder / "solver", {str(path.relative_to(scratch)): path.read_bytes() for path in made})
    shutil.copytree(acados.INCLUDES[0], folder / "include")
    _write(folder / "lib", {library.name: library.read_bytes() for library in acados.libraries()})
    notices = [file for file in metadata.files("etmpc") or () if file.name == "THIRD_PARTY.md"]
    _write(folder, {notice.name: notice.read_binary() for notice in notices})


def _write(folder: Path, files: Mapping[str, str | bytes]) -> None:
    for name, content in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_bytes(content.encode() if isinstance(content, str) else content)

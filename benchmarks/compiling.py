"""Compiles the peers' C for this processor, as our model code is, and keeps it under build/."""

import os
import shlex
import subprocess
import tempfile
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from etmpc.controller.codegen import acados, cache

_FOLDER = Path(__file__).absolute().parents[1] / "build" / "peers"


def _made(name: str, command: list[str | Path]) -> Path:
    """The command's output. It appears by a rename, so a killed build leaves no half of it."""
    target = _FOLDER / name
    if not target.exists():
        _FOLDER.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(dir=_FOLDER) as scratch:
            subprocess.run([*command, "-o", Path(scratch, name)], check=True)
            Path(scratch, name).replace(target)
    return target


def compile_library(sources: list[Path], includes: Sequence[str] = (), links: Sequence[Path] = ()) -> Path:
    native = "-march=native" if acados.processor()["machine"] == "x86_64" else "-mcpu=native"
    compiler = [*shlex.split(os.environ.get("CC", "cc")), "-O2", native, "-fPIC", "-fno-math-errno", "-w"]

    def compile_one(source: Path) -> Path:
        headers = [header.read_text() for header in source.parent.glob(f"{source.stem}.h")]
        key = cache.key(source.read_text(), headers, compiler, acados.processor())
        return _made(f"{key}.o", [*compiler, *includes, "-c", source])

    with ThreadPoolExecutor(os.cpu_count()) as pool:
        objects = list(pool.map(compile_one, sorted(sources, key=lambda source: -source.stat().st_size)))
    return _made(f"{cache.key(objects, links)}.so", [*compiler, "-shared", *objects, *links, "-lm"])

"""Compiles the peers' C for this processor, as ours is, and keeps it beside the cached solvers."""

import hashlib
import os
import shlex
import subprocess
import tempfile
from collections.abc import Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from etmpc.controller import acados
from etmpc.controller import cache


def compile_library(sources: Mapping[Path, str], flags: Sequence[str] = (), links: Sequence[Path] = ()) -> Path:
    """`sources` maps each C file to its optimisation flag."""
    native = "-march=native" if acados.processor()["machine"] == "x86_64" else "-mcpu=native"
    compiler = [*shlex.split(os.environ.get("CC", "cc")), native, "-fPIC", "-fno-math-errno", "-w"]
    texts = [(source.read_text(), level) for source, level in sources.items()]
    key = hashlib.sha256(repr((texts, compiler, links, acados.processor())).encode()).hexdigest()[:24]
    library = cache.folder() / "peers" / f"{key}.so"
    if library.exists():
        return library
    library.parent.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(dir=library.parent) as scratch:

        def compile_one(source: Path) -> str:
            target = f"{scratch}/{source.stem}.o"
            subprocess.run([*compiler, *flags, sources[source], "-c", source, "-o", target], check=True)
            return target

        with ThreadPoolExecutor(os.cpu_count()) as pool:
            objects = list(pool.map(compile_one, sources))
        built = Path(scratch, "peer.so")
        subprocess.run([*compiler, "-shared", *objects, *links, "-lm", "-o", built], check=True)
        built.replace(library)
    return library

"""Compiles a model's solver once, and caches it by a hash of everything that shapes the code."""

import hashlib
import os
import shlex
import shutil
import subprocess
import tempfile
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor, as_completed
from pathlib import Path

from filelock import FileLock, Timeout

from ..shared.errors import EtmpcError, InputError
from . import acados
from .model_code import ModelCode

NATIVE = Path(__file__).parent / "native"
Progress = Callable[[str, int, int], None]
"""Takes what is being done, the steps finished, and the steps in all."""


def cache_folder() -> Path:
    if chosen := os.environ.get("ETMPC_CACHE_DIR"):
        return Path(chosen).absolute()
    return Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache").absolute() / "etmpc"


def build(code: ModelCode, name: str, progress: Progress) -> Path:
    """The solver's shared library. It appears by a rename, so a killed build leaves no half of one."""
    acados.require_usable()
    flags = _flags()
    library = cache_folder() / f"solver-{_key(code, flags)}.so"
    if _is_whole(library):
        return library
    compiler = _compiler()
    try:
        library.parent.mkdir(parents=True, exist_ok=True)
        lock = FileLock(library.with_suffix(".lock"))
        try:
            lock.acquire(blocking=False)
        except Timeout:
            progress(f"waiting for another process to compile the solver for {name}", 0, 0)
            lock.acquire()
        try:
            if not _is_whole(library):
                _build_locked(code, [*compiler, *flags, *_workarounds(compiler)], library, name, progress)
        finally:
            lock.release()
    except OSError as error:
        raise InputError(
            f"cannot write the solver cache {library.parent}: {error.strerror}. Set ETMPC_CACHE_DIR to a folder "
            "that you can write."
        ) from None
    return library


def _flags() -> list[str]:
    native = "-march=native" if acados.processor()["machine"] == "x86_64" else "-mcpu=native"
    common = ["-std=gnu99", "-O3", native, "-fPIC", "-fno-math-errno", "-fvisibility=hidden"]
    return common + shlex.split(os.environ.get("ETMPC_CFLAGS", ""))


def _workarounds(compiler: list[str]) -> list[str]:
    """With AVX-512, GCC 12 can turn a small memcpy into an aligned store to an unaligned address."""

    def accepted(flag: str) -> bool:
        command = [*compiler, "-Werror", flag, "-x", "c", "-c", os.devnull, "-o", os.devnull]
        return subprocess.run(command, capture_output=True).returncode == 0

    return list(filter(accepted, ["-mmove-max=128", "-Wa,-muse-unaligned-vector-move"]))


def _compiler() -> list[str]:
    chosen = os.environ.get("CC")
    for command in [shlex.split(chosen)] if chosen else [["cc"], ["gcc"], ["clang"]]:
        if command and shutil.which(command[0]):
            return command
    cause = f"the C compiler that CC names, {chosen}, was not found" if chosen else "no C compiler was found"
    raise InputError(f"{cause}. Install one (on Debian: apt install gcc), or set CC to its path.")


def _key(code: ModelCode, flags: list[str]) -> str:
    digest = hashlib.sha256(repr((code.files, flags, acados.processor())).encode())
    for source in [*sorted(NATIVE.glob("*.[ch]")), Path(acados.__file__), Path(__file__)]:
        digest.update(source.read_bytes())
    return digest.hexdigest()[:24]


def _checksum(library: Path) -> bytes:
    return hashlib.sha256(library.read_bytes()).hexdigest().encode()


def _is_whole(library: Path) -> bool:
    """Loading a truncated library would kill the process, and a power cut can leave one."""
    try:
        return library.with_suffix(".sha256").read_bytes() == _checksum(library)
    except OSError:
        return False


def _build_locked(code: ModelCode, compiler: list[str], library: Path, name: str, progress: Progress) -> None:
    for leftover in library.parent.glob(f"{library.stem}.*.build"):
        shutil.rmtree(leftover, ignore_errors=True)
    with tempfile.TemporaryDirectory(".build", f"{library.stem}.", library.parent) as scratch:
        folder = Path(scratch)
        for file, text in code.files.items():
            (folder / file).write_text(text)
        what = f"compiling the solver for {name} (once; it is cached)"
        built = _compile(code, compiler, folder, lambda done, total: progress(what, done, total))
        library.with_suffix(".sha256").write_bytes(_checksum(built))
        built.replace(library)


def _compile(code: ModelCode, compiler: list[str], folder: Path, progress: Callable[[int, int], None]) -> Path:
    includes = ["-I", str(folder), "-I", str(NATIVE)] + [f for path in acados.INCLUDES for f in ("-isystem", str(path))]
    warnings = ["-Wall", "-Wextra"]

    def compile_one(source: Path, *extra: str) -> list[str]:
        target = str(folder / f"{source.stem}.o")
        _run([*compiler, *includes, *extra, "-c", str(source), "-o", target])
        return [target]

    def compile_template() -> list[str]:
        """Nothing of the template's runs in an update, and its warnings are not ours to mend."""
        sources = acados.generate(code.sizes, folder)
        objects = [target for source in sources for target in compile_one(source, "-O0", "-w")]
        return objects + compile_one(NATIVE / "backend.c", *warnings)

    ours = [source for source in sorted(NATIVE.glob("*.c")) if source.name != "backend.c"]
    objects: list[str] = []
    progress(0, len(ours) + 3)
    with ThreadPoolExecutor(os.cpu_count()) as pool:
        jobs = [
            pool.submit(compile_template),
            pool.submit(compile_one, folder / "model_functions.c", "-O2", "-w"),
            pool.submit(compile_one, folder / "model_enclosures.c", "-O1", *warnings),
            *(pool.submit(compile_one, source, *warnings) for source in ours),
        ]
        try:
            for done, job in enumerate(as_completed(jobs), 1):
                objects += job.result()
                progress(done, len(jobs))
        finally:
            pool.shutdown(cancel_futures=True)
    built = folder / "solver.so"
    _run([*compiler, "-shared", *sorted(objects), *map(str, acados.libraries()), "-lm", "-o", str(built)])
    return built


def _run(command: list[str]) -> None:
    done = subprocess.run(command, capture_output=True, text=True, errors="replace")
    if done.returncode:
        raise EtmpcError(
            f"the C compiler ({command[0]}) failed. Check that it works and has the C library's headers (on Debian: "
            f"apt install gcc libc6-dev), or set CC to another.\n{done.stderr.strip()[:3000]}"
        )

"""Compiles a model's solver once, and caches it by a hash of everything that shapes the code.

Most of the work depends on the model's sizes alone, and some on nothing. Those are cached apart, so a
changed equation is quick to rebuild.
"""

import os
import shlex
import shutil
import subprocess
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor, as_completed
from functools import partial
from pathlib import Path

from ...shared.errors import EtmpcError, InputError
from . import acados, cache
from .model_code import ModelCode, Sizes

NATIVE = Path(__file__).parents[1] / "native"
Progress = Callable[[str, int, int], None]
"""Takes what is being done, the steps finished, and the steps in all."""

_WARNINGS = ["-Wall", "-Wextra"]
_LADDER = "acados/ladder.c"  # the one file that includes the template's headers
_ESTIMATOR = "estimator/"  # a library of its own
_EXPORTED = ("trigger/", "estimator/sensing.", "include/etmpc_sensor.h")  # Python has its own sensor side
SIZELESS = [f"math/{name}.c" for name in ("bernstein", "elementary", "interval", "polynomial", "switches", "table")]


def build(code: ModelCode, name: str, progress: Progress) -> Path:
    """The solver's shared library."""
    acados.require_usable()
    native = {path: data for path, data in _native().items() if not path.startswith(_ESTIMATOR)}
    return _cached((native, code.files), f"the solver for {name}", progress, lambda b, told: b.run(code, native, told))


def build_estimator(files: dict[str, str], name: str, progress: Progress) -> Path:
    """The estimator's shared library, from its generated files."""
    sources = {path: data for path, data in _native().items() if path.startswith((_ESTIMATOR, "math/"))}
    sources |= {path: text.encode() for path, text in files.items()}
    return _cached(sources, f"the estimator for {name}", progress, lambda b, told: b.run_estimator(sources, told))


def _native() -> dict[str, bytes]:
    """Read once for a build, so that what is compiled is what was hashed."""
    return {path: data for path, data in native_sources().items() if not path.startswith(_EXPORTED)}


def native_sources() -> dict[str, bytes]:
    return {str(source.relative_to(NATIVE)): source.read_bytes() for source in sorted(NATIVE.glob("*/*.[ch]"))}


def _cached(
    sources: object, what: str, progress: Progress, make: Callable[["_Build", Callable[[int, int], None]], Path]
) -> Path:
    flags = _flags()
    recipe = cache.key(flags, acados.processor(), Path(acados.__file__).read_bytes(), Path(__file__).read_bytes())
    library = cache.solver(cache.key(recipe, sources))
    if cache.has(library):
        return library
    compiler = _compiler()
    waiting = partial(progress, f"waiting for another process to compile {what}", 0, 0)
    compiling = partial(progress, f"compiling {what} (once; it is cached)")
    try:
        with cache.workshop(library, waiting) as folder:
            if not cache.has(library):
                cache.add(library, make(_Build(compiler, flags, recipe, folder), compiling))
    except OSError as error:
        raise InputError(f"cannot write the solver cache {library.parent}: {error.strerror}. {cache.REMEDY}") from None
    return library


def _words(variable: str) -> list[str]:
    try:
        return shlex.split(os.environ.get(variable, ""))
    except ValueError:
        raise InputError(f"the variable {variable} has a quote that is not closed. Correct it, or unset it.") from None


def _flags() -> list[str]:
    native = "-march=native" if acados.processor()["machine"] == "x86_64" else "-mcpu=native"
    return ["-std=gnu99", "-O3", native, "-fPIC", "-fno-math-errno", "-fvisibility=hidden", *_words("ETMPC_CFLAGS")]


def _compiler() -> list[str]:
    chosen = _words("CC")
    for command in [chosen] if chosen else [["cc"], ["gcc"], ["clang"]]:
        if shutil.which(command[0]):
            return command
    cause = f"the C compiler that CC names, {chosen[0]}, was not found" if chosen else "no C compiler was found"
    raise InputError(f"{cause}. Install one (on Debian: apt install gcc), or set CC to its path.")


class _Build:
    """Each source is written into `folder`, and the objects land at its top."""

    def __init__(self, compiler: list[str], flags: list[str], recipe: str, folder: Path) -> None:
        self._compiler, self._folder = [*compiler, *flags, *_workarounds(compiler)], folder
        self._recipe = recipe, self._compiler, _run([*compiler, "--version"])

    def run(self, code: ModelCode, native: dict[str, bytes], progress: Callable[[int, int], None]) -> Path:
        folder = self._folder
        self._write(native | {name: text.encode() for name, text in code.files.items()})
        headers = {name: text for name, text in code.files.items() if name.endswith(".h")}
        core = cache.key(self._recipe, native, headers)
        ours = [] if cache.take_part(core, folder) else [name for name in native if name.endswith(".c")]
        common = cache.key(self._recipe, native)
        if ours and cache.take_part(common, folder):
            ours = [name for name in ours if name not in SIZELESS]

        # The longest first, so that the cores finish together.
        jobs = [partial(self._compile, "model_functions.c", "-O2", "-w")]
        jobs += [partial(self._compile_ladder, code.sizes)] * bool(ours)
        jobs += [partial(self._compile, "model_enclosures.c", "-O1", *_WARNINGS)]
        rest = sorted((name for name in ours if name != _LADDER), key=lambda name: -len(native[name]))
        jobs += [partial(self._compile, name, *_WARNINGS) for name in rest]
        _run_together(jobs, progress)
        if SIZELESS[0] in ours:
            cache.add_part(common, folder, map(self._object, SIZELESS))
        if ours:
            cache.add_part(core, folder, [path for path in folder.glob("*.o") if f"{path.stem}.c" not in code.files])

        built = folder / "solver.so"
        inputs = map(str, [*sorted(folder.glob("*.o")), *acados.libraries()])
        _run([*self._compiler, "-shared", *inputs, "-lm", "-o", str(built)])
        return built

    def run_estimator(self, sources: dict[str, bytes], progress: Callable[[int, int], None]) -> Path:
        folder = self._folder
        self._write(sources)
        common = cache.key(self._recipe, {name: data for name, data in sources.items() if name.startswith("math/")})
        sizeless = [] if cache.take_part(common, folder) else SIZELESS
        ours = [name for name in sources if name.startswith(_ESTIMATOR) and name.endswith(".c")]
        jobs = [partial(self._compile, "estimator_model.c", "-O1", *_WARNINGS)]
        _run_together(jobs + [partial(self._compile, name, *_WARNINGS) for name in ours + sizeless], progress)
        if sizeless:
            cache.add_part(common, folder, map(self._object, sizeless))
        built = folder / "estimator.so"
        _run([*self._compiler, "-shared", *map(str, sorted(folder.glob("*.o"))), "-lm", "-o", str(built)])
        return built

    def _write(self, sources: dict[str, bytes]) -> None:
        for name, data in sources.items():
            (self._folder / name).parent.mkdir(exist_ok=True)
            (self._folder / name).write_bytes(data)

    def _compile_ladder(self, sizes: Sizes) -> None:
        """Nothing of the template's runs in an update, and its warnings are not ours to mend."""
        folder, template = self._folder, cache.key(self._recipe, sizes)
        if not cache.take_part(template, folder):
            solver, *placeholders = (source.relative_to(folder) for source in acados.generate(sizes, folder))
            (folder / "placeholders.c").write_text("".join(f'#include "{source}"\n' for source in placeholders))
            self._compile(solver.name, "-O0", "-w")
            self._compile("placeholders.c", "-O0", "-w")
            made = [folder / solver.with_suffix(".o"), folder / "placeholders.o", folder / solver.with_suffix(".h")]
            cache.add_part(template, folder, [*made, *folder.glob("ocp_*/*.h")])
        self._compile(_LADDER, *_WARNINGS)

    def _object(self, name: str) -> Path:
        return (self._folder / name.replace("/", "-")).with_suffix(".o")

    def _compile(self, name: str, *flags: str) -> None:
        source = self._folder / name
        includes = [f"-I{self._folder}", f"-I{self._folder / 'include'}"]
        includes += [word for path in acados.INCLUDES for word in ("-isystem", str(path))]
        _run([*self._compiler, *includes, *flags, "-c", str(source), "-o", str(self._object(name))])


def _workarounds(compiler: list[str]) -> list[str]:
    """With AVX-512, GCC 12 can turn a small memcpy into an aligned store to an unaligned address."""

    def accepted(flag: str) -> bool:
        try:
            _run([*compiler, "-Werror", flag, "-x", "c", "-c", os.devnull, "-o", os.devnull])
        except EtmpcError:
            return False
        return True

    return list(filter(accepted, ["-mmove-max=128", "-Wa,-muse-unaligned-vector-move"]))


def _run_together(jobs: list[partial[None]], progress: Callable[[int, int], None]) -> None:
    progress(0, len(jobs))
    with ThreadPoolExecutor(os.cpu_count()) as pool:
        try:
            for done, job in enumerate(as_completed(map(pool.submit, jobs)), 1):
                job.result()
                progress(done, len(jobs))
        finally:
            pool.shutdown(cancel_futures=True)


def _run(command: list[str]) -> str:
    variables = {"PATH": os.defpath, **os.environ}  # with no PATH, GCC cannot find its own parts
    try:
        done = subprocess.run(command, capture_output=True, text=True, errors="replace", env=variables)
    except OSError as error:
        raise InputError(f"the C compiler ({command[0]}) cannot be run: {error.strerror}. Set CC to another.") from None
    if done.returncode:
        raise EtmpcError(
            f"the C compiler ({command[0]}) failed. Check that it works and has the C library's headers (on Debian: "
            f"apt install gcc libc6-dev), or set CC to another.\n{done.stderr.strip()[:3000]}".strip()
        )
    return done.stdout

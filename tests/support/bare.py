"""Builds math/ and certificate/ with a generated model and nothing else: no optimiser, and no acados.

Objects are kept by what the preprocessor makes of them. ETMPC_COVERAGE_DIR names a folder for gcov's counts,
and ETMPC_MUTANT_DIR a changed copy of the C.
"""

import ctypes
import hashlib
import math
import os
import subprocess
import tempfile
from functools import cache
from pathlib import Path
from types import SimpleNamespace

import numpy as np
from lab import setup_of
from oracle import facts_of

from etmpc.controller.codegen import build
from etmpc.controller.codegen import cache as solver_cache
from etmpc.controller.codegen.model_code import model_code
from etmpc.controller.codegen.schemes import SCHEMES
from etmpc.controller.solver import binding
from etmpc.controller.solver.settings import settings_of

NATIVE = Path(os.environ.get("ETMPC_MUTANT_DIR", build.NATIVE))
FOLDERS = ("math", "certificate")
SIZELESS = ("bernstein", "elementary", "interval", "polynomial", "switches", "table")
MOST_CELLS = 2048
_COVERAGE = os.environ.get("ETMPC_COVERAGE_DIR")
_FLAGS = ["-std=gnu99", "-O0", "-fPIC", "-Wall", "-Wextra", "-Werror", *["--coverage"] * bool(_COVERAGE)]


def _store():
    folder = Path(_COVERAGE or solver_cache.folder() / "bare")
    folder.mkdir(parents=True, exist_ok=True)
    return folder


def object_of(source, includes):
    command = ["cc", *_FLAGS, *(f"-I{folder}" for folder in includes), *["-w"] * (source.name == "model_functions.c")]
    text = subprocess.run([*command, "-E", "-P", source], stdout=subprocess.PIPE, check=True).stdout
    made = _store() / f"{source.stem}-{hashlib.sha256(text + repr(_FLAGS).encode()).hexdigest()[:20]}.o"
    if not made.exists():
        draft = made if _COVERAGE else made.with_suffix(f".{os.getpid()}")  # gcov's files are named after it
        subprocess.run([*command, "-c", source, "-o", draft], check=True)
        draft.replace(made)
    return made


def includes_with(files, folder):
    for name, text in files.items():
        (folder / name).write_text(text)
    return [folder, NATIVE, NATIVE / "include"]


def _objects(files, sources, folder):
    """`files` are written into `folder`. Those of them that are C are compiled too."""
    includes = includes_with(files, folder)
    return [object_of(source, includes) for source in [*sources, *folder.glob("*.c")]]


def _link(objects, target, *options):
    subprocess.run(["cc", *_FLAGS, *options, *objects, "-lm", "-o", target], check=True)
    return target


def compiled(files, sources, target):
    return _link(_objects(files, sources, target.parent), target)


def loaded(objects):
    with tempfile.TemporaryDirectory() as folder:
        return ctypes.CDLL(str(_link(objects, Path(folder, "bare.so"), "-shared", "-Wl,--no-undefined")))


def library_of(files, sources):
    with tempfile.TemporaryDirectory() as folder:
        return loaded(_objects(files, sources, Path(folder)))


def sizeless():
    return [NATIVE / "math" / f"{name}.c" for name in SIZELESS]


def call(function, *arguments, returns=None):
    """Arrays go by address, and floats as doubles."""
    function.restype = returns
    kinds = {np.ndarray: lambda a: ctypes.c_void_p(a.ctypes.data), float: ctypes.c_double, np.float64: ctypes.c_double}
    return function(*(kinds.get(type(argument), lambda a: a)(argument) for argument in arguments))


class _Case(ctypes.Structure):
    _fields_ = binding._fields(
        (ctypes.c_int, "count first capacity stretches"),
        (ctypes.c_double, "origin"),
        (ctypes.c_void_p, "live measurement applied mesh state input gain_times gains lead"),
        (ctypes.c_int, "cells from_start"),
        (binding.Finding, "finding"),
        (ctypes.c_double * len(binding.BOUNDS), "bounds"),
        (ctypes.c_double, "next_request least_interval lipschitz"),
        (ctypes.c_void_p, "eta tube_mesh tube"),
    )


@cache
class Bare:
    """The certificate of one model, for plans whose states are cubics."""

    def __init__(self, source, states):
        self.setup = setup_of(source, initial_state=[0] * states, horizon=1, mode="periodic", tolerance=math.inf)
        self.code = model_code(self.setup.problem, SCHEMES["hermite-simpson"])
        sources = [source for name in FOLDERS for source in sorted((NATIVE / name).glob("*.c"))]
        self._folder = tempfile.TemporaryDirectory()
        self.includes = includes_with(self.code.files, Path(self._folder.name))
        sources += [Path(__file__).with_suffix(".c"), *self.includes[0].glob("*.c")]
        self.objects = {source: object_of(source, self.includes) for source in sources}
        self.library = loaded(self.objects.values())
        rows = [row.gradient[:states] for row in self.setup.problem.affine]
        self.normals = np.array([*np.eye(states), *rows])

    def certify(self, plan, parameters=None, *, measurement=None, applied=None, capacity=MOST_CELLS, law=None, **keys):
        """Keys are facts, as oracle.py has them, or fields of the settings. A parameter is a number, or points, and
        the parameters' ranges may go by name. A `law` of feedback has `gain_times`, `gains` and `lead`.

        By default the plan is periodic and its tube covers all of it, and no tolerance applies.
        """
        scheduled = {name: value for name, value in (parameters or {}).items() if isinstance(value, list)}
        live = {name: value for name, value in (parameters or {}).items() if name not in scheduled}
        for key in [key for key, value in keys.items() if isinstance(value, dict)]:
            keys[key] = [keys[key].get(name, 0) for name in self.setup.problem.parameters]
        keys = {"threshold": 1.0, "period": plan.mesh[-1], "jitter": 0.0, "max_interval": math.inf} | keys
        facts = facts_of(self.setup, live, **keys)
        facts.signals |= scheduled
        settings, (count, nx, _) = self._settings(facts, plan), plan.state.shape
        given = {
            "live": [live.get(name, math.nan) for name in facts.signals],
            "measurement": plan.state[0, :, 0] if measurement is None else measurement,
            "applied": plan.input[0, :, 0] if applied is None else applied,
            "eta": np.zeros((count, nx)),
            "tube_mesh": np.zeros(capacity + 1),
            "tube": np.zeros((capacity, 1 + len(self.normals), 2)),
        } | (law or {"gains": []})
        arrays = {name: np.array(values, dtype=float, order="C") for name, values in (given | vars(plan)).items()}
        first = int(np.searchsorted(plan.mesh, facts.delay - 1e-12))
        addresses = {name: array.ctypes.data for name, array in arrays.items()}
        case = _Case(count, first, capacity, len(arrays["gains"]), facts.origin, **addresses)
        self.library.certify(ctypes.byref(settings), ctypes.byref(case))
        arrays |= {"tube": arrays["tube"][: case.cells], "tube_mesh": arrays["tube_mesh"][: case.cells + 1]}
        return SimpleNamespace(
            **arrays,
            **{name: getattr(case, name) for name in ("finding", "from_start", "next_request", "least_interval")},
            lipschitz=case.lipschitz,
            facts=facts,
            normals=self.normals,
            verdict=binding.Verdict(case.finding.verdict),
            certified=case.finding.verdict == binding.Verdict.CERTIFIED,
            bounds=dict(zip(binding.BOUNDS, case.bounds, strict=True)),
        )

    def _settings(self, facts, plan):
        settings, fields = settings_of(self.setup, 0, all_bounds=False, hold=False), dict(vars(facts))
        weights, signals = np.array(fields.pop("weights"), dtype=float), list(fields.pop("signals").values())
        fields |= {
            "mode": binding.MODES.index(facts.mode),
            "schedule": binding.BOUNDS.index(fields.get("schedule", "tube")),
            "horizon": plan.mesh[-1] - facts.delay,
            "scales": weights if math.isinf(facts.p) else weights ** (1 / facts.p),
            "signal_start": np.cumsum([0, *map(len, signals)]),
            "signal_points": [number for signal in signals for point in signal for number in point],
        }
        del fields["origin"]
        for name, value in fields.items():
            if name in settings.arrays:
                settings.arrays[name] = np.array(value, dtype=settings.arrays[name].dtype)
                value = settings.arrays[name].ctypes.data
            assert hasattr(binding.Settings, name), name
            setattr(settings, name, value)
        return settings


def plan_of(mesh, state, input):
    """Each segment's state and input are lists of powers, which are padded; one that is given serves all segments."""

    def padded(part, terms):
        return [padded(each, terms) for each in part] if np.iterable(part[0]) else [*part, 0, 0, 0][:terms]

    def on_mesh(rows):
        return np.array(np.broadcast_to(rows, (len(mesh) - 1, *np.shape(rows)[-2:])), dtype=float)

    return SimpleNamespace(mesh=np.array(mesh, float), state=on_mesh(padded(state, 4)), input=on_mesh(padded(input, 3)))


def lines_at(result, t):
    """The tube at these times: [time, direction], with the norm first. On a cell's edge, the lower side."""

    def on(side):
        cell = np.clip(np.searchsorted(result.tube_mesh, t, side) - 1, 0, len(result.tube) - 1)
        share = (t - result.tube_mesh[cell]) / np.diff(result.tube_mesh)[cell]
        return result.tube[cell, :, 0] + result.tube[cell, :, 1] * share[..., None]

    return np.minimum(on("left"), on("right"))

"""`native/etmpc.h`, for ctypes."""

import ctypes
from ctypes import POINTER, Structure, c_double, c_int, c_void_p
from enum import IntEnum
from pathlib import Path
from typing import Any

from ..codegen import acados

MODES = ["etc", "stc", "periodic"]
BOUNDS = ["min", "qet", "qet-running", "ct", "tube"]
TIGHTENINGS = ["bernstein", "forward", "backward", "theorem", "none"]
PHASES = ["mesh", "linearise", "QP", "line search", "residual", "tube and schedule", "tighten", "certify"]


class Verdict(IntEnum):
    CERTIFIED = 0
    NO_PLAN = 1
    INACCURATE = 2
    UNBOUNDED = 3
    TUBE_EXPLODES = 4
    LIPSCHITZ_LOW = 5
    PATH_UPPER = 6
    PATH_LOWER = 7
    END_MISSED = 8
    NO_SCHEDULE = 9


def _fields(*groups: tuple[Any, str]) -> list[tuple[str, Any]]:
    return [(name, kind) for kind, names in groups for name in names.split()]


class Settings(Structure):
    _fields_ = _fields(
        (
            c_int,
            "mode schedule tightening relative_error segments max_segments refine_for_interval all_bounds",
        ),
        (c_double, "horizon period sample_period delay first_sample threshold p noise disturbance lipschitz"),
        (c_void_p, "scales tolerance nominal input_lower input_upper affine affine_lower affine_upper"),
        (c_void_p, "end_equality signal_start signal_points"),
    )


class Request(Structure):
    _fields_ = _fields(
        (c_double, "time time_limit"), (c_void_p, "measurement"), (c_int, "pieces"), (c_void_p, "mesh input")
    )


class Result(Structure):
    _fields_ = _fields(
        (c_int, "most_segments most_cells verdict index"),
        (c_double, "value time"),
        (
            c_int,
            "segments first cells nlp_solves iterations interior_point_solves converged cut_short mesh_full from_start",
        ),
        (c_double, "cost"),
        (c_double * len(BOUNDS), "bounds"),
        (c_double, "next_request least_interval lipschitz"),
        (c_double * len(PHASES), "seconds"),
        (c_void_p, "mesh state input eta backoff tube_mesh tube"),
    )


def load(path: Path) -> ctypes.CDLL:
    acados.load()
    library = ctypes.CDLL(str(path))
    library.etmpc_create.argtypes, library.etmpc_create.restype = [POINTER(Settings)], c_void_p
    library.etmpc_update.argtypes, library.etmpc_update.restype = [c_void_p, POINTER(Request)], None
    library.etmpc_result.argtypes, library.etmpc_result.restype = [c_void_p], c_void_p
    for function in (library.etmpc_destroy, library.etmpc_forget):
        function.argtypes, function.restype = [c_void_p], None
    return library

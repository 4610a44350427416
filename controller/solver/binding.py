"""`native/include/etmpc.h`, for ctypes."""

import ctypes
from ctypes import POINTER, Structure, c_bool, c_char_p, c_double, c_int, c_void_p
from enum import IntEnum
from pathlib import Path
from typing import Any

from ..codegen import acados

API_VERSION = 1
COST_ERROR = 0.009
MOST_STRETCHES = 24
MODES = ["etc", "stc", "periodic"]
BOUNDS = ["min", "qet", "qet-running", "ct", "tube"]
TIGHTENINGS = ["bernstein", "forward", "backward", "theorem", "none"]
PHASES = ["mesh", "linearise", "QP", "line search", "residual", "tube and schedule", "tighten", "certify"]


class Status(IntEnum):
    OK = 0
    INVALID_SETTINGS = 1
    INVALID_REQUEST = 2
    OUT_OF_MEMORY = 3
    INTERRUPTED = 4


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
    TOO_FAST = 10
    AMBIGUOUS = 11


def _fields(*groups: tuple[Any, str]) -> list[tuple[str, Any]]:
    return [(name, kind) for kind, names in groups for name in names.split()]


class Finding(Structure):
    _fields_ = _fields((c_int, "verdict index"), (c_double, "value time"))


class Settings(Structure):
    _fields_ = _fields(
        (c_int, "mode schedule tightening segments max_segments"),
        (c_bool, "relative_error refine_for_interval all_bounds hold feedback"),
        (c_double, "horizon period max_interval sample_period jitter drift"),
        (c_double, "delay threshold p noise disturbance lipschitz leniency prediction_error"),
        (c_void_p, "scales tolerance nominal input_lower input_upper affine affine_lower affine_upper"),
        (c_void_p, "noise_box disturbance_box parameter_absolute parameter_relative holds_for_mean"),
        (c_void_p, "end_equality signal_start signal_points state_weights input_weights"),
    )


class Request(Structure):
    _fields_ = _fields(
        (c_double, "time time_limit"),
        (c_void_p, "measurement parameters"),
        (c_int, "pieces"),
        (c_void_p, "mesh input applied input_steps"),
        (c_bool, "corrects"),
        (c_void_p, "gains reference"),
    )


class Result(Structure):
    _fields_ = _fields(
        (c_int, "most_pieces most_segments most_cells"),
        (Finding, "finding"),
        (c_int, "segments first cells stretches nlp_solves iterations interior_point_solves"),
        (c_bool, "converged cut_short mesh_full from_start"),
        (c_double, "cost cost_error"),
        (c_double * len(BOUNDS), "bounds"),
        (c_double, "next_request least_interval lipschitz"),
        (c_double * len(PHASES), "seconds"),
        (c_void_p, "mesh state input eta backoff tube_mesh tube gain_mesh gains"),
    )


# Python runs a signal's handler only once C has returned. This asks whether Ctrl-C is waiting, and runs no bytecode.
CTRL_C_IS_WAITING = ctypes.CFUNCTYPE(c_int)(ctypes.pythonapi.PyOS_InterruptOccurred)


def load(path: Path) -> ctypes.CDLL:
    acados.load()
    library = ctypes.CDLL(str(path))
    signatures: dict[str, tuple[Any, list[Any]]] = {
        "validate": (c_char_p, [POINTER(Settings)]),
        "create": (c_int, [POINTER(Settings), POINTER(c_void_p)]),
        "update": (c_int, [c_void_p, POINTER(Request)]),
        "result": (c_void_p, [c_void_p]),
        "watch": (None, [c_void_p, c_void_p]),
        "forget": (None, [c_void_p]),
        "destroy": (None, [c_void_p]),
    }
    for name, (result, arguments) in signatures.items():
        function = getattr(library, f"etmpc_{name}")
        function.restype, function.argtypes = result, arguments
    return library

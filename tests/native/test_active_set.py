"""The active set, against SciPy on the dual of the condensed QP."""

import ctypes
import subprocess
from pathlib import Path

import numpy as np
import pytest
from bare import call
from lab import setup_of
from plants import LINEAR
from scipy.linalg import block_diag, cholesky, solve_triangular
from scipy.optimize import lsq_linear

from etmpc.controller.codegen import acados, build
from etmpc.controller.codegen.model_code import model_code
from etmpc.controller.codegen.schemes import SCHEMES

NX, NV, NROW, COUNT = 3, 6, 10, 3
NW = NX + NV


@pytest.fixture(scope="module")
def library(tmp_path_factory):
    folder = tmp_path_factory.mktemp("active-set")
    problem = setup_of(LINEAR, initial_state=[0] * NX, horizon=1).problem
    for name, text in model_code(problem, SCHEMES["radau"]).files.items():  # it carries no input across a node
        (folder / name).write_text(text)
    includes = [f"-I{path}" for path in (folder, build.NATIVE, build.NATIVE / "include", *acados.INCLUDES)]
    sources = [Path(__file__).with_name("active_set_qp.c"), build.NATIVE / "acados/active_set.c", *acados.libraries()]
    subprocess.run(["cc", "-shared", "-fPIC", *includes, *sources, "-lm", "-o", folder / "qp.so"], check=True)
    acados.load()
    library = ctypes.CDLL(str(folder / "qp.so"))
    assert (ctypes.c_int * 3).in_dll(library, "SIZES")[:] == [NX, NV, NROW]
    return library


def drawn_stage(random):
    half, middle = random.normal(size=(NW, NW)), random.normal(size=NV + NROW) * 0.3
    width = random.choice([0.05, 1, 100], NV + NROW) * np.append(np.ones(NV), random.random(NROW) > 0.05)
    rows = random.normal(size=(NROW, NW))
    rows[1] = rows[0]  # rows may depend on each other
    return {
        "hessian": half @ half.T / NW + 0.1 * np.eye(NW),
        "gradient": 2 * random.normal(size=NW),
        "next_by_w": 0.4 * random.normal(size=(NX, NW)),
        "next": 0.2 * random.normal(size=NX),
        "rows": rows,
        "lower": middle - width,
        "upper": middle + width,
        "penalty": random.choice([0.3, 30], NROW),
    }


def condensed(stages):
    """Every stage's variables, as `maps @ controls + offsets`."""
    maps, offsets, state, offset = [], [], np.zeros((NX, COUNT * NV)), np.zeros(NX)
    for k, stage in enumerate(stages):
        maps.append(np.vstack([np.eye(NV, COUNT * NV, k * NV), state]))
        offsets.append(np.append(np.zeros(NV), offset))
        state, offset = stage["next_by_w"] @ maps[-1], stage["next_by_w"] @ offsets[-1] + stage["next"]
    return np.vstack(maps), np.concatenate(offsets)


def reference(stages):
    """The stages' variables at the optimum. Each side of a row has a multiplier from 0 to its penalty."""
    maps, offsets = condensed(stages)
    hessian = block_diag(*(stage["hessian"] for stage in stages))
    gradient = maps.T @ (np.concatenate([stage["gradient"] for stage in stages]) + hessian @ offsets)
    rows = block_diag(*(np.vstack([np.eye(NV, NW), stage["rows"]]) for stage in stages[:-1]), np.zeros((0, NW)))
    lower, upper = (np.concatenate([s[side] for s in stages[:-1]]) - rows @ offsets for side in ("lower", "upper"))
    penalty = np.concatenate([np.append(np.full(NV, np.inf), stage["penalty"]) for stage in stages[:-1]])
    root = cholesky(maps.T @ hessian @ maps, lower=True)
    normals = solve_triangular(root, np.hstack([(rows @ maps).T, -(rows @ maps).T]), lower=True)
    gradient, limits = solve_triangular(root, gradient, lower=True), np.append(upper, -lower)

    found, pull = np.zeros(len(limits)), 1e-2
    matrix = np.vstack([normals, pull * np.eye(len(limits))])
    for _ in range(4):  # the dual is singular, so each solve is pulled toward the last
        target = np.append(-gradient, pull * found - limits / pull)
        found = lsq_linear(matrix, target, (0, np.tile(penalty, 2)), "bvls", tol=1e-15, max_iter=1000).x
    controls = solve_triangular(root.T, -gradient - normals @ found)
    return (maps @ controls + offsets).reshape(-1, NW)[:-1]


def solved(library, stages, active):
    given = np.concatenate([np.ravel(part) for stage in stages for part in stage.values()])
    w, multipliers = np.zeros((COUNT, NW)), np.zeros((COUNT, NV + NROW))
    return w if call(library.solve_qp, COUNT, given, active, w, multipliers, returns=ctypes.c_bool) else None


def test_it_finds_the_optimum_from_no_guess_and_from_a_wrong_one(library):
    random, kinds = np.random.default_rng(0), set()
    for _ in range(6):
        stages = [drawn_stage(random) for _ in range(COUNT + 1)]
        optimum, wrong = reference(stages), random.choice([-1, 0, 0, 0, 1], (COUNT, NV + NROW)).astype(np.int8)
        for active in (0 * wrong, wrong):
            assert solved(library, stages, active) == pytest.approx(optimum, abs=1e-5)
            kinds |= set(active.ravel().tolist())
    assert kinds == {-2, -1, 0, 1, 2}  # rows were met and breached, on both sides


def test_it_refuses_a_hessian_that_is_not_positive_definite(library):
    stages = [drawn_stage(np.random.default_rng(0))] * (COUNT + 1)
    stages[1] = stages[1] | {"hessian": -100 * np.eye(NW)}
    assert solved(library, stages, np.zeros((COUNT, NV + NROW), np.int8)) is None

"""The dense algebra, the norms and the Bernstein forms, against SciPy and NumPy."""

import ctypes

import numpy as np
import pytest
import scipy.linalg
from bare import call
from plants import linear
from scipy.interpolate import BPoly

NX, NIMPLICIT, NW, NCOSTED = 3, 6, 9, 5  # of the linear plant, under Hermite-Simpson
NORMS = [1, 1.02, 1.5, 2, 3, 30, np.inf]


@pytest.fixture(scope="module")
def library():
    return linear().library


@pytest.mark.parametrize("size", [0, 1e-6, 0.1, 1, 10, 1e4])
def test_the_matrix_exponential_and_its_integral(library, size):
    random = np.random.default_rng(0)
    for _ in range(30):
        a, t = size * random.normal(size=(NX, NX)), random.uniform(0.01, 1)
        a = random.choice([a, np.triu(a, 1)]) if size <= 10 else -a @ a.T / size
        exponential, integral = np.empty((2, NX, NX))
        call(library.matrix_exponential, a, t, exponential, integral)
        exact = scipy.linalg.expm(t * np.block([[a, np.eye(NX)], [np.zeros((NX, 2 * NX))]]))
        assert exponential == pytest.approx(exact[:NX, :NX], abs=1e-8 * max(np.abs(exact).max(), 1))
        assert integral == pytest.approx(exact[:NX, NX:], abs=1e-8 * np.abs(exact[:NX, NX:]).max())


def factored(library, matrix):
    factor = np.append(matrix, np.zeros(NIMPLICIT))  # the pivots follow it
    return factor if call(library.factor_lu, factor, returns=ctypes.c_bool) else None


def test_lu_solves_for_a_vector_and_for_rows(library):
    random = np.random.default_rng(0)
    for _ in range(100):
        matrix = random.normal(size=(NIMPLICIT, NIMPLICIT)) * (random.random((NIMPLICIT, NIMPLICIT)) < 0.5)
        matrix += 3 * random.permutation(np.eye(NIMPLICIT)) + 1e-14 * np.eye(NIMPLICIT)
        vector, rows = random.normal(size=NIMPLICIT), random.normal(size=(NIMPLICIT, NW))
        exact = [scipy.linalg.solve(matrix, vector), scipy.linalg.solve(matrix, rows)]
        factor = factored(library, matrix)
        call(library.factor_solve, factor, vector)
        call(library.factor_solve_rows, factor, rows)
        assert vector == pytest.approx(exact[0], rel=1e-8, abs=1e-10)
        assert rows == pytest.approx(exact[1], rel=1e-8, abs=1e-10)


def test_lu_refuses_a_singular_matrix(library):
    assert factored(library, np.ones((NIMPLICIT, NIMPLICIT))) is None
    assert factored(library, np.full((NIMPLICIT, NIMPLICIT), np.nan)) is None


@pytest.mark.parametrize("n", range(1, NCOSTED + 1))
def test_make_convex_drops_the_negative_eigenvalues(library, n):
    random = np.random.default_rng(n)
    for _ in range(40):
        half, scale = random.normal(size=(n, n)), 10 ** random.uniform(-2, 2, n)
        scaled = half + half.T + random.choice([0, 3, 20]) * np.eye(n)
        hessian = scaled / np.outer(scale, scale)
        call(library.make_convex, hessian, n, scale)
        values, vectors = scipy.linalg.eigh(scaled)
        assert hessian * np.outer(scale, scale) == pytest.approx(vectors * values.clip(0) @ vectors.T, abs=1e-9)


def norm_of(library, p, scales):
    norm = np.zeros(3 + 2 * NX)
    call(library.norm_init, norm, float(p), scales)
    return norm


@pytest.mark.parametrize("p", NORMS)
def test_the_norms_bounds_hold_for_every_matrix_inside_and_every_vector(library, p):
    random, looseness = np.random.default_rng(0), []
    for _ in range(40):
        scales = 10 ** random.uniform(-0.5, 0.5, NX)
        norm, middle = norm_of(library, p, scales), random.normal(size=(NX, NX))
        middle = random.choice([middle, np.abs(middle), np.abs(middle) - 5 * np.eye(NX), middle - middle.T])
        radius = random.choice([0, 0.3]) * random.random((NX, NX))
        induced, logarithmic = np.zeros((2, 1))
        call(library.norm_bounds, norm, np.stack([middle - radius, middle + radius], -1), induced, logarithmic)
        x = np.vstack([random.normal(size=(300, NX)) ** 3, random.choice([-1, 1], (100, NX)), np.eye(NX)]) / scales
        moved = np.einsum("kij,kj->ki", middle + radius * random.choice([-1, 1, 1], (len(x), NX, NX)), x)
        size = np.linalg.norm(scales * x, p, axis=1)
        stretch = np.max(np.linalg.norm(scales * moved, p, axis=1) / size)
        growth = np.max(np.linalg.norm(scales * (x + 1e-7 * moved), p, axis=1) / size - 1) / 1e-7
        assert stretch <= induced[0] * (1 + 1e-12) and growth <= logarithmic[0] + 1e-4
        reached = np.linalg.norm(scales * (x @ middle.T), p, axis=1) / np.linalg.norm(x, p, axis=1)
        assert reached.max() <= call(library.norm_reach, norm, middle, returns=ctypes.c_double) * (1 + 1e-12)
        looseness.append(induced[0] / stretch)
    assert np.median(looseness) < 1.3


@pytest.mark.parametrize("p", [1, 2, np.inf])
def test_the_induced_norm(library, p):
    random = np.random.default_rng(0)
    for _ in range(20):
        a, scales = random.normal(size=(NX, NX)), random.uniform(0.3, 3, NX)
        found = call(library.norm_induced, norm_of(library, p, scales), a, returns=ctypes.c_double)
        assert found == pytest.approx(scipy.linalg.norm(scales[:, None] * a / scales, p), rel=1e-3)


@pytest.mark.parametrize("n", range(2, 9))
def test_a_bernstein_form_has_its_value_its_peak_its_area_and_its_powers(library, n):
    random, s = np.random.default_rng(n), np.linspace(0, 1, 20001)
    for _ in range(10):
        b, where, powers, again = random.normal(size=n), np.zeros(1), np.zeros(n), np.zeros(n)
        values = BPoly(b[:, None], [0, 1])(s)
        assert call(library.hull_value, b, n, s[777], returns=ctypes.c_double) == pytest.approx(values[777])
        assert -1e-14 <= call(library.hull_peak, b, n, 1e-3, where, returns=ctypes.c_double) - values.max() <= 1.1e-3
        assert values[round(where[0] * 20000)] == pytest.approx(values.max(), abs=2e-3)
        assert 1 - 1e-6 <= call(library.hull_area, b, n, returns=ctypes.c_double) / np.trapezoid(abs(values), s) < 1.02
        call(library.hull_to_powers, b, n, powers)
        call(library.hull_from_powers, powers, n, again)
        assert np.polynomial.polynomial.polyval(s[::999], powers) == pytest.approx(values[::999])
        assert again == pytest.approx(b)

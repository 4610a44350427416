"""Tables, and the rewriting of a model's graph into forms that can be enclosed."""

import math

import casadi as ca
import numpy as np
import pytest
from scipy.interpolate import CubicSpline
from scipy.special import expit, log_expit

from etmpc import InputError, Model
from etmpc.shared.model import piecewise
from etmpc.shared.model.problem import Problem
from etmpc.shared.model.rewriting import enclosable
from etmpc.shared.model.tables import jacobian, table_at

GRID, VALUES = [0, 1, 2.5, 4, 5, 7], [1, 3, 2, 5, 4, 8]
AT = np.concatenate([np.random.default_rng(0).uniform(-2, 9, 200), GRID])
x, y = ca.SX.sym("x"), ca.SX.sym("y")


def values_of(expression, at=AT):
    return np.array(ca.Function("f", [x], [expression]).map(len(at))(at)).squeeze()


def tables_of(expression):
    function = ca.Function("f", [x, y], [expression])
    return [table_at(function, k) for k in range(function.n_instructions()) if function.instruction_id(k) == ca.OP_CALL]


def rewritten(expression):
    return enclosable(ca.Function("f", [x], [expression]))(x)


def test_a_linear_table_is_numpy_s_and_one_node():
    looked_up = Model("m").table(GRID, VALUES)(x)
    assert values_of(looked_up) == pytest.approx(np.interp(AT, GRID, VALUES), abs=1e-14)
    (table,) = tables_of(looked_up)
    assert table.breaks == tuple(GRID) and table.steps == (0,) * 6
    assert table.derivative().steps == pytest.approx(np.abs(np.diff([0, *np.diff(VALUES) / np.diff(GRID), 0])))


@pytest.mark.parametrize("count", [2, 3, 4, 6])
def test_a_cubic_table_and_its_derivatives_are_scipy_s(count):
    spline, end = CubicSpline(GRID[:count], VALUES[:count]), GRID[count - 1]
    ours = theirs = Model("m").table(GRID[:count], VALUES[:count], kind="cubic")(x)
    for order in range(3):
        expected = spline(np.clip(AT, 0, end), order) * (order == 0 or (AT >= 0) & (end > AT))
        (table,) = tables_of(ours)
        for found in (values_of(ours), values_of(theirs), table(AT)):
            assert found == pytest.approx(expected, abs=1e-12)
        assert not any(table.steps[1:-1])
        ours, theirs = jacobian(ours, x), ca.jacobian(theirs, x)


def test_a_table_takes_numbers_and_vectors_and_is_part_of_the_identity():
    def identity(values):
        model = Model("m")
        model.dynamics(x=model.table(GRID, values)(model.state("x")))
        return Problem(model).identity

    table = Model("m").table(np.array([GRID]).T, ca.DM(VALUES))
    assert float(table(0.5)) == 2
    assert values_of(table(ca.vertcat(x, 2 * x)), [0.5]).tolist() == [2, 3]
    assert identity(VALUES) == identity(VALUES) != identity([*VALUES[:-1], 9])


@pytest.mark.parametrize(
    ("arguments", "said"),
    [
        (([0, 1], [1, 2, 3]), "2 points and 3 values"),
        (([0], [1]), "at least 2"),
        (([0, 2, 2], [1, 2, 3]), "2 after 2, at index 2"),
        (([0, 1], [1, math.nan]), "nan at index 1"),
        (([0, 1], [1, x]), "have a symbol"),
        (([0, 1], ["a", "b"]), "not all numbers"),
        (([0, 1], [[1, 2], [3, 4]]), "one dimension"),
        (([0, 1e-300], [0, 1e300]), "too steep"),
        (([0, 1], [1, 2], "cubik"), "Did you mean 'cubic'"),
    ],
)
def test_a_bad_table_is_refused_with_its_cause(arguments, said):
    with pytest.raises(InputError, match=said):
        Model("m").table(*arguments)


@pytest.mark.parametrize(
    ("kind", "options"),
    [("linear", {}), ("bspline", {"algorithm": "smooth_linear"}), *(("bspline", {"degree": [d]}) for d in (1, 2, 3))],
)
def test_an_interpolant_is_read_back_with_what_it_does_outside(kind, options):
    looked_up = ca.interpolant("drag", kind, [GRID], VALUES, options)(x)
    (table,) = tables_of(looked_up)
    assert table(AT) == pytest.approx(values_of(looked_up), abs=1e-11)
    assert values_of(rewritten(looked_up)) == pytest.approx(values_of(looked_up), abs=1e-11)
    ours, theirs = (values_of(slope(looked_up, x), AT[:200]) for slope in (jacobian, ca.jacobian))
    assert ours == pytest.approx(theirs, abs=1e-10)
    assert (table.steps[0], table.steps[-1]) == pytest.approx((0, 0) if kind == "linear" else (1, 8))
    assert not any(table.steps[1:-1])


def test_what_cannot_be_read_keeps_casadi_s_own_calls(monkeypatch):
    surface = ca.interpolant("surface", "linear", [GRID, GRID], np.outer(VALUES, VALUES).ravel())(ca.vertcat(x, 2 * x))
    quintic = ca.interpolant("quintic", "bspline", [GRID], VALUES, {"degree": [5]})(x)
    assert tables_of(rewritten(surface + quintic)) == [None, None]
    mixed = Model("m").table(GRID, VALUES)(surface / 8) * quintic
    assert values_of(jacobian(mixed, x)) == pytest.approx(values_of(ca.jacobian(mixed, x)))

    monkeypatch.setattr(piecewise, "vector_in", lambda *_: np.array([0.0, 1, 7]))  # a grid that is misread
    assert tables_of(ca.interpolant("misread", "linear", [GRID], VALUES)(x)) == [None]


def test_the_jacobian_of_nested_tables_calls_only_tables():
    inner, outer = ca.interpolant("inner", "bspline", [GRID], VALUES), Model("m").table(GRID, VALUES, "cubic")
    values = ca.vertcat(outer(inner(x) * y) * ca.sin(x), inner(y), x * outer(y + inner(x)))
    ours = theirs = values
    for _ in range(2):
        ours, theirs = jacobian(ours, ca.vertcat(x, y)), ca.jacobian(theirs, ca.vertcat(x, y))
        assert None not in tables_of(ours)
        difference = ca.Function("d", [x, y], [ours - theirs]).map(50)(AT[:50], AT[50:100] / 4)
        assert np.abs(difference.full()).max() < 1e-8


@pytest.mark.parametrize("symbols", [ca.SX, ca.MX])
def test_calls_are_inlined_down_to_their_tables(symbols):
    s, pair = symbols.sym("s"), ca.interpolant("pair", "linear", [GRID], VALUES + VALUES[::-1])
    inner = ca.Function("inner", [s], [ca.sin(s), pair(s)], {"never_inline": True})
    outer = ca.Function("outer", [s], [inner(s)[0] * inner(2 * s)[1]], {"never_inline": True})
    assert [table is not None for table in tables_of(rewritten(outer(x)))] == [True, True]
    assert values_of(rewritten(outer(x))) == pytest.approx(values_of(outer(x)))


def test_casadi_s_derivative_of_a_table_in_a_model_is_a_table():
    (slope,) = tables_of(rewritten(ca.jacobian(Model("m").table(GRID, VALUES, "cubic")(x), x)))
    assert slope([0.3, 6]) == pytest.approx(CubicSpline(GRID, VALUES)([0.3, 6], 1))


@pytest.mark.parametrize(
    ("written", "meant"),
    [
        (3 / (2 + 5 * ca.exp(x)), lambda s: 1.5 * expit(-s - math.log(2.5))),
        (1 / (2 * ca.exp(-x) + 1), lambda s: expit(s - math.log(2))),
        (1 / (ca.exp(-x) / 4 + 1), lambda s: expit(s + math.log(4))),
        (ca.exp(x) / (4 + ca.exp(x)), lambda s: expit(s - math.log(4))),
        (-3 * ca.exp(x) * x / (1 + 2 * ca.exp(x)), lambda s: -1.5 * s * expit(s + math.log(2))),
        (x * (1 + ca.exp(x)) ** -1, lambda s: s * expit(-s)),
        (ca.log(1 + ca.exp(x)), lambda s: -log_expit(-s)),
        (ca.log1p(ca.exp(x)), lambda s: -log_expit(-s)),
        (ca.log(3 + 2 * ca.exp(x)), lambda s: np.logaddexp(math.log(3), s + math.log(2))),
    ],
)
def test_logistic_and_softplus_curves_keep_their_values_and_never_overflow(written, meant):
    at, h = np.array([-2000, -50, -3, 0, 0.4, 20, 40, 41, 2000]), 1e-5
    curve = rewritten(written)
    assert values_of(curve, at) == pytest.approx(meant(at), abs=1e-13)
    for slope in (jacobian(curve, x), ca.jacobian(curve, x)):
        assert values_of(slope, at) == pytest.approx((meant(at + h) - meant(at - h)) / (2 * h), abs=1e-7)
    assert np.isfinite(values_of(ca.hessian(curve, x)[0], at)).all()


@pytest.mark.parametrize(
    "written",
    [ca.log(2 / (1 + ca.exp(x))), x / (3 / (1 + ca.exp(x))), ca.exp(2 * x) / (1 + ca.exp(x)), 1 / (1 - ca.exp(x))],
)
def test_a_tail_that_counts_keeps_its_precision(written):
    at = np.array([-60, -1, 2, 30, 60, 300])
    assert values_of(rewritten(written), at) == pytest.approx(values_of(written, at), rel=1e-12, abs=0)

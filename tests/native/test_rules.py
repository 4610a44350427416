"""Every operation's interval and polynomial rule, and the code that is generated from them."""

import ctypes
import subprocess
from pathlib import Path

import casadi as ca
import numpy as np
import pytest
from bare import call, compiled, library_of, sizeless
from numpy.polynomial import chebyshev, polynomial

from etmpc import Model
from etmpc.controller.codegen.interval_code import interval_code, jump_size, value
from etmpc.controller.codegen.operations import RULES, STEPS, Tables, instructions
from etmpc.controller.codegen.polynomial_code import polynomial_code
from etmpc.controller.codegen.switches import jumps_of, plainly_switched
from etmpc.shared.model.graph import column
from etmpc.shared.model.rewriting import enclosable
from etmpc.shared.model.tables import jacobian


@pytest.fixture(scope="module")
def counts(tmp_path_factory):
    program = compiled({}, [Path(__file__).with_name("rules.c"), *sizeless()], tmp_path_factory.mktemp("c") / "rules")
    lines = subprocess.run([program], stdout=subprocess.PIPE, text=True, check=True).stdout.splitlines()
    return {name: list(map(int, numbers)) for name, *numbers in map(str.split, lines)}


@pytest.mark.parametrize("name", sorted(RULES))
def test_a_rule_holds_the_long_double_value_at_every_size(counts, name):
    false_intervals, false_models, tight_intervals, tight_models = counts[name]
    assert (false_intervals, false_models) == (0, 0)
    assert name in STEPS or min(tight_intervals, tight_models) > 150  # the whole line would hold anything


Z = ca.SX.sym("z", 2)
X, Y = Z[0], Z[1]
GRID, HEIGHTS = [-1.5, -0.4, 0, 0.1, 0.5, 0.6, 0.7, 0.8, 0.9, 1.2], [0.5, -0.3, 0.2, 0.6, -0.4, 0.7, 0, 1, 0.5, 2]
SPLINE = ca.interpolant("spline", "bspline", [GRID], HEIGHTS)
CASES = {
    "constants": (2 - X) / 3 + 4 / (Y - 5) - (X - 0.5) * 7 + (0.25 + Y),
    "product of switches": ca.sign(X) * (Y > 0.1) * ca.floor(X + Y),
    "nested switches": ca.floor(2 * ca.sign(X) * Y + ca.if_else(X < Y, 0.5, 0)),
    "choice in a choice": ca.if_else(X > 0, ca.if_else(Y > X, 3 * Y, X * Y + 1), ca.if_else(Y <= 0, -2, ca.sin(X))),
    "step in a curve": ca.sin(3 * ca.ceil(X) + Y) + ca.exp(ca.sign(Y) * X),
    "step in a kink": ca.fmax(ca.sign(X), Y) + ca.fabs(ca.floor(Y) - 0.5),
    "opposite conditions": (X < Y) * X + (Y <= X) * 2 * Y,
    "undefined conditions": (ca.sqrt(X) < 1) + (ca.sqrt(X) >= 1),
    "logic": ca.logic_or(ca.logic_and(X > 0, Y > 0), ca.logic_not(ca.floor(X))) * Y + ca.eq(ca.ceil(X), ca.floor(Y)),
    "number as a condition": ca.if_else(ca.fmax(X, 0), 2 + Y, 0),
    "fmod": ca.fmod(X, 0.3) * Y,
    "fmod by a state": ca.fmod(3 * X + ca.sign(Y), Y),
    "remainder by a state": ca.remainder(3 * X, Y) ** 2,
    "atan2": ca.atan2(Y, X) ** 3,
    "atan2 of steps": ca.atan2(ca.sign(Y) - 0.5, X - 1),
    "copysign": ca.copysign(X - 0.3, Y),
    "constpow by a state": ca.constpow(2 + X**2, Y),
    "pow by a state": (2 + ca.sin(X)) ** Y,
    "hidden pole": ca.atan(1 / X) + Y,
    "hypot": ca.hypot(X, Y) + ca.fmin(X, Y),
    "ends of a spline": SPLINE(X) * Y,
    "spline of a step": SPLINE(ca.sign(X) * Y) ** 2,
    "spline of a spline": SPLINE(2 * SPLINE(X + Y)),
    "linear interpolant": ca.interpolant("line", "linear", [GRID], HEIGHTS)(X * Y),
    "cubic table": Model("tables").table(GRID, HEIGHTS, kind="cubic")(X - Y),
    "softplus": ca.log(1 + ca.exp(30 * X)) / (1 + ca.exp(-9 * Y)),
}


@pytest.fixture(scope="module")
def generated():
    """For each case: its slopes by the variables, and for each jump its size and the slope by it."""
    plain = [plainly_switched(enclosable(ca.Function("f", [Z], [case]))(Z)) for case in CASES.values()]

    def traced(values):
        return ca.Function("f", [Z], [ca.densify(values.T)], {"cse": True})

    tables = Tables({step.table for step in instructions(traced(column(plain))) if step.table})
    sources = []
    for i, each in enumerate(plain):
        jumps = jumps_of(each, Z, time=2)
        by_jumps = traced(ca.horzcat(column(jumps.nodes), jumps.slopes.T))
        sources += [
            interval_code(f"value{i}", traced(each), [2], tables).source,
            interval_code(f"slopes{i}", traced(jacobian(each, Z)), [0], tables).source,
            interval_code(f"jumps{i}", by_jumps, [0], tables, [jump_size, value]).source,
            polynomial_code(f"expand{i}", traced(each), tables),
        ]
    return library_of({"cases.c": "\n".join(['#include "math/table.h"', tables.source(), *sources])}, sizeless())


def values_of(name, points):
    return np.array(ca.Function("f", [Z], [CASES[name]])(points)).ravel()


@pytest.mark.parametrize("name", CASES)
def test_the_slopes_and_the_jumps_bound_the_change_between_any_two_points(generated, name):
    random, i, bounded = np.random.default_rng(0), list(CASES).index(name), 0
    for _ in range(80):
        centre, radius = random.normal(size=2) * random.choice([0.1, 1]), random.choice([0, 0.01, 0.1, 0.5], 2)
        box = np.column_stack([centre - radius, centre + radius])
        enclosed, slopes, jumps = np.zeros(2), np.zeros((2, 2)), np.zeros((20, 2, 2))
        continuous = call(getattr(generated, f"value{i}"), box, enclosed, returns=ctypes.c_bool)
        call(getattr(generated, f"slopes{i}"), box, slopes)
        call(getattr(generated, f"jumps{i}"), box, jumps)
        points = np.clip(centre[:, None] + radius[:, None] * random.uniform(-1.3, 1.3, (2, 40)), box[:, :1], box[:, 1:])
        values, moves = values_of(name, points), points[:, :, None] - points[:, None, :]
        assert np.all((enclosed[0] - 1e-12 <= values) & (values <= enclosed[1] + 1e-12) | np.isinf(enclosed).all()), box
        size = sum(jump[1] * np.abs(slope).max() for jump, slope in jumps if jump[1] and slope.any())
        assert not (continuous and size), box
        if np.isfinite(slopes).all() and np.isfinite(size):
            most = np.maximum(slopes[:, :1, None] * moves, slopes[:, 1:, None] * moves).sum(0) + size
            assert np.all(values[:, None] - values[None, :] <= most + 1e-11), box
            bounded += 1
    assert bounded >= 30


@pytest.mark.parametrize("name", CASES)
def test_the_generated_model_holds_the_value_along_a_span(generated, name):
    random, z, tight = np.random.default_rng(1), np.linspace(-1, 1, 101), 0
    for _ in range(60):
        powers = random.normal(size=(2, 4)) * random.choice([0.01, 0.1, 0.6]) ** np.arange(4)
        models, out = np.zeros((2, 10)), np.zeros(10)  # each is 6 coefficients, r, the size, and the range
        for model, own in zip(models, powers, strict=True):
            call(generated.pm_from_powers, model, own, 4, -1.0, 1.0)
        call(getattr(generated, f"expand{list(CASES).index(name)}"), models, out)
        values = values_of(name, polynomial.polyval(z, powers.T))
        assert np.isinf(out[6]) or np.all(np.abs(values - chebyshev.chebval(z, out[:6])) <= out[6] + 1e-12), powers
        tight += out[6] < 1e-6
    assert tight >= 5

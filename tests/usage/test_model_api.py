"""`Model`, and the files that define one."""

import math
import sys
import warnings

import casadi as ca
import numpy as np
import pytest
from lab import solve

from etmpc import InputError, Model
from etmpc.shared import limits
from etmpc.shared.model.model_file import load_problem
from etmpc.shared.model.problem import Problem

HEADER = """\
import math
import casadi as ca
from etmpc import Model
model = Model("m")
x = model.state("x")
u = model.input("u")
"""


def load(tmp_path, body):
    (tmp_path / "m.py").write_text(HEADER + body, encoding="utf-8")
    return load_problem(tmp_path / "m.py")


def test_the_traced_functions_compute_what_was_declared():
    model = Model("cart")
    q, v = model.state("q", max=1.2), model.state("v", min=-0.5, max=0.5)
    u, target = model.input("u"), model.parameter("target", 1.0)
    model.dynamics(v=u - 0.1 * ca.sin(q) + model.time)  # not in the states' order
    model.dynamics({"q": v})
    model.minimize(running=u**2, terminal=10 * v**2)
    model.minimize((q - target) ** 2)
    model.subject_to(q + 0.5 * v <= 1.3, q * u >= -4)
    model.at_end(v == 0, q >= model.initial(q) + 1)
    problem, z, context = Problem(model), [0.3, 0.2, 0.7], [2.0, 1.5]

    assert problem.dynamics(z, context).elements() == pytest.approx([0.2, 0.7 - 0.1 * math.sin(0.3) + 2])
    assert float(problem.running(z, context)) == pytest.approx(0.7**2 + 1.2**2)
    terminal, still, further = problem.end(z[:2], [0.1, 0], context).elements()
    assert (terminal, abs(still), further) == pytest.approx((0.4, 0.2, 0.8))
    assert problem.end_equalities == [True, False]
    excesses = ca.evalf(problem.excesses(ca.SX(ca.DM(z)), ca.SX(ca.DM(context)))).elements()
    assert excesses == pytest.approx([0.3 - 1.2, -0.5 - 0.2, 0.2 - 0.5, 0.4 - 1.3, -4 - 0.21])


def test_matrices_and_vector_constraints():
    model = Model("linear")
    x, u = ca.vertcat(model.state("q"), model.state("v")), model.input("u")
    A, B = np.array([[0, 1], [-2, -3]]), np.array([0, 1])
    model.dynamics(dict(zip(["q", "v"], ca.vertsplit(A @ x + B * u), strict=True)))
    model.subject_to(x <= [1, 2])
    problem = Problem(model)
    assert problem.dynamics([1, 2, 3], 0).elements() == [2, -5]
    assert [(row.gradient, row.upper) for row in problem.affine] == [((1, 0, 0), 1), ((0, 1, 0), 2)]


@pytest.mark.parametrize("expression", ["x * u", "ca.floor(x)", "x + model.time", "ca.fabs(x)"])
def test_only_a_fixed_half_space_counts_as_affine(tmp_path, expression):
    problem = load(tmp_path, f"model.dynamics(x=u)\nmodel.subject_to({expression} <= 1, 2 * x - u >= 3, name='c')")
    assert problem.general_names == ["c"]
    assert [(row.gradient, row.upper) for row in problem.affine] == [((-2, 1), -3)]


def test_the_identity_follows_the_meaning_alone(tmp_path):
    def identity(body):
        return load(tmp_path, body).identity

    plain = identity("model.dynamics(x=2 * u - x)")
    assert identity("gain = 2  # a comment\n\nmodel.dynamics({'x': gain * u - x})") == plain
    assert identity("model.dynamics(x=2.0000001 * u - x)") != plain
    assert identity("model.dynamics(x=2 * u - x)\nmodel.subject_to(x <= 1)") != plain


@pytest.mark.parametrize(
    ("body", "said"),
    [
        ("model.dynamics(y=u)", ["line 7", "'y', which is not a state", "Give one of 'x'"]),
        ("model.dynamics(x=u); model.dynamics(x=u)", ["line 7", "given twice"]),
        ("model.dynamics(u)", ["line 7", "by name"]),
        ("model.dynamics(x=ca.vertcat(u, u))", ["line 7", "Give a scalar"]),
        ("model.dynamics(x=math.sin(x))", ["line 7", "ca.sin, not math.sin"]),
        ("model.dynamics(x=u * math.exp(x))", ["line 7", "ca.exp, not math.exp"]),
        ("sun = max(0, math.sin(model.time))", ["line 7", "ca.sin, not math.sin"]),
        ("from math import tanh\né = 'é', min(1,\n    2 * tanh(x))", ["line 9", "ca.tanh, not tanh"]),
        ("gain = 1 if math.hypot(x, u) > 1 else 2", ["line 7", "ca.hypot"]),
        ("gain = max(0, float(x))", ["line 7", "the symbol as it is"]),
        ("gain = int(x)", ["line 7", "ca.floor"]),
        ("gain = [1, 2][x]", ["line 7", "model.table"]),
        ("gain = max(0, float(ca.DM([x, 1])[0]))", ["line 7", "ca.vertcat"]),
        ("import numpy as np\nA = np.zeros(2)\nA[0] = x", ["line 9", "ca.SX.zeros"]),
        ("import numpy as np\nnp.nanmax(np.array([x, 1], float))", ["line 8", "ca.vertcat"]),
        ("import numpy as np\nnp.polyval([1, 2], x)", ["line 8", "ca.polyval"]),
        ("import scipy.interpolate as s\nf = s.CubicSpline([0, 1], [0, 1])\nf(x)", ["line 9", "model.table"]),
        ("model.dynamics(x=sin(x))", ["line 7", "Write ca.sin"]),
        ("model.dynamics(x=np.sin(x))", ["line 7", "import numpy as np"]),
        ("model.dynamics(x=x^2)", ["line 7", "**"]),
        ("model.dynamics(x=max(u, 0))", ["line 7", "ca.fmax"]),
        ("model.dynamics(x=u if x > 0 else 0)", ["line 7", "ca.if_else"]),
        ("model.dynamics(x=ca.SX.sym('w'))", ["uses w", "Declare every symbol"]),
        ("model.dynamics(x=ca.MX.sym('w'))", ["line 7", "MX is not an expression"]),
        ("model.dynamics(x=0,5 * u)", ["line 7", "write 0.5"]),
        ("gain = 0,5\n\nmodel.dynamics(x=gain * u)", ["line 7", "write 0.5"]),
        ("model.minimize(0,5 * x**2)", ["line 7", "write 0.5"]),
        ("model.state(“y”)", ["line 7", "curly quotes"]),
        ("model.dynamics(x=−u)", ["line 7", "hyphen"]),
        ("model.dynamics(x=u", ["line 7", "SyntaxError"]),
        ("model.subject_to(-1 <= x <= 1)", ["line 7", "two constraints"]),
        ("model.subject_to(x == 1)", ["line 7", "equality", "at_end"]),
        ("model.subject_to(x - 1)", ["line 7", "a <= b"]),
        ("model.subject_to(x <= 1,5)", ["line 7", "not a comma"]),
        ("model.dynamics(x=u); model.at_end(u == 0)", ["uses u", "inputs only along the horizon"]),
        ("model.at_end(x == model.initial(u))", ["line 7", "one state"]),
        ("model.input('x')", ["line 7", "'x' is declared twice"]),
        ("model.state('y', min=1, max=0)", ["line 7", "Make min less than max"]),
        ("model.state('y', max=u)", ["line 7", "subject_to"]),
        ("model.state('y', lb=0)", ["line 7", "unit, min, max and nominal"]),
        ("model.state('y', nominal=0)", ["line 7", "above 0"]),
        ("model.state('a\\nb')", ["line 7", "'a\\nb'", "printable"]),
        ("model.parameter('p', math.inf)", ["line 7", "finite"]),
        ("model.dynamics(x=u); model.state('y')", ["no dynamics are given for 'y'", "model.dynamics(y=...)"]),
        ("model.dynamics(x=u); model.state('a b')", ["model.dynamics({'a b': ...})"]),
        ("model = Model('empty')", ["no state"]),
        ("plant = model; del model", ["does not define `model`", "model = plant"]),
        ("import not_installed_anywhere", ["line 7", "not_installed_anywhere", "Install it"]),
        ("def f():\n    return 1 / 0\nf()", ["line 8", "ZeroDivisionError"]),
        ("raise SystemExit(3)", ["line 7", "SystemExit"]),
        ("import etmpc; etmpc.solve('wall')", ["line 7", "__main__"]),
    ],
)
def test_a_mistake_is_named_with_its_place_and_its_fix(tmp_path, body, said):
    with pytest.raises(InputError) as caught:
        load(tmp_path, body)
    message = str(caught.value)
    assert "\n" not in message
    assert [part for part in [str(tmp_path / "m.py"), *said] if part not in message] == [], message


@pytest.mark.parametrize(
    ("declare", "limit"),
    [
        (lambda model, k: model.state(f"x{k}"), limits.STATES),
        (lambda model, k: model.input(f"u{k}"), limits.INPUTS),
        (lambda model, k: model.parameter(f"p{k}", 0), limits.PARAMETERS),
    ],
)
def test_variables_are_taken_up_to_the_limit_and_no_further(declare, limit):
    model = Model("large")
    for k in range(limit):
        declare(model, k)
    with pytest.raises(InputError, match=f"limit of {limit}"):
        declare(model, limit)


def test_too_many_constraints_and_too_long_a_name_are_refused(tmp_path):
    many = "model.dynamics(x=u)\nmodel.subject_to([x <= k for k in range({})])"
    assert len(load(tmp_path, many.format(limits.CONSTRAINTS)).affine) == limits.CONSTRAINTS
    with pytest.raises(InputError, match=f"limit of {limits.CONSTRAINTS}"):
        load(tmp_path, many.format(limits.CONSTRAINTS + 1))
    with pytest.raises(InputError, match=f"over {limits.NAME_LENGTH} characters"):
        Model("m").state("x" * (limits.NAME_LENGTH + 1))


def test_each_model_gets_its_own_neighbours_as_they_are_now(tmp_path):
    path = list(sys.path)
    for name, gain in (("a", 2), ("b", 3), ("b", 4)):
        folder = tmp_path / name
        (folder / "parts").mkdir(parents=True, exist_ok=True)
        (folder / "constants.py").write_text(f"GAIN = {gain}")
        (folder / "parts" / "motor.py").write_text(f"LOSS = {gain}")
        problem = load(folder, "import constants, parts.motor\nmodel.dynamics(x=constants.GAIN * u + parts.motor.LOSS)")
        assert float(problem.dynamics([0, 10], 0)) == 11 * gain
    assert sys.path == path


def test_a_symbol_as_a_number_is_found_in_a_neighbour_and_casadi_is_left_as_it_was(tmp_path):
    before = dict(vars(ca.SX)), dict(vars(ca.DM))
    (tmp_path / "weather.py").write_text("import math\n\ndef sun(t):\n    return max(0, math.cos(t))\n")
    with pytest.raises(InputError, match=r"weather.py, line 4: .* ca.cos, not math.cos"):
        load(tmp_path, "import weather\nmodel.dynamics(x=weather.sun(model.time))")
    assert (vars(ca.SX), vars(ca.DM)) == before


@pytest.mark.parametrize(
    ("expression", "value"),
    [
        ("float(ca.SX(2)) * math.sqrt(ca.SX(9)) * ca.DM(ca.SX(1)) * x", 15.6),
        ("np.maximum(x, 3) + np.clip(x, 0, 1)", 4),
        ("np.interp(x, [2, 3], [0, 10])", 6),
        ("round(x) + math.floor(x)", 5),
    ],
)
def test_what_python_can_do_with_a_symbol_keeps_its_meaning(tmp_path, expression, value):
    problem = load(tmp_path, f"import numpy as np\nmodel.dynamics(x={expression})")
    assert float(problem.dynamics([2.6, 0], 0)) == pytest.approx(value)


def test_a_term_that_max_would_swallow_is_an_error_and_counts_when_written_with_casadi():
    source = """
import math
T, heat = model.state("T", max=1.5), model.input("heat", min=-3, max=3)
model.dynamics(T=heat + {} - T)
model.minimize(running=(T - 1) ** 2 + heat**2)
"""
    with pytest.raises(InputError, match=r"line 7: .* ca.sin, not math.sin"):
        solve(source.format("max(0, math.sin(model.time))"), initial_state=[1], horizon=3)
    plan = solve(source.format("ca.fmax(0, ca.sin(model.time))"), initial_state=[1], horizon=3)
    assert plan.cost == pytest.approx(0.1092, rel=0.01)


def test_ordinary_python_runs_in_a_model_file_quietly(tmp_path, capsys):
    body = """
import dataclasses
import numpy as np
@dataclasses.dataclass
class Tank:
    area: "float" = 4.0
print("hello")
model.dynamics(x=np.sqrt(x) / Tank().area + abs(u))
if __name__ == "__main__":
    raise SystemExit
"""
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        assert float(load(tmp_path, body).dynamics([4, -1], 0)) == 1.5
    assert capsys.readouterr() == ("", "hello\n")

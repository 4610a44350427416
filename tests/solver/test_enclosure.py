"""The interval code, against CasADi's own evaluation at points of random boxes."""

import ctypes
import subprocess

import casadi as ca
import numpy as np
import pytest
from lab import solve

from etmpc.controller.codegen.build import NATIVE
from etmpc.controller.codegen.interval_code import interval_code
from etmpc.controller.codegen.operations import RULES, Tables, name_of

Z = ca.SX.sym("z", 2)
X, Y = Z[0], Z[1]
UNARY = "sqrt exp expm1 log log1p erf sin cos tan asin acos atan sinh cosh tanh asinh acosh atanh fabs sign floor ceil"
BINARY = "fmin fmax fmod remainder hypot atan2 copysign power lt le eq ne logic_and logic_or plus minus times rdivide"
EXPRESSIONS = {name: ca.SX.unary(getattr(ca, f"OP_{name.upper()}"), X) for name in [*UNARY.split(), "twice", "inv"]}
EXPRESSIONS |= {name: getattr(ca, name)(X, Y) for name in BINARY.split()}
EXPRESSIONS |= {
    "negated": -X,
    "square": X**2,
    "logic_not": ca.logic_not(X),
    "choice": ca.if_else(X < Y, X * Y, ca.sin(X)),
}
EXPRESSIONS |= {f"power_{i}": ca.SX.binary(ca.OP_CONSTPOW, X, ca.SX(p)) for i, p in enumerate([1.5, -0.5, 101, -102])}
FUNCTIONS = {
    name: ca.Function("f", [Z], [ca.densify(ca.vertcat(value, ca.jacobian(value * ca.cos(Y), Z).T))])
    for name, value in EXPRESSIONS.items()
}


@pytest.fixture(scope="module")
def library(tmp_path_factory):
    folder = tmp_path_factory.mktemp("intervals")
    sources = [
        interval_code(f"enclose_{name}", function, [2], Tables(set())).source for name, function in FUNCTIONS.items()
    ]
    (folder / "all.c").write_text('#include "math/interval.h"\n' + "\n".join(sources))
    files = [folder / "all.c", NATIVE / "math/interval.c"]
    subprocess.run(["cc", "-O1", "-shared", "-fPIC", "-I", NATIVE, *files, "-lm", "-o", folder / "all.so"], check=True)
    return ctypes.CDLL(str(folder / "all.so"))


def test_every_rule_is_exercised():
    used = {name_of(f.instruction_id(k)) for f in FUNCTIONS.values() for k in range(f.n_instructions())}
    assert used >= RULES


@pytest.mark.parametrize("name", FUNCTIONS)
def test_the_enclosure_holds_the_value_and_the_jacobian(library, name):
    random, bounded = np.random.default_rng(1), 0
    for _ in range(150):
        centre = random.normal(size=2) * random.choice([0.5, 2, 20]) * random.choice([0, 1], 2, p=[0.1, 0.9])
        radius = abs(random.normal(size=2)) * random.choice([0, 1e-6, 0.1, 3], 2)
        box, out = np.column_stack([centre - radius, centre + radius]), np.empty((3, 2))
        getattr(library, f"enclose_{name}")(ctypes.c_void_p(box.ctypes.data), ctypes.c_void_p(out.ctypes.data))
        inside = np.clip(centre[:, None] + radius[:, None] * random.uniform(-1.3, 1.3, (2, 40)), box[:, :1], box[:, 1:])
        values = np.array(FUNCTIONS[name](np.column_stack([inside, centre])))
        assert not np.any((values < out[:, :1]) | (values > out[:, 1:])), box
        assert not np.isfinite(out[np.isnan(values).any(1)]).all(1).any(), box  # undefined is never bounded
        bounded += np.isfinite(out).all()
    assert bounded >= 10  # the whole line would hold anything


def test_a_switch_in_time_is_no_jump_in_the_state():
    switch = 'x = model.state("x")\nmodel.dynamics(x=ca.if_else(model.time > 0.503, -x, -2 * x))\n'
    plan = solve(switch, initial_state=[1], horizon=1, disturbance=0.01)
    assert plan.certified and plan.state_at(1)[0] == pytest.approx(np.exp(-1.503), abs=2e-3)

"""Solves and runs models from their source, and measures plans by routes that share nothing with the solver."""

import tempfile
from collections import defaultdict
from pathlib import Path
from types import SimpleNamespace

import numpy as np
from numpy.polynomial import polynomial

from etmpc.controller.solver.solver import Solver
from etmpc.launch.run.virtual import VirtualLoop
from etmpc.launch.scenarios import load_scenario
from etmpc.shared.records import Sample

SCHEMES = ["euler", "trapezoidal", "hermite-simpson", "radau"]
_HEADER = "import casadi as ca\nfrom etmpc import Model\nmodel = Model('test')\n"
_SECTIONS = {
    "plant": "initial_state sample_period fallback_input hold",
    "bounds": "disturbance noise lipschitz",
    "trigger": "mode threshold norm weights schedule period max_interval",
    "solver": "horizon scheme segments max_segments tolerance error tightening refine_for_interval time_limit",
    "network": "latency_budget",
}
_KEYS = {key: f"{section}.{key}" for section, keys in _SECTIONS.items() for key in keys.split()}
_KEYS |= {"push": "plant.disturbance", "mask": "plant.noise"}


def setup_of(model, tuned=True, **keys):
    """`model` is an example's name or source code. Keys go without their section; `push` and `mask` are the
    plant's disturbance and noise. Unless source code is `tuned`, it has the default threshold."""
    overrides = {_KEYS.get(key, key): value for key, value in keys.items() if value is not None}
    if "\n" not in model:
        return load_scenario(model, overrides)
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "model.py").write_text(_HEADER + model)
        Path(folder, "scenario.toml").write_text('model = "model.py"\n' + "trigger.threshold = 0.01\n" * tuned)
        return load_scenario(folder, overrides)


def solver_of(setup, delay=0, **options):
    return Solver(setup, delay, lambda *progress: None, **options)


def solve(model, **keys):
    setup = setup_of(model, **keys)
    return solver_of(setup, all_bounds=True).update(0, setup.scenario.plant.initial_state)


def run(model, believed=None, **keys):
    """The closed loop in virtual time. `believed` holds keys that the solver alone is given."""
    setup = setup_of(model, **keys)
    solver = solver_of(setup_of(model, **keys | believed) if believed else setup, setup.scenario.budget_ns)
    solver.setup = setup
    samples, events = [], defaultdict(list)

    def log_of(role):
        return lambda r: samples.append(r) if isinstance(r, Sample) else events[role, r["event"]].append(r)

    VirtualLoop(solver, {role: log_of(role) for role in ("plant", "monitor", "controller")}).run()

    def column(name, width=None):
        unknown = [np.nan] * width if width else np.nan
        return np.array([unknown if (v := getattr(s, name)) is None else v for s in samples], dtype=float)

    n = len(setup.problem.states)
    x, y, prediction = (column(name, n) for name in ("x", "y", "prediction"))
    return SimpleNamespace(
        setup=setup,
        t=column("t") / 1e9,
        x=x,
        y=y,
        radius=column("radius"),
        parameters=[sample.parameters for sample in samples],
        u=column("u"),
        error=norm(setup, x - prediction),
        measured_error=norm(setup, y - prediction),
        tube=column("tube"),
        certified=column("certified") == 1,
        guaranteed=(column("certified") == 1) & (column("uncertified") == 0),
        violation=column("violation"),
        uncertified_s=column("uncertified").sum() / 1e9,
        cost=column("cost").sum(),
        plans=events["controller", "plan"],
        requests=events["monitor", "request"] + events["plant", "request"],
        falsified=events["plant", "falsified"],
    )


def norm(setup, x):
    p, weights = setup.scenario.trigger.norm, np.array(setup.weights)
    return np.max(weights * np.abs(x), -1) if np.isinf(p) else np.sum(weights * np.abs(x) ** p, -1) ** (1 / p)


def dense(setup, plan, points=2000):
    """The plan at the midpoints of a fine grid: arrays by [segment, point, variable], and eta and cost from them."""
    problem, h = setup.problem, np.diff(plan.mesh)
    s = (np.arange(points) + 0.5) / points
    t = plan.mesh[:-1, None] + h[:, None] * s

    def values(coefficients):
        return polynomial.polyval(s, coefficients.transpose(2, 0, 1)).transpose(0, 2, 1)

    x, u = values(plan.state), values(plan.input)
    slope = values(polynomial.polyder(plan.state, axis=2)) / h[:, None, None]
    signals = [np.interp(t.ravel(), *np.transpose(points)) for points in setup.signals.points]
    z, context = np.concatenate([x, u], 2).reshape(t.size, -1).T, np.array([t.ravel(), *signals])
    rate = np.array(problem.dynamics(z, context)).T.reshape(x.shape)
    running = np.array(problem.running(z, context)).reshape(t.shape)
    terminal = float(problem.end(plan.state[-1].sum(1), plan.state[0, :, 0], [plan.mesh[-1], *context[1:, -1]])[0])
    eta = np.abs(slope - rate).mean(1) * h[:, None]
    return SimpleNamespace(t=t, x=x, u=u, eta=eta, cost=running.mean(1) @ h + terminal)


def tube_at(plan, t):
    cell = np.clip(np.searchsorted(plan.tube_mesh, t, side="right") - 1, 0, len(plan.tube) - 1)
    share = (t - plan.tube_mesh[cell]) / np.diff(plan.tube_mesh)[cell]
    return plan.tube[cell, 0] + plan.tube[cell, 1] * share


def scalar(bounds=""):
    """x' = a x + b u + c t + d, which one compiled solver serves for every value and bound."""
    return f"""
x = model.state("x", {bounds or "max=1e6"})
u = model.input("u", min=-5, max=5)
a, b, c, d, target = (model.parameter(name, 0) for name in ("a", "b", "c", "d", "target"))
model.dynamics(x=a * x + b * u + c * model.time + d)
model.minimize(running=u**2 + b * (x - target) ** 2)
"""

"""Our cost from a cold start, against IPOPT's on a fine mesh, on thirty nonlinear problems."""

import math
import tempfile
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

from etmpc.controller.solver.solver import NoPlanError, Solver
from etmpc.launch.scenarios import load_scenario
from etmpc.shared.scenario.setup import Setup

from .fine_mesh import reference_cost
from .problems import PROBLEMS
from .recording import PLANTS, load, quiet
from .results import Row

_EXAMPLES = ("arm", "cart", "cart-pole", "mujoco", "obstacle", "quadrotor", "reactor")
_WITHIN, _NEEDED = 0.01, 28
# IPOPT is given the problem as it is stated: no back-off, and an input that is not held.
_AS_STATED: dict[str, Any] = {"solver.tightening": "none", "plant.hold": False}


def setups() -> Iterator[tuple[str, Setup]]:
    for name in (*_EXAMPLES, *PLANTS):
        yield name, load(name, _AS_STATED)
    for name, (source, start, horizon) in PROBLEMS.items():
        with tempfile.TemporaryDirectory() as folder:
            header = f"import casadi as ca\nfrom etmpc import Model\nmodel = Model({name!r})\n"
            Path(folder, "model.py").write_text(header + source)
            Path(folder, "scenario.toml").write_text('model = "model.py"\nsolver.scheme = "hermite-simpson"\n')
            keys = {"plant.initial_state": start, "solver.horizon": horizon, "trigger.threshold": 0.01}
            yield name, load_scenario(folder, _AS_STATED | keys)


def cold_starts(say: Callable[[str], None]) -> list[Row]:
    missed, unmatched, count = [], [], 0
    for count, (name, setup) in enumerate(setups(), 1):  # noqa: B007
        try:
            plan = Solver(setup, 0, quiet).update(0, setup.scenario.plant.initial_state)
            ours = math.inf if plan.reason.startswith("eta") else plan.cost
        except NoPlanError:
            ours = math.inf
        theirs = reference_cost(setup)
        say(f"{name}: ours {ours:.6g}, IPOPT's {theirs:.6g}")
        if math.isnan(theirs):
            missed += [f"{name} (neither has a plan)"] * math.isinf(ours)
            unmatched += [name] * math.isfinite(ours)
        elif not ours <= theirs + _WITHIN * abs(theirs):
            missed.append(f"{name} ({(ours - theirs) / abs(theirs):+.1%})")
    result = f"{count - len(missed)} of {count}" + f"; not {', '.join(missed)}" * bool(missed)
    result += f"; IPOPT finds no plan for {', '.join(unmatched)}" * bool(unmatched)
    return [
        Row(
            "cold starts within 1% of IPOPT's cost, or lower",
            result,
            f"at least {_NEEDED}",
            count - len(missed) >= _NEEDED,
        )
    ]

"""Where a model's parameters enter."""

import casadi as ca

from .problem import Problem


def guarded_parameters(problem: Problem) -> list[str]:
    """Those that enter the dynamics or a constraint, so that the guarantee rests on their values."""
    z, context = (ca.SX.sym(name, problem.dynamics.size1_in(k)) for k, name in enumerate(("z", "context")))
    x, initial = (ca.SX.sym(name, problem.end.size1_in(k)) for k, name in enumerate(("x", "initial")))
    end_constraints = ca.vertsplit(problem.end(x, initial, context))[1:]
    guarded = ca.vertcat(problem.dynamics(z, context), problem.general(z, context), *end_constraints)
    used = {symbol.name() for symbol in ca.symvar(guarded)}  # derivatives would miss a step
    return [name for k, name in enumerate(problem.parameters, 1) if context[k].name() in used]

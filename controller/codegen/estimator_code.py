"""The C that the estimator takes from the model. `native/estimator/model.h` gives the contract of each function."""

from collections.abc import Sequence
from functools import lru_cache

import casadi as ca

from ...shared.errors import InputError
from ...shared.model.graph import column
from ...shared.model.problem import Problem
from ...shared.model.tables import jacobian
from .enclosure_code import traced
from .interval_code import interval_code, jump_size, value
from .operations import Tables, instructions, literal
from .polynomial_code import polynomial_code
from .switches import jumps_of, plainly_switched


@lru_cache(4)
def estimator_code(problem: Problem, varied: tuple[int, ...], drifting: int) -> dict[str, str]:
    """The files, by name. `varied` are the parameters that have a range; the first `drifting` are estimated."""
    nx, nu, np = len(problem.states), max(len(problem.inputs), 1), len(problem.parameters)
    argument = ca.SX.sym("a", nx + nu + 1 + np)
    places = [*range(nx), *(nx + nu + 1 + i for i in varied)]
    moved, given = argument[places], (argument[: nx + len(problem.inputs)], argument[nx + nu :])
    rate, output = (plainly_switched(ca.densify(function(*given))) for function in (problem.dynamics, problem.measure))
    tables = Tables({step.table for step in instructions(traced([argument], ca.vertcat(rate, output))) if step.table})
    sizes = {"NX": nx, "NU": nu, "NP": np, "NY": output.numel(), "NVARIED": len(varied), "NDRIFT": drifting}
    functions = [polynomial_code("estimator_expand_rate", traced([argument], rate), tables)]
    for name, values, what in (("rate", rate, "dynamics"), ("output", output, "outputs")):
        jumps = jumps_of(values, moved, time=-1)
        sizes[f"N{name.upper()}_JUMP"] = len(jumps.nodes)
        parts = {
            "": (values, [value]),
            "_jacobian": (jacobian(values, moved), [value]),
            "_jumps": (ca.horzcat(column(jumps.nodes), jumps.slopes.T), [jump_size, *[value] * values.numel()]),
        }
        for suffix, (results, readings) in parts.items():
            code = interval_code(f"estimator_{name}{suffix}", traced([argument], results), [0], tables, readings)
            if code.unruled:
                raise InputError(
                    f"the {what} use {' and '.join(sorted(code.unruled))}, which has no enclosure, so the estimate's "
                    "error cannot be proved. Write a table of one variable with model.table, or do without "
                    "model.output and estimator.drift."
                )
            functions.append(code.source)
    own = [next((i for i in range(nx) if ca.is_equal(y, argument[i])), -1) for y in ca.vertsplit(output)]
    periods = [literal(sensor.period or 0) for sensor in problem.outputs or problem.states]
    arrays: dict[str, Sequence[object]] = {
        "int ARGUMENT_OF": places,
        "int OWN_STATE": own,
        "double OUTPUT_PERIOD": periods,
    }
    constants = [f"const {name}[] = {{{', '.join(map(str, entries))}}};\n" for name, entries in arrays.items()]
    return {
        "estimator_sizes.h": "".join(f"#define {name} {size}\n" for name, size in sizes.items()),
        "estimator_model.c": "\n".join(['#include "estimator/model.h"\n', tables.source(), *constants, *functions]),
    }

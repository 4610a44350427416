"""The C that depends on the model: its sizes, its functions and their derivatives, and their enclosures.

No name or other text of the user's appears in it. `native/certificate/model.h` and `native/optimiser/model.h` give
the contract of each function.
"""

import math
from dataclasses import dataclass
from functools import lru_cache

import casadi as ca

from ...shared.model.problem import Problem
from .enclosure_code import Enclosures, enclosure_code
from .schemes import Scheme, chebyshev_tables, scheme_tables
from .switches import smoothed


@dataclass(frozen=True)
class Sizes:
    """As `native/math/sizes.h` defines them."""

    nx: int
    nu: int
    np: int
    ns: int
    na: int
    ng: int
    ne: int
    nprobe: int
    nrow: int
    nsoft: int
    ncontinuous: int
    ncarried: int


@dataclass(frozen=True)
class ModelCode:
    sizes: Sizes
    files: dict[str, str]
    enclosures: Enclosures
    unholdable: list[str]
    """Constraints that an input's mean over a sample may break though the input keeps them."""


@lru_cache(4)
def model_code(problem: Problem, scheme: Scheme) -> ModelCode:
    rows = _rows(problem, scheme)
    sizes = _sizes(problem, scheme, len(rows))
    z, context = ca.SX.sym("z", sizes.nx + sizes.nu), ca.SX.sym("c", 1 + sizes.np)
    x, initial = z[: sizes.nx], ca.SX.sym("i", sizes.nx)
    declared = z[: sizes.nx + len(problem.inputs)]
    rate = problem.dynamics(declared, context)
    elapsed, input_rates = ca.SX.sym("e"), ca.SX.sym("r", len(problem.inputs))
    costed = ca.vertcat(z, *(input_rates[j] for j in problem.continuous))
    running = problem.running_cost(declared, input_rates, context, initial, elapsed)
    terminal = problem.terminal_cost(x, context, initial, elapsed)
    general = problem.general(declared, context)
    probed = ca.vertcat(general, problem.soft(declared, context))
    end = problem.end(x, initial, context)[1:, 0]
    along, at_end = [z, context], [x, initial, context]

    def jacobian(values: ca.SX, variables: ca.SX) -> ca.SX:
        return ca.jacobian(values, variables).T  # CasADi stores by columns, and the C reads by rows

    def curvature(values: ca.SX, variables: ca.SX, arguments: list[ca.SX]) -> tuple[list[ca.SX], list[ca.SX]]:
        weights = ca.SX.sym("w", values.numel())
        return [*arguments, weights], [ca.hessian(ca.dot(weights, values), variables)[0]]

    enclosures = enclosure_code(along, at_end, rate, general, end)
    blur = ca.SX.sym("b", sizes.nx)
    smooth, blurred = smoothed(rate, enclosures.jumps, x, blur), [*along, blur]
    functions = {
        "rate": (along, [rate]),
        "smooth_rate": (blurred, [smooth]),
        "smooth_rate_jacobian": (blurred, [jacobian(smooth, z)]),
        "smooth_rate_hessian": curvature(smooth, z, blurred),
        "rate_drift": (along, [jacobian(rate, context)]),
        "parts": (along, [enclosures.parts]),
        "running": ([costed, context, initial, elapsed], [running]),
        "running_derivatives": ([costed, context, initial, elapsed], list(ca.hessian(running, costed))[::-1]),
        "terminal": ([x, context, initial, elapsed], [terminal]),
        "terminal_derivatives": ([x, context, initial, elapsed], list(ca.hessian(terminal, x))[::-1]),
        "guess": (
            [context, initial, elapsed],
            [ca.vertcat(problem.guess(context, initial, elapsed), *[math.nan] * (not problem.inputs))],
        ),
        "general": (along, [general]),
        "probed": (along, [probed]),
        "probed_jacobian": (along, [jacobian(probed, z)]),
        "probed_hessian": curvature(probed, z, along),
        "end": (at_end, [end]),
        "end_jacobian": (at_end, [jacobian(end, x)]),
        "end_hessian": curvature(end, x, at_end),
    }
    linear = functions["smooth_rate_hessian"][1][0].nnz() == 0
    constants = vars(sizes) | enclosures.constants | {"rate_is_linear": linear, "explicit": scheme.points[0] == 0}
    constants["has_guess"] = problem.has_guess
    files = {
        "model_sizes.h": "".join(f"#define {name.upper()} {int(value)}\n" for name, value in constants.items()),
        "chebyshev_tables.h": chebyshev_tables(scheme),
        "scheme_tables.h": scheme_tables(scheme) + _layout(problem, scheme, sizes, rows),
        "model_functions.c": _point_code([_function(name, *signature) for name, signature in functions.items()]),
        "model_enclosures.c": enclosures.source + _stated(problem),
    }
    return ModelCode(
        sizes,
        files,
        enclosures,
        unholdable=[
            row.names[1] for row in problem.affine if any(row.gradient[: sizes.nx]) and any(row.gradient[sizes.nx :])
        ]
        + [name for g, name in enumerate(problem.general_names) if ca.depends_on(general[g], z[sizes.nx :])],
    )


def _rows(problem: Problem, scheme: Scheme) -> list[str]:
    """A segment's rows, in C. Inputs may jump at a node, so a constraint on one needs the first coefficient too."""
    has_input = [int(any(row.gradient[len(problem.states) :])) for row in problem.affine]
    rows = [(c, j, mixed) for c, mixed in enumerate(has_input) for j in range(1 - mixed, scheme.stages + 1)]
    probed = range(len(has_input), len(has_input) + len(problem.general_names) + len(problem.soft_names))
    z, context = problem.general.sx_in()
    u, excesses = z[len(problem.states) :, 0], ca.vertcat(problem.general(z, context), problem.soft(z, context))
    rows += [(c, j, int(ca.depends_on(excesses[g], u))) for g, c in enumerate(probed) for j in range(scheme.probes)]
    limited = [probed.stop + j for j, u in enumerate(problem.inputs) if u.max_rate]
    rows += [(c, j, 1) for c in limited for j in range(scheme.stages - 1)]
    return [f"{{{constraint}, {coefficient}, {mixed}}}" for constraint, coefficient, mixed in rows]


def _carried(problem: Problem, scheme: Scheme) -> list[int]:
    return list(range(max(len(problem.inputs), 1))) if scheme.joins_inputs else problem.continuous


def _layout(problem: Problem, scheme: Scheme, sizes: Sizes, rows: list[str]) -> str:
    """`native/optimiser/scheme.h` says what each table is."""
    controls = sizes.ns * sizes.nu
    carried = _carried(problem, scheme)
    order = [j for j in range(controls + sizes.nx) if j not in carried] + carried
    first_rate = len(rows) - (sizes.ns - 1) * sum(bool(u.max_rate) for u in problem.inputs)
    return (
        f"static const Row ROWS[] = {{{', '.join(rows) or '{0, 0, 0}'}}};\n"
        f"static const int CONTINUOUS[] = {{{', '.join(map(str, problem.continuous or [0]))}}};\n"
        f"static const int QP_ORDER[] = {{{', '.join(map(str, order))}}};\n"
        f"enum {{ FIRST_RATE = {first_rate} }};\n"
    )


def _stated(problem: Problem) -> str:
    """The model's numbers that are no part of an expression."""
    limits = [(u.max_rate or math.inf) if j in problem.continuous else 0.0 for j, u in enumerate(problem.inputs)]
    arrays = {"PERIOD": problem.periods, "MAX_RATE": limits, "SOFT_PRICE": problem.soft_prices}
    return "".join(
        f"const double {name}[] = {{{', '.join(map(repr, values or [0.0])).replace('inf', 'INFINITY')}}};\n"
        for name, values in arrays.items()
    )


def _sizes(problem: Problem, scheme: Scheme, rows: int) -> Sizes:
    return Sizes(
        nx=len(problem.states),
        nu=max(len(problem.inputs), 1),
        np=len(problem.parameters),
        ns=scheme.stages,
        na=len(problem.affine),
        ng=len(problem.general_names),
        ne=len(problem.end_names),
        nprobe=scheme.probes,
        nrow=rows,
        nsoft=len(problem.soft_names),
        ncontinuous=len(problem.continuous),
        ncarried=len(_carried(problem, scheme)),
    )


def _function(name: str, arguments: list[ca.SX], results: list[ca.SX]) -> ca.Function:
    return ca.Function(f"traced_{name}", arguments, [ca.densify(result) for result in results], {"cse": True})


def _point_code(functions: list[ca.Function]) -> str:
    """CasADi's C, and for each function a wrapper that takes plain arrays."""
    generator = ca.CodeGenerator("model_functions")
    wrappers = []
    for function in functions:
        generator.add(function)
        inputs = [f"in{i}" for i in range(function.n_in())]
        outputs = [f"out{i}" for i in range(function.n_out())]
        signature = ", ".join([f"const double *{i}" for i in inputs] + [f"double *{o}" for o in outputs])
        wrappers.append(
            f"void {function.name().replace('traced', 'model')}({signature})\n{{\n"
            f"    const double *arg[{function.sz_arg()}] = {{{', '.join(inputs)}}};\n"
            f"    double *res[{function.sz_res()}] = {{{', '.join(outputs)}}};\n"
            f"    casadi_int iw[{function.sz_iw() + 1}];\n"
            f"    double w[{function.sz_w() + 1}];\n"
            f"    {function.name()}(arg, res, iw, w, 0);\n}}\n"
        )
    return "\n".join([generator.dump(), *wrappers])

"""C that encloses a model: on intervals for the tube and constraints, and on polynomial models for the residual."""

from collections.abc import Sequence
from dataclasses import dataclass

import casadi as ca

from ...shared.model.graph import column
from ...shared.model.tables import jacobian
from .interval_code import IntervalCode, Reading, branches, interval_code, jump_size, value
from .operations import Tables, instructions
from .polynomial_code import polynomial_code
from .switches import Jumps, jumps_of, plainly_switched, sharp_parts, switches_in_time


@dataclass(frozen=True)
class Enclosures:
    source: str
    constants: dict[str, int]
    """As `native/certificate/model.h` and `native/optimiser/model.h` describe them."""
    parts: ca.SX
    jumps: Jumps
    opaque: frozenset[str]
    """Operations in the dynamics that have no enclosure. With any, the residual is sampled."""
    needs_constant: bool
    """Those keep the Jacobian from being enclosed, so the tube rests on a declared Lipschitz constant."""
    singular: frozenset[str]
    """Operations on the state, in the dynamics, that are undefined somewhere."""
    opaque_constraints: frozenset[str]


def traced(arguments: Sequence[ca.SX], values: ca.SX) -> ca.Function:
    """A matrix comes out by rows."""
    return ca.Function("enclosed", list(arguments), [ca.densify(values.T)], {"cse": True})


def enclosure_code(along: list[ca.SX], at_end: list[ca.SX], rate: ca.SX, general: ca.SX, end: ca.SX) -> Enclosures:
    """`along` is [z, context], and `at_end` is [x, its initial value, context]."""
    (z, context), x = along, at_end[0]
    variables, nx = ca.vertcat(z, context), x.numel()
    rate, general, end = map(plainly_switched, (rate, general, end))
    own = [traced(along, ca.vertcat(rate, general)), traced(at_end, end)]
    tables = Tables({step.table for function in own for step in instructions(function) if step.table})
    codes: dict[str, IntervalCode] = {}

    def enclose(
        name: str,
        arguments: list[ca.SX],
        values: ca.SX,
        watched: Sequence[int] = (0, 0, 0),
        readings: Sequence[Reading] = (value,),
    ) -> None:
        codes[name] = interval_code(f"enclose_{name}", traced(arguments, values), watched, tables, readings)

    jumps = jumps_of(rate, variables, time=z.numel())
    steps, kinks = switches_in_time(rate, variables, time=z.numel())
    enclose("rate", along, rate, [nx, 0])
    opaque = codes["rate"].unruled
    parts = sharp_parts(rate) if opaque else column([])
    enclose("rate_jacobian", along, jacobian(rate, x))
    enclose("rate_by_inputs", along, jacobian(rate, z[nx:]).T)
    enclose("rate_by_parameters", along, jacobian(rate, context[1:, 0]).T)
    enclose("jumps", along, ca.horzcat(column(jumps.nodes), jumps.slopes.T), readings=[jump_size, *[value] * nx])
    enclose("switches", [context], column(steps + kinks), readings=[branches])
    enclose("parts", along, parts)
    enclose("general", along, general, [z.numel(), context.numel()])
    enclose("general_jacobian", along, jacobian(general, variables))
    enclose("end", at_end, end, [nx, 0, 0])
    enclose("end_jacobian", at_end, jacobian(end, x))
    expansion = polynomial_code("expand_rate", traced(along, rate), tables)

    depends = (", ".join(str(int(i in movers)) for i in range(variables.numel())) for movers in jumps.movers)
    source = [
        '#include "certificate/model.h"\n',
        tables.source(),
        f"const bool jump_depends[SOME(NJUMP)][NZ + NCONTEXT] = {{{{{'}, {'.join(depends) or 0}}}}};\n",
        *(code.source for code in codes.values()),
        expansion,
    ]
    constants = {
        "rate_is_opaque": bool(opaque),
        "state_is_opaque": bool(codes["rate"].unruled_watched),
        "npart": parts.numel(),
        "njump": len(jumps.nodes),
        "nstep": len(steps),
        "nswitch": len(steps) + len(kinks),
    }
    return Enclosures(
        "\n".join(source),
        constants,
        parts,
        jumps,
        opaque,
        needs_constant=bool(codes["rate"].unruled_watched | codes["rate_jacobian"].unruled),
        singular=codes["rate"].singular,
        opaque_constraints=codes["general"].unruled | codes["end"].unruled,
    )

"""What a request says that the plant applies between its measurement and the takeover."""

from itertools import pairwise
from typing import NamedTuple

from ...shared.clock import to_seconds
from ...shared.protocol.wire import Law, Request
from ...shared.spline import INSTANT, Spline


class Committed(NamedTuple):
    """The feedback on each piece of a committed input."""

    gains: list[list[float]]
    reference: list[list[list[float]]]


def committed_input(request: Request, delay: int) -> Spline:
    """The input from the measurement to the takeover, with its origin at the measurement.

    With no delay it is one piece of no length, since a continuous input must start from there.
    """
    if not delay:
        return Spline(
            request.t, [0.0, 0.0], [[[u] for u in (request.input.at(request.t) if request.input else request.fallback)]]
        )
    mesh, pieces, span = [0.0], [], to_seconds(delay)
    if (acting := request.input) is not None:
        start = acting.since_origin(request.t)
        for k, a, b in acting.pieces(start, min(start + span, acting.mesh[-1])):
            if b - start - mesh[-1] > INSTANT:
                mesh.append(b - start)
                pieces.append(acting.stretched(k, a, b))
    if span - mesh[-1] > INSTANT:
        mesh.append(span)
        pieces.append([[value] for value in request.fallback])
    return Spline(request.t, mesh, pieces)


def committed_law(law: Law, planned: Spline) -> tuple[Spline, Committed]:
    """Cuts a committed input wherever the law has a node. Outside the law's span there is no gain."""
    state, gains, span = law.state, law.gains, planned.mesh[-1]
    ages = state.since_origin(planned.origin), gains.since_origin(planned.origin)
    nodes = [node - age for spline, age in zip((state, gains), ages, strict=True) for node in spline.mesh]
    mesh = [0.0]
    for node in sorted(planned.mesh + nodes):
        if mesh[-1] + INSTANT < node < span - INSTANT:
            mesh.append(node)
    mesh.append(span)
    pieces, found = [], Committed([], [])
    for a, b in pairwise(mesh):
        middle, (of_state, of_gains) = (a + b) / 2, ages
        acts = gains.mesh[0] < middle + of_gains < gains.mesh[-1] and middle + of_state < state.mesh[-1]
        pieces.append(planned.stretched(planned.segment_at(middle), a, b))
        found.gains.append([acts * p[0] for p in gains.coefficients[gains.segment_at(middle + of_gains)]])
        found.reference.append(state.stretched(state.segment_at(middle + of_state), a + of_state, b + of_state))
    return Spline(planned.origin, mesh, pieces), found

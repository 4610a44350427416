"""Rounds a plan for the compact encoding, so that the guarantee holds for what its receivers decode.

The solver rounds the inputs itself, before it measures the residual. The prediction is rounded here, afterwards, by at
most a precision that is added to the tube and taken off the monitor's threshold.
"""

import math
from functools import cache
from math import comb

import casadi as ca
import numpy as np

from ..shared.clock import DRIFT, OFF_GRID, SECOND, Timing, to_ns
from ..shared.norms import Norm, length
from ..shared.protocol import compact
from ..shared.protocol.compact import Rounded
from ..shared.protocol.packing import LARGEST, OutOfRange
from ..shared.protocol.wire import Trigger
from ..shared.scenario.setup import Setup
from .solver.solution import Array, Solution

# All of these are tuning.
_OF_THRESHOLD, _OF_TOLERANCE = 0.01, 0.1  # what rounding the inputs may add to the error, over a whole horizon
_OF_INPUT = 2.0**-14  # of an input's range: its gain may be larger later than at the start
_SPARE_BITS = 160  # in all: they buy a small plan a finer precision, which keeps its events where they were
_MOST_SPARE = 9  # for each coefficient
_OF_TUBE = 1 / 16  # and this share of the tube at the next takeover, so false bounds still show
_LOOSENESS = 0.08  # of the radius, by which the tube's cells may grow when they are merged

_ARITHMETIC = 1e-13  # of a coefficient's size: the rounding of the change of basis, here and in the receiver


def input_steps(setup: Setup) -> list[float]:
    """A power of two for each input; 0 where a rate limit or a constraint leaves no room for rounding."""
    problem, scenario, n = setup.problem, setup.scenario, len(setup.problem.states)
    z, context = (ca.SX.sym(name, problem.dynamics.size1_in(k)) for k, name in enumerate(("z", "context")))
    gain = ca.Function("gain", [z, context], [ca.jacobian(problem.dynamics(z, context), z)])
    gains = abs(np.array(gain([*scenario.plant.initial_state, *setup.fallback_input], [0, *setup.signals.piece(0)[0]])))
    constrained = {symbol.name() for symbol in ca.symvar(problem.excesses(z, context))}
    steps = []
    for j, u in enumerate(problem.inputs):
        column = gains[:, n + j]
        if j in problem.continuous or z[n + j].name() in constrained or not 0 < column.sum() < math.inf:
            steps.append(0.0)
            continue
        of_threshold = setup.norm.distance(column.tolist(), [0.0] * n) / (_OF_THRESHOLD * setup.threshold)
        of_tolerance = float((column / setup.tolerances).max()) / _OF_TOLERANCE
        step = 2 / (max(of_threshold, of_tolerance) * scenario.solver.horizon * len(problem.inputs))
        step = min(step, _OF_INPUT * (u.upper - u.lower))
        steps.append(2.0 ** math.floor(math.log2(step)) if 0 < step < math.inf else 0.0)
    return steps


def round_plan(solution: Solution, trigger: Trigger, mode: str, timing: Timing) -> Rounded:
    """Raises OutOfRange if no precision will do. In etc it may lower the solution's `least_interval`."""
    lines = solution.tube.cumsum(axis=1)
    if not (np.isfinite(lines).all() and np.isfinite(solution.state).all()):
        raise OutOfRange
    bits = _bits(solution, lines, trigger, mode, timing)
    unit = compact.precision(trigger, bits)
    joined, state = _round_state(solution.state, trigger, bits)
    tube = _round_tube([to_ns(t) for t in solution.tube_mesh.tolist()], (lines / unit + 1).tolist())
    if mode == "etc":  # an event comes at the threshold less the precision, from a state that is off by as much
        quiet = _time_to_reach(solution.tube_mesh, lines, trigger.threshold - trigger.noise - 2 * unit)
        due = quiet * SECOND - max(OFF_GRID * timing.sample_period, timing.slack + DRIFT * quiet * SECOND)
        event = max(math.ceil(due / timing.sample_period) * timing.sample_period, timing.first_sample)
        solution.least_interval = min(solution.least_interval, event / SECOND)
    return Rounded(bits, joined, state.transpose(1, 0, 2).tolist(), tube)


def _bits(solution: Solution, lines: Array, trigger: Trigger, mode: str, timing: Timing) -> int:
    if not len(lines):
        return compact.COARSEST
    cells = int(np.searchsorted(solution.tube_mesh, solution.least_interval + timing.latency_budget / SECOND))
    allowed = _OF_TUBE * float(lines[: max(cells, 1)].max())
    if (
        mode == "stc" and solution.certified and not len(solution.gains)
    ):  # the measured error must stay under the threshold
        allowed = min(allowed, trigger.threshold - trigger.noise - float(lines.max()))
    if not allowed > compact.precision(trigger, compact.FINEST):
        raise OutOfRange
    affordable = compact.COARSEST + min(_SPARE_BITS // solution.state.size, _MOST_SPARE)
    return max(math.ceil(math.log2(trigger.threshold / allowed)), affordable)


@cache
def _to_bernstein(size: int) -> Array:
    return np.array([[comb(b, j) / comb(size - 1, j) for b in range(size)] for j in range(size)])


def _round_state(powers: Array, trigger: Trigger, bits: int) -> tuple[bool, Array]:
    """A polynomial moves by no more than its Bernstein coefficients do. Segments share their ends if that is enough."""
    steps, scales = np.array(compact.steps(trigger, bits))[:, None], Norm(trigger.norm, trigger.weights).scales
    hull = powers @ _to_bernstein(powers.shape[2]) / steps
    if not (largest := float(abs(hull).max())) < LARGEST:
        raise OutOfRange
    apart = np.rint(hull)
    together = apart.copy()
    together[1:, :, 0] = apart[:-1, :, -1]
    for joined, points in ((True, together), (False, apart)):
        moved = (abs(points - hull).max(axis=(0, 2)) + _ARITHMETIC * largest) * steps[:, 0] * scales
        if length(moved.tolist(), trigger.norm) <= compact.precision(trigger, bits):
            return joined, points.astype(np.int64)
    raise OutOfRange


def _round_tube(nodes: list[int], lines: list[list[float]]) -> list[tuple[int, int, int]]:
    """Fewer lines, each above those that it replaces. Radii are in units of the precision."""
    cells, first = [], 0
    while first < len(lines):
        last = first + 1
        while last < len(lines) and nodes[last] == nodes[first]:
            last += 1
        start, end, _ = _line_above(nodes, lines, first, last)
        while last < len(lines):
            *wider, excess = _line_above(nodes, lines, first, last + 1)
            if excess > _LOOSENESS * min(wider) and nodes[last + 1] > nodes[last]:
                break
            (start, end), last = wider, last + 1
        cells.append((nodes[last] - nodes[first], math.ceil(start), math.ceil(end)))
        first = last
    return cells


def _line_above(nodes: list[int], lines: list[list[float]], first: int, last: int) -> tuple[float, float, float]:
    """Its two ends, and the most by which it exceeds those cells."""
    start, end = lines[first][0], lines[last - 1][1]
    slope = (end - start) / max(nodes[last] - nodes[first], 1)
    over = [lines[c][k] - start - slope * (nodes[c + k] - nodes[first]) for c in range(first, last) for k in (0, 1)]
    return start + max(over), end + max(over), max(over) - min(over)


def _time_to_reach(mesh: Array, lines: Array, radius: float) -> float:
    """Or the tube's end."""
    for c, (start, end) in enumerate(lines.tolist()):
        if max(start, end) >= radius:
            return float(
                mesh[c] + (mesh[c + 1] - mesh[c]) * (0 if start >= radius else (radius - start) / (end - start))
            )
    return float(mesh[-1])

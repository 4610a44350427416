"""Says why a plan is not certified, and what to change."""

import math

from ...shared.clock import first_sample_after, to_ns, to_seconds
from ...shared.scenario.setup import Setup
from ..codegen.model_code import ModelCode
from .binding import COST_ERROR, Result, Verdict

_OUT_OF_SCALE = 1e-7  # of a state's size
OUT_OF_MEMORY = "there is not enough memory for the solver. Lower solver.max_segments, and solver.segments with it."
INVALID_REQUEST = "the request holds a number that is not finite, or no input for the latency budget."
_TABLE_HINT = "Write it another way: model.table takes one variable."
_OUT_OF_TIME = "The time ran out: raise solver.time_limit or network.latency_budget."


def round_up(value: float, digits: int = 3) -> float:
    if not 0 < value < math.inf:
        return value
    step = 10.0 ** (math.floor(math.log10(value)) - digits + 1)
    return float(f"{math.ceil(value / step) * step:.{digits}g}")


def standing_reason(setup: Setup, code: ModelCode) -> str:
    """Why no plan of this scenario can be certified; empty if one can."""
    if not (setup.scenario.plant.hold and code.enclosures.opaque and code.unholdable):
        return ""
    return (
        f"the constraint {code.unholdable[0]} holds an input, and plant.hold applies another: its mean over each "
        "sample. Make that input a state, driven by its rate, or set plant.hold = false."
    )


def caveat_of(setup: Setup, code: ModelCode) -> str:
    """What this model's certificates rest on that is not proved; empty if they are proofs."""
    if not code.enclosures.opaque:
        return ""
    holding = " So bounds.disturbance must cover holding the input." * setup.scenario.plant.hold
    declared = "" if setup.scenario.bounds.lipschitz is None else " and on the declared bounds.lipschitz"
    return (
        f"The certificate rests on a sampled residual{declared}, and is no proof: the dynamics use "
        f"{' and '.join(sorted(code.enclosures.opaque))}, which has no enclosure.{holding}"
    )


def cost_warning(result: Result, setup: Setup) -> str:
    """Why a plan may be dearer than it need be; empty if nothing suggests that."""
    if not result.converged:
        remedy = _OUT_OF_TIME if result.cut_short else "Give each variable a nominal size, or give a model.guess."
        return f"the optimiser did not converge, so a cheaper plan may exist. {remedy}"
    if not result.cost_error > COST_ERROR:
        return ""
    solver = setup.scenario.solver
    higher = "" if solver.scheme == "radau" else ', or set solver.scheme = "radau"'
    full = 2 * (result.segments - result.first) > solver.max_segments
    remedy = (
        f"Raise solver.max_segments from {solver.max_segments}"
        if full
        else "Raise solver.segments" + " or solver.time_limit" * bool(result.cut_short)
    )
    return (
        f"the mesh is too coarse for the cost, which may be {result.cost_error:.1%} from the least. {remedy}{higher}."
    )


def explain(result: Result, setup: Setup, code: ModelCode, delay: float) -> str:
    """Times in it count from the plan's measurement."""
    problem, scenario, finding = setup.problem, setup.scenario, result.finding
    when = f"{finding.time:.3g} s into the plan"
    match finding.verdict:
        case Verdict.NO_PLAN:
            return (
                "the model has no finite value at the measured state. Keep the arguments of sqrt, log and division "
                "inside their domain, with ca.fmax if noise can push them out."
            )
        case Verdict.INACCURATE:
            return _inaccurate(result, setup, when)
        case Verdict.UNBOUNDED:
            operations = " or ".join(sorted(code.enclosures.singular | code.enclosures.opaque)) or "an overflow"
            return (
                f"the dynamics of {problem.states[finding.index].name} are not bounded inside the tube, {when}, "
                f"because of {operations}. Keep the state away from there with a bound, or keep the argument inside "
                "its domain with ca.fmax."
            )
        case Verdict.TUBE_EXPLODES:
            return (
                f"the tube grows without bound {when}. Update sooner: lower network.latency_budget, trigger.period or "
                "trigger.threshold."
            )
        case Verdict.LIPSCHITZ_LOW if math.isinf(finding.value):
            return (
                f"the dynamics jump, or have no derivative, inside the tube, {when}. No constant holds there, so "
                "bounds.lipschitz does not. Smooth them, as ca.tanh smooths a step, or keep the state away."
            )
        case Verdict.LIPSCHITZ_LOW:
            remedy = f"Set it to {round_up(1.02 * finding.value):g}, or remove it so that it is computed."
            return (
                f"bounds.lipschitz = {scenario.bounds.lipschitz:g} does not hold: the Jacobian's norm reaches "
                f"{finding.value:.4g}, {when}. {remedy}"
            )
        case Verdict.TOO_FAST if result.stretches and math.isinf(finding.value) and finding.time > 0:
            return (
                f"the feedback's correction may step {problem.inputs[finding.index].name} by more than its max_rate "
                f"allows, {when}. Raise its entry in feedback.input_weights, or set feedback.enabled = false."
            )
        case Verdict.TOO_FAST:
            how = "jumps" if math.isinf(finding.value) else f"moves by {finding.value:.3g} a second"
            return (
                f"the input {problem.inputs[finding.index].name} {how}, {when}. Keep the input that is applied before "
                "the plan inside its bounds."
            )
        case Verdict.AMBIGUOUS:
            return (
                f"the tube of {problem.states[finding.index].name} reaches {finding.value:.3g}, {when}: over a quarter "
                "of its period, so a measurement may not tell its turn. Lower trigger.threshold, or raise its weight."
            )
        case Verdict.NO_SCHEDULE:
            needed = to_seconds(first_sample_after(to_ns(delay), scenario.sample_ns)) + delay
            other = "" if setup.schedule == "tube" else ', or set trigger.schedule = "tube"'
            return (
                f"the {setup.schedule} schedule allows {finding.value:.3g} s, but the next plan cannot act "
                f"before {needed:.3g} s. Raise trigger.threshold, or lower network.latency_budget{other}."
            )
    return _violation(result, setup, code, when)


def _inaccurate(result: Result, setup: Setup, when: str) -> str:
    solver = setup.scenario.solver
    index = result.finding.index
    name, start = setup.problem.states[index].name, abs(setup.scenario.plant.initial_state[index])
    size = f"{result.finding.value:.3g} times its tolerance" if math.isfinite(result.finding.value) else "not finite"
    if result.cut_short:
        remedy = _OUT_OF_TIME
    elif result.mesh_full and solver.error == "absolute" and setup.tolerances[index] < _OUT_OF_SCALE * start:
        remedy = (
            f"A tolerance of {setup.tolerances[index]:g} does not suit the units of {name}, which starts at {start:g}. "
            "Leave out trigger.threshold, so that all scales are chosen, or give solver.tolerance and "
            "trigger.weights for each state."
        )
    elif result.mesh_full:
        higher = "" if solver.scheme == "radau" else ', or set solver.scheme = "radau", which needs the fewest'
        remedy = f"The mesh is at solver.max_segments = {solver.max_segments}: raise that or solver.tolerance{higher}."
    elif not result.converged:
        remedy = "The optimiser did not converge: give each variable a nominal size, or shorten solver.horizon."
    else:
        remedy = "Raise solver.tolerance, or keep the plan inside the model's domain with a bound."
    return f"eta of {name} is {size}, {when}. {remedy}"


def _violation(result: Result, setup: Setup, code: ModelCode, when: str) -> str:
    problem = setup.problem
    if result.finding.verdict == Verdict.END_MISSED:
        name, remedy = problem.end_names[result.finding.index], "Lengthen solver.horizon, or relax the constraints."
        finding = f"the end constraint {name} is missed by {result.finding.value:.3g}."
    else:
        side = int(result.finding.verdict == Verdict.PATH_UPPER)
        name = [*(row.names[side] for row in problem.affine), *problem.general_names][result.finding.index]
        finding = f"the constraint {name} may be crossed by {result.finding.value:.3g}, {when}."
        if setup.scenario.solver.tightening == "none":
            remedy = 'Set solver.tightening = "bernstein".'
        elif result.from_start:
            remedy = "The plant starts too near it, or beyond it."
        elif all(map(math.isinf, setup.tolerances)):
            remedy = "Raise solver.segments, or set solver.tolerance; or else leave the input more to spare."
        else:
            remedy = "Leave the input more to spare, relax the constraint, or lower trigger.threshold."
    if result.cut_short:
        remedy = _OUT_OF_TIME
    if code.enclosures.opaque_constraints and not math.isfinite(result.finding.value):
        operations = ", ".join(sorted(code.enclosures.opaque_constraints))
        return f"the constraint {name} cannot be certified: {operations} has no enclosure. {_TABLE_HINT}"
    return f"{finding} {remedy}"

"""What `etmpc check` prints for people."""

import shlex

from ...controller.impairment import airtime
from ...report.table import print_rows
from ...shared.scenario.setup import Setup
from ..starter import as_toml
from .check import Check, Finding, Radius, is_within_bound
from .ladders import Changes
from .trial import Margin

_LABELS = {"uncertified": "problem", "later": "problem", "discretisation": "hint"}
_CLAIMS = {"bounds.disturbance", "bounds.noise", "bounds.parameters"}


def print_check(setup: Setup, check: Check) -> None:
    verdict = "certified" if check.certified else "NOT certified"
    print_rows(f"{setup.problem.name}, {setup.scenario.trigger.mode}: the first plan is {verdict}", _rows(setup, check))
    for finding in check.problems:
        _print_finding(setup, finding)
    if check.caveat:
        print(f"\n{check.caveat}")
    bounds = setup.scenario.bounds
    if not (bounds.disturbance or bounds.noise or bounds.parameters):
        print(
            "\nbounds.disturbance and bounds.noise are 0, so the guarantee assumes a perfect model and perfect sensors."
        )
    if check.holding and not setup.scenario.plant.hold and not is_within_bound(setup, check.holding.by_state):
        print("\nThe guarantee does not cover an actuator that holds its input. For one, check --set plant.hold=true.")
    if all(finding.kind == "discretisation" for finding in check.problems):
        print("\nNo problem found.")


def _rows(setup: Setup, check: Check) -> dict[str, str]:
    scenario, rows = setup.scenario, {}
    periodic = scenario.trigger.mode == "periodic"

    def size(error: float) -> str:
        return f"{error:.2g}" if periodic else f"{error:.2g} ({error / check.threshold:.0%})"

    if check.least_interval_s is not None:
        samples = round(check.least_interval_s / scenario.plant.sample_period)
        rows["least interval"] = f"{check.least_interval_s:.4g} s between updates ({samples:,} samples)"
    if spent := check.spending:
        label = "error" if periodic else "threshold"
        whole = "" if periodic else f"{check.threshold:g}, spent "
        rows[label] = f"{whole}at worst, {spent.at_s:.3g} s into the plan:"
        rows |= {f"  {name}": size(getattr(spent, name)) for name in ("noise", "disturbance", "discretisation")}
        rows["  delay"] = f"{size(spent.delay)} more, until the next plan acts"
    if check.largest_tube is not None:
        rows["tube"] = f"the true state stays within {check.largest_tube:.3g} of the prediction"
        if not check.certified:
            rows["tube"] = f"it reaches {check.largest_tube:.3g}"
    if check.estimate:
        rows["estimate"] = "\n".join(map(_radius, check.estimate))
    if check.constraints:
        rows["back-off"] = "\n".join(map(_margin, check.constraints))
    if held := check.holding:
        effect = f"acts as a disturbance of up to {held.disturbance:.2g}, and moves the state by {size(held.drift)}"
        covered = scenario.plant.hold and not check.caveat
        rows["held input"] = f"{'inside' if covered else 'not in'} the tube; within the least interval it {effect}"
    if constants := check.time_constants_s:
        span = " to ".join(dict.fromkeys(f"{constant:.3g} s" for constant in (constants[0], constants[-1])))
        rows["time constants"] = (
            f"{span} at the start (sample period: {scenario.plant.sample_period:g} s, horizon: "
            f"{scenario.solver.horizon:g} s)"
        )
    if (first := check.solve_ms["first"]) is not None:
        later = f", {check.solve_ms['next']:,.2f} ms for the next" if check.solve_ms["next"] else ""
        rows["solve time"] = f"{first:,.2f} ms for the first plan{later} (budget: {check.latency_budget_s * 1e3:g} ms)"
    if check.update_bytes and scenario.network.bandwidth:
        sending = airtime(scenario.network, check.update_bytes) * 1e3
        rows["messages"] = f"{check.update_bytes:,} bytes for the first update, which take {sending:,.1f} ms to send"
    if loop := check.rehearsal:
        outcome = f"{loop.uncertified_s:.3g} s uncertified" if loop.uncertified_s else "certified throughout"
        if loop.converged_s > 2 * setup.scenario.timing.first_sample / 1e9:
            outcome += f", once the estimate had converged at {loop.converged_s:g} s"
        updates = f"{loop.updates:,} update{'s' * (loop.updates != 1)}"
        rows["closed loop"] = f"{loop.seconds:g} s simulated: {updates}, {'the last fails' if loop.reason else outcome}"
        if loop.extra_cost is not None:
            rows["cost"] = f"{loop.extra_cost:+.1%} beside the fastest periodic loop"
    return rows


def _radius(radius: Radius) -> str:
    reached = "" if radius.reached is None else f" proved within {radius.reached:.2g};"
    return f"{radius.name}:{reached} plans allow for {radius.allowed:.2g}"


def _margin(margin: Margin) -> str:
    if margin.range:
        beside = f"{margin.backoff / margin.range:.1%} of the range"
    else:
        beside = f"the start is {abs(margin.room):.3g} {'inside' if margin.room >= 0 else 'outside'}"
    return f"{margin.backoff:.3g} from {margin.name} ({beside})"


def _print_finding(setup: Setup, finding: Finding) -> None:
    print(f"\n{_LABELS.get(finding.kind, 'warning')}: {finding.text}")
    if not finding.remedies:
        print("  None of the scenario values that were tried mends it.")
        return
    print(
        f"  {'This works' if len(finding.remedies) == 1 else 'Each of these works'}, as an option or in the scenario:"
    )
    for remedy in finding.remedies:
        claim = finding.kind in ("uncertified", "later") and remedy.keys() & _CLAIMS
        print(f"    {as_options(remedy)}{'  # if that is true of your plant' if claim else ''}")


def as_options(changes: Changes) -> str:
    words = (f"{key}={value if isinstance(value, str) else as_toml(value)}" for key, value in changes.items())
    return " ".join(f"--set {shlex.quote(word)}" for word in words)

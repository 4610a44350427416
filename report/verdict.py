"""What a run's summary comes to, in words."""

from collections.abc import Mapping
from typing import Any

from ..shared.clock import to_ns
from .page import Verdict
from .table import FALSIFIED, describe_cut, number


def judge(summary: Mapping[str, Any], scenario: Mapping[str, Any]) -> Verdict:
    """The headline is the worst finding, and the details give them all."""
    uncertified, violation = summary["uncertified_s"], summary["max_violation"]
    findings: list[Verdict] = []
    caveats = [summary["caveat"]] if summary.get("caveat") else []
    if violation:
        findings.append(Verdict("bad", "A constraint was crossed", [f"The true state crossed by {violation:.3g}."]))
    if summary["bounds_falsified"]:
        findings.append(Verdict("bad", "The declared bounds are false", [f"The declared bounds were {FALSIFIED}"]))
    if not summary["updates"]:
        findings.append(Verdict("bad", "No plan was made", ["The controller's log holds no plan."]))
    if uncertified:
        time = number(uncertified, "s", 4)
        findings.append(Verdict("doubt", f"Uncertified for {time}", [f"For {time} the guarantee did not hold."]))
    if cut := describe_cut(summary):
        findings.append(Verdict("doubt", "The log is cut", [f"The log is {cut}"]))
    elif not summary["complete"]:
        findings.append(Verdict("doubt", "The run ended early", ["The logs stop before the run's end."]))
    if uncertified is None:
        text = "Only the plant knows when the guarantee held, and it left neither a log nor a goodbye."
        findings.append(Verdict("doubt", "Certification is unknown", [text]))
    span = summary["samples"] * to_ns(scenario["plant"]["sample_period"])
    if not findings and span <= to_ns(scenario["network"]["latency_budget"]):
        text = "The run ended within its first latency budget, so only the fallback input acted."
        findings.append(Verdict("doubt", "No plan took over", [text]))
    if not findings:
        seen = "the true state was not recorded" if violation is None else "the true state crossed no constraint"
        text = f"From the first plan on the guarantee held, given the declared bounds, and {seen}."
        return Verdict("good", "Certified throughout", [text, *caveats])
    details = [detail for finding in findings for detail in finding.details]
    if violation == 0:
        details.append("The true state crossed no constraint.")
    return findings[0]._replace(details=[" ".join(details), *_causes(summary), *caveats])


def _causes(summary: Mapping[str, Any]) -> list[str]:
    causes = []
    if summary["reason"]:
        causes.append(f"Plans not certified: {summary['uncertified_plans']:,}. For the first, {summary['reason']}")
    if summary["late_plans"]:
        causes.append(f"Late plans: {summary['late_plans']:,}. Raise network.latency_budget.")
    if summary["network"]["lost"] and summary["uncertified_s"]:
        causes.append(
            f"Lost messages: {summary['network']['lost']:,}. A longer network.latency_budget leaves time for more "
            "repeats."
        )
    return causes

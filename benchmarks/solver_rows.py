"""The rows and tables that come from comparing the solvers."""

import math
from collections.abc import Iterator

import numpy as np

from .case import AGREEMENT, COST_FLOOR
from .comparison import Comparison
from .results import Row, Table

_TITLES = {"ipopt": "CasADi + IPOPT", "fatrop": "CasADi + fatrop", "acados": "default acados"}
_TITLES |= {"tuned": "tuned acados", "rti": "one real-time iteration of tuned acados"}
_RATIOS = {"tuned": 1, "ipopt": 20, "fatrop": 3, "acados": 2}
_OWN_PROBLEM = ("tuned", "rti")  # their inputs are constant on each stage


def agreement(comparison: Comparison) -> Row:
    """Every request counts, the cold ones too."""
    measure, target = f"costs agree ({comparison.case.name})", f"within {AGREEMENT:.0%}"
    entrants = {name: entrant for name, entrant in comparison.entrants.items() if name not in _OWN_PROBLEM}
    gaps = np.concatenate([[], *(entrant.gaps for entrant in entrants.values() if entrant)])
    if failed := [name for name, entrant in entrants.items() if entrant is None]:
        return Row(measure, f"{' and '.join(failed)} did not reach our accuracy and cost", target, False)
    result = f"peers' are {gaps.min():+.2%} to {gaps.max():+.2%} from ours"
    return Row(measure, result, target, bool(np.abs(gaps).max() <= AGREEMENT))


def speed_up(comparison: Comparison, peer: str) -> Row:
    ours, theirs = comparison.warm_ms("ours"), comparison.warm_ms(peer)
    result = "no result" if math.isnan(theirs) else f"{theirs / ours:.2g} times ({ours:.3g} ms against {theirs:.3g})"
    measure = f"against {_TITLES[peer]} ({comparison.case.name})"
    return Row(
        measure,
        result,
        "no slower" if peer == "tuned" else f"{_RATIOS[peer]} times faster",
        theirs / ours >= _RATIOS[peer],
    )


def against_tuned(comparison: Comparison) -> Iterator[Row]:
    ours, theirs, name = comparison.warm_ms("ours", 99), comparison.warm_ms("tuned", 99), comparison.case.name
    result = f"{ours / theirs:.2g} times as long ({ours:.3g} ms against {theirs:.3g})"
    yield Row(f"99th percentile against tuned acados ({name})", result, "within 2 times", ours <= 2 * theirs)
    ours, theirs = comparison.warm_ms("ours"), comparison.warm_ms("rti")
    yield Row(f"against {_TITLES['rti']} ({name})", f"{theirs / ours:.2g} times ({ours:.3g} ms against {theirs:.3g})")


def tail(comparison: Comparison) -> Row:
    median, worst = comparison.warm_ms("ours"), comparison.warm_ms("ours", 99)
    result = f"{worst / median:.1f} ({worst:.3g} ms over {median:.3g})"
    return Row(f"99th percentile over median, warm ({comparison.case.name})", result, "at most 4", worst <= 4 * median)


def warm_update(comparison: Comparison) -> Row:
    median, worst = comparison.warm_ms("ours"), comparison.warm_ms("ours", 99)
    result = f"median {median:.3g} ms, 99th percentile {worst:.3g}"
    return Row(f"a warm update ({comparison.case.name})", result, "within 20 ms", worst <= 20)


def _phases(comparison: Comparison) -> dict[str, float]:
    """The mean seconds of a warm update in each phase."""
    timed, warm = comparison.times["ours"], comparison.case.warm
    phases = dict(zip(comparison.case.solver.profile(), timed.phases[warm].mean(axis=0).tolist(), strict=True))
    return phases | {"Python": float(timed.seconds[warm].mean()) - sum(phases.values())}


def enclosure(comparison: Comparison) -> Row:
    """The Jacobian is enclosed cell by cell as the tube grows, so the two are timed together."""
    phases = _phases(comparison)
    spent = phases["tube and schedule"]
    result = f"{spent * 1e3:.3g} ms, {spent / sum(phases.values()):.0%} of the mean warm update"
    return Row(f"the enclosure, tube and schedule ({comparison.case.name})", result)


def profile_table(comparisons: list[Comparison]) -> Table:
    profiles = [_phases(comparison) for comparison in comparisons]
    rows = [
        [name, *(f"{p[name] * 1e6:.0f} ({p[name] / sum(p.values()):.0%})" for p in profiles)] for name in profiles[0]
    ]
    rows.append(["whole update", *(f"{sum(p.values()) * 1e6:.0f}" for p in profiles)])
    note = "Microseconds: the mean over the warm requests, from Solver.profile(). Python is the rest of Solver.update."
    return Table("Profile of a warm update", ["phase", *(c.case.name for c in comparisons)], rows, note)


def requests_table(comparisons: list[Comparison]) -> Table:
    header = ["case", "runs", "warm requests", "median shift, s", "certified", "NLP solves, mean", "cold update, ms"]
    table = Table("The recorded requests", header)
    for comparison in comparisons:
        case, warm = comparison.case, comparison.case.warm
        shifts = np.diff([request.t for request in case.requests])[warm[1:]] / 1e9
        table.rows.append(
            [
                case.name,
                str(np.sum(~warm)),
                str(np.sum(warm)),
                f"{np.median(shifts):.3g}",
                f"{sum(solution.certified for solution in case.solutions)} of {len(warm)}",
                f"{np.mean([solution.nlp_solves for solution in case.solutions], where=warm):.2f}",
                f"{np.median(comparison.times['ours'].seconds[~warm]) * 1e3:.3g}",
            ]
        )
    table.note = (
        "Whole closed-loop runs of each example in virtual time, with seeds 0, 1, 2 and so on, and no declared "
        "Lipschitz constant. The first request of a run is cold, and is left out of every median and percentile."
    )
    return table


def _solver_lines(comparison: Comparison) -> Iterator[list[str]]:
    case = comparison.case
    for name, timed in comparison.times.items():
        cells = [f"{comparison.warm_ms(name):.3g}", f"{comparison.warm_ms(name, 99):.3g}"]
        cells.append(f"{np.median(timed.iterations[case.warm]):g}")
        if entrant := comparison.entrants.get(name):
            gaps = f"{entrant.gaps.min():+.2%} to {entrant.gaps.max():+.2%}"
            yield [
                case.name,
                _TITLES[name],
                *cells,
                "" if name in _OWN_PROBLEM else str(case.segments),
                gaps,
                entrant.peer.settings,
            ]
        else:
            segments = np.array([len(task.ours.state) for task in case.tasks])[case.warm]
            yield [case.name, "etmpc", *cells, f"{np.median(segments):g} (median)", "", "the whole update"]


def solvers_table(comparisons: list[Comparison], repeats: int) -> Table:
    header = ["case", "solver", "median, ms", "p99, ms", "iterations", "segments", "cost less ours", "settings"]
    note = (
        f"The solvers take turns to replay the requests in order, and each request keeps its least time of {repeats}. "
        "Ours is timed around Solver.update. A peer is timed for its solve call alone, with its model functions "
        "compiled for this processor. It is given our takeover state, our back-off at its nodes and the parameters' "
        "preview, and starts from its own last solution and multipliers, shifted (fatrop takes no multipliers). It "
        "has our scheme, on the smallest uniform mesh that meets the tolerance on every request, at the loosest "
        "tolerance that gives our cost, with the quickest mu_init. Costs are integrated densely along each solver's "
        f"own polynomials; one under {COST_FLOOR:g} of the case's largest is compared as if it were that large. "
        "Tuned acados has a problem of its own, as docs/performance.md says, and is timed by its own clock."
    )
    return Table("The solvers", header, [line for c in comparisons for line in _solver_lines(c)], note)

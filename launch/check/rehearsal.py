"""The closed loop in virtual time, with no run folder."""

import math
import time
from dataclasses import dataclass, field
from typing import Any

from ...controller.codegen.build import Progress
from ...controller.solver.binding import Verdict
from ...controller.solver.solver import Solver
from ...shared.clock import to_seconds
from ...shared.errors import EtmpcError
from ...shared.logs import discard
from ...shared.records import Sample
from ...shared.scenario.setup import Setup
from ..run.virtual import VirtualLoop


@dataclass
class Loop:
    """`reason` and `verdict` are those of the first plan that failed, at `failed_at`."""

    sample_period: float
    costs: list[float] = field(default_factory=list)
    """Of each sample."""
    updates: int = 0
    uncertified_s: float = 0.0
    violation: float = 0.0
    reason: str = ""
    verdict: Verdict = Verdict.CERTIFIED
    failed_at: float = math.inf
    finished: bool = False
    radii: list[list[float]] = field(default_factory=list)
    """The estimator's, at each sample."""
    converged_at: float = 0.0
    """With an estimator, the first certified sample. The time before it is not in `uncertified_s`."""

    @property
    def seconds(self) -> float:
        return round(len(self.costs) * self.sample_period, 9)

    def cost(self, seconds: float = math.inf) -> float:
        return math.fsum(self.costs[: round(min(seconds, self.seconds) / self.sample_period)])


class _StoppedError(EtmpcError):
    pass


def rehearse(setup: Setup, progress: Progress, *, effort: float = math.inf, past_failures: bool = False) -> Loop:
    """It stops after `effort` seconds of the processor's time, which a busy machine does not use up sooner."""
    solver = Solver(setup, setup.scenario.budget_ns, progress)
    result, deadline = Loop(setup.scenario.plant.sample_period), time.process_time() + effort

    lapses: list[int] = []
    certified: list[bool] = []

    def fail(reason: str, at: float) -> None:
        if reason and not result.reason:
            result.reason, result.failed_at, result.verdict = reason, at, solver.verdict

    def controller_log(record: Any) -> None:
        if record["event"] in ("plan", "no plan"):
            result.updates += 1
            fail(record["reason"], to_seconds(record["t"]))

    def plant_log(record: Any) -> None:
        if isinstance(record, Sample) and record.cost is not None:
            result.costs.append(record.cost)
            result.violation = max(result.violation, record.violation or 0.0)
            result.radii += [record.radius] if record.radius else []
            lapses.append(record.uncertified)
            certified.append(record.certified)

    def after_sample(t: int) -> None:
        if (result.reason and not past_failures) or time.process_time() > deadline:
            raise _StoppedError

    loop = VirtualLoop(solver, {"controller": controller_log, "plant": plant_log, "monitor": discard})
    try:
        loop.run(after_sample)
        result.finished = True
    except _StoppedError:
        pass
    except EtmpcError as error:
        fail(str(error), result.seconds)
    first = certified.index(True) if setup.sensing and any(certified) else 0
    result.converged_at = round(first * result.sample_period, 9)
    result.uncertified_s = to_seconds(loop.endpoint.uncertified - sum(lapses[:first]))
    return result


def fastest_periodic(setup: Setup) -> dict[str, Any]:
    """The changes that make a scenario the yardstick for its own cost: an update as often as one can be made."""
    period = to_seconds(setup.scenario.timing.first_sample)
    return {"trigger.mode": "periodic", "trigger.period": period, "solver.tightening": "bernstein"}


def excess_cost(cost: float, yardstick: float) -> float:
    """As a share of the yardstick's size, since a cost may be under 0."""
    if yardstick == 0:
        return math.inf if cost > 0 else 0.0
    return (cost - yardstick) / abs(yardstick)

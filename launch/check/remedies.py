"""Finds values that mend a scenario by trying them, so that every suggestion is known to work."""

import time
from collections.abc import Callable, Iterable

from ...controller.codegen.build import Progress
from ...controller.impairment import airtime
from ...shared.errors import EtmpcError
from .ladders import WORLD, Changes, Ladder
from .rehearsal import excess_cost
from .trial import Trial

DEAREST = 0.15  # a loop does its job if it costs no more than this over the fastest periodic one
# In seconds of the processor's time:
_WHOLE_CHECK = 16.0
_FOR_MORE = 2.0  # remedies, once there is one
_LEAST_FOR_A_PLAN = 0.4


class Search:
    """With every remedy, the loop is certified and does its job, and the network has its time."""

    def __init__(self, trial: Trial, progress: Progress) -> None:
        self._trial, self._progress = trial, progress
        self._tried: dict[str, Trial | None] = {}
        self._end = self._deadline = trial.began + _WHOLE_CHECK
        # Infeasible problems are the slow ones, and a plan that takes many times the budget is no remedy.
        self._time_limit = max(min(10 * trial.setup.scenario.network.latency_budget, 2.0), _LEAST_FOR_A_PLAN)
        self.hurried = False
        """The last search ran out of time."""

    def find(
        self,
        ladders: Iterable[Ladder],
        wanted: Callable[[Trial], bool] = lambda trial: True,
        share: float = 1.0,
        most: int = 3,
    ) -> list[Changes]:
        """The first step that works on each ladder. It may take `share` of the time that is left."""
        found: list[Changes] = []
        self._deadline, self.hurried = time.process_time() + share * (self._end - time.process_time()), False
        for ladder in ladders:
            steps = (step for step in ladder if not any(simpler.keys() < step.keys() for simpler in found))
            if len(found) < most and (step := next((s for s in steps if self._works(s, wanted)), None)):
                found.append(step)
                self._deadline = min(self._deadline, time.process_time() + _FOR_MORE)
        return found

    def _works(self, changes: Changes, wanted: Callable[[Trial], bool]) -> bool:
        if time.process_time() > self._deadline:
            self.hurried = True
            return False
        spent = (time.process_time() - self._trial.began) / _WHOLE_CHECK
        self._progress("trying other values", min(round(100 * spent), 99), 100)
        if (key := repr(changes)) not in self._tried:
            self._tried[key] = self._certified(changes)
        trial = self._tried[key]
        if trial is None or not wanted(trial):
            return False
        budget = trial.setup.scenario.network.latency_budget
        if budget < self._trial.setup.scenario.network.latency_budget and needed_budget(trial) > budget:
            return False
        self.hurried |= not trial.loop.finished and not trial.loop.reason
        return (
            trial.loop.finished
            and not trial.loop.reason
            and not trial.loop.uncertified_s
            and self._cheap(trial, changes)
        )

    def _certified(self, changes: Changes) -> Trial | None:
        try:
            trial = self._trial.varied(changes, self._time_limit, self._end)
        except EtmpcError:
            return None
        return trial if trial.certified and trial.plan and not trial.plan.cut_short else None

    def _cheap(self, trial: Trial, changes: Changes) -> bool:
        """Beside periodic control of the scenario as it was, unless that was another task or broke its constraints."""
        if not trial.has_yardstick:
            return True
        yardstick = self._trial.periodic
        if changes.keys() & WORLD or yardstick.violation > 0 or not yardstick.finished:
            yardstick = trial.periodic
        return yardstick.finished and excess_cost(trial.loop.cost(), yardstick.cost()) <= DEAREST


def needed_budget(trial: Trial) -> float:
    """In seconds: the network both ways, the slower update with a margin, and a millisecond for the messages."""
    network = trial.setup.scenario.network
    sending = airtime(network, trial.update_bytes) if network.bandwidth else 0.0
    return 2 * (network.delay + network.jitter) + sending + 1.25 * max(filter(None, trial.solve_ms)) / 1e3 + 1e-3

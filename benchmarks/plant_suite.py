"""`make plants`: eight public benchmark plants, run as they stand, with no threshold, weight or tolerance."""

import sys
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from etmpc.launch.check.rehearsal import excess_cost, fastest_periodic, rehearse
from etmpc.launch.observer import Observer
from etmpc.launch.scenarios import load_scenario

from .recording import PLANTS

_EFFORT = 30  # seconds of the processor's time. A run that needs more is stopped, and the rest counts as uncertified
_HEADINGS = ["plant", "states", "samples", "updates", "certified", "cost over periodic", "largest violation"]


@dataclass
class Row:
    name: str
    states: int
    samples: int
    updates: int
    certified: float
    """The share of the time."""
    extra_cost: float
    violation: float
    reason: str

    def __str__(self) -> str:
        figures = [f"{self.certified:.1%}", f"{self.extra_cost:+.1%}", f"{self.violation:.2g}"]
        return _line([f"`{self.name}`", *map(str, (self.states, self.samples, self.updates)), *figures])


def measure(name: str, overrides: Mapping[str, Any] | None = None) -> Row:
    setup, progress = load_scenario(PLANTS[name], overrides), Observer().progress
    loop = rehearse(setup, progress, effort=_EFFORT, past_failures=True)
    periodic = rehearse(setup.varied(fastest_periodic(setup)), progress, past_failures=True) if loop.finished else loop
    certified = max(loop.seconds - loop.uncertified_s, 0) / setup.scenario.duration
    extra = excess_cost(loop.cost(), periodic.cost()) if loop.finished and periodic.finished else float("nan")
    sizes = len(setup.problem.states), setup.scenario.samples, loop.updates
    return Row(name, *sizes, certified, extra, loop.violation, loop.reason)


def _line(cells: list[str]) -> str:
    return f"| {' | '.join(cells)} |"


def main(names: list[str]) -> None:
    if unknown := set(names) - PLANTS.keys():
        sys.exit(f"error: there is no plant {min(unknown)!r}. Give some of: {', '.join(PLANTS)}.")
    print(_line(_HEADINGS), _line(["---"] * len(_HEADINGS)), sep="\n", flush=True)
    for name in names or PLANTS:
        row = measure(name)
        print(row, flush=True)
        if row.reason:
            print(f"{name}: the first plan that failed: {row.reason}", file=sys.stderr)


if __name__ == "__main__":
    main(sys.argv[1:])

"""Tunes each peer to a case, and times it and our solver on the same requests."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from functools import partial
from typing import NamedTuple

import numpy as np

from etmpc.controller.solver.solution import Array

from .acados_peer import AcadosPeer
from .casadi_peer import CasadiPeer
from .case import AGREEMENT, Case
from .isolation import collect
from .peer import Peer
from .recording import replay
from .tuned_peer import QP_SOLVERS, TunedPeer

PEERS = ("tuned", "ipopt", "fatrop", "acados")
_MESHES = [(stages, growth) for stages in (6, 8, 10, 12, 15, 20, 25, 30, 40, 60) for growth in (1.0, 2.0, 8.0)]
_CONVERGED = 0.95  # of the requests, for the tuned peer
_TIGHTER = (1, 1e-1, 1e-2, 1e-3, 1e-4)
"""A peer stops at the scenario's tolerance, or at the first of these shares of it that gives our cost."""
_BARRIERS = (1e-2, 1e-3, 1e-4, 1e-5, 1e-6)
_SLACK = 1.05  # on the error: the mesh is the smallest for the exact optimum, and a peer stops short of that
_TRIAL = 20  # requests, to rank a peer's settings by speed


class Timed(NamedTuple):
    """The quickest of the repeats, for each request."""

    seconds: Array
    iterations: Array
    phases: Array
    """[request, phase], in seconds. Ours alone has any."""


@dataclass
class Entrant:
    peer: Peer
    gaps: Array
    """Its cost less ours, as a share of ours, for each request."""


@dataclass
class Comparison:
    case: Case
    entrants: dict[str, Entrant | None]
    """None for a peer that no settings made accurate on every request."""
    times: dict[str, Timed] = field(default_factory=dict)
    """Under each peer's name, and "ours"."""

    def warm_ms(self, name: str, percentile: float = 50) -> float:
        if name not in self.times:
            return math.nan
        return float(np.percentile(self.times[name].seconds[self.case.warm], percentile)) * 1e3


def _rungs(name: str, case: Case, barriers: tuple[float, ...]) -> Iterator[list[Peer]]:
    """The settings to try, loosest tolerance first."""
    acados = AcadosPeer(case.form, case.segments, case.sweeps) if name == "acados" else None
    # Explicit steps make fatrop's stages smaller, but on the nonlinear problems it hangs on them.
    sweeps = case.sweeps if name == "fatrop" and case.form.linear else 0
    for share in _TIGHTER:
        tolerance = share * min(case.setup.tolerances)
        if acados:
            yield [acados.set_tolerance(tolerance)]
        else:
            yield [CasadiPeer(name, case.form, case.segments, tolerance, barrier, sweeps) for barrier in barriers]


def _effort(peer: Peer, case: Case) -> tuple[float, float]:
    """The median and the mean of its iterations on the first few requests, which a busy machine cannot sway."""
    answers = collect(partial(peer.replay, case.tasks[:_TRIAL]))
    if not answers or not all(case.suffices(i, answer, _SLACK) for i, answer in enumerate(answers)):
        return math.inf, math.inf
    iterations = [answer.iterations for answer, warm in zip(answers, case.warm, strict=False) if warm]
    return float(np.median(iterations)), float(np.mean(iterations))


def enter(name: str, case: Case, tune: bool) -> Entrant | None:
    """The peer at the loosest tolerance that suffices for every request, with the quickest barrier parameter."""
    for peers in _rungs(name, case, _BARRIERS if tune else (1e-4,)):
        efforts = [(_effort(peer, case), peer) for peer in peers]
        for effort, peer in sorted(efforts, key=lambda pair: pair[0])[:2]:
            answers = collect(partial(peer.replay, case.tasks)) if math.isfinite(effort[0]) else None
            if answers and all(case.suffices(i, answer, _SLACK) for i, answer in enumerate(answers)):
                return Entrant(peer, np.array([case.gap(i, a.plan) for i, a in enumerate(answers)]))
    return None


def _tried(peer: Peer, case: Case, count: int) -> tuple[Array, float]:
    """On the first requests: its gaps, and its median time. They are infinite if it fails too often."""
    answers = collect(partial(peer.replay, case.tasks[:count]))
    if not answers or np.mean([answer.converged for answer in answers]) < _CONVERGED:
        return np.array([math.inf]), math.inf
    gaps = np.nan_to_num([case.gap(i, answer.plan) for i, answer in enumerate(answers)], nan=math.inf)
    return gaps, float(np.median([answer.seconds for answer in answers]))


def enter_tuned(case: Case) -> dict[str, Entrant | None]:
    """On the fewest stages that bring its median cost within AGREEMENT of ours, with its quickest QP solver."""
    peers = [TunedPeer(case.setup, qp_solver, real_time=False) for qp_solver in QP_SOLVERS]
    good = (mesh for mesh in _MESHES if abs(np.median(_tried(peers[0].set_mesh(*mesh), case, _TRIAL)[0])) <= AGREEMENT)
    if (mesh := next(good, None)) is None:
        return {"tuned": None}
    seconds = [_tried(peer.set_mesh(*mesh), case, len(case.tasks))[1] for peer in peers]
    best = int(np.argmin(seconds))
    chosen = {"tuned": peers[best], "rti": TunedPeer(case.setup, QP_SOLVERS[best], real_time=True).set_mesh(*mesh)}
    return {name: Entrant(peer, _tried(peer, case, len(case.tasks))[0]) for name, peer in chosen.items()}


def _time_ours(case: Case) -> Iterator[list[float]]:
    list(replay(case.solver, case.requests))  # a forked process pays for its first touch of each page
    for solution, seconds in replay(case.solver, case.requests):
        yield [seconds, solution.iterations, *case.solver.profile().values()]


def _time_peer(peer: Peer, case: Case) -> Iterator[list[float]]:
    list(peer.replay(case.tasks[:3]))  # likewise; on one mesh, every solve touches the same pages
    for answer in peer.replay(case.tasks):
        yield [answer.seconds, answer.iterations]


def compare(case: Case, peers: list[str], repeats: int, say: Callable[[str], None]) -> Comparison:
    """With no repeats, nothing is tuned or timed."""
    comparison = Comparison(case, {})
    runners: dict[str, Callable[[], Iterator[list[float]]]] = {"ours": partial(_time_ours, case)}
    for name in peers:
        say(f"{case.name}: preparing {name}")
        if name == "tuned":
            comparison.entrants |= enter_tuned(case)
        elif name == "ipopt" or not case.is_held:
            comparison.entrants[name] = enter(name, case, tune=repeats > 0)
    for name, entrant in comparison.entrants.items():
        if entrant:
            runners[name] = partial(_time_peer, entrant.peer, case)
    runs: dict[str, list[list[list[float]]]] = {}
    for repeat in range(repeats):  # in turn, so that a busy spell falls on all alike
        say(f"{case.name}: timing, {repeat + 1} of {repeats}")
        for name, runner in runners.items():
            if rows := collect(runner):
                runs.setdefault(name, []).append(rows)
    for name, repeated in runs.items():
        best = np.array([min(tries) for tries in zip(*repeated, strict=True)])
        comparison.times[name] = Timed(best[:, 0], best[:, 1], best[:, 2:])
    return comparison

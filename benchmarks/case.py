"""One problem in one trigger mode: its recorded requests, our plans, and the judge of a peer's."""

import math
from dataclasses import replace
from functools import cache, cached_property
from typing import Any

import numpy as np

from etmpc.controller.solver.solution import Array

from .casadi_peer import CasadiPeer
from .peer import Answer
from .recording import PLANTS, load, make_solver, record, replay
from .trajectory import Trajectory, dense_cost, dense_error
from .transcription import Task, Transcription

AGREEMENT = 0.01
COST_FLOOR = 1e-3
"""A cost under this share of the case's largest counts as that much: at the goal the optimum is all but 0."""
_TO_CERTIFY: dict[str, dict[str, Any]] = {"chain": {"plant.sample_period": 0.04, "network.latency_budget": 0.04}}


@cache
def _transcription(example: str) -> Transcription:
    return Transcription(load(example, {}))


class Case:
    def __init__(self, example: str, mode: str, warm_requests: int) -> None:
        self.example, self.mode, self.name = example, mode, f"{example}, {mode}"
        self.overrides = overrides = {"trigger.mode": mode} | _TO_CERTIFY.get(example, {})
        self.is_held = example in PLANTS
        """Then our plans pay for their slopes, and the peers' costs are not held to ours."""
        self.solver = make_solver(example, overrides)
        self.setup = self.solver.setup
        if self.setup.scenario.bounds.lipschitz is not None:
            raise ValueError(f"{example} declares bounds.lipschitz, but the benchmark is of the enclosure")
        self.requests = record(example, overrides, warm_requests)
        self.warm = np.array([request.warm for request in self.requests])
        self.solutions = [solution for solution, _ in replay(self.solver, self.requests)]
        self.tasks = [Task.of(*pair) for pair in zip(self.requests, self.solutions, strict=True)]

    @property
    def form(self) -> Transcription:
        return _transcription(self.example)

    @cached_property
    def costs(self) -> Array:
        return np.array([dense_cost(self.setup, task.ours) for task in self.tasks])

    def gap(self, index: int, plan: Trajectory) -> float:
        """A plan's cost less ours, as a share of ours."""
        size = max(abs(self.costs[index]), COST_FLOOR * np.abs(self.costs).max())
        return float((dense_cost(self.setup, plan) - self.costs[index]) / size)

    def suffices(self, index: int, answer: Answer, slack: float, dearer: float = AGREEMENT) -> bool:
        """As accurate as the scenario asks, and hardly dearer than ours. If it is cheaper, the fault is ours."""
        if self.is_held:
            return answer.converged
        accurate = answer.converged and dense_error(self.setup, answer.plan) <= slack
        return accurate and self.gap(index, answer.plan) <= dearer

    def _smallest_mesh(self, candidates: range, dearer: float) -> int | None:
        order = list(range(len(self.tasks)))
        for segments in candidates:
            peer = CasadiPeer("ipopt", self.form, segments, 1e-6, 1e-5)
            answers = zip(order, peer.replay([replace(self.tasks[i], warm=False) for i in order]), strict=True)
            failed = next((i for i, answer in answers if not self.suffices(i, answer, 1, dearer)), None)
            if failed is None:
                return segments
            order.sort(key=lambda i: i != failed)  # it will probably be the first to fail on the next mesh too
        return None

    @cached_property
    def segments(self) -> int:
        """Of the smallest uniform mesh on which the optimum of every request suffices. If held, as many as ours."""
        if self.is_held:
            return int(np.median([len(task.ours.state) for task in self.tasks]))
        candidates = range(2, self.setup.scenario.solver.max_segments // 2)
        if found := self._smallest_mesh(candidates, AGREEMENT) or self._smallest_mesh(candidates, math.inf):
            return found
        raise ValueError(f"no uniform mesh of under {candidates.stop} segments meets the tolerance of {self.name}")

    @cached_property
    def sweeps(self) -> int:
        return self.form.sweeps_needed(self.tasks, self.segments)

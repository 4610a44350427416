"""The radius that the estimator can be expected to reach: its filter, run on the linearised plant.

Nothing here needs to be right, since a sample is certified only if the estimator has proved its radius.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]

_STEPS, _MOST_STEPS = 192, 1024
_CYCLES = 8  # of the slowest sensor, in a run
_COARSER, _STRIDES = 4, 8  # a slow plant is run again with longer steps
_SETTLED = 0.02  # the most that a radius moves over the last quarter of a run
_SLOWING = 0.9  # and the most that this is of its growth over the quarter before
_STILL = 1e-6  # a growth that is none
_FORGOTTEN = 0.1  # of the radius: the part that may still be due to a guessed start
_DOUBLINGS = 16  # of a backward Euler step, to make a step's flow


class Linearised(NamedTuple):
    """w' = a w + pushes v, and y = c w + noise v, for any v in the unit box. The first axis is the operating point."""

    a: Array
    pushes: Array
    c: Array
    noise: Array

    def at(self, points: NDArray[np.intp]) -> "Linearised":
        return Linearised(*(part[points] for part in self))


class Filter(NamedTuple):
    box: Array
    """The first set."""
    guessed: NDArray[np.bool_]
    """The entries of the box that the readings must replace."""
    least: Array
    """A radius that is as good as none."""
    period: float
    every: NDArray[np.intp]
    """The samples from one reading of each output to its next."""

    @np.errstate(all="ignore")
    def settled(self, plant: Linearised) -> Array:
        """The radii by operating point and state; infinite where one never settles."""
        found, finer = np.full((2, *plant.a.shape[:2]), np.inf)
        for stride in (_COARSER**k for k in range(_STRIDES)):
            cycle, unsettled = self._cycle(stride), np.flatnonzero(np.isinf(found).any(axis=1))
            if _CYCLES * cycle > _MOST_STEPS or not len(unsettled):
                continue
            quarter = cycle * max(_STEPS // cycle, _CYCLES) // 4 // cycle * cycle
            radii, guessed = self._run(plant.at(unsettled), stride, [k * quarter for k in (1, 2, 3, 4)])
            joint, first, second, last = np.maximum(radii, self.least)
            slowing = last - second <= _SLOWING * np.abs(second - first) + _STILL * last
            forgotten = guessed[-1] <= _FORGOTTEN * last
            settled = slowing & forgotten & (np.abs(last - second) <= _SETTLED * last)
            # Long steps overstate a fast state's radius, so they only carry on from where the shorter ones ended.
            best = np.fmin(last, finer[unsettled] + np.maximum(last - joint, 0))
            finer[unsettled] = np.where(forgotten, best, np.inf)
            found[unsettled] = np.where(np.isinf(found[unsettled]) & settled, best, found[unsettled])
        return np.asarray(found)

    @np.errstate(all="ignore")
    def after(self, plant: Linearised, seconds: float) -> Array:
        stride = max(int(np.ceil(seconds / self.period / _STEPS)), 1)
        cycle = self._cycle(stride)
        steps = min(int(np.ceil(seconds / (self.period * stride * cycle))) * cycle, _MOST_STEPS)
        return np.asarray(np.nan_to_num(self._run(plant, stride, [steps])[0][0], nan=np.inf, posinf=np.inf))

    def _cycle(self, stride: int) -> int:
        return -(-int(self.every.max()) // stride)

    def _run(self, plant: Linearised, stride: int, marks: list[int]) -> tuple[Array, Array]:
        """The radii after those numbers of steps, and the part of them that is due to the guess.

        A radius is taken before the readings, so one sample may go without any.
        """
        points, n = plant.a.shape[:2]
        steps = self._steps(plant, stride, marks[-1])
        rows, radii = np.zeros((points, len(marks) * n, n)), np.zeros((points, len(marks) * n))
        for k in range(marks[-1], 0, -1):
            if k in marks:
                rows[:, marks.index(k) * n :][:, :n] = np.eye(n)
            moved = rows @ steps[k - 1]
            rows, radii = moved[:, :, :n], radii + np.abs(moved[:, :, n:]).sum(axis=2)
        both = np.array([radii + np.abs(rows) @ self.box, np.abs(rows) @ (self.box * self.guessed)])
        whole, guessed = both.reshape(2, points, len(marks), n).transpose(0, 2, 1, 3)
        return whole, guessed

    def _steps(self, plant: Linearised, stride: int, count: int) -> list[Array]:
        """For each: the map of the error, beside the columns that the step adds to it."""
        (points, n), h, every = plant.a.shape[:2], self.period * stride, -(-self.every // stride)
        half = np.linalg.matrix_power(np.linalg.inv(np.eye(n) - plant.a * h / 2**_DOUBLINGS), 2 ** (_DOUBLINGS - 1))
        flow = half @ half
        added = h * (plant.pushes + 4 * half @ plant.pushes + flow @ plant.pushes) / 6
        fresh = np.broadcast_to(np.eye(n, n + len(every)), (points, n, n + len(every)))
        root, steps = np.broadcast_to(np.diag(self.box), (points, n, n)), []
        for k in range(count):
            columns = np.concatenate([fresh, root], axis=2)  # the map; then the set: the readings' noise, and the rest
            for j in np.flatnonzero(k % every == 0):
                seen, noise = plant.c[:, j, None] @ columns, plant.noise[:, j, None, None]
                of_set = seen[:, :, n:].transpose(0, 2, 1)
                gain = columns[:, :, n:] @ of_set / (seen[:, :, n:] @ of_set + noise**2)
                columns -= gain * seen
                columns[:, :, n + j, None] = gain * noise
            columns = flow @ columns
            steps.append(np.concatenate([columns[:, :, : n + len(every)], added], axis=2))
            wide = np.concatenate([columns[:, :, n:], added], axis=2)
            root = np.asarray(np.linalg.qr(wide.transpose(0, 2, 1), mode="r")).transpose(0, 2, 1)
        return steps

"""The Python face of `native/estimator/`. It runs beside the sensors, and loads no acados."""

import ctypes
import math
from collections.abc import Iterable, Mapping
from ctypes import Structure, c_double, c_int, c_void_p
from typing import Any

from ..shared.estimate import Estimate, Piece
from ..shared.scenario.sensing import Sensing
from ..shared.spline import substitute
from .codegen.build import Progress, build_estimator
from .codegen.estimator_code import estimator_code

_INPUT_TERMS = 3


def _struct(*flags: str, **lengths: int) -> Any:
    """Arrays of doubles, and then ints. C has no empty arrays."""
    fields = [(name, c_double * max(length, 1)) for name, length in lengths.items()]
    return type("Struct", (Structure,), {"_fields_": [*fields, *((name, c_int) for name in flags)]})()


def _fill(struct: Any, **arrays: list[float]) -> None:
    for name, values in arrays.items():
        getattr(struct, name)[: len(values)] = values


def bounds_of(sensing: Sensing) -> dict[str, list[float]]:
    """The fields of EstimatorBounds, in order."""
    return {
        "period": [sensing.scenario.plant.sample_period],
        "noise": sensing.noise,
        "disturbance": sensing.disturbance,
        "start": sensing.start,
        "initial": sensing.initial or [math.nan] * len(sensing.problem.states),
        "restart": sensing.restart,
        "unknown": sensing.unknown,
        "ambiguity": sensing.ambiguity,
        "tolerance": sensing.tolerance,
        "input": sensing.fallback,
        "absolute": sensing.absolute,
        "relative": sensing.relative,
    }


class SetEstimator:
    """Times are plant times in seconds, and `live` has the values that override the parameters' schedules."""

    def __init__(self, sensing: Sensing, progress: Progress) -> None:
        self.sensing, problem = sensing, sensing.problem
        code = estimator_code(problem, tuple(sensing.varied), len(sensing.drifting))
        self._library = library = ctypes.CDLL(str(build_estimator(code, problem.name, progress)))
        library.estimator_size.restype = ctypes.c_ulong
        for name, pointers in {"init": 2, "predict": 2, "correct": 3, "forget": 1}.items():
            function = getattr(library, f"estimator_{name}")
            function.restype, function.argtypes = None, [c_void_p] * pointers
        self._state = (c_double * math.ceil(library.estimator_size() / ctypes.sizeof(c_double)))()
        bounds = bounds_of(sensing)
        self._bounds = _struct(**{name: len(values) for name, values in bounds.items()})
        _fill(self._bounds, **bounds)
        nu, np, n = max(len(problem.inputs), 1), len(problem.parameters), len(sensing.estimated)
        self._piece = _struct(times=2, input=nu * _INPUT_TERMS, spread=nu, value=np, slope=np)
        self._sample = _struct(t=1, y=len(sensing.sensors), before=np, after=np)
        self._estimate = _struct("unexplained", "lost", "guessed", value=n, radius=n)
        self._places = {name: i for i, name in enumerate(problem.parameters)}
        library.estimator_init(self._state, ctypes.byref(self._bounds))

    def forget(self) -> None:
        """Nothing is known of the state any more."""
        self._library.estimator_forget(self._state)

    def predict(self, start: float, pieces: Iterable[Piece], live: Mapping[str, float]) -> None:
        """Under the input that was applied from `start` on."""
        for duration, inputs in pieces:
            done = 0.0
            while done < duration:
                values, slopes, until = self._parameters(start + done, live)
                reach = min(max(until - start, done + math.ulp(start + duration)), duration)
                h = reach - done
                part = inputs if h == duration else [substitute(p, done / duration, h / duration) for p in inputs]
                powers = [c for p in part for c in (*p, 0.0, 0.0)[:_INPUT_TERMS]]
                _fill(self._piece, times=[start + done, h], input=powers, value=values, slope=slopes)
                self._library.estimator_predict(self._state, ctypes.byref(self._piece))
                done = reach
            start += duration

    def predict_blindly(self, start: float, duration: float, live: Mapping[str, float]) -> None:
        """Under any input within the bounds."""
        inputs = self.sensing.problem.inputs
        spreads = [(u.upper - u.lower) / 2 for u in inputs]
        middles = [[u.lower + r if r < math.inf else u.clipped(0.0)] for u, r in zip(inputs, spreads, strict=True)]
        _fill(self._piece, spread=spreads)
        self.predict(start, [(duration, middles)], live)
        _fill(self._piece, spread=[0.0] * len(inputs))

    def correct(self, t: float, y: list[float], before: Mapping[str, float], after: Mapping[str, float]) -> Estimate:
        """`y` has NaN for a missing reading. The live values are those up to this sample, and those from it on."""
        earlier, later = self._parameters(math.nextafter(t, -math.inf), before)[0], self._parameters(t, after)[0]
        _fill(self._sample, t=[t], y=y, before=earlier, after=later)
        found = self._estimate
        self._library.estimator_correct(self._state, ctypes.byref(self._sample), ctypes.byref(found))
        culprit = self.sensing.sensors[found.unexplained] if found.unexplained >= 0 else ""
        return Estimate(found.value[:], found.radius[:], culprit, bool(found.lost), bool(found.guessed))

    def _parameters(self, t: float, live: Mapping[str, float]) -> tuple[list[float], list[float], float]:
        values, slopes, until = self.sensing.signals.piece(t)
        for name, value in live.items():
            values[self._places[name]], slopes[self._places[name]] = value, 0.0
        return values, slopes, until

"""Judges plans with `oracle.c`, on the plant as its source states it: none of etmpc's rewriting comes between."""

import ctypes
import subprocess
import tempfile
from functools import cache
from pathlib import Path
from types import SimpleNamespace

import casadi as ca
import numpy as np

from etmpc.shared.clock import DRIFT

STEPS = 1000
"""Over a plan. Whatever looks wrong is tried again with more."""
_REFINEMENTS = (1, 8, 64, 512)
_ETA_SLACK, _TUBE_SLACK = 1e-6, 1e-9
FALSEHOODS = np.array(["outside the tube", "crossed a constraint", "reached the threshold too soon"])
_SOURCE = Path(__file__).with_suffix(".c").read_text()
_INTEGERS = "nx nu np ng segments degree cells directions monitored steps hold"
_NUMBERS = "origin p threshold sample_period delay noise disturbance jitter drift greed quiet_until"
_RANGES = "noise_box disturbance_box parameter_absolute parameter_relative"
_ARRAYS = f"{_RANGES} lean lateness weights mesh state input tube_mesh tube normals points heading point_start"
_ARRAYS += " doubted eta eta_error filled crossed measured"


def facts_of(setup, live=None, **changes):
    """What is true of the plant and the loop. `live` holds parameters at these values."""
    scenario = setup.scenario
    signals = dict(zip(setup.problem.parameters, setup.signals.points, strict=True))
    facts = {
        "signals": signals | {name: [(0, value)] for name, value in (live or {}).items()},
        "origin": 0.0,
        "mode": scenario.trigger.mode,
        "p": scenario.trigger.norm,
        "weights": setup.weights,
        "threshold": setup.threshold,
        "sample_period": scenario.plant.sample_period,
        "delay": 0.0,
        "noise": setup.noise_ball,
        "disturbance": setup.disturbance_ball,
        "hold": scenario.plant.hold,
        "jitter": scenario.timing.slack / 1e9,
        "drift": DRIFT * scenario.plant.hold,
    } | {name: getattr(setup, name) for name in _RANGES.split()}
    return SimpleNamespace(**facts | changes)


class _Trial(ctypes.Structure):
    """The error starts on the noise's edge along `heading`. The disturbance is on its own edge, along `heading` plus
    `greed` times the error's direction. `filled` is the share of the tube that the error fills, in the norm or along
    one of `normals`: the most, and the last. `crossed` is the most that a constraint is exceeded by. `measured` is
    the most of the threshold that a sample before `quiet_until` can show. `lean` has a sign for each parameter, and
    `lateness` a number from -1 to 1 for each sample."""

    _fields_ = [("plant", ctypes.c_void_p)] + [
        (name, kind)
        for names, kind in [(_INTEGERS, ctypes.c_int), (_NUMBERS, ctypes.c_double), (_ARRAYS, ctypes.c_void_p)]
        for name in names.split()
    ]


class _Statements:
    """Stands in for etmpc's Model, and only keeps what it is told."""

    def __init__(self):
        self.time, self.states, self.inputs, self.parameters = ca.SX.sym("t"), [], [], []
        self.constraints = []

    def state(self, name, min=None, max=None, **rest):
        self.states.append(x := ca.SX.sym(name))
        self.constraints += ([] if max is None else [x - max]) + ([] if min is None else [min - x])
        return x

    def input(self, name, **rest):
        self.inputs.append(ca.SX.sym(name))
        return self.inputs[-1]

    def parameter(self, name, default):
        self.parameters.append(ca.SX.sym(name))
        return self.parameters[-1]

    def dynamics(self, **rates):
        self.rates = [rates[x.name()] for x in self.states]

    def subject_to(self, *comparisons, **rest):
        self.constraints += [each.dep(0) - each.dep(1) for each in comparisons]

    def minimize(self, *ignored, **costs):
        pass

    at_end = minimize


class Oracle:
    def __init__(self, source):
        model = _Statements()
        exec(source, {"ca": ca, "model": model})
        arguments = [ca.vertcat(*model.states), ca.vertcat(*model.inputs), model.time, ca.vertcat(*model.parameters)]
        self.function = ca.Function("plant", arguments, [ca.densify(ca.vertcat(*model.rates, *model.constraints))])
        self._constraints = len(model.constraints)
        generator = ca.CodeGenerator("plant")
        generator.add(self.function)
        with tempfile.TemporaryDirectory() as folder:
            command = ["cc", "-O1", "-w", "-shared", "-fPIC", "-xc", "-", "-lm", "-o", f"{folder}/oracle.so"]
            subprocess.run(command, input=generator.dump() + _SOURCE, text=True, check=True)
            self._library = ctypes.CDLL(f"{folder}/oracle.so")

    def judge(self, facts, plan, random):
        """`found` lists each claim of the plan's that is false."""
        trial = self._trial(facts, plan)
        arrays, nx = trial.arrays, trial.nx
        jumps = np.abs(plan.state[:, :, 0] - np.vstack([plan.state[:1, :, 0], plan.state[:-1].sum(2)]))
        floor = 1e-11 * (1 + np.abs(plan.state).sum(2))

        def understated():
            self._library.integrate_residual(ctypes.byref(trial))
            dense = np.nan_to_num(arrays["eta"], nan=np.inf, posinf=np.inf) + jumps
            excess = np.where(np.isinf(plan.eta), -1, dense / (plan.eta + floor) - 1)
            arrays["doubted"][:] = np.any(excess > _ETA_SLACK, 1)
            return excess

        def escaped():
            self._library.simulate(ctypes.byref(trial))
            claims = [arrays["crossed"][0], arrays["measured"][0] - 1] if plan.certified else [-1, -1]
            return np.array([arrays["filled"][0] - 1, *claims])

        with np.errstate(invalid="ignore"):
            short = _persists(trial, understated, _ETA_SLACK)
            short &= ~(arrays["eta"] + jumps - arrays["eta_error"] <= plan.eta)
            found = {"eta is understated"} if short.any() else set()
            filled, crossed = 0.0, False
            toward = random.choice([-1, 1, 1]) * np.eye(nx)[max(random.integers(-1, nx), 0)]
            for heading, greed in [(random.normal(size=nx), 100.0), (toward, 0.0)][: 2 * (trial.cells > 0)]:
                arrays["heading"][:], trial.greed = heading, greed
                arrays["lean"][:] = random.normal(size=trial.np)
                arrays["lateness"][:] = _lateness(len(arrays["lateness"]), random)
                found |= set(FALSEHOODS[_persists(trial, escaped, _TUBE_SLACK)].tolist())
                filled, crossed = max(filled, arrays["filled"][1]), crossed or bool(arrays["crossed"][0] > 1e-5)
        return SimpleNamespace(found=sorted(found), filled=filled, crossed=crossed, eta=arrays["eta"])

    def _trial(self, facts, plan):
        segments, nx, terms = plan.state.shape
        normals = getattr(plan, "normals", np.empty((0, nx)))
        numbers = {
            "weights": facts.weights,
            "points": [number for signal in facts.signals.values() for point in signal for number in point],
            "heading": np.zeros(nx),
            "normals": normals,
            "eta": np.zeros((segments, nx)),
            "eta_error": np.zeros((segments, nx)),
            "doubted": np.ones(segments),
            "filled": [0, 0],
            "crossed": [0],
            "measured": [0],
            "lean": np.zeros(len(facts.signals)),
            "lateness": np.zeros(3 + int(1.01 * plan.mesh[-1] / facts.sample_period)),
        } | {name: getattr(facts, name) for name in _RANGES.split()}
        numbers |= {name: getattr(plan, name) for name in ("mesh", "state", "input", "tube_mesh", "tube")}
        arrays = {name: np.array(values, dtype=float, order="C") for name, values in numbers.items()}
        arrays["point_start"] = np.cumsum([0, *map(len, facts.signals.values())], dtype=np.intc)
        trial = _Trial(
            plant=ctypes.cast(self._library.plant, ctypes.c_void_p),
            nx=nx,
            nu=plan.input.shape[1],
            np=len(facts.signals),
            ng=self._constraints,
            segments=segments,
            degree=terms - 1,
            cells=len(plan.tube),
            directions=1 + len(normals),
            monitored=facts.mode == "etc",
            hold=facts.hold,
            quiet_until={"etc": plan.least_interval, "stc": np.inf, "periodic": 0}[facts.mode],
            **{name: getattr(facts, name) for name in _NUMBERS.split()[:-2]},
            **{name: array.ctypes.data for name, array in arrays.items()},
        )
        trial.arrays = arrays
        return trial


oracle_of = cache(Oracle)


def _lateness(count, random):
    """All late, all early, or changing sides after runs of one length."""
    return random.choice([-1, 1]) * (-1.0) ** ((np.arange(count) + random.integers(8)) // random.choice([1, 2, 5, 999]))


def _persists(trial, measure, slack):
    """Which of a measure's entries stay over 0 as the steps shrink, by more than the steps can explain."""
    before, found = np.inf, False
    for refinement in _REFINEMENTS:
        trial.steps = STEPS * refinement
        values = measure()
        found = np.isinf(values) & (values > 0) | (values > slack + 2 * np.abs(values - before))
        if not np.any(values > slack) or (refinement > 8 and np.any(values > slack + 100 * np.abs(values - before))):
            break
        before = values
    return found

"""The roles without sockets, and messages made with the msgpack library, which etmpc itself does not use."""

import copy
import functools
import json
from pathlib import Path

import msgpack
import numpy as np

from etmpc.controller.solver.solver import Solver
from etmpc.launch.run.virtual import VirtualLoop
from etmpc.launch.scenarios import load_scenario
from etmpc.shared.protocol import wire
from etmpc.shared.records import Sample

ROOT = Path(__file__).parents[2]
VECTORS = json.loads((ROOT / "docs" / "protocol-vectors.json").read_text())
MS = 10**6
ROLES = ("controller", "monitor", "plant")


def vector(name, **changes):
    """A message of the documented conversation: a sample every 10 ms, and a budget of 20 ms."""
    return copy.deepcopy(next(v["message"] for v in VECTORS["conversation"] if v["name"] == name)) | changes


def plain(message):
    return msgpack.unpackb(wire.encode(message))


def events(log, name):
    return [record for record in log if isinstance(record, dict) and record["event"] == name]


def column(log, field):
    rows = [getattr(record, field) for record in log if isinstance(record, Sample)]
    width = next((np.shape(row) for row in rows if row is not None), ())
    return np.array([np.full(width, np.nan) if row is None else row for row in rows], dtype=float)


@functools.cache
def _example(name):
    return load_scenario(name, {})


def solver_for(overrides, example="wall"):
    setup = _example(example).varied(overrides)
    return Solver(setup, setup.scenario.budget_ns, lambda *progress: None)


class Loop(VirtualLoop):
    """Keeps its logs in memory."""

    def __init__(self, overrides, example="wall"):
        self.logs = {role: [] for role in ROLES}
        super().__init__(solver_for(overrides, example), {role: log.append for role, log in self.logs.items()})

    def __getitem__(self, field):
        return column(self.logs["plant"], field)


def simulate(overrides, example="wall"):
    loop = Loop(overrides, example)
    loop.run()
    return loop

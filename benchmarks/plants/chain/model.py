"""A chain of masses beside a wall, moved by its free end, with the numbers of acados' `chain_mass` example."""

from itertools import pairwise

import casadi as ca
import numpy as np

from etmpc import Model

MASS, STIFFNESS, REST_LENGTH, END = 0.033, 1.0, 0.033, [0.792, 0, 0]  # kg, N/m, m, m

model = Model("chain")
positions = ca.vertcat(*(model.state(f"p{i}{axis}", unit="m") for i in range(4) for axis in "xyz"))
speeds = ca.vertcat(*(model.state(f"v{i}{axis}", unit="m/s") for i in range(3) for axis in "xyz"))
hand = ca.vertcat(*(model.input(f"u{axis}", unit="m/s", min=-1, max=1) for axis in "xyz"))
mass, stiffness = model.parameter("mass", MASS), model.parameter("stiffness", STIFFNESS)


def accelerations(points, mass, stiffness):
    links = [b - a for a, b in pairwise([ca.DM.zeros(3), *ca.vertsplit(points, 3)])]
    pulls = [stiffness / mass * (1 - REST_LENGTH / ca.norm_2(link)) * link for link in links]
    return ca.vertcat(*(after - before - ca.DM([0, 0, 9.81]) for before, after in pairwise(pulls)))


state = ca.vertcat(positions, speeds)
rates = ca.vertcat(speeds, hand, accelerations(positions, mass, stiffness))
model.dynamics({x.name(): rate for x, rate in zip(ca.vertsplit(state), ca.vertsplit(rates), strict=True)})

free = ca.SX.sym("free", 9)
balance = ca.Function("balance", [free], [accelerations(ca.vertcat(free, *END), MASS, STIFFNESS)])
hanging = ca.rootfinder("hanging", "newton", balance)([0.2, 0, -0.5, 0.4, 0, -0.7, 0.6, 0, -0.5])
rest = np.round([*hanging.elements(), *END, *[0] * 9], 9)
error = ca.dot(ca.DM([1] * 9 + [4] * 3 + [1] * 9), (state - rest) ** 2)
model.minimize(running=error + 1e-2 * ca.sumsqr(hand), terminal=error)
model.subject_to(positions[1::3] >= -0.05, name="wall", soft=100.0)

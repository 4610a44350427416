"""Klatt and Engell's stirred tank, with the numbers of do-mpc's `CSTR` example. Its rates are by the hour."""

import casadi as ca

from etmpc import Model

HOUR, STEP = 3600, 18  # s; the published costs are for each step

model = Model("cstr")
a, b = (model.state(name, unit="mol/l", min=0.1, max=2) for name in ("a", "b"))
reactor = model.state("reactor", unit="°C", min=50, nominal=140)
jacket = model.state("jacket", unit="°C", min=50, max=140)
flow = model.input("flow", unit="1/h", min=5, max=100)
heat = model.input("heat", unit="kJ/h", min=-8500, max=0)
k1, k2, k3 = model.parameter("k1", 1.287e12), model.parameter("k2", 1.287e12), model.parameter("k3", 9.043e9)
transfer, feed = model.parameter("transfer", 4032.0), model.parameter("feed", 5.1)

kelvin = reactor + 273.15
r1, r2 = k1 * ca.exp(-9758.3 / kelvin) * a, k2 * ca.exp(-9758.3 / kelvin) * b
r3 = k3 * ca.exp(-8560 / kelvin) * a**2
wall, capacity = transfer * 0.215 * (reactor - jacket), 0.9342 * 3.01
model.dynamics(
    a=(flow * (feed - a) - r1 - r3) / HOUR,
    b=(r1 - r2 - flow * b) / HOUR,
    reactor=(flow * (130 - reactor) - (4.2 * r1 - 11 * r2 - 41.85 * r3 + wall / 10.01) / capacity) / HOUR,
    jacket=(heat + wall) / 10 / HOUR,
)

error = (b - 0.6) ** 2
moves = 0.1 * (STEP * model.rate(flow) / 100) ** 2 + 1e-3 * (STEP * model.rate(heat) / 2000) ** 2
model.minimize(running=(error + moves) / STEP, terminal=error)
model.subject_to(reactor <= 140, soft=100 / STEP)

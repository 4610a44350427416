"""Bryson and Denham's problem: turn a moving mass back within a short distance. The least cost is 40/9."""

from etmpc import Model

model = Model("bryson-denham")
q = model.state("q", unit="m", max=0.1, nominal=0.1)
v = model.state("v", unit="m/s")
u = model.input("u", unit="m/s²")

model.dynamics(q=v, v=u)
model.minimize(running=u**2 / 2)
model.at_end(q == 0, v == -1)

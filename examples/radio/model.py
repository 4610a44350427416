"""A cart at the far end of a slow radio. It is sent from one wall to the other, and rides each."""

from etmpc import Model

model = Model("radio")
q = model.state("q", unit="m", min=-1.0, max=1.0)
v = model.state("v", unit="m/s")
u = model.input("u", unit="m/s²", min=-2, max=2)
target = model.parameter("target", 1.2)

model.dynamics(q=v, v=u)
model.minimize(running=(q - target) ** 2 + 0.5 * v**2 + 0.5 * u**2)

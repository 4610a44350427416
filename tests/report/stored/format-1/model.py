"""A cart that is pulled toward a target beyond a wall, and so rides the wall.

The cost of speed makes it approach with input to spare: a cart that brakes at its limit has none left for the
disturbance.
"""

from etmpc import Model

model = Model("wall")
q = model.state("q", unit="m", max=1.0)
v = model.state("v", unit="m/s")
u = model.input("u", unit="m/s²", min=-2, max=2)
target = model.parameter("target", 1.2)

model.dynamics(q=v, v=u)
model.minimize(running=(q - target) ** 2 + 0.5 * v**2 + 0.5 * u**2)

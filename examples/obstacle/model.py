"""A unicycle that drives past a post 10 cm wide, which would fit many times between two nodes of the first mesh."""

import casadi as ca

from etmpc import Model

model = Model("obstacle")
x = model.state("x", unit="m")
y = model.state("y", unit="m")
heading = model.state("heading", unit="rad")
speed = model.input("speed", unit="m/s", min=-1, max=1)
turn = model.input("turn", unit="rad/s", min=-2, max=2)

model.dynamics(x=speed * ca.cos(heading), y=speed * ca.sin(heading), heading=turn)
model.minimize(running=(x - 3) ** 2 + y**2 + 2 * speed**2 + 0.2 * turn**2)
model.subject_to((x - 1.3) ** 2 + (y - 0.01) ** 2 >= 0.05**2, name="clear of the post")

"""The cart-pole, under a steady push that the controller does not know. The angle is 0 upright."""

import casadi as ca

from etmpc import Model

CART, POLE, LENGTH, GRAVITY = 1.0, 0.1, 0.8, 9.81  # kg, kg, m, m/s²

model = Model("pushed-pole")
position = model.state("position", unit="m", min=-1, max=1)
angle = model.state("angle", unit="rad", min=-0.3, max=0.3)
speed = model.state("speed", unit="m/s")
spin = model.state("spin", unit="rad/s")
force = model.input("force", unit="N", min=-10, max=10)
target = model.parameter("target", 0.0)
push = model.parameter("push", 0.0)  # N

s, c = ca.sin(angle), ca.cos(angle)
acceleration = (force + push + POLE * s * (LENGTH * spin**2 - GRAVITY * c)) / (CART + POLE * s**2)
model.dynamics(position=speed, angle=spin, speed=acceleration, spin=(GRAVITY * s - c * acceleration) / LENGTH)

error = 5 * (position - target) ** 2 + 5 * angle**2 + speed**2 + spin**2
model.minimize(running=error + 0.1 * force**2, terminal=2 * error)

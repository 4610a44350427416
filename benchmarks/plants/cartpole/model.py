"""The swing-up of a cart-pole, with the numbers of acados' `getting_started` example. The angle is 0 upright."""

import casadi as ca

from etmpc import Model

model = Model("cartpole")
position, angle = model.state("position", unit="m"), model.state("angle", unit="rad")
speed, spin = model.state("speed", unit="m/s"), model.state("spin", unit="rad/s")
force = model.input("force", unit="N", min=-80, max=80)
cart, pole, length = model.parameter("cart", 1.0), model.parameter("pole", 0.1), model.parameter("length", 0.8)

s, c = ca.sin(angle), ca.cos(angle)
acceleration = (force + pole * s * (9.81 * c - length * spin**2)) / (cart + pole * s**2)
model.dynamics(position=speed, angle=spin, speed=acceleration, spin=(acceleration * c + 9.81 * s) / length)

error = 1e3 * (position**2 + angle**2) + 1e-2 * (speed**2 + spin**2)
model.minimize(running=error + 1e-2 * force**2, terminal=error)

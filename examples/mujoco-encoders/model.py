"""A rod balanced on a cart whose speed is limited, with two encoders and no speed sensor. The angle is 0 upright."""

import casadi as ca

from etmpc import Model

LENGTH, GRAVITY = 1.0, 9.81  # m, m/s²

model = Model("mujoco-encoders")
position = model.state("position", unit="m", min=-1, max=3)
angle = model.state("angle", unit="rad", min=-0.3, max=0.3)
speed = model.state("speed", unit="m/s", min=-0.5, max=0.5)
spin = model.state("spin", unit="rad/s")
force = model.input("force", unit="N", min=-4, max=4)
cart, pole = model.parameter("cart", 1.0), model.parameter("pole", 0.1)  # kg
target = model.parameter("target", 2.0)

s, c = ca.sin(angle), ca.cos(angle)
acceleration = (force + pole * s * (LENGTH / 2 * spin**2 - 3 / 4 * GRAVITY * c)) / (cart + pole * (1 - 3 / 4 * c**2))
model.dynamics(position=speed, angle=spin, speed=acceleration, spin=1.5 * (GRAVITY * s - c * acceleration) / LENGTH)

error = 5 * (position - target) ** 2 + 5 * angle**2 + speed**2 + spin**2
model.minimize(running=error + 0.3 * force**2, terminal=2 * error)

model.output("cart_encoder", position, unit="m")
model.output("rod_encoder", angle, unit="rad")

"""A double pendulum on a cart that swings up past an obstacle, with the numbers of do-mpc's example."""

import casadi as ca

from etmpc import Model

GRAVITY, ROD, HALF, STEP = 9.80665, 0.5, 0.25, 0.04  # m/s², m, m, s
INERTIA = 0.2 * HALF**2 / 3  # kg m²

model = Model("dip")
position, a1, a2 = model.state("position", unit="m"), model.state("a1", unit="rad"), model.state("a2", unit="rad")
speed, w1, w2 = model.state("speed", unit="m/s"), model.state("w1", unit="rad/s"), model.state("w2", unit="rad/s")
force = model.input("force", unit="N", min=-4, max=4)
m0, m1, m2 = model.parameter("m0", 0.6), model.parameter("m1", 0.2), model.parameter("m2", 0.2)
target = model.parameter("target", -0.8)

lower, upper = m1 * HALF + m2 * ROD, m2 * HALF
c1, c2, c12 = lower * ca.cos(a1), upper * ca.cos(a2), upper * ROD * ca.cos(a1 - a2)
s1, s2, s12 = lower * ca.sin(a1), upper * ca.sin(a2), upper * ROD * ca.sin(a1 - a2)
total, j1, j2 = m0 + m1 + m2, m1 * HALF**2 + m2 * ROD**2 + INERTIA, upper * HALF + INERTIA
f0, f1, f2 = force + s1 * w1**2 + s2 * w2**2, GRAVITY * s1 - s12 * w2**2, GRAVITY * s2 + s12 * w1**2

# The mass matrix is solved by eliminating the cart.
k11, k12, k22 = j1 - c1**2 / total, c12 - c1 * c2 / total, j2 - c2**2 / total
g1, g2 = f1 - c1 * f0 / total, f2 - c2 * f0 / total
dw1, dw2 = (k22 * g1 - k12 * g2) / (k11 * k22 - k12**2), (k11 * g2 - k12 * g1) / (k11 * k22 - k12**2)
model.dynamics(position=speed, a1=w1, a2=w2, speed=(f0 - c1 * dw1 - c2 * dw2) / total, w1=dw1, w2=dw2)

potential = GRAVITY * (c1 + c2)
kinetic = (total * speed**2 + j1 * w1**2 + j2 * w2**2) / 2 + speed * (c1 * w1 + c2 * w2) + c12 * w1 * w2
error = GRAVITY * (lower + upper) - potential + 10 * (position - target) ** 2
model.minimize(running=(error + 0.1 * (STEP * model.rate(force)) ** 2) / STEP, terminal=kinetic - potential)

x, y = position, 0
for k, angle in enumerate((a1, a2), 1):
    x, y = x + ROD * ca.sin(angle), y + ROD * ca.cos(angle)
    model.subject_to(x**2 + (y - 0.6) ** 2 >= 0.315**2, name=f"obstacle, rod {k}")

"""Johansson's quadruple tank (2000), at its non-minimum-phase point. The set-point step and the weights are ours."""

import casadi as ca

from etmpc import Model

GRAVITY = 981  # cm/s²

model = Model("quadtank")
levels = [model.state(f"h{i}", unit="cm", min=0.5, max=20) for i in (1, 2, 3, 4)]
v1, v2 = (model.input(name, unit="V", min=0, max=10) for name in ("v1", "v2"))
q1, q2 = model.parameter("k1", 3.14) * v1, model.parameter("k2", 3.29) * v2
outlets = [model.parameter(f"a{i}", area) for i, area in enumerate((0.071, 0.057, 0.071, 0.057), 1)]

out = [area * ca.sqrt(2 * GRAVITY * level) for area, level in zip(outlets, levels, strict=True)]
model.dynamics(
    h1=(0.43 * q1 + out[2] - out[0]) / 28,
    h2=(0.34 * q2 + out[3] - out[1]) / 32,
    h3=(0.66 * q2 - out[2]) / 28,
    h4=(0.57 * q1 - out[3]) / 32,
)
model.minimize(running=(levels[0] - 15) ** 2 + (levels[1] - 13) ** 2 + 0.1 * ((v1 - 3.15) ** 2 + (v2 - 3.15) ** 2))

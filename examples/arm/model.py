"""A two-link arm in the horizontal plane (Luus, 2000), driven by a torque at each joint."""

import casadi as ca

from etmpc import Model

model = Model("arm")
omega_alpha = model.state("omega_alpha", unit="rad/s", min=-0.3, max=0.3)
omega_beta = model.state("omega_beta", unit="rad/s")
theta = model.state("theta", unit="rad")
beta = model.state("beta", unit="rad")
u1 = model.input("u1", min=-1, max=1)
u2 = model.input("u2", min=-1, max=1)

s, c = ca.sin(theta), ca.cos(theta)
inertia = 31 / 36 + 9 / 4 * s**2
first = s * (9 / 4 * c * omega_alpha**2 + 2 * omega_beta**2) + 4 / 3 * (u1 - u2) - 3 / 2 * c * u2
second = s * (9 / 4 * c * omega_beta**2 + 7 / 2 * omega_alpha**2) - 7 / 3 * u2 + 3 / 2 * c * (u1 - u2)
model.dynamics(
    omega_alpha=first / inertia,
    omega_beta=-second / inertia,
    theta=omega_beta - omega_alpha,
    beta=omega_alpha,
)
model.minimize(running=u1**2 + u2**2)
model.at_end(omega_alpha == 0, omega_beta == 0, theta == 0.5, beta == 0.522)

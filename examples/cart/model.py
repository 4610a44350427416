"""A cart on a rail, with drag, that is driven to a target within limits on its position, speed and force."""

import casadi as ca

from etmpc import Model

DRAG, FRICTION = 0.2, 0.1  # N s/m, N

model = Model("cart")

# States, in the order of plant.initial_state. min and max hold at all times; leave out those that you lack.
# For a state that is far from 1 in size, add nominal=, its usual size.
position = model.state("position", unit="m", min=-0.2, max=1.2)
speed = model.state("speed", unit="m/s", min=-0.5, max=0.5)

# Inputs, in the order of plant.fallback_input.
force = model.input("force", unit="N", min=-1, max=1)

# Parameters, with their defaults. The scenario can set one, vary it over time, or say how uncertain it is.
target = model.parameter("target", 1.0)
mass = model.parameter("mass", 1.0)  # kg

# Each state's time derivative, by name. Use CasADi's functions: ca.sin, ca.exp, ca.sqrt, ca.fmax, ...
resistance = DRAG * speed + FRICTION * ca.tanh(speed / 0.2)
model.dynamics(position=speed, speed=(force - resistance) / mass)

# The cost: `running` is integrated over the horizon, and `terminal` is added at its end.
model.minimize(running=4 * (position - target) ** 2 + speed**2 + force**2, terminal=speed**2)

# More constraints, linear or not:
# model.subject_to(position + 0.5 * speed <= 1.2)  # at all times
# model.at_end(speed == 0)  # at the end of the horizon

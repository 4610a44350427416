"""A 1:43 race car on the LMS track, with the numbers of acados' `race_cars` example."""

import casadi as ca
import numpy as np

from etmpc import Model

EDGES = [1.0, 1.78508, 2.57017, 3.35525, 3.85525, 4.24779, 4.74779, 5.53287, 6.03287, 6.81796, 7.81796, 8.2105]  # m
CURVATURES = np.array([0, -4, 4, -4, 0, -4, 0, 4, 0, -4, 0, -4, 0])  # 1/m
LAP, PACE, STEP = 8.7105, 3.0, 0.02  # m, m/s, s

model = Model("racecar")
s = model.state("s", unit="m")
n = model.state("n", unit="m", min=-0.2, max=0.2)  # at 0.25, the centre of a bend, the coordinates have a pole
heading, speed = model.state("heading", unit="rad"), model.state("speed", unit="m/s")
duty, steering = model.state("duty", min=-1, max=1), model.state("steering", unit="rad", min=-0.4, max=0.4)
duty_rate = model.input("duty_rate", unit="1/s", min=-10, max=10)
steering_rate = model.input("steering_rate", unit="rad/s", min=-2, max=2)
mass, turning, motor = model.parameter("mass", 0.043), model.parameter("turning", 15.5), model.parameter("motor", 0.28)

grid = np.arange(-3, 2 * LAP, 0.034)
curvature = model.table(grid, CURVATURES[np.searchsorted(EDGES, grid % LAP)], kind="cubic")(s)
along = ((motor - 0.05 * speed) * duty - 0.006 * speed**2 - 0.011 * ca.tanh(5 * speed)) / mass
across = turning * speed**2 * steering + along * ca.sin(steering / 2)
progress = speed * ca.cos(heading + steering / 2) / (1 - curvature * n)
model.dynamics(
    s=progress,
    n=speed * ca.sin(heading + steering / 2),
    heading=speed * turning * steering - curvature * progress,
    speed=along * ca.cos(steering / 2),
    duty=duty_rate,
    steering=steering_rate,
)

behind = s - model.initial(s) - PACE * model.elapsed
effort = 1e-3 * (duty**2 + duty_rate**2) + 5e-3 * (steering**2 + steering_rate**2)
model.minimize(running=(0.1 * behind**2 + effort) / STEP, terminal=STEP * (5 * behind**2 + 10 * n**2))
model.subject_to(n <= 0.12, n >= -0.12, name="track", soft=100.0)
model.subject_to(along <= 4, along >= -4, name="traction", soft=100.0)
model.subject_to(across <= 4, across >= -4, name="grip")

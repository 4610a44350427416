"""A 1 kg quadrotor, with Euler angles, that follows a moving set-point within limits on tilt and rotor thrust."""

import casadi as ca

from etmpc import Model

MASS, GRAVITY, ARM, DRAG_TORQUE = 1.0, 9.81, 0.2, 0.02
INERTIA = ca.DM([0.02, 0.02, 0.04])
HOVER = MASS * GRAVITY / 4

model = Model("quadrotor")
position = ca.vertcat(*(model.state(name, unit="m") for name in ("x", "y", "z")))
velocity = ca.vertcat(*(model.state(name, unit="m/s") for name in ("vx", "vy", "vz")))
roll = model.state("roll", unit="rad", min=-0.25, max=0.25)
pitch = model.state("pitch", unit="rad", min=-0.25, max=0.25)
yaw = model.state("yaw", unit="rad")
p, q, r = (model.state(name, unit="rad/s") for name in ("p", "q", "r"))
thrust = ca.vertcat(*(model.input(f"f{i}", unit="N", min=0, max=4) for i in range(1, 5)))
target = ca.vertcat(*(model.parameter(f"target_{name}", 0.0) for name in ("x", "y", "z")))

sin, cos = ca.sin, ca.cos
up = ca.vertcat(
    cos(roll) * sin(pitch) * cos(yaw) + sin(roll) * sin(yaw),
    cos(roll) * sin(pitch) * sin(yaw) - sin(roll) * cos(yaw),
    cos(roll) * cos(pitch),
)
acceleration = up * ca.sum1(thrust) / MASS - ca.vertcat(0, 0, GRAVITY)
torque = ca.vertcat(
    ARM * (thrust[1] - thrust[3]),
    ARM * (thrust[2] - thrust[0]),
    DRAG_TORQUE * (thrust[0] - thrust[1] + thrust[2] - thrust[3]),
)
spin = ca.vertcat(p, q, r)
turning = (torque - ca.cross(spin, INERTIA * spin)) / INERTIA
heading_rate = (q * sin(roll) + r * cos(roll)) / cos(pitch)

model.dynamics(x=velocity[0], y=velocity[1], z=velocity[2])
model.dynamics(vx=acceleration[0], vy=acceleration[1], vz=acceleration[2])
model.dynamics(roll=p + heading_rate * sin(pitch), pitch=q * cos(roll) - r * sin(roll), yaw=heading_rate)
model.dynamics(p=turning[0], q=turning[1], r=turning[2])

motion = ca.sumsqr(velocity) + roll**2 + pitch**2 + yaw**2 + 0.5 * ca.sumsqr(spin)
error = 4 * ca.sumsqr(position - target)
model.minimize(running=error + motion + ca.sumsqr(thrust - HOVER), terminal=error + motion)

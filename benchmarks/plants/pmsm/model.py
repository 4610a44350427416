"""The currents of a permanent-magnet synchronous motor, with the numbers of GRAMPC's `PMSM` example."""

from etmpc import Model

VOLTAGE = 560 / 3**0.5  # V

model = Model("pmsm")
d, q = model.state("id", unit="A"), model.state("iq", unit="A")
speed, angle = model.state("speed", unit="rad/s"), model.state("angle", unit="rad")
ud, uq = (model.input(name, unit="V", min=-VOLTAGE, max=VOLTAGE) for name in ("ud", "uq"))
resistance, inductance = model.parameter("resistance", 3.5), model.parameter("inductance", 0.0175)
flux, inertia = model.parameter("flux", 0.17), model.parameter("inertia", 9e-4)

model.dynamics(
    id=(ud - resistance * d) / inductance + speed * q,
    iq=(uq - resistance * q - flux * speed) / inductance - speed * d,
    speed=(13.5 * flux * q - 4e-4 * speed) / inertia,
    angle=speed,
)
model.minimize(running=8 * d**2 + 200 * (q - 9.5) ** 2 + 1e-3 * (ud**2 + uq**2))
model.subject_to((ud**2 + uq**2) / VOLTAGE**2 <= 1, name="voltage")
model.subject_to((d**2 + q**2) / 100 <= 1, name="current")

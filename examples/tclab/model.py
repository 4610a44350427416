"""The Temperature Control Lab, as its emulator has it: two heaters, each read by a thermometer that lags it."""

from etmpc import Model

model = Model("tclab")
heater1, heater2 = model.state("heater1", unit="°C", max=60), model.state("heater2", unit="°C", max=60)
sensor1, sensor2 = model.state("sensor1", unit="°C"), model.state("sensor2", unit="°C")
power1 = model.input("power1", unit="%", min=0, max=100)
power2 = model.input("power2", unit="%", min=0, max=100)
ambient, target = model.parameter("ambient", 21.0), model.parameter("target", 55.0)  # °C

exchange = (heater1 - heater2) / 100
model.dynamics(
    heater1=200 * power1 / 5720 + (ambient - heater1) / 20 - exchange,
    heater2=100 * power2 / 5720 + (ambient - heater2) / 20 + exchange,
    sensor1=(heater1 - sensor1) / 140,
    sensor2=(heater2 - sensor2) / 140,
)
model.output("T1", sensor1, unit="°C")
model.output("T2", sensor2, unit="°C")
model.minimize(running=(sensor1 - target) ** 2 + (sensor2 - 35) ** 2 + 1e-4 * (power1**2 + power2**2))

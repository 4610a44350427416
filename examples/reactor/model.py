"""A cooled stirred tank with an exothermic reaction. The concentration is near 500 and the level near 0.7."""

import math

import casadi as ca

from etmpc import Model

FEED, FEED_CONCENTRATION, FEED_TEMPERATURE = 0.1 / 60, 1000.0, 350.0  # m³/s, mol/m³, K
RADIUS = 0.219  # m
RATE_CONSTANT, ACTIVATION = 7.2e10 / 60, 8750.0  # 1/s, K
HEAT_OF_REACTION, HEAT_CAPACITY, HEAT_TRANSFER = 5e4, 2.39e5, 915.6  # J/mol, J/(m³ K), W/(m² K)

model = Model("reactor")
concentration = model.state("concentration", unit="mol/m³", nominal=1000)
temperature = model.state("temperature", unit="K", max=330, nominal=300)
level = model.state("level", unit="m", min=0.4, max=1.0)
coolant = model.input("coolant", unit="K", min=280, max=320)
outflow = model.input("outflow", unit="m³/s", min=0, max=2 * FEED)
wanted = model.parameter("wanted_concentration", 878.0)

area = math.pi * RADIUS**2
dilution = FEED / (area * level)
reaction = RATE_CONSTANT * ca.exp(-ACTIVATION / temperature) * concentration
heating = HEAT_OF_REACTION * reaction + 2 * HEAT_TRANSFER / RADIUS * (coolant - temperature)
model.dynamics(
    concentration=dilution * (FEED_CONCENTRATION - concentration) - reaction,
    temperature=dilution * (FEED_TEMPERATURE - temperature) + heating / HEAT_CAPACITY,
    level=(FEED - outflow) / area,
)
tracking = ((concentration - wanted) / 20) ** 2 + ((level - 0.659) / 0.05) ** 2
model.minimize(running=tracking + ((coolant - 300) / 10) ** 2 + 20 * (outflow / FEED - 1) ** 2)

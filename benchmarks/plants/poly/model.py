"""An industrial batch polymerisation, with the numbers of do-mpc's `industrial_poly`. Its rates are by the hour.

The published lower bounds on the masses are facts that the start lies on, so they are left out.
"""

import casadi as ca

from etmpc import Model

HOUR, STEP = 3600, 50  # s; the published costs are for each step

model = Model("poly")
water, monomer, polymer = (model.state(name, unit="kg", nominal=1e4) for name in ("water", "monomer", "polymer"))
reactor = model.state("reactor", unit="K", min=361.15, nominal=400)
steel, jacket = (model.state(name, unit="K", min=298, max=400) for name in ("steel", "jacket"))
loop, coolant = (model.state(name, unit="K", min=288, max=400) for name in ("loop", "coolant"))
fed = model.state("fed", unit="kg", max=30000, nominal=1e4)
adiabatic = model.state("adiabatic", unit="K", max=382.15, nominal=400)
feed = model.input("feed", unit="kg/h", min=0, max=3e4)
to_jacket, to_loop = (model.input(name, unit="K", min=333.15, max=373.15) for name in ("to_jacket", "to_loop"))
enthalpy, k0 = model.parameter("enthalpy", 950.0), model.parameter("k0", 7.0)

total = water + monomer + polymer
gel = 4 + 28 * polymer / (monomer + polymer)
in_tank = k0 * ca.exp(-8500 / (8.314 * reactor)) * gel * monomer * (1 - 200 / total)
in_loop = k0 * ca.exp(-8500 / (8.314 * loop)) * gel * monomer * 200 / total
wall = 65 * (17280 * water + 3600 * monomer + 360 * polymer) / total
exchange, circulation = 3.6e6 * (loop - coolant), 1e5 * (reactor - loop)
gain = 0.667 * feed - in_tank - in_loop
warming = (3 * feed * (298.15 - reactor) - wall * (reactor - steel) - circulation + enthalpy * in_tank) / (5 * total)
by_the_hour = {
    "water": 0.333 * feed,
    "monomer": gain,
    "polymer": in_tank + in_loop,
    "reactor": warming,
    "steel": wall * (reactor - 2 * steel + jacket) / (0.47 * 39000),
    "jacket": (1.26e6 * (to_jacket - jacket) + wall * (steel - jacket)) / 21000,
    "loop": (circulation - exchange + enthalpy * in_loop) / 1000,
    "coolant": (4.2e5 * (to_loop - coolant) + exchange) / 4200,
    "fed": feed,
    "adiabatic": enthalpy / (5 * total) * (gain - feed * monomer / total) + warming,
}
model.dynamics({name: rate / HOUR for name, rate in by_the_hour.items()})

moves = 0.002 * (model.rate(feed) / 100) ** 2 + 0.004 * model.rate(to_jacket) ** 2 + 0.002 * model.rate(to_loop) ** 2
model.minimize(running=(STEP**2 * moves - polymer) / STEP, terminal=-polymer)
model.subject_to(reactor <= 365.15, soft=1e4 / STEP)

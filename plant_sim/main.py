"""The simulator's process: a user of `Client` like any other, on absolute deadlines."""

import gc
from collections.abc import Callable

from ..shared.clock import to_seconds
from ..shared.errors import InputError
from ..shared.scenario.setup import Setup
from .client.client import Client
from .simulator.simulation import Simulation


def simulate(setup: Setup, connect: Callable[[], Client], on_ready: Callable[[], None]) -> None:
    scenario, simulation = setup.scenario, Simulation(setup)
    period = scenario.sample_ns
    with connect() as client:
        endpoint = client._endpoint
        if endpoint.ready.sample_period != period:
            raise InputError(
                f"the controller expects a sample every {client.sample_period:g} s, not every "
                f"{scenario.plant.sample_period:g} s. Give both the same plant.sample_period."
            )
        gc.freeze()
        on_ready()
        for t in range(0, scenario.samples * period, period):
            client.step(to_seconds(t), simulation.measure(endpoint, t))
            if scenario.plant.hold:
                client._applied = t + period
            client.wait_until(to_seconds(t + period))
        simulation.advance(endpoint, scenario.samples * period)

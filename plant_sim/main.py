"""The simulator's process: the session that `Client` wraps, on absolute deadlines."""

import gc
from collections.abc import Callable
from contextlib import closing

from ..shared.clock import to_seconds
from ..shared.errors import InputError
from ..shared.scenario.setup import Setup
from .client.session import Link, Session
from .simulator.simulation import Simulation


def simulate(setup: Setup, connect: Callable[[], Link], on_ready: Callable[[], None]) -> None:
    scenario, simulation = setup.scenario, Simulation(setup)
    period = scenario.sample_ns
    with closing(Session(connect())) as session:
        endpoint = session.endpoint
        if endpoint.ready.sample_period != period:
            raise InputError(
                f"the controller expects a sample every {to_seconds(endpoint.ready.sample_period):g} s, not every "
                f"{scenario.plant.sample_period:g} s. Give both the same plant.sample_period."
            )
        gc.freeze()
        on_ready()
        for t in range(0, scenario.samples * period, period):
            session.step(to_seconds(t), simulation.measure(endpoint, t))
            if scenario.plant.hold:
                session.mean()  # what has been read counts as applied
            session.wait_until(to_seconds(t + period))
        simulation.advance(endpoint, scenario.samples * period)

"""`Client`: closes the loop from your own Python program. With no `scenario`, it imports neither CasADi nor acados."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from ..plant_sim.client.client import BaseClient
from ..plant_sim.client.connection import Connection
from ..plant_sim.client.session import Session
from ..shared.errors import InputError
from ..shared.protocol.addresses import CONTROLLER_ADDRESS, MONITOR_ADDRESS
from .scenarios import Where, load_scenario


class Client(BaseClient):
    """Connects, and waits up to `timeout` seconds (None: for ever) for the controller and, in etc, the monitor.

    `keys` is a folder from `etmpc keygen`, in which this plant's pair is `key_name`. With `out`, the plant's log is
    written there. `model`, if given, is the identity that the controller's model must have. With outputs or
    `estimator.drift`, `scenario` and `overrides` must be the controller's, since the estimator runs here.
    """

    def __init__(
        self,
        controller: str = CONTROLLER_ADDRESS,
        monitor: str = MONITOR_ADDRESS,
        *,
        keys: Where | None = None,
        key_name: str = "plant",
        out: Where | None = None,
        timeout: float | None = 60.0,
        model: str = "",
        scenario: Where | None = None,
        overrides: Mapping[str, Any] | None = None,
    ) -> None:
        sensors = None
        if scenario is not None:
            from .estimator import sensors_of

            setup = load_scenario(scenario, overrides)
            if model and model != setup.problem.identity:
                raise InputError(f"{setup.path} has another model than model= names. Leave model= out.")
            sensors, model = sensors_of(setup), setup.problem.identity
        elif overrides:
            raise InputError("overrides= changes a scenario's keys, and there is none. Give scenario= too.")
        folders = {"keys": Path(keys) if keys else None, "out": Path(out) if out else None}
        link = Connection(
            controller, monitor, **folders, key_name=key_name, timeout=timeout, model=model, sensors=sensors
        )
        self._begin(Session(link))

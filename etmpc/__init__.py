"""Event- and self-triggered nonlinear MPC. These names are the whole public interface."""

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from .controller.solver.solution import Solution
    from .launch.api import run, solve
    from .launch.client import Client
    from .launch.estimator import Estimator
    from .launch.run.local import LocalClient
    from .plant_sim.client.client import Command
    from .report.result import Run, load_run
    from .shared.errors import EtmpcError, InputError
    from .shared.model.model import Model

__all__ = [
    "Client",
    "Command",
    "Estimator",
    "EtmpcError",
    "InputError",
    "LocalClient",
    "Model",
    "Run",
    "Solution",
    "load_run",
    "run",
    "solve",
]

# Imported on first use, so that the monitor and the hardware client never load CasADi.
_HOMES = {
    "Client": ".launch.client",
    "Command": ".plant_sim.client.client",
    "Estimator": ".launch.estimator",
    "EtmpcError": ".shared.errors",
    "InputError": ".shared.errors",
    "LocalClient": ".launch.run.local",
    "Model": ".shared.model.model",
    "Run": ".report.result",
    "Solution": ".controller.solver.solution",
    "load_run": ".report.result",
    "run": ".launch.api",
    "solve": ".launch.api",
}


def __getattr__(name: str) -> object:
    if name not in _HOMES:
        raise AttributeError(f"module 'etmpc' has no attribute {name!r}")
    return getattr(import_module(_HOMES[name], __name__), name)


def __dir__() -> list[str]:
    return __all__

"""`etmpc controller`, `monitor` and `plant`, one role each, and `etmpc keygen`.

A role prints `ready`, with its address if it has one, when it can do its part.
"""

import os
import signal
import threading
import time
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

import click

from ...shared.protocol.addresses import CONTROLLER_ADDRESS, MONITOR_ADDRESS
from . import options

if TYPE_CHECKING:
    from ...shared.scenario.setup import Setup

_out = click.option("--out", type=options.PATH, help="A folder to append this role's log in.")
_keys = click.option("--keys", type=options.PATH, help="A folder from etmpc keygen.")
_insecure = click.option("--insecure", is_flag=True, help="Allow listening beyond loopback with no keys.")
_once = click.option("--once", is_flag=True, help="Exit when a plant ends its run, and no other goes on.")
_model = click.option("--model", type=options.PATH, hidden=True)


def _follow_supervisor(context: click.Context, option: click.Parameter, supervised: bool) -> None:
    """Once the supervisor's end of standard input closes, this role is asked to end, and then made to."""

    def watch(main: int) -> None:
        while os.read(0, 1):
            pass
        signal.pthread_kill(main, signal.SIGTERM)
        time.sleep(3)
        os._exit(1)

    if supervised:
        threading.Thread(target=watch, args=[threading.get_ident()], daemon=True).start()


_supervised = click.option("--supervised", is_flag=True, hidden=True, expose_value=False, callback=_follow_supervisor)
_controller = click.option("--controller", default=CONTROLLER_ADDRESS, show_default=True, metavar="ADDRESS")


def _load(scenario: str, settings: Sequence[str], model: Path | None) -> "Setup":
    from ...shared.scenario.scenario_file import parse_overrides
    from ..run.supervisor import require_latency_budget
    from ..scenarios import load_scenario

    setup = load_scenario(scenario, parse_overrides(settings) | ({"model": str(model)} if model else {}))
    require_latency_budget(setup)
    return setup


def _announce(address: str = "") -> None:
    print(f"ready {address}".strip(), flush=True)


@click.command()
@options.scenario
@options.settings
@click.option("--bind", default=CONTROLLER_ADDRESS, show_default=True, metavar="ADDRESS")
@_out
@_keys
@_insecure
@_once
@_model
@_supervised
def controller(
    scenario: str,
    settings: tuple[str, ...],
    bind: str,
    out: Path | None,
    keys: Path | None,
    insecure: bool,
    once: bool,
    model: Path | None,
) -> None:
    """Answer requests with plans."""
    from ...controller.main import serve
    from ...shared.logs import open_log, with_warnings
    from ...shared.protocol.sockets import Sockets
    from ..observer import Observer
    from ..run import run_folder

    setup = _load(scenario, settings, model)
    with Sockets("controller", keys) as sockets:
        address = sockets.bind(bind, insecure)
        if out:
            run_folder.join(setup, out)
        with open_log(out, "controller") as log:
            serve(
                setup,
                sockets,
                with_warnings(log, "controller"),
                Observer().progress,
                lambda: _announce(address),
                once,
            )


@click.command()
@click.option("--bind", default=MONITOR_ADDRESS, show_default=True, metavar="ADDRESS")
@_controller
@_out
@_keys
@_insecure
@_once
@click.option("--log-samples", is_flag=True, help="Log every sample, for a plant that keeps no log.")
@_supervised
def monitor(
    bind: str,
    controller: str,
    out: Path | None,
    keys: Path | None,
    insecure: bool,
    once: bool,
    log_samples: bool,
) -> None:
    """Judge each sample against the prediction, and raise events."""
    from ...monitor.main import serve
    from ...shared.logs import open_log, with_warnings
    from ...shared.protocol.sockets import Sockets
    from ...shared.protocol.wire import CONTROLLER, MONITOR, random_peer

    with Sockets("monitor", keys) as sockets:
        address = sockets.bind(bind, insecure)
        sockets.connect(CONTROLLER, controller, random_peer(MONITOR))
        with open_log(out, "monitor") as log:
            mode = serve(sockets, with_warnings(log, "monitor"), lambda: _announce(address), once, log_samples)
    if mode != "etc":
        print(f"the controller runs in {mode} mode, which needs no monitor")


@click.command()
@options.scenario
@options.settings
@_controller
@click.option("--monitor", default=MONITOR_ADDRESS, show_default=True, metavar="ADDRESS")
@_out
@_keys
@_model
@_supervised
def plant(
    scenario: str,
    settings: tuple[str, ...],
    controller: str,
    monitor: str,
    out: Path | None,
    keys: Path | None,
    model: Path | None,
) -> None:
    """Simulate the plant in real time."""
    from ...plant_sim.client.connection import Connection
    from ...plant_sim.main import simulate
    from ..estimator import sensors_of

    setup = _load(scenario, settings, model)
    identity, sensors = setup.problem.identity, sensors_of(setup)
    simulate(
        setup,
        lambda: Connection(controller, monitor, keys=keys, out=out, model=identity, sensors=sensors),
        _announce,
    )


@click.command()
@click.argument("folder", type=options.PATH, default="keys")
@click.option("--name", "names", multiple=True, help="Make this pair alone. Default: controller, monitor and plant.")
def keygen(folder: Path, names: tuple[str, ...]) -> None:
    """Write CURVE keys into FOLDER (default: keys)."""
    from ...shared.protocol import keys

    for path in keys.generate(folder, names or keys.ROLES):
        print(path)


COMMANDS = [controller, monitor, plant, keygen]

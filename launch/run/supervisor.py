"""Starts the roles as processes, watches them, and ends them all when one ends."""

import os
import select
import signal
import subprocess
import sys
import time
from dataclasses import dataclass
from pathlib import Path

from ...shared.errors import EtmpcError, InputError
from ...shared.protocol import keys
from ...shared.protocol.addresses import CONTROLLER_ADDRESS, MONITOR_ADDRESS
from ...shared.protocol.sockets import check_bind, check_free
from ...shared.scenario.setup import Setup
from ..observer import Observer

_ANY_PORT = "tcp://127.0.0.1:*"


@dataclass(frozen=True)
class Wiring:
    """Where the roles listen. By default: on free loopback ports, or on the usual ones for an external plant."""

    external_plant: bool = False
    controller: str | None = None
    monitor: str | None = None
    keys: Path | None = None
    insecure: bool = False

    def check(self, setup: Setup, virtual_time: bool) -> None:
        if virtual_time and self != Wiring():
            raise InputError("virtual time has no sockets and no external plant. Drop --virtual-time.")
        if virtual_time:
            return
        require_latency_budget(setup)
        binds = self.binds(setup)
        for role, address in binds.items():
            check_free(check_bind(address, self.keys is not None, self.insecure), f"--{role}")
        if len(set(binds.values())) < len(binds) and not binds["controller"].endswith((":*", ":0")):
            raise InputError(f"the controller and the monitor cannot share {binds['controller']}. Give each a port.")
        if self.keys:
            for role in [*binds, *["plant"] * (not self.external_plant)]:
                keys.check(self.keys, role, list(binds))

    def binds(self, setup: Setup) -> dict[str, str]:
        """The address for each role that listens."""
        usual = (CONTROLLER_ADDRESS, MONITOR_ADDRESS) if self.external_plant else (_ANY_PORT, _ANY_PORT)
        monitor = {"monitor": self.monitor or usual[1]} if setup.scenario.trigger.mode == "etc" else {}
        return {"controller": self.controller or usual[0]} | monitor


def require_latency_budget(setup: Setup) -> None:
    if setup.scenario.budget_ns == 0:
        raise InputError(
            "network.latency_budget is 0, which no real controller can meet. Raise it, or use --virtual-time."
        )


class _Role:
    """A child in a session of its own, so that Ctrl-C reaches the supervisor alone.

    It ends when its standard input closes, which happens however the supervisor dies.
    """

    def __init__(self, name: str, arguments: list[str], observer: Observer) -> None:
        self.name, self._observer = name, observer
        self.process = subprocess.Popen(
            [sys.executable, "-P", "-m", "etmpc", name, "--supervised", *arguments],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            start_new_session=True,
            env=os.environ | {"PYTHONIOENCODING": "utf-8"},
        )
        assert self.process.stdin and self.process.stdout
        self.leash = self.process.stdin
        self._output, self._unread, self._error = self.process.stdout, b"", ""
        self.address: str | None = None
        self.open = True

    def fileno(self) -> int:
        return self._output.fileno()

    def read(self) -> None:
        data = os.read(self.fileno(), 2**16)
        self.open = bool(data)
        *lines, self._unread = (self._unread + data).split(b"\n")
        for line in (line.decode(errors="replace") for line in lines):
            if line.partition(" ")[0] == "ready":
                self.address = line.partition(" ")[2]
            elif line.startswith("error: "):
                self._error = line.removeprefix("error: ")
            else:
                self._observer.say(line)

    def failure(self) -> EtmpcError:
        status = self.process.wait()
        if self._error:
            return (InputError if status == InputError.exit_status else EtmpcError)(f"{self.name}: {self._error}")
        how = f"was killed ({signal.strsignal(-status)})" if status < 0 else f"ended with status {status}"
        return EtmpcError(f"the {self.name} {how}, so the run was stopped. See {self.name}.jsonl, and run it again.")

    def end(self, patience: float) -> None:
        """Waits for it to end by itself, then asks, then insists."""
        for wait, action in ((patience, self.process.terminate), (3, self.process.kill)):
            try:
                self.process.wait(wait)
            except subprocess.TimeoutExpired:
                action()
        self.process.wait()
        while self.open and select.select([self], [], [], 0)[0]:
            self.read()
        self._output.close()


def supervise(setup: Setup, folder: Path, observer: Observer, wiring: Wiring) -> None:
    # The model is read where it was written, so that it can import its neighbours.
    scenario = [str(folder.absolute() / "scenario.toml"), f"--model={setup.model_path.absolute()}"]
    common = [f"--out={folder.absolute()}", *([f"--keys={wiring.keys}"] if wiring.keys else [])]
    server = [*common, "--once", *["--insecure"] * wiring.insecure]
    binds = wiring.binds(setup)
    roles: list[_Role] = []

    def start(name: str, *arguments: str) -> str:
        roles.append(role := _Role(name, list(arguments), observer))
        while role.address is None:
            if ended := _listen(roles, observer):
                raise ended.failure()
        return role.address

    patience = 0.0
    try:
        addresses = {"controller": start("controller", *scenario, *server, f"--bind={binds['controller']}")}
        if "monitor" in binds:
            extra = [
                f"--controller={_reachable(addresses['controller'])}",
                *["--log-samples"] * wiring.external_plant,
            ]
            addresses["monitor"] = start("monitor", *server, *extra, f"--bind={binds['monitor']}")
        if wiring.external_plant:
            for name, address in addresses.items():
                observer.say(f"{name}: {address}")
            observer.say("waiting for the plant; the run ends when it says goodbye, or on Ctrl-C")
        else:
            if setup.problem.parameters:
                observer.say(f"to change a parameter: etmpc set NAME=VALUE --controller {addresses['controller']}")
            start("plant", *scenario, *common, *(f"--{name}={_reachable(at)}" for name, at in addresses.items()))
        while not (ended := _listen(roles, observer)):
            pass
        if ended.process.wait() != 0:
            raise ended.failure()
        patience = 3.0
    finally:
        try:
            for role in reversed(roles):
                role.end(patience)
                time.sleep(0 if patience else 0.05)  # for the plant's goodbye to arrive
        finally:  # a second Ctrl-C leaves no child either
            for role in roles:
                role.leash.close()
    for role in roles:
        if role.name == "plant" and role.process.returncode:
            raise role.failure()


def _listen(roles: list[_Role], observer: Observer) -> _Role | None:
    """Passes on what the roles print. Returns one that has ended."""
    for role in select.select(roles, [], [], 0.1)[0]:
        role.read()
    observer.tick()
    return next((role for role in reversed(roles) if not role.open), None)


def _reachable(address: str) -> str:
    return address.replace("//0.0.0.0:", "//127.0.0.1:").replace("//[::]:", "//[::1]:")

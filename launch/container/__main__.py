"""The containers' entry point: `python -m etmpc.launch.container SERVICE [--external-plant]`.

Compose ends only when every container has, so each role's command runs under a watcher that ends it when the run is
over. The watchers talk through marks and locks in a volume that lives in memory, and so is empty at each `up`.
"""

import fcntl
import os
import re
import signal
import subprocess
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

import click

from ...shared.errors import EtmpcError, InputError
from ...shared.logs import to_stderr
from ...shared.protocol.addresses import CONTROLLER_ADDRESS, MONITOR_ADDRESS
from ...shared.protocol.keys import ROLES
from . import files

# The compose files mount these.
_SHARED, _SCENARIOS, _RUNS = Path("/run/etmpc"), Path("/scenario"), Path("/runs")
_PROJECT, _KEYS = Path("/project"), Path("/keys")
_HEALTHY = Path("/tmp/ready")
_FOLDER, _READY, _OVER, _FAILED = (_SHARED / name for name in ("folder", "ready", "over", "failed"))
_GRACE_S = 3.0  # for a role to end by itself once the run is over

_stopping = False


def _stop(number: int, frame: object) -> None:
    global _stopping
    _stopping = True


def _wait(until: Callable[[], object], seconds: float = float("inf")) -> bool:
    deadline = time.monotonic() + seconds
    while not (reached := until()) and time.monotonic() < deadline:
        time.sleep(0.1)
    return bool(reached)


@contextmanager
def _working(role: str) -> Iterator[None]:
    """The kernel frees the lock however the container ends."""
    with (_SHARED / f"{role}.lock").open("w") as file:
        fcntl.flock(file, fcntl.LOCK_EX)
        yield


def _is_working(role: str) -> bool:
    try:
        with (_SHARED / f"{role}.lock").open() as file:
            fcntl.flock(file, fcntl.LOCK_SH | fcntl.LOCK_NB)
    except OSError as error:
        return isinstance(error, BlockingIOError)
    return False


def _scenario() -> str:
    return os.environ.get("ETMPC_SCENARIO") or "arm"


def split_overrides(text: str) -> list[str]:
    """A new override starts at each KEY= after a space, so a value may hold spaces and quotes."""
    return [override for override in re.split(r"\s+(?=[\w.-]+=)", text.strip()) if override]


def _arguments(role: str, folder: Path, external_plant: bool) -> list[str]:
    def at(host: str, usual: str) -> str:
        return f"tcp://{host}:{usual.rpartition(':')[2]}"

    overrides = [f"--set={override}" for override in split_overrides(os.environ.get("ETMPC_SET", ""))]
    scenario = [*overrides, "--", _scenario()]
    server = ["--once", f"--keys={_SHARED / 'keys'}" if external_plant else "--insecure"]
    controller = f"--controller={at('controller', CONTROLLER_ADDRESS)}"
    own = {
        "controller": [*server, f"--bind={at('0.0.0.0', CONTROLLER_ADDRESS)}", *scenario],
        "monitor": [
            *server,
            f"--bind={at('0.0.0.0', MONITOR_ADDRESS)}",
            controller,
            *["--log-samples"] * external_plant,
        ],
        "plant": [controller, f"--monitor={at('monitor', MONITOR_ADDRESS)}", *scenario],
    }
    return [role, f"--out={folder}", *own[role]]


def _watch(role: str, arguments: list[str]) -> int | None:
    """Runs the role's command. Returns its exit status, or None if it had to be ended."""
    command = [sys.executable, "-P", "-m", "etmpc", *arguments]
    with subprocess.Popen(command, cwd=_SCENARIOS, stdout=subprocess.PIPE, text=True, errors="replace") as process:

        def relay() -> None:
            for line in process.stdout or ():
                print(line, end="", flush=True)
                if line.split()[:1] == ["ready"]:
                    _HEALTHY.touch()
                    _READY.touch()  # the controller's comes first, for the others wait on it

        reader = threading.Thread(target=relay)
        reader.start()
        _wait(lambda: _stopping or process.poll() is not None or _OVER.exists())
        _wait(lambda: _stopping or process.poll() is not None, _GRACE_S)
        status = process.poll()
        process.terminate()
        if not _wait(lambda: process.poll() is not None, _GRACE_S):
            process.kill()
        reader.join()
    if status is not None and status < 0:
        raise EtmpcError(f"the {role} was killed by {signal.Signals(-status).name}, so the run was stopped.")
    return status


def _take_part(role: str, external_plant: bool) -> int:
    if not _wait(lambda: _stopping or _FOLDER.exists() or _OVER.exists(), 30):
        raise InputError("the service named files has made no run folder. Start them all with: docker compose up")
    if role != "controller":  # it finds what is wrong with the scenario, and says so once
        _wait(lambda: _stopping or _READY.exists() or _OVER.exists())
    if _stopping or _OVER.exists():
        return 0
    if not os.access(_SCENARIOS, os.R_OK | os.X_OK) or not os.access(_run_folder(), os.W_OK):
        raise InputError("the containers' user may not enter ETMPC_DIR or runs/. Let it, with chmod a+rX on both.")
    status = _watch(role, _arguments(role, _run_folder(), external_plant))
    if status == InputError.exit_status and role == "controller":
        to_stderr("ETMPC_SCENARIO and ETMPC_SET choose the scenario. The containers see only the folder ETMPC_DIR.")
    if status == 0 and role != "monitor":  # which has nothing to do in stc and periodic
        _OVER.touch()
    return status or 0


def _run_folder() -> Path:
    return _RUNS / _FOLDER.read_text()


def _summarise() -> int:
    from ...report.result import print_summary, write_results

    if _READY.exists():
        _wait(lambda: not _is_working("plant") and not _is_working("monitor"), _GRACE_S if _stopping else 3 * _GRACE_S)
        os.chdir(_RUNS.parent)  # so that the path that is printed holds on the host too
        print_summary(write_results(_run_folder().relative_to(_RUNS.parent)))
    return int(_FAILED.exists())


def _checked(step: Callable[[], int]) -> int:
    """A step that fails ends the run for every container."""
    status = EtmpcError.exit_status
    try:
        status = step()
    except EtmpcError as error:
        to_stderr(f"error: {error}")
        status = error.exit_status
    finally:
        if status:
            _FAILED.touch()
            _OVER.touch()
    return status


def _serve_role(role: str, external_plant: bool) -> int:
    with _working(role):
        (_SHARED / f"{role}.started").touch()
        status = _checked(lambda: _take_part(role, external_plant))
        if role == "controller":
            return max(status, _checked(_summarise))
    # With --abort-on-container-exit, leaving first would cut the run or its summary short.
    _wait(lambda: _stopping or not _is_working("controller"))
    return status


def _prepare_files(external_plant: bool) -> int:
    user, owner = files.owner(_SHARED), files.host_user(_RUNS, _PROJECT)
    if external_plant:
        files.lend_keys(_KEYS, _SHARED / "keys", user, owner)
    folder = _run_folder() if _FOLDER.exists() else files.new_run_folder(_RUNS, _scenario(), owner)
    files.lend(folder, user, owner)
    _FOLDER.with_suffix(".new").write_text(folder.name)
    _FOLDER.with_suffix(".new").replace(_FOLDER)
    _HEALTHY.touch()
    return 0


def _serve_files(external_plant: bool) -> int:
    def idle() -> bool:
        return not any(map(_is_working, ROLES))

    status = _checked(lambda: _prepare_files(external_plant))
    # The volume is emptied when its last container ends, so a late starter would never learn that the run is over.
    expected = [role for role in ROLES if not (external_plant and role == "plant")]
    _wait(lambda: _stopping or all((_SHARED / f"{role}.started").exists() for role in expected), 60)
    _wait(lambda: _stopping or idle())
    _wait(idle, 8)  # Docker kills a container 10 s after asking it to stop
    return status or _checked(_return_files)


def _return_files() -> int:
    files.give_back(_run_folder(), files.host_user(_RUNS, _PROJECT))
    return 0


@click.command()
@click.argument("service", type=click.Choice([*ROLES, "files"]))
@click.option("--external-plant", is_flag=True)
def main(service: str, external_plant: bool) -> None:
    for number in (signal.SIGTERM, signal.SIGINT):
        signal.signal(number, _stop)
    sys.exit(_serve_files(external_plant) if service == "files" else _serve_role(service, external_plant))


if __name__ == "__main__":
    main()

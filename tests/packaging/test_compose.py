"""Builds the image and runs the compose files, as docs/docker.md tells users to."""

import json
import os
import re
import secrets
import shutil
import socket
import subprocess
import sys
import tomllib
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

import private_engine
import pytest
from checkout import copy_source, run

pytestmark = [pytest.mark.compose, pytest.mark.timeout(500)]
ROLES = {"controller", "monitor", "plant_sim"}
HARDWARE = "--file=docker-compose.hardware.yml"

MODEL = """
import os
from etmpc import Model
from my_constants import DRAG

print("the model is loaded by user", os.geteuid())
model = Model("my sled")
q, v, u = model.state("q"), model.state("v"), model.input("u", min=-1, max=1)
model.dynamics(q=v, v=u - DRAG * v)
model.minimize(running=q**2 + u**2)
"""
SCENARIO = """
model = "sled.py"
plant.initial_state = [0, 0]
trigger.threshold = 0.02
solver.horizon = 2.0
"""
STRANGER = """
import sys, etmpc
try:
    etmpc.Client(*sys.argv[1:], timeout=1.5)
except etmpc.EtmpcError:
    print("refused")
"""


def works(*command):
    return bool(shutil.which(command[0])) and subprocess.run(command, capture_output=True).returncode == 0


@dataclass
class Outcome:
    output: str
    folders: list[Path]
    containers: dict[str, dict]
    process: subprocess.Popen

    def read_until(self, pattern):
        """Returns whether a line matched before compose exited."""
        for line in self.process.stdout:
            self.output += (plain := re.sub(r"\x1b\[\d*[mK]", "", line))
            print(plain, end="")
            if pattern and re.search(pattern, plain):
                return True
        return False

    @property
    def statuses(self):
        return {name: container["State"]["ExitCode"] for name, container in self.containers.items()}

    @property
    def summary(self):
        (folder,) = self.folders
        return json.loads((folder / "summary.json").read_text())


@dataclass
class Project:
    folder: Path
    variables: dict[str, str]
    compose: list[str]
    on_the_host: list[str]
    """A prefix that runs a command where the published ports are."""

    def run(self, *command):
        return run(*command, cwd=self.folder, env=self.variables)

    @contextmanager
    def starting(self, *options, **variables):
        """`up` with no flag. On leaving, it waits for compose to exit by itself, and fills in the outcome."""
        before = set(self.folder.glob("runs/*"))
        command = [*self.compose, *options, "up"]
        pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.STDOUT, "stdin": subprocess.DEVNULL, "text": True}
        with subprocess.Popen(command, cwd=self.folder, env=self.variables | variables, **pipes) as process:
            try:
                yield (outcome := Outcome("", [], {}, process))
                outcome.read_until(None)
                process.wait()
            finally:
                process.kill()
        assert "Traceback" not in outcome.output
        outcome.folders = sorted(set(self.folder.glob("runs/*")) - before)
        label = f"label=com.docker.compose.project={self.variables['COMPOSE_PROJECT_NAME']}"
        names = self.run("docker", "ps", "--all", "--quiet", "--filter", label).split()
        for container in json.loads(self.run("docker", "inspect", *names)):
            assert container["State"]["Status"] == "exited"
            outcome.containers[container["Config"]["Labels"]["com.docker.compose.service"]] = container

    def up(self, **options):
        with self.starting(**options) as outcome:
            return outcome

    def is_the_users(self, folder):
        return {path.stat().st_uid for path in (folder, *folder.rglob("*"))} == {self.folder.stat().st_uid}


@pytest.fixture(scope="module")
def engine(tmp_path_factory):
    """A private engine touches nobody's containers, so it comes first, unless DOCKER_HOST asks for another."""
    obstacle = "DOCKER_HOST is set" if os.environ.get("DOCKER_HOST") else private_engine.obstacle()
    if obstacle:
        if not works("docker", "info"):
            pytest.skip(f"no Docker engine answers, and {obstacle}")
        yield {}, []
        return
    with private_engine.scratch(tmp_path_factory.mktemp("engine")) as folder, private_engine.engine(folder) as started:
        address, prefix = started
        private_engine.import_base_image(folder, address)
        yield {"DOCKER_HOST": address, "ETMPC_BASE_IMAGE": private_engine.BASE_IMAGE}, prefix


@pytest.fixture(scope="module")
def project(engine, tmp_path_factory):
    """A fresh checkout, with no runs/ and no keys/, that belongs neither to root nor to the containers' user."""
    composers = [command for command in (["docker", "compose"], ["docker-compose"]) if works(*command, "version")]
    if not composers:
        pytest.skip("neither docker-compose nor docker compose is installed")
    folder = copy_source(tmp_path_factory.mktemp("compose") / "etmpc")
    if os.geteuid() == 0:
        run("chown", "-R", "4321:4321", folder)
    variables = {name: value for name, value in os.environ.items() if not re.match("ETMPC_(?!BASE)|COMPOSE_", name)}
    variables |= engine[0] | {"COMPOSE_PROJECT_NAME": f"etmpc-test-{secrets.token_hex(4)}"}
    project = Project(folder, variables, composers[0], engine[1])
    yield project
    if not engine[0]:  # a private engine goes as a whole
        project.run(*project.compose, HARDWARE, "down", "--remove-orphans")
        project.run(*project.compose, "down", "--volumes", "--rmi=local")


@pytest.fixture(scope="module")
def first(project):
    return project.up()


def test_up_builds_runs_the_arm_and_prints_the_summary(first):
    assert first.statuses == dict.fromkeys([*ROLES, "files"], 0)
    assert first.output.count("compiling the solver for arm (once; it is cached)\n") == 1
    assert re.search(r"arm, etc\b.*updates.*uncertified time", first.output, re.DOTALL)
    assert f"runs/{first.folders[0].name}" in first.output
    assert first.summary["samples"] == 1600 and first.summary["updates"] >= 2
    assert (first.folders[0] / "monitor.jsonl").exists()


def test_the_run_folder_belongs_to_the_user(project, first):
    assert (first.folders[0] / "trace.csv").exists()
    assert project.is_the_users(project.folder / "runs")


def test_the_roles_are_healthy_unprivileged_and_closed_off(project, first):
    for role in ROLES:
        container = first.containers[role]
        assert any(check["ExitCode"] == 0 for check in container["State"]["Health"]["Log"]), role
        assert container["Config"]["User"] == "10001:10001"
        assert not container["HostConfig"]["PortBindings"]
        (network,) = container["NetworkSettings"]["Networks"]
        assert json.loads(project.run("docker", "network", "inspect", network))[0]["Internal"]


def test_stc_on_a_second_start_compiles_nothing(project, first):
    second = project.up(ETMPC_SET="trigger.mode=stc duration=2")
    assert set(second.statuses.values()) == {0}
    assert "arm, stc" in second.output and "compiling" not in second.output
    assert second.summary["samples"] == 400 and second.summary["updates"] >= 2


def test_a_scenario_of_the_users_with_overrides(project, first, tmp_path):
    home = tmp_path / "my plants"
    home.mkdir()
    for name, text in {"sled.py": MODEL, "my_constants.py": "DRAG = 0.3", "my sled.toml": SCENARIO}.items():
        (home / name).write_text(text)
    overrides = 'plant.initial_state=[0.5, 0] duration=1 trigger.norm="inf"'
    outcome = project.up(ETMPC_DIR=str(home), ETMPC_SCENARIO="my sled.toml", ETMPC_SET=overrides)
    assert set(outcome.statuses.values()) == {0}
    assert set(re.findall(r"loaded by user (\d+)", outcome.output)) == {"10001"}
    assert "my sled, etc" in outcome.output and outcome.summary["samples"] == 200
    resolved = tomllib.loads((outcome.folders[0] / "scenario.toml").read_text())
    assert resolved["plant"]["initial_state"] == [0.5, 0]


def test_a_bad_override_is_named_once_and_every_container_exits(project, first):
    outcome = project.up(ETMPC_SET="trigger.treshold=1")
    assert outcome.output.count("error: ") == 1 and "trigger.threshold" in outcome.output
    assert outcome.statuses["controller"] == 2
    assert outcome.folders == []


def test_a_run_that_is_stopped_gets_its_results(project, first):
    with project.starting(ETMPC_SET="duration=300") as outcome:
        assert outcome.read_until(r"plant_sim.*\| .*ready")
        assert max(project.folder.glob("runs/arm-*")).stat().st_uid == project.folder.stat().st_uid
        project.run(*project.compose, "stop")
    assert set(outcome.statuses.values()) == {0}
    assert 0 < outcome.summary["samples"] < 60_000
    assert project.is_the_users(outcome.folders[0])


def free_ports():
    with socket.create_server(("127.0.0.1", 0)) as one, socket.create_server(("127.0.0.1", 0)) as other:
        return [str(each.getsockname()[1]) for each in (one, other)]


def test_the_hardware_file_serves_a_plant_with_keys_and_no_other(project, first):
    project.run(*project.compose, "down")
    ports, keys = free_ports(), project.folder / "keys"
    controller, monitor = (f"tcp://127.0.0.1:{port}" for port in ports)
    variables = {"ETMPC_HOST": "127.0.0.1", "ETMPC_CONTROLLER_PORT": ports[0], "ETMPC_MONITOR_PORT": ports[1]}
    python = [*project.on_the_host, sys.executable, "-P"]
    with project.starting(HARDWARE, **variables) as outcome:
        assert outcome.read_until(r"monitor.*\| .*ready")
        assert run(*python, "-c", STRANGER, controller, monitor) == "refused\n"
        addresses = [f"--controller={controller}", f"--monitor={monitor}"]
        run(*python, "-m", "etmpc", "plant", "arm", "--set=duration=1", f"--keys={keys}", *addresses, timeout=120)
    assert outcome.statuses == {"controller": 0, "monitor": 0, "files": 0}
    assert "arm, etc" in outcome.output and outcome.summary["samples"] >= 190 and outcome.summary["updates"] >= 1
    assert project.is_the_users(keys) and (keys / "plant.key_secret").stat().st_mode & 0o777 == 0o600

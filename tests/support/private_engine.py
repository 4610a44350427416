"""A Docker engine of the tests' own, and a base image, for machines where none runs and nothing can be pulled."""

import os
import shutil
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager

from checkout import PROJECT, run

BASE_IMAGE = "etmpc-test-base"
_TOOLS = ["docker", "dockerd", "debootstrap", "apt-get", "ip", "iptables", "nsenter", "setpriv", "unshare"]


def obstacle():
    """Why there can be no private engine here, or None."""
    if os.geteuid() != 0:
        return "a private one needs root"
    if missing := [tool for tool in _TOOLS if not shutil.which(tool)]:
        return f"for a private one, install {', '.join(missing)}"
    if subprocess.run(["unshare", "--net", "--mount", "--pid", "--fork", "true"], capture_output=True).returncode:
        return "a private one needs namespaces, which this machine does not allow"
    return None


@contextmanager
def scratch(folder):
    """Room for some 3 GB, freed at the end. In memory if there is plenty: dpkg and Docker sync every file."""
    in_memory = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE") > 12 * 2**30
    if in_memory:
        run("mount", "--types=tmpfs", "tmpfs", folder)
    try:
        yield folder
    finally:
        if in_memory:
            run("umount", "--lazy", folder)
        shutil.rmtree(folder, ignore_errors=True)


@contextmanager
def engine(folder):
    """Yields the engine's address, and a command prefix that enters its network.

    Its namespaces have no route out, and their end takes every container, mount and firewall rule with it.
    """
    address = f"unix://{folder}/docker.sock"
    (folder / "daemon.json").write_text("{}")
    inside = 'mount -t tmpfs tmpfs /run && ip link set lo up && exec dockerd "$@"'
    namespaces = ["setpriv", "--pdeathsig=KILL", "unshare", "--net", "--mount", "--pid", "--mount-proc", "--kill-child"]
    options = [f"--host={address}", f"--data-root={folder}/data", f"--config-file={folder}/daemon.json"]
    with (folder / "engine.log").open("w") as log:
        process = subprocess.Popen([*namespaces, "sh", "-c", inside, "sh", *options], stdout=log, stderr=log)
    try:
        deadline = time.monotonic() + 90
        while subprocess.run(["docker", "--host", address, "version"], capture_output=True).returncode:
            assert process.poll() is None and time.monotonic() < deadline, (folder / "engine.log").read_text()
            time.sleep(0.2)
        yield address, ["nsenter", f"--target={process.pid}", "--net"]
    finally:
        process.kill()
        process.wait()


def import_base_image(folder, address):
    """Debian with Python, and all that the Dockerfile would download: gcc is installed, and pip has the wheels."""
    tree, wheels = folder / "tree", folder / "wheels"
    with ThreadPoolExecutor() as pool:
        downloaded = pool.submit(_download_wheels, wheels)
        packages = "--include=python3-venv,gcc,libc6-dev"
        run("debootstrap", "--variant=minbase", packages, "bookworm", tree, _debian_mirror())
        downloaded.result()
    wheels.rename(tree / "wheels")
    (tree / "etc/pip.conf").write_text("[global]\nno-index = true\nfind-links = /wheels\n")
    (tree / "etc/apt/sources.list").write_text("")
    unwanted = ["var/cache/apt/archives/*.deb", "usr/share/doc", "usr/share/locale", "usr/share/man"]
    pack = ["tar", "--create", f"--directory={tree}", *(f"--exclude=./{path}" for path in unwanted), "."]
    with subprocess.Popen(pack, stdout=subprocess.PIPE) as tar:
        run("docker", "--host", address, "import", "-", BASE_IMAGE, stdin=tar.stdout)
    assert tar.returncode == 0


def _debian_mirror():
    mirrors = run("apt-get", "indextargets", "--format", "$(REPO_URI)", "Label: Debian").split()
    assert mirrors, "apt knows no Debian mirror: run apt-get update"
    return mirrors[0]


def _download_wheels(folder):
    download = [sys.executable, "-m", "pip", "download", "--only-binary=:all:", "--python-version=3.11"]
    run(*download, "--dest", folder, *PROJECT["build-system"]["requires"], *PROJECT["project"]["dependencies"])

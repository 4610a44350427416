"""Installs etmpc as users do, outside the checkout, and runs it with no variable but HOME."""

import json
import os
import shutil
import sys
import zipfile

import pytest
from checkout import PACKAGES, copy_source, run

IPOPT = """
import casadi as ca, etmpc
assert etmpc.solve("arm").certified  # loads acados into the same process
x = ca.SX.sym("x")
quiet = {"ipopt.print_level": 0, "ipopt.sb": "yes", "print_time": 0}
solver = ca.nlpsol("s", "ipopt", {"x": x, "f": (x - 3) ** 2}, quiet)
print(float(solver(ubx=2)["x"]))
"""


@pytest.fixture(scope="module")
def source(tmp_path_factory):
    return copy_source(tmp_path_factory.mktemp("source"))


@pytest.fixture(scope="module")
def wheel(source, tmp_path_factory):
    """Built from a source archive, so that archive is tested too."""
    folder = tmp_path_factory.mktemp("dist")
    run(sys.executable, "-m", "build", "--outdir", folder, source, cwd=folder)
    (built,) = folder.glob("*.whl")
    return built


@pytest.fixture(scope="module")
def home(tmp_path_factory):
    folder = tmp_path_factory.mktemp("home") / "a user"
    run(sys.executable, "-m", "venv", "--without-pip", folder / "venv")
    return folder


def pip(home, *arguments):
    run(sys.executable, "-m", "pip", "--python", home / "venv/bin/python", *arguments, cwd=home)


def check_installation(home, requirement, folder):
    """The two tests share the dependencies, which take most of the time, but never etmpc itself."""
    pip(home, "uninstall", "--yes", "etmpc")
    assert not list(home.glob("venv/lib/*/site-packages/etmpc/*/*.py"))
    pip(home, "install", "--no-compile", requirement)
    plain = {"cwd": folder, "env": {"HOME": str(home)}}
    assert "updates" in run(home / "venv/bin/etmpc", "run", "arm", "--set=duration=1", **plain)
    (made,) = folder.glob("runs/arm-*")
    summary = json.loads((made / "summary.json").read_text())
    assert summary["samples"] == 200 and summary["updates"] >= 1
    assert (made / "report.html").stat().st_size > 0
    assert len(list(home.glob(".cache/etmpc/*.so"))) == 1
    assert float(run(home / "venv/bin/python", "-c", IPOPT, **plain)) == pytest.approx(2)


def test_the_wheel_holds_every_source_file_and_only_the_name_etmpc(source, wheel):
    names = set(zipfile.ZipFile(wheel).namelist())
    wanted = {
        f"{package.replace('.', '/')}/{file.relative_to(source / folder)}"
        for package, folder in PACKAGES.items()
        for file in (source / folder).rglob("*")
        if file.is_file() and file.suffix != ".md" and not file.is_relative_to(source / "examples/hardware")
    }
    assert len(wanted) > 100 and wanted - names == set()
    assert {name.split("/")[0] for name in names if ".dist-info/" not in name} == {"etmpc"}
    assert any(name.endswith("/THIRD_PARTY.md") for name in names)
    assert not wheel.name.endswith("-any.whl")


def test_from_a_wheel(home, wheel, tmp_path):
    check_installation(home, wheel, tmp_path)


@pytest.mark.skipif(not shutil.which("git"), reason="git is not installed")
@pytest.mark.long
def test_from_a_git_url(home, source, tmp_path):
    git = ["git", "-C", source, "-c", "user.name=test", "-c", "user.email=test@localhost", "-c", "commit.gpgsign=false"]
    for step in (["init"], ["add", "."], ["commit", "--message=Source"]):
        run(*git, *step, env={"PATH": os.environ["PATH"]})
    check_installation(home, f"git+{source.as_uri()}", tmp_path)

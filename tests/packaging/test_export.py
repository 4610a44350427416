"""Exported projects, built where no Python is, on this machine and for a Cortex-M4 under QEMU."""

import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

# All that a build may call.
TOOLS = "cmake ctest make cc gcc as ld ar ranlib sh uname qemu-system-arm"
CROSS = "arm-none-eabi-gcc arm-none-eabi-ar arm-none-eabi-ranlib arm-none-eabi-size"
ODD = 'a "cart" */ ${HOME};\\ ??/ é'
SCENARIOS = {
    "arm": ["arm"],
    "outputs and feedback": ["mujoco-encoders", "--set", "feedback.enabled=true", "--set", "duration=2"],
}
pytestmark = pytest.mark.timeout(400)


@pytest.fixture(scope="module")
def bare(tmp_path_factory):
    """Runs a command with nothing but the tools on the path."""
    tools = tmp_path_factory.mktemp("tools")
    for name in f"{TOOLS} {CROSS}".split():
        if not shutil.which(name):
            pytest.skip(f"{name} is not installed")
        (tools / name).symlink_to(shutil.which(name))

    def call(folder, *command):
        done = subprocess.run(command, cwd=folder, env={"PATH": str(tools)}, capture_output=True, text=True)
        assert done.returncode == 0, done.stdout[-3000:] + done.stderr[-3000:]
        return done.stdout

    return call


@pytest.fixture(scope="module", params=SCENARIOS)
def project(request, tmp_path_factory):
    folder = tmp_path_factory.mktemp("export")
    scenario, *options = SCENARIOS[request.param]
    subprocess.run([sys.executable, "-P", "-m", "etmpc", "export", scenario, folder / "made", *options], check=True)
    return (folder / "made").rename(folder / "moved [here]")


def built(bare, project, folder, *options):
    """What its tests print."""
    bare(project, "cmake", "-B", folder, *options)
    bare(project, "cmake", "--build", folder, "-j", "2")
    printed = bare(project, "ctest", "--test-dir", folder, "-V")
    return {name: int(value) for name, value in re.findall(r"^\d+: (\w+) (\d+)\s*$", printed, re.MULTILINE)}


def test_it_builds_with_no_python_and_gives_the_installed_products_results(bare, project):
    said = built(bare, project, "build", "-DCMAKE_C_FLAGS=-Werror", "-DCMAKE_C_FLAGS_RELEASE=-O1")
    assert said["differing"] == 0 and said["plans"] >= 2 and said["certified"] > 0.8 * said["samples"]
    assert "certified" in bare(project, project / "build" / "example")
    libraries = subprocess.run(["ldd", project / "build" / "example"], capture_output=True, text=True).stdout
    assert "python" not in libraries and str(Path(sys.prefix)) not in libraries and "not found" not in libraries


def test_the_sensor_side_fits_a_cortex_m4_and_does_there_what_the_python_client_did(bare, project):
    said = built(bare, project, "board-build", "--toolchain", "board/cortex-m4.cmake", "-DETMPC_ANY_NORM=OFF")
    text, data, bss = map(int, bare(project, "arm-none-eabi-size", "board-build/footprint").splitlines()[1].split()[:3])
    library = bare(project, "arm-none-eabi-size", "--totals", "board-build/libetmpc_sensor.a").splitlines()[-1]
    assert said["differing"] == 0 and said["certified"] > 0.8 * said["samples"]
    assert text > int(library.split()[0]) / 2  # the linker has kept the sensor
    assert text + data <= 64 * 1024 and data + bss + said["memory"] + said["stack"] <= 32 * 1024


def test_a_sensor_side_built_without_other_norms_takes_no_plan_in_one(bare, cli, tmp_path):
    cli("export", "wall", "project", "--set", "duration=1", "--set", "trigger.norm=3")
    options = ["-DETMPC_CONTROLLER=OFF", "-DCMAKE_C_FLAGS_RELEASE=-O0"]
    assert built(bare, tmp_path / "project", "build", *options)["certified"] > 0
    with pytest.raises(AssertionError, match=r": certified 0\s"):
        built(bare, tmp_path / "project", "build", *options, "-DETMPC_ANY_NORM=OFF")


def test_a_replay_fails_if_the_sensor_side_is_changed(bare, cli, tmp_path):
    cli("export", "wall", "project", "--set", "duration=1")
    spline = tmp_path / "project" / "src" / "trigger" / "plan.c"
    spline.write_text(spline.read_text().replace("double plan_error(", "double true_error(") + FALSE_ERROR)
    with pytest.raises(AssertionError, match="first_differing_sample"):
        built(bare, tmp_path / "project", "build", "-DETMPC_CONTROLLER=OFF")


FALSE_ERROR = """
double plan_error(const Plan *p, const Loop *l, int64_t t, const double *y) { return 9 * true_error(p, l, t, y); }
"""


def test_names_stay_text(bare, cli, wall_copy, tmp_path):
    model = wall_copy / "model.py"
    model.write_text(model.read_text().replace('Model("wall")', f"Model({ODD!r})"))
    cli("export", wall_copy, "project", "--set", "duration=0.5")
    built(bare, tmp_path / "project", "build", "-DCMAKE_C_FLAGS=-Werror", "-DCMAKE_C_FLAGS_RELEASE=-O0")
    assert ODD in bare(tmp_path, tmp_path / "project" / "build" / "example")


@pytest.fixture
def wall_copy(tmp_path):
    return Path(shutil.copytree(Path(__file__).parents[2] / "examples" / "wall", tmp_path / "wall"))


def test_an_existing_folder_is_left_alone(cli, tmp_path):
    (tmp_path / "mine").mkdir()
    (tmp_path / "mine" / "notes").write_text("keep")
    assert "never overwritten" in cli("export", "wall", "mine", status=2).stderr
    assert [path.name for path in (tmp_path / "mine").iterdir()] == ["notes"]

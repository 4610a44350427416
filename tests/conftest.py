import os
import signal
import subprocess
import sys
from pathlib import Path

import pytest
from hypothesis import settings
from network_processes import Lab, build_c_plant

os.environ.setdefault("ETMPC_CACHE_DIR", str(Path(__file__).parents[1] / "build" / "test-cache"))
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
# Most of the suite's time goes on compiling solvers. test_memory.py and the containers run those that users get.
if "-O" not in os.environ.setdefault("ETMPC_CFLAGS", ""):
    os.environ["ETMPC_CFLAGS"] += " -O1"
# A shell starts background jobs with Ctrl-C ignored, and the commands under test would inherit that.
signal.signal(signal.SIGINT, signal.default_int_handler)
settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")


@pytest.fixture
def cli(tmp_path):
    """Runs the etmpc command in the test's folder. Whatever it is given, it must print no traceback."""

    def call(*arguments, status=0, **options):
        command = [sys.executable, "-P", "-m", "etmpc", *map(str, arguments)]
        done = subprocess.run(command, capture_output=True, text=True, **{"cwd": tmp_path} | options)
        assert "Traceback" not in done.stderr, done.stderr
        assert done.returncode == status, done.stdout + done.stderr
        return done

    return call


@pytest.fixture(scope="session")
def compiled():
    """So that no process compiles while a test waits for it."""
    from network_rig import solver_for  # NumPy must load after the variables above are set

    solver_for({})


@pytest.fixture
def lab(tmp_path, compiled):
    with Lab(tmp_path) as lab:
        yield lab


@pytest.fixture(scope="session")
def c_plant(tmp_path_factory):
    return build_c_plant(Path(__file__).parents[1] / "examples" / "hardware", tmp_path_factory.mktemp("c"))

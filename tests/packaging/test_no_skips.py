import os
import subprocess
import sys
from pathlib import Path

import pytest

TESTS = """
import pytest

def test_plain(): pytest.skip("no chromium")

@pytest.mark.skipif(True, reason="no gcc")
def test_marked(): pass

@pytest.mark.compose
def test_no_tool(): pytest.skip("no Docker engine answers, and for a private one, install debootstrap")

@pytest.mark.compose
def test_no_engine(): pytest.skip("no Docker engine answers, and a private one needs root")
"""


@pytest.mark.parametrize(
    "ci, status, counts", [("", 0, ["5 skipped"]), ("1", 1, ["2 failed", "1 skipped", "2 errors"])]
)
def test_only_ci_refuses_skips(tmp_path, ci, status, counts):
    (tmp_path / "pytest.ini").write_text("[pytest]\nmarkers = compose\n")
    (tmp_path / "test_some.py").write_text(TESTS)
    (tmp_path / "test_module.py").write_text("import pytest\npytest.importorskip('not_installed')\n")
    variables = {
        "ETMPC_CI": ci,
        "PYTHONPATH": str(Path(__file__).parents[1] / "support"),
        "PYTEST_DISABLE_PLUGIN_AUTOLOAD": "1",
    }
    command = [sys.executable, "-m", "pytest", "-p", "no_skips", "--continue-on-collection-errors"]
    done = subprocess.run(command, cwd=tmp_path, env=os.environ | variables, capture_output=True, text=True)
    assert done.returncode == status, done.stdout + done.stderr
    assert all(count in done.stdout.splitlines()[-1] for count in counts), done.stdout


def test_this_suite_has_the_plugin(pytestconfig):
    assert pytestconfig.pluginmanager.has_plugin("no_skips")

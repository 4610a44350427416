"""Which folder may import which, and what the roles' processes really load."""

import ast
import re
import subprocess
import sys
from contextlib import ExitStack
from graphlib import CycleError, TopologicalSorter
from importlib.util import resolve_name

import pytest
from checkout import PACKAGES, ROOT

LOWER = {"shared", "controller", "monitor", "plant_sim", "report"}
MAY_IMPORT = {folder: {folder, "shared"} for folder in LOWER} | {"launch": LOWER | {"launch", "examples"}}


def trespasses(source, package):
    """Every import counts, in a function or under TYPE_CHECKING too."""
    folder = package.partition(".")[0]
    for node in ast.walk(ast.parse(source)):
        names = [alias.name for alias in node.names] if isinstance(node, ast.Import | ast.ImportFrom) else []
        relative = isinstance(node, ast.ImportFrom) and node.level > 0
        if isinstance(node, ast.ImportFrom):
            module = resolve_name("." * node.level + (node.module or ""), f"etmpc.{package}")
            names = [f"{module}.{name}" for name in names]
        for name in names:
            top, below, *_ = *name.split("."), ""
            if below not in MAY_IMPORT[folder] if relative else top in PACKAGES.values():
                yield name


def test_every_folder_has_a_rule():
    assert set(PACKAGES.values()) == {*MAY_IMPORT, "etmpc", "examples"}


@pytest.mark.parametrize("folder", sorted(MAY_IMPORT))
def test_a_folder_imports_only_what_it_may(folder):
    files = [file.relative_to(ROOT) for file in (ROOT / folder).rglob("*.py")]
    found = {file: list(trespasses((ROOT / file).read_text(), ".".join(file.parent.parts))) for file in files}
    assert len(found) > 1
    assert {name: imports for name, imports in found.items() if imports} == {}


@pytest.mark.parametrize(
    "source",
    [
        "from ..controller.solver import Solver",
        "from .. import report",
        "def later():\n    from ..launch import api",
        "import shared.wire",
        "from etmpc.shared import wire",
        "import etmpc",
    ],
)
def test_a_trespass_is_seen(source):
    assert list(trespasses(source, "monitor"))


def import_order(sources):
    """`sources` are by dotted name, with `__init__` spelt out. Late and TYPE_CHECKING imports count too."""
    graph = {}
    for module, source in sources.items():
        needs = graph[module] = set()
        for node in ast.walk(ast.parse(source)):
            if isinstance(node, ast.ImportFrom) and node.level:
                base = resolve_name("." * node.level + (node.module or ""), module.rpartition(".")[0])
                needs |= {base, *(f"{base}.{alias.name}" for alias in node.names)} & sources.keys()
    return list(TopologicalSorter(graph).static_order())


def test_no_module_imports_itself_by_way_of_others():
    files = [file.relative_to(ROOT) for folder in MAY_IMPORT for file in (ROOT / folder).rglob("*.py")]
    order = import_order({".".join(["etmpc", *f.with_suffix("").parts]): (ROOT / f).read_text() for f in files})
    assert order.index("etmpc.report.table") < order.index("etmpc.report.result")
    with pytest.raises(CycleError):
        import_order({"p.a": "from .b import x", "p.b": "def late():\n    from . import a"})


def imported(profile):
    return set(re.findall(r"^import time:.*\|\s*(\S+)$", profile, re.MULTILINE))


def test_importing_etmpc_loads_none_of_its_folders():
    command = [sys.executable, "-P", "-X", "importtime", "-c", "import etmpc"]
    modules = imported(subprocess.run(command, capture_output=True, text=True, check=True).stderr)
    assert {name for name in modules if name.startswith(("etmpc", "casadi", "numpy"))} == {"etmpc"}


@pytest.mark.realtime
def test_the_roles_load_no_plotting_and_no_dask(tmp_path):
    scenario = ["arm", "--set=duration=0.3"]
    processes = []
    with ExitStack() as stack:

        def start(role, *arguments):
            command = [sys.executable, "-P", "-X", "importtime", "-m", "etmpc", role, *arguments, "--out=run"]
            profile = stack.enter_context((tmp_path / role).open("w"))
            process = subprocess.Popen(command, cwd=tmp_path, stdout=subprocess.PIPE, stderr=profile, text=True)
            stack.enter_context(process)
            stack.callback(process.kill)
            processes.append(process)
            return process.stdout.readline().removeprefix("ready").strip()

        server = ["--once", "--bind=tcp://127.0.0.1:*"]
        controller = f"--controller={start('controller', *scenario, *server)}"
        start("plant", *scenario, controller, f"--monitor={start('monitor', controller, *server)}")
        assert [process.wait(60) for process in processes] == [0, 0, 0]

    loaded = {role: imported((tmp_path / role).read_text()) for role in ("controller", "monitor", "plant")}
    for role, modules in loaded.items():
        assert "zmq" in modules
        assert not modules & {"plotly", "matplotlib", "dask", "distributed", "pandas", "scipy"}, role
    assert {"casadi", "etmpc.controller.codegen.acados"} <= loaded["controller"]
    assert not loaded["monitor"] & {"casadi", "etmpc.controller.codegen.acados"}

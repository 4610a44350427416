"""The manual's commands and code are run, and its tables are compared with the product."""

import dataclasses
import inspect
import os
import re
import shutil
import subprocess
import sys
import tomllib
from pathlib import Path

import pytest

import etmpc
from etmpc.launch.check import check
from etmpc.launch.cli import etmpc as group
from etmpc.shared import limits
from etmpc.shared.scenario.scenario import Scenario, known_keys

ROOT = Path(__file__).parents[2]
DOCS = ROOT / "docs"
NUMBER = r"(\d+(?:[.,]\d+)*(?:e-\d+)?)"


def page(name):
    return (DOCS / f"{name}.md").read_text("utf-8")


def blocks(name):
    return re.findall(r"^```(\w+)\n(.*?)^```", page(name), re.MULTILINE | re.DOTALL)


def is_shown(line, output):
    """In the same words, and with figures that are near enough for another processor's rounding."""
    parts = re.split(NUMBER, " ".join(line.removesuffix("...").split()))
    stated = [float(figure.replace(",", "")) for figure in parts[1::2]]
    return any(
        [float(figure.replace(",", "")) for figure in found.groups()] == pytest.approx(stated, rel=0.2)
        for found in re.finditer(NUMBER.join(map(re.escape, parts[::2])), " ".join(output.split()))
    )


def follow(name, folder):
    """Does as the page says. A block that opens with a path is a file, and a `text` block is the output above it."""
    environment = os.environ | {"PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"}
    printed = []

    def call(command, status=0):
        done = subprocess.run(command, cwd=folder, env=environment, capture_output=True, text=True)
        assert done.returncode == status and "Traceback" not in done.stderr, f"{command}\n{done.stdout}{done.stderr}"
        printed.append(done.stdout)

    for language, text in blocks(name):
        if path := re.match(r"# (\S+/\S+)\n", text):
            (folder / path[1]).parent.mkdir(exist_ok=True)
            (folder / path[1]).write_text(text, "utf-8")
        elif language == "python":
            call([sys.executable, "-c", text])
        elif language == "sh":
            for line in text.splitlines():
                if shutil.which("cmake") or not line.startswith(("cmake", "ctest")):
                    call(["sh", "-c", line], int(line.endswith("# exit status 1")))
        else:
            assert language == "text"
            assert [line for line in text.splitlines() if not is_shown(line, printed[-1])] == [], printed[-1]
    return printed


def test_a_stale_figure_is_seen():
    assert is_shown(" least interval  0.19 s (1,038 samples) ...", "least interval 0.2 s (1,040 samples) and more")
    assert not is_shown("least interval 0.19 s", "least interval 0.3 s")


@pytest.mark.realtime
@pytest.mark.timeout(900)
def test_the_tutorial(tmp_path):
    printed = follow("tutorial", tmp_path)
    first, ordinary = (etmpc.load_run(tmp_path / name) for name in ("first", "ordinary"))
    assert first.summary["samples"] == 1000 and first.summary["updates"] < ordinary.summary["updates"]
    assert 0.75 < first.x[:, 0].max() <= 0.8 < ordinary.x[:, 0].max()
    assert 10 < first.summary["updates"] < 32 and first.summary["max_violation"] == 0
    assert "".join(printed).count("largest angle") == 2 and "994 samples certified" in "".join(printed)
    assert (tmp_path / "pendulum" / "tuned.toml").is_file() and (tmp_path / "firmware" / "CMakeLists.txt").is_file()
    assert (tmp_path / "first" / "report.html").is_file() and (tmp_path / "both.html").is_file()


def test_the_python_page(tmp_path):
    solved, ran, local = follow("python-api", tmp_path)
    assert local.endswith(" True\n") and etmpc.load_run(tmp_path / "rail-mine").summary["samples"] == 800
    assert (
        solved.startswith("True ") and int(ran.split()[0]) == etmpc.load_run(tmp_path / "rail-stc").summary["updates"]
    )


def test_every_scenario_key_has_a_line_with_its_default():
    rows = dict(re.findall(r"^\| `([\w.]+)` \| (.*?) \| \S.* \|$", page("scenario"), re.MULTILINE))
    assert sorted(rows) == sorted(known_keys())
    for key, stated in rows.items():
        section, _, name = key.rpartition(".")
        field = (Scenario.model_fields[section].annotation if section else Scenario).model_fields[name]
        if field.is_required():
            assert stated == "required", key
        elif field.default not in (None, {}):
            assert tomllib.loads(f"default = {stated.strip('`')}")["default"] == field.default, key


def test_every_link_and_every_page_that_the_code_cites_exists():
    def anchors(path):
        headings = re.findall(r"^#+ (.*)$", path.read_text("utf-8"), re.MULTILINE)
        return {re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings}

    pages = [*ROOT.glob("*.md"), *DOCS.glob("*.md"), *ROOT.glob("examples/*/*.md")]
    links = [
        (path.parent / file if file else path, anchor)
        for path in pages
        for file, anchor in re.findall(r"\]\((?!http)([^)#\s]*)#?([^)\s]*)\)", path.read_text("utf-8"))
    ]
    code = [*ROOT.glob("controller/native/*/*.[ch]"), *ROOT.glob("[a-z]*/**/*.py")]
    cited = {name for path in code for name in re.findall(r"docs/[a-z-]+\.md", path.read_text("utf-8"))}
    links += [(ROOT / name, "") for name in cited]
    assert len(cited) > 5
    assert [(path, at) for path, at in links if not path.exists() or (at and at not in anchors(path))] == []


def test_the_smallest_scenario_is_enough():
    ((_, text),) = blocks("scenario")
    assert Scenario.model_validate(tomllib.loads(text)).solver.horizon == 3


def test_the_stated_limits_are_the_real_ones():
    stated = re.findall(r"^\| [^|]+ \| ([\d,]+)(?: MiB)? \|$", page("scenario").partition("## Limits")[2], re.MULTILINE)
    names = [
        "POINTS",
        "STATES",
        "INPUTS",
        "OUTPUTS",
        "PARAMETERS",
        "CONSTRAINTS",
        "NAME_LENGTH",
        "SEGMENTS",
        "SAMPLES",
        "SWEEP_RUNS",
        "CORRECTED_DELAY",
    ]
    assert stated == [f"{value:,}" for value in (limits.FILE_BYTES >> 20, *(getattr(limits, name) for name in names))]


def test_every_public_name_is_in_the_manual(tmp_path):
    run = etmpc.run("wall", out=tmp_path, virtual_time=True, overrides={"duration": 0.1}, report=False)
    members = [name for thing in (etmpc.Model("m"), etmpc.solve("wall"), run) for name in dir(thing) if name[0] != "_"]
    assert [name for name in [*etmpc.__all__, *members] if not re.search(rf"`{name}\b", page("python-api"))] == []
    for function in (etmpc.solve, etmpc.run):
        assert all(f"{name}" in page("python-api") for name in inspect.signature(function).parameters)


def test_every_command_and_every_key_of_check_is_in_the_manual():
    commands = [f"etmpc {name}" for name, command in group.commands.items() if not command.hidden]
    keys = [field.name for field in dataclasses.fields(check.Check)]
    kinds = re.findall(r'Finding\(\s*"(\w+)"', inspect.getsource(check))
    assert len(kinds) > 5 and [name for name in commands + keys + kinds if f"`{name}" not in page("commands")] == []


def test_the_tuning_tables_are_current(tmp_path):
    thresholds = re.findall(r"^\| (0\.\d+) \| \S+ \| (\d+) \| \S+ \| (\S+) \|$", page("tuning"), re.MULTILINE)
    tolerances = re.findall(r"^\| (\de-\d) \| (\d+) \|", page("tuning"), re.MULTILINE)
    assert len(thresholds) > 2 and len(tolerances) > 2
    for threshold, updates, cost in thresholds:
        overrides = {"trigger.threshold": threshold}
        summary = etmpc.run(
            "cart", out=tmp_path / threshold, virtual_time=True, overrides=overrides, report=False
        ).summary
        assert summary["updates"] == pytest.approx(int(updates), rel=0.3)
        assert summary["cost"] == pytest.approx(float(cost), rel=0.1)
    for tolerance, segments in tolerances:
        assert len(etmpc.solve("arm", overrides={"solver.tolerance": tolerance}).eta) == pytest.approx(
            int(segments), rel=0.3
        )

"""Progress and live status."""

import json
import os
import pty
import re
import subprocess
import sys

import pytest

import etmpc
from etmpc.launch.cli.terminal import LiveObserver, PlainObserver
from etmpc.launch.run.running import run_setup
from etmpc.launch.run.status import Status, StatusReader
from etmpc.launch.scenarios import load_scenario


@pytest.fixture
def finished(tmp_path):
    return etmpc.run("wall", out=tmp_path / "run", virtual_time=True, overrides={"duration": 3}, report=False)


def test_the_status_follows_logs_that_grow_by_broken_lines(finished, tmp_path):
    logs = {name: (finished.folder / name).read_bytes() for name in ("plant.jsonl", "controller.jsonl")}
    reader, seen = StatusReader(tmp_path), []
    assert reader.read() == Status()
    for part in range(1, 38):
        for name, data in logs.items():
            (tmp_path / name).write_bytes(data[: len(data) * part // 37])
        seen.append(reader.read())
    for status in seen:
        row = round(status.t / 0.005)
        assert (status.error, status.certified) == (finished.error[row], finished.certified[row])
    assert len({status.t for status in seen}) == 37 and seen[-1].t == finished.t[-1]
    assert seen[-1].updates == finished.summary["updates"] > 2
    assert finished.summary["solve_ms"]["max"] >= seen[-1].solve_ms > 0


def test_with_an_external_plant_the_monitor_or_else_the_controller_speaks(finished):
    folder = finished.folder
    (folder / "plant.jsonl").replace(folder / "monitor.jsonl")
    assert StatusReader(folder).read().error == finished.error[-1]
    (folder / "monitor.jsonl").unlink()
    status = StatusReader(folder).read()
    assert status.error is None and status.certified
    assert status.t == pytest.approx(finished.t[finished.plan == finished.plan[-1]][0] - 0.03)


@pytest.mark.parametrize(("tightening", "verdict"), [("bernstein", "certified"), ("none", "NOT CERTIFIED")])
def test_a_pipe_gets_plain_lines(tmp_path, capsys, tightening, verdict):
    setup = load_scenario("wall", {"solver.tightening": tightening, "duration": 2})
    observer = PlainObserver(interval=0)
    summary = run_setup(setup, tmp_path / "run", observer, virtual_time=True, report=False).summary
    capsys.readouterr()
    observer.tick()
    assert capsys.readouterr() == ("", "")  # the run is over
    observer.started(setup, tmp_path / "run", 2)
    observer.tick()
    out, err = capsys.readouterr()
    figures = rf"error [\d.e-]+ \(threshold 0.02\), {summary['updates']} updates, solve [\d.]+ ms \(budget 30\)"
    assert out == "" and re.fullmatch(rf"2.0 of 2 s, {figures}, {verdict}\n", err)
    observer.started(setup, tmp_path / "run", None)  # an external plant runs for as long as it likes
    observer.tick()
    assert capsys.readouterr().err.startswith("2.0 s, ")


def test_progress_in_a_pipe_is_said_once_and_then_now_and_then(capsys, monkeypatch):
    observer = PlainObserver()
    for second in range(3600):
        monkeypatch.setattr("time.monotonic", lambda second=second: second)
        observer.progress("sweeping", second, 3600)
    lines = capsys.readouterr().err.splitlines()
    assert lines[:2] == ["sweeping", "sweeping: 10 of 3600"] and 50 < len(lines) < 100


def test_a_bar_shows_text_as_text_and_gives_the_cursor_back(capsys, monkeypatch):
    monkeypatch.setenv("FORCE_COLOR", "1")
    monkeypatch.setenv("TERM", "xterm")
    observer = LiveObserver()
    observer.progress("compiling [/red]", 1, 4)
    observer.say("[bold]a warning")
    observer.progress("compiling [/red]", 3, 4)
    observer.stopped()
    out, err = capsys.readouterr()
    assert out == "" and "compiling [/red]" in err and "[bold]a warning" in err and "3/4" in err
    assert err.rfind("\x1b[?25h") > err.rfind("\x1b[?25l") >= 0


@pytest.mark.realtime
def test_a_terminal_is_redrawn_during_a_real_run_and_stdout_stays_json(tmp_path):
    screen, terminal = pty.openpty()
    command = [sys.executable, "-P", "-m", "etmpc", "run", "wall", "--set", "duration=2", "--json", "--no-report"]
    environment = os.environ | {"TERM": "xterm", "COLUMNS": "120"}
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=terminal, cwd=tmp_path, env=environment) as process:
        os.close(terminal)
        shown = b""
        with os.fdopen(screen, "rb", buffering=0) as file, pytest.raises(OSError):  # Linux's end of a terminal
            while data := file.read(4096):
                shown += data
        assert json.loads(process.stdout.read())["samples"] == 400
    text = shown.decode()
    assert len(set(re.findall(r"(\d\.\d) of 2 s", text))) >= 2 and "(threshold 0.02)" in text and "\x1b[2K" in text
    assert text.rfind("\x1b[?25h") > text.rfind("\x1b[?25l")

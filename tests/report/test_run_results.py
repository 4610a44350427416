"""summary.json and trace.csv, against the logs as read here with the standard library alone."""

import csv
import json
import math
import re
import shutil
import statistics
import subprocess
import sys
import time
from functools import partialmethod
from itertools import pairwise
from pathlib import Path

import numpy as np
import pytest
from pytest import approx

import etmpc
from etmpc.monitor.role import Monitor
from etmpc.report.result import write_results

STORED = Path(__file__).parent / "stored" / "format-1"
MANUAL = Path(__file__).parents[2] / "docs" / "run-folder.md"


def logged(folder, role, event=None):
    found = []
    for line in (folder / f"{role}.jsonl").read_bytes().splitlines():
        try:
            found.append(json.loads(line))
        except ValueError:
            continue
    return [record for record in found if event in (None, record["event"])]


def summary_of(folder):
    return json.loads((folder / "summary.json").read_text())


def trace_of(folder):
    with (folder / "trace.csv").open(encoding="utf-8", newline="") as file:
        return list(csv.DictReader(file))


def column(rows, name):
    return np.array([float(row[name] or "nan") for row in rows])


def leaves(table, prefix=""):
    for key, value in table.items():
        yield from leaves(value, f"{prefix}{key}.") if isinstance(value, dict) else [(prefix + key, value)]


@pytest.mark.parametrize("name", ["good", "lossy", "stc"])
def test_the_summary_follows_from_the_logs(finished, name):
    folder = finished(name)
    summary, plans = summary_of(folder), logged(folder, "controller", "plan")
    gaps = [(b["t"] - a["t"]) / 1e9 for a, b in pairwise(plans)]
    solves = [plan["solve_ms"] for plan in plans]
    assert summary["format"] == 1 and summary["complete"] and summary["updates"] == len(plans) > 2
    assert summary["interval_s"] == approx({"min": min(gaps), "mean": statistics.mean(gaps), "max": max(gaps)})
    p99 = statistics.quantiles(solves, n=100, method="inclusive")[98]
    assert summary["solve_ms"] == approx({"median": statistics.median(solves), "p99": p99, "max": max(solves)})
    assert summary["solve_total_ms"] == approx(math.fsum(solves))
    assert summary["uncertified_plans"] == sum(not plan["certified"] for plan in plans)

    goodbye = logged(folder, "controller", "bye")[0]  # the plant's own counts
    assert (summary["samples"], summary["late_plans"]) == (goodbye["samples"], goodbye["late_plans"])
    assert summary["uncertified_s"] == approx(goodbye["uncertified"] / 1e9)

    messages, network = logged(folder, "controller", "message"), summary["network"]
    groups = [(network, messages)]
    for key in ("link", "kind"):
        assert set(network[f"by_{key}"]) == {m[key] for m in messages}
        groups += [(counts, [m for m in messages if m[key] == part]) for part, counts in network[f"by_{key}"].items()]
    for counts, some in groups:
        assert (counts["messages"], counts["bytes"]) == (len(some), sum(m["bytes"] for m in some))
        for total, flag in {"lost": "lost", "retries": "repeat", "duplicated": "duplicated"}.items():
            assert counts[total] == sum(m[flag] for m in some)


@pytest.mark.parametrize("name", ["good", "lossy"])
def test_cost_violation_and_uncertified_time_follow_from_the_trace(finished, name):
    summary, rows = summary_of(finished(name)), trace_of(finished(name))
    t, q, v, u, certified = (column(rows, name) for name in ("t", "x.q", "x.v", "u.u", "certified"))
    assert summary["cost"] == approx(np.sum((q - 1.2) ** 2 + 0.5 * v**2 + 0.5 * u**2) * 0.005, rel=0.01)
    assert summary["max_violation"] == approx(max(q.max() - 1, 0), abs=2e-4)
    edges = np.count_nonzero(np.diff(certified))
    assert summary["uncertified_s"] == approx(0.005 * np.sum((certified == 0) & (t > 0.029)), abs=0.005 * edges)
    assert (summary["max_violation"] > 0) == (summary["uncertified_s"] > 0) == (name == "lossy")


def test_a_round_trip_in_virtual_time_is_the_network_and_the_solve(finished):
    calm, lossy = summary_of(finished("good")), summary_of(finished("lossy"))
    assert calm["network_ms"]["max"] == approx(0, abs=1e-9) and calm["round_trip_ms"] == approx(calm["solve_ms"])
    answers = [answer["round_trip_ms"] for answer in logged(finished("lossy"), "monitor", "answer")]
    assert lossy["network_ms"]["median"] == approx(statistics.median(answers)) and min(answers) >= 4


def test_the_trace_holds_every_sample_exactly(finished):
    rows, samples = trace_of(finished("lossy")), logged(finished("lossy"), "plant", "sample")
    assert ",".join(rows[0]) == "t,x.q,x.v,y.q,y.v,u.u,prediction.q,prediction.v,tube,plan,certified"
    assert len(rows) == len(samples) == 1200
    for row, s in zip(rows, samples, strict=True):
        known = [s["t"] / 1e9, *s["x"], *s["y"], *s["u"], *s.get("prediction", [None] * 2), s.get("tube")]
        *reals, plan, certified = row.values()
        assert [float(cell) if cell else None for cell in reals] == known
        assert (plan, certified) == (str(s.get("plan", 0)), str(int(s.get("certified", False))))
    assert [rows[0][name] for name in ("prediction.q", "tube", "certified")] == ["", "", "0"]


def test_a_plan_that_left_its_tube_was_never_certified(finished, logs_of):
    folder = finished("falsified")
    summary, rows, proofs = summary_of(folder), trace_of(folder), logged(folder, "plant", "falsified")
    samples = logged(folder, "plant", "sample")
    revoked = [any(p["since"] <= s["t"] <= p["t"] for p in proofs) for s in samples]
    assert any(s.get("certified") for s, gone in zip(samples, revoked, strict=True) if gone)
    expected = [s.get("certified", False) and not gone for s, gone in zip(samples, revoked, strict=True)]
    assert column(rows, "certified").tolist() == expected
    doubt = sum(5e6 if gone else s.get("uncertified", 0) for s, gone in zip(samples, revoked, strict=True))
    assert summary["uncertified_s"] == approx(doubt / 1e9) and summary["bounds_falsified"] == len(proofs) > 0
    assert "The declared bounds are false" in (folder / "report.html").read_text(encoding="utf-8")

    copy = logs_of("falsified")  # with no log of the plant's, its goodbye tells
    (copy / "plant.jsonl").unlink()
    assert write_results(copy).summary["bounds_falsified"] == len(proofs)


@pytest.mark.parametrize(
    ("overrides", "revokes"),
    [({"duration": 2, "plant.disturbance": [0.035, 0]}, True), ({"duration": 6, "network.outages": [[3, 4.5]]}, False)],
)
def test_the_monitors_log_revokes_what_the_plants_would(overrides, revokes, tmp_path, monkeypatch):
    monkeypatch.setattr(Monitor, "__init__", partialmethod(Monitor.__init__, log_samples=True))
    whole = etmpc.run("wall", out=tmp_path / "run", virtual_time=True, overrides=overrides, report=False)
    (whole.folder / "plant.jsonl").unlink()
    rest = etmpc.load_run(whole.folder)
    assert np.isnan(rest.x).all() and rest.certified.tolist() == whole.certified.tolist()
    assert rest.summary["uncertified_s"] == approx(whole.summary["uncertified_s"])
    seemed = sum(sample.get("certified", False) for sample in logged(whole.folder, "monitor", "sample"))
    assert (seemed > rest.certified.sum()) == revokes


@pytest.mark.parametrize(("duration", "acted"), [(0.03, False), (0.035, True)])
def test_a_run_in_which_no_plan_acted_is_not_called_certified(tmp_path, duration, acted):
    run = etmpc.run("wall", out=tmp_path / "run", virtual_time=True, overrides={"duration": duration})
    page = (run.folder / "report.html").read_text(encoding="utf-8")
    assert run.certified.any() == ("Certified throughout" in page) == ("No plan took over" not in page) == acted


def test_report_rebuilds_the_same_files(finished, logs_of, cli):
    folder = logs_of("lossy")
    assert json.loads(cli("report", folder, "--json").stdout) == summary_of(finished("lossy"))
    for name in ("summary.json", "trace.csv", "report.html"):
        assert (folder / name).read_bytes() == (finished("lossy") / name).read_bytes(), name


@pytest.mark.parametrize("share", [0, 0.0004, 0.02, 0.61])
def test_logs_that_were_cut_anywhere_still_give_results(logs_of, share):
    folder = logs_of("lossy")
    for log in folder.glob("*.jsonl"):
        data = log.read_bytes()
        log.write_bytes(data[: int(share * len(data))] + b"\0" * 50)  # a power cut can leave zeros
    summary = write_results(folder).summary
    samples, plans = logged(folder, "plant", "sample"), logged(folder, "controller", "plan")
    assert not summary["complete"] and summary["updates"] == len(plans)
    assert summary["samples"] == len(trace_of(folder)) == len(samples)
    assert summary["cost"] == (approx(sum(s["cost"] for s in samples)) if samples else None)
    page = (folder / "report.html").read_text(encoding="utf-8")
    assert "The logs stop before" in page and "Certified throughout" not in page


def test_damaged_and_unknown_records_are_passed_over(finished, logs_of):
    folder = logs_of("good")
    rubbish = [b"\xff\xfe", b"[1]", b'{"event":[]}', b'{"event":"plan"}', b'{"event":"sample","t":"x"}']
    rubbish += [b'{"event":"start"}', b'{"event":"of a later release","t":1}']
    for log in folder.glob("*.jsonl"):
        lines = log.read_bytes().splitlines()
        log.write_bytes(b"\n".join([*lines[:5], *rubbish, *lines[5:]]) + b"\n")
    assert write_results(folder).summary == summary_of(finished("good"))


@pytest.mark.parametrize("earlier_id", [b"1", b"7"])
def test_of_two_runs_in_one_folder_the_last_counts(finished, logs_of, earlier_id):
    folder = logs_of("good")
    for log in folder.glob("*.jsonl"):
        earlier = re.sub(rb'"run":1\b', b'"run":' + earlier_id, (finished("lossy") / log.name).read_bytes())
        log.write_bytes(earlier + log.read_bytes())
    summary, alone = write_results(folder).summary, summary_of(finished("good"))
    assert summary.pop("network")["by_kind"]["request"] == alone.pop("network")["by_kind"]["request"]
    assert summary == alone and trace_of(folder) == trace_of(finished("good"))


def test_a_restarted_monitor_carries_the_run_on(finished, logs_of):
    folder = logs_of("lossy")
    lines = (folder / "monitor.jsonl").read_bytes().splitlines(keepends=True)
    (folder / "monitor.jsonl").write_bytes(b"".join([*lines[:9], *lines[:2], *lines[9:]]))
    assert write_results(folder).summary == summary_of(finished("lossy"))


@pytest.mark.realtime
def test_an_external_plant_is_known_by_what_the_other_roles_saw(tmp_path, opened):
    folder, anywhere = tmp_path / "run", "tcp://127.0.0.1:*"
    command = [sys.executable, "-P", "-m", "etmpc", "run", "wall", "--external-plant", f"--out={folder}"]
    command += [f"--controller={anywhere}", f"--monitor={anywhere}", "--set=plant.sample_period=0.02"]
    command += ["--set=network.latency_budget=0.2"]
    with subprocess.Popen(command, stderr=subprocess.PIPE, stdout=subprocess.DEVNULL, text=True) as service:
        try:
            addresses = {}
            while len(addresses) < 2 and (line := service.stderr.readline()):
                addresses.update(re.findall(r"^(controller|monitor): (tcp://\S+)", line))
            q, v, sent = 0.0, 0.0, []
            with etmpc.Client(**addresses) as client:
                for k in range(50):
                    sent.append([0.02 * k, q, v])
                    (u,) = client.step(0.02 * k, [q, v]).mean
                    q, v = q + 0.02 * v + 0.0002 * u, v + 0.02 * u
                    time.sleep(0.02)
            service.communicate(timeout=60)
        finally:
            service.terminate()
    assert service.returncode == 0 and not (folder / "plant.jsonl").exists()
    summary, rows = summary_of(folder), trace_of(folder)
    assert np.column_stack([column(rows, name) for name in ("t", "y.q", "y.v")]) == approx(np.array(sent))
    assert {row["x.q"] for row in rows} == {""} and rows[-1]["prediction.q"] and rows[-1]["u.u"]
    assert summary["complete"] and summary["samples"] == 50
    assert summary["uncertified_s"] == logged(folder, "controller", "bye")[0]["uncertified"] / 1e9
    assert summary["cost"] is summary["max_violation"] is None
    legend = opened(folder / "report.html").locator(".plot").first.locator(".legendtext").all_text_contents()
    assert "measured" in legend and "true" not in legend


@pytest.mark.parametrize("goodbye", [True, False])
def test_the_controllers_log_alone_gives_the_requests(finished, logs_of, goodbye):
    folder, whole = logs_of("stc"), summary_of(finished("stc"))
    (folder / "plant.jsonl").unlink()
    kept = [record for record in logged(folder, "controller") if goodbye or record["event"] != "bye"]
    (folder / "controller.jsonl").write_text("".join(json.dumps(record) + "\n" for record in kept))
    summary, plans = write_results(folder).summary, logged(folder, "controller", "plan")
    assert column(trace_of(folder), "y.q").tolist() == [plan["y"][0] for plan in plans]
    assert all(summary[key] == whole[key] for key in ("updates", "interval_s", "solve_ms", "network"))
    assert summary["cost"] is None and summary["complete"] == goodbye
    assert (summary["samples"], summary["uncertified_s"]) == ((600, 0) if goodbye else (len(plans), None))
    assert ("Certified throughout" in (folder / "report.html").read_text(encoding="utf-8")) == goodbye


def test_a_folder_of_format_1_opens_whole(tmp_path, opened):
    """Never make the stored folder again: it stands for the ones that users keep."""
    folder = shutil.copytree(STORED, tmp_path / "old")
    run = write_results(folder)
    assert dict(leaves(summary_of(STORED))) == approx(
        {key: dict(leaves(run.summary))[key] for key, _ in leaves(summary_of(STORED))}
    )
    for old, new in zip(trace_of(STORED), trace_of(folder), strict=True):
        assert old.items() <= new.items()
    assert run.states == ["q", "v"] and run.x.shape == (len(trace_of(STORED)), 2)
    assert opened(folder / "report.html").locator(".plot").count() == 8


def test_the_manual_names_every_file_key_and_record(finished):
    text = MANUAL.read_text(encoding="utf-8")
    words = set(re.findall(r"`([^`\n]+)`", text))
    for folder in [STORED, *map(finished, ["lossy", "stc", "falsified"])]:
        names = {path.name for path in folder.iterdir()} | json.loads((folder / "about.json").read_bytes()).keys()
        names |= {part for key, _ in leaves(summary_of(folder)) for part in key.split(".")}
        for log in folder.glob("*.jsonl"):
            for record in logged(folder, log.stem):
                names |= {record["event"], *record, *record.get("detail", {}), record.get("cause", "t")}
        assert not names - words


def test_bad_folders_are_refused_by_name(logs_of, cli, tmp_path):
    assert "nowhere is not a run folder" in cli("report", "nowhere", status=2).stderr
    folder = logs_of("stc")
    assert ".html" in cli("report", folder, "--out", folder / "plant.jsonl", status=2).stderr
    assert "cannot write" in cli("report", folder, "--out", tmp_path / "no" / "page.html", status=1).stderr
    for about, complaint in [
        ({"format": 2}, "Upgrade etmpc"),
        ({"format": 1, "states": [], "inputs": []}, "not a run"),
    ]:
        (folder / "about.json").write_text(json.dumps(about))
        with pytest.raises(etmpc.InputError, match=complaint):
            etmpc.load_run(folder)


def test_a_report_needs_neither_the_model_nor_casadi_and_a_role_no_plotting(logs_of):
    folder = logs_of("stc")
    (folder / "model.py").unlink()

    def loaded(code):
        done = subprocess.run([sys.executable, "-c", f"import sys; {code}; print(*sys.modules)"], capture_output=True)
        assert done.returncode == 0, done.stderr
        return set(done.stdout.decode().split())

    report = loaded(f"from etmpc.launch.cli import etmpc; etmpc(['report', {str(folder)!r}], standalone_mode=False)")
    assert "plotly" in report and not report & {"casadi", "dask", "matplotlib"}
    roles = loaded("import etmpc.launch.cli, etmpc.controller.main, etmpc.monitor.main, etmpc.plant_sim.main")
    assert not roles & {"plotly", "dask", "distributed", "matplotlib"}

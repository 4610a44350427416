"""The pages, in a real browser."""

import base64
import csv
import json
import re
from itertools import groupby

import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from pytest import approx

import etmpc
from etmpc.report import thinning
from etmpc.report.result import write_results

RANGES = "() => [...document.querySelectorAll('.plot')].map((box) => box._fullLayout.xaxis.range)"


def figures_in(path):
    text = re.search(r'<script id="figures" type="application/json">(.*?)</script>', path.read_text("utf-8"))[1]
    return json.loads(text)


def curves(figure, name):
    return [
        [np.frombuffer(base64.b64decode(trace[axis]["bdata"])) for axis in "xy"]
        for trace in figure["data"]
        if trace["name"] == name
    ]


def await_ranges(page, wanted):
    for _ in range(300):
        if page.evaluate(RANGES) == wanted:
            break
        page.wait_for_timeout(50)
    assert page.evaluate(RANGES) == wanted


def labels(page):
    return set(page.locator(".plot svg text").all_text_contents())


def test_a_good_run_shows_every_plot_and_they_zoom_together(finished, opened):
    page = opened(finished("good") / "report.html")
    assert page.locator("h2").all_inner_texts() == [
        "Certified throughout",
        "States",
        "Inputs",
        "Prediction error",
        "Time between updates",
        "The first plan",
        "Latency",
        "Messages",
        "Scenario",
    ]
    shown = labels(page)
    assert shown >= {"q (m)", "v (m/s)", "u (m/s²)", "time (s)", "tube", "prediction", "constraint", "threshold"}
    assert shown >= {"event", "guaranteed least", "mesh node", "tightened", "eta of q", "solve time (ms)"}
    assert not shown & {"uncertified", "lost message"}
    assert not page.locator(".modebar-btn[data-title*='hare'], .modebar-btn[data-title*='loud']").count()

    before = page.evaluate(RANGES)
    area = page.locator(".plot .nsewdrag").first
    area.scroll_into_view_if_needed()
    box = area.bounding_box()
    y = box["y"] + box["height"] / 2
    page.mouse.move(box["x"] + 0.2 * box["width"], y)
    page.mouse.down()
    page.mouse.move(box["x"] + 0.6 * box["width"], y, steps=3)
    page.mouse.up()
    await_ranges(page, [approx([1, 3], abs=0.02)] * 4 + before[4:])

    page.locator(".plot").nth(1).locator(".modebar-btn[data-title='Reset axes']").dispatch_event("click")
    await_ranges(page, before)


def test_a_lossy_run_shows_where_the_guarantee_lapsed(finished, opened):
    folder = finished("lossy")
    page, run = opened(folder / "report.html"), etmpc.load_run(folder)
    verdict = page.locator("#verdict").inner_text()
    assert verdict.startswith("A constraint was crossed") and f"{run.summary['uncertified_s']:.4g} s" in verdict
    assert labels(page) >= {"uncertified", "lost message", "lost"}
    path = figures_in(folder / "report.html")[0]["layout"]["shapes"][0]["path"]
    spans = [(float(a), float(b)) for a, b in re.findall(r"M([\d.]+),0L([\d.]+)", path)]
    shaded = np.array([any(a <= t + 1e-9 < b for a, b in spans) for t in run.t])
    assert shaded[~run.certified & (run.t > 0.029)].all() and shaded[run.x[:, 0] > 1].all()
    assert 0.005 * shaded.sum() <= run.summary["uncertified_s"] + 0.01 * len(spans)


def test_the_curves_are_the_runs_and_the_tube_is_in_each_states_unit(finished):
    run = etmpc.load_run(finished("stc"))
    states, inputs, error, intervals, *_ = figures_in(finished("stc") / "report.html")
    for i, scale in enumerate([2, 1]):  # the weights are 4 and 1, in the 2-norm
        assert np.array_equal(curves(states, "true")[i], [run.t, run.x[:, i]])
        t, edge = curves(states, "tube")[i]
        half = run.tube[300] / scale
        assert sorted(edge[t == run.t[300]]) == approx([run.prediction[300, i] - half, run.prediction[300, i] + half])
    assert np.array_equal(curves(inputs, "applied")[0][1], run.u[:, 0])
    assert curves(error, "error")[0][1] == approx(
        np.linalg.norm([2, 1] * (run.y - run.prediction), axis=1), nan_ok=True
    )
    assert curves(intervals, "interval")[0][1] == approx(curves(intervals, "scheduled")[0][1])


def test_runs_are_compared_on_one_page(finished, cli, opened, tmp_path):
    names = ["good", "lossy", "stc"]
    assert "comparison.html" in cli("report", *map(finished, names)).stdout
    page = opened(tmp_path / "comparison.html")
    assert page.locator("#verdict h2").inner_text() == "2 of 3 runs certified throughout"
    rows = {cells[0]: cells[1:] for cells in (row.split("\t") for row in page.locator("tr").all_inner_texts())}
    assert rows["updates"] == [str(etmpc.load_run(finished(name)).summary["updates"]) for name in names]
    assert rows["trigger.mode"] == ["etc", "etc", "stc"] and "solver.horizon" not in rows
    assert labels(page) >= {*names, "q (m)", "cost", "messages"}


MODEL = """
from etmpc import Model

model = Model("<img src=x onerror=alert(1)> $title")
q = model.state("</script><b>θ", unit="<i>m</i>", max=1.0)
v = model.state("=1+1", unit="&amp;")
u = model.input('a,b "%{x}"', min=-2, max=2)
target = model.parameter("@θ", 1.2)
model.dynamics(**{"</script><b>θ": v, "=1+1": u})
model.minimize(running=(q - target) ** 2 + 0.5 * v**2 + 0.5 * u**2)
"""
SCENARIO = """
model = "model.py"
description = "<!-- plotly.js --><script>alert(2)</script>"
duration = 0.5
plant.initial_state = [0, 0]
trigger.threshold = 0.02
solver.horizon = 3
"""


def test_names_stay_text(cli, opened, tmp_path):
    (tmp_path / "model.py").write_text(MODEL, encoding="utf-8")
    (tmp_path / "scenario.toml").write_text(SCENARIO, encoding="utf-8")
    run = etmpc.run(tmp_path, out=tmp_path / "<u>é run", virtual_time=True)
    page = opened(run.folder / "report.html")
    assert page.title() == page.locator("h1").inner_text() == "<img src=x onerror=alert(1)> $title, etc"
    assert "<script>alert(2)</script>" in page.locator("header p").inner_text()
    wanted = ["</script><b>θ (<i>m</i>)", "=1+1 (&amp;)", 'a,b "%{x}"', "eta of </script><b>θ"]
    assert {label.replace(" ", "") for label in labels(page)} >= {label.replace(" ", "") for label in wanted}
    with (run.folder / "trace.csv").open(encoding="utf-8", newline="") as file:
        header, *rows = csv.reader(file)
    assert header[:6] == ["t", "x.</script><b>θ", "x.=1+1", "y.</script><b>θ", "y.=1+1", 'u.a,b "%{x}"']
    assert {len(row) for row in rows} == {len(header)}

    cli(
        "sweep",
        ".",
        "--vary",
        'description==1+1,"</script>,x"',
        "--vary",
        "parameters.@θ=-0.5,1",
        "--out=s",
        "--jobs=1",
    )
    with (tmp_path / "s" / "sweep.csv").open(encoding="utf-8", newline="") as file:
        rows = [row[:2] for row in csv.reader(file)]
    assert rows[:4] == [["description", "parameters.@θ"], ["'=1+1", "-0.5"], ["'=1+1", "1"], ["</script>,x", "-0.5"]]
    assert labels(opened(tmp_path / "s" / "report.html")) >= {"description </script>,x", "parameters.@θ"}


def test_a_long_runs_page_is_no_larger_and_keeps_its_peaks(logs_of):
    folder = logs_of("good")
    lines = (folder / "plant.jsonl").read_bytes().splitlines()
    samples = [json.loads(line) for line in lines if b'"sample"' in line]
    sizes = []
    for count in (6000, 60_000):
        long = [samples[k % len(samples)] | {"t": k * 5_000_000} for k in range(count)]
        long[4321] |= {"x": [7.0, -7.0], "u": [1.99], "error": 0.5, "tube": 3.0, "uncertified": 1}
        text = "".join(json.dumps(sample, separators=",:") + "\n" for sample in long)
        (folder / "plant.jsonl").write_text(text)
        write_results(folder)
        sizes.append((folder / "report.html").stat().st_size)
    states, inputs, error, *_ = figures_in(folder / "report.html")
    (t, q), (_, v) = curves(states, "true")
    assert len(t) <= 4000 and (t[q.argmax()], q.max(), v.min()) == (21.605, 7, -7)
    assert np.nanmax(curves(inputs, "applied")[0][1]) == 1.99 and np.nanmax(curves(error, "error")[0][1]) == 0.5
    assert np.nanmax(curves(states, "tube")[0][1]) > 3 and "M21.605" in states["layout"]["shapes"][0]["path"]
    assert sizes[1] < 1.1 * sizes[0] < 9e6


@given(st.lists(st.one_of(st.floats(-1e6, 1e6), st.just(np.nan)), min_size=1, max_size=200), st.integers(4, 40))
def test_thinning_hides_no_value_outside_what_it_keeps_nearby(values, most):
    values, t = np.array(values), np.arange(len(values), dtype=float)
    kept, reach = thinning.peaks(values, most), -(-len(values) // (most // 2 - 1))
    assert len(kept) <= most and (np.diff(kept) > 0).all() and (kept[0], kept[-1]) == (0, len(values) - 1)
    times, lower, upper = thinning.envelope(t, values - 1, values + 1, most)
    assert len(times) <= most
    for k in np.flatnonzero(~np.isnan(values)):
        near = values[kept[abs(kept - k) < reach]]
        assert np.nanmin(near) <= values[k] <= np.nanmax(near)
        at = np.searchsorted(times, k)
        assert lower[at] <= values[k] - 1 and values[k] + 1 <= upper[at]


@given(st.lists(st.booleans(), max_size=40), st.integers(0, 3))
def test_merging_spans_uncovers_nothing(flags, gap):
    spans = thinning.stretches(np.array(flags, dtype=bool))
    assert [b - a for a, b in spans] == [len(list(run)) for flag, run in groupby(flags) if flag]
    merged = thinning.merged(spans, gap)
    assert all(any(a <= k < b for a, b in merged) for k in np.flatnonzero(flags))
    assert (merged[1:, 0] - merged[:-1, 1] > gap).all()

import shutil

import pytest
from playwright.sync_api import sync_playwright

import etmpc

RUNS = {
    "good": ("wall", {"duration": 5, "trigger.max_interval": 3}),
    "lossy": (
        "wall",
        {
            "duration": 6,
            "network.loss": 0.2,
            "network.duplication": 0.2,
            "network.delay": 0.008,
            "network.jitter": 0.006,
            "network.outages": [[3, 4.5]],
        },
    ),
    "stc": ("wall", {"duration": 3, "trigger.mode": "stc", "trigger.weights": [4, 1]}),
    "falsified": ("wall", {"duration": 2, "plant.disturbance": [0.035, 0]}),
}


@pytest.fixture(scope="session")
def finished(tmp_path_factory):
    """The folder of one of RUNS, which must not be changed."""
    root = tmp_path_factory.mktemp("runs")

    def folder(name):
        if not (root / name).exists():
            example, overrides = RUNS[name]
            etmpc.run(example, out=root / name, virtual_time=True, overrides=overrides)
        return root / name

    return folder


@pytest.fixture
def logs_of(finished, tmp_path):
    """A copy of one of RUNS, as a crash would leave it: without the files that follow from the logs."""

    def copy(name):
        results = shutil.ignore_patterns("summary.json", "trace.csv", "report.html")
        return shutil.copytree(finished(name), tmp_path / name, ignore=results)

    return copy


@pytest.fixture(scope="module")
def browser():
    program = next(filter(None, map(shutil.which, ["chromium", "chromium-browser", "google-chrome"])), None)
    if program is None:
        pytest.skip("needs Chromium (on Debian: apt install chromium)")
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=program, args=["--host-resolver-rules=MAP * ~NOTFOUND"])
        yield browser
        browser.close()


@pytest.fixture
def opened(browser):
    """Opens a page with no network. It must draw every curve of every plot, ask for nothing, and log no error."""
    context = browser.new_context(offline=True, viewport={"width": 1200, "height": 900})
    troubles = []

    def open_page(path):
        page = context.new_page()
        page.on("console", lambda message: message.type == "error" and troubles.append(message.text))
        page.on("pageerror", lambda error: troubles.append(str(error)))
        page.on("dialog", lambda dialog: (troubles.append("a dialog"), dialog.dismiss()))
        page.on("request", lambda request: request.url != path.as_uri() and troubles.append(request.url))
        page.goto(path.as_uri())
        page.wait_for_selector("body[data-drawn]", timeout=120_000)
        counts = page.evaluate(
            """() => [...document.querySelectorAll(".plot")].map((box) => [
                box.data.length,
                [...box.querySelectorAll(".cartesianlayer .trace")].filter((t) => t.querySelector("path[d]")).length,
            ])"""
        )
        assert all(0 < wanted == drawn for wanted, drawn in counts), counts
        return page

    yield open_page
    context.close()
    assert not troubles

"""With ETMPC_CI=1 a skipped test fails: there it means that `.ci/run` forgot to install something."""

import os

import pytest


def _refuse(report):
    if os.environ.get("ETMPC_CI") == "1" and report.skipped and not hasattr(report, "wasxfail"):
        report.outcome, report.longrepr = "failed", f"CI allows no skip. {report.longrepr[2]}"
    return report


@pytest.hookimpl(wrapper=True, tryfirst=True)
def pytest_runtest_makereport(item):
    report = yield
    # No package can make up for a machine that forbids a Docker engine.
    if report.skipped and item.get_closest_marker("compose") and "a private one needs" in str(report.longrepr):
        return report
    return _refuse(report)


@pytest.hookimpl(wrapper=True, tryfirst=True)
def pytest_make_collect_report():
    return _refuse((yield))

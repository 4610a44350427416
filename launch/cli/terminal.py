"""Progress and live status on stderr: redrawn in place on a terminal, and plain lines anywhere else."""

import os
import sys
import time
from pathlib import Path
from typing import TYPE_CHECKING

import click

from ...shared.scenario.setup import Setup
from ..observer import Observer
from ..run.status import Status, StatusReader

if TYPE_CHECKING:
    from rich.live import Live
    from rich.progress import Progress


def terminal_observer() -> Observer:
    """Inside a command, whatever it still shows is put away when the command ends."""
    redraws = sys.stderr.isatty() and os.environ.get("TERM") not in ("dumb", "unknown")
    observer = LiveObserver() if redraws else PlainObserver()
    if context := click.get_current_context(silent=True):
        context.call_on_close(observer.stopped)
    return observer


class PlainObserver(Observer):
    """A line after `interval` seconds, then ever less often, so that an hour's run fills no log."""

    def __init__(self, interval: float = 2.0) -> None:
        super().__init__()
        self._interval = interval
        self._since = self._due = self._least = 0.0
        self._run: tuple[Setup, StatusReader] | None = None
        self._duration: float | None = None

    def progress(self, what: str, done: int, total: int) -> None:
        if what != self._said:
            super().progress(what, done, total)
            self._restart(5 * self._interval)
        elif self._is_due():
            self.say(f"{what}: {done} of {total}")

    def started(self, setup: Setup, folder: Path, duration: float | None) -> None:
        self._run, self._duration = (setup, StatusReader(folder)), duration
        self._restart(self._interval)

    def tick(self) -> None:
        if self._run and self._is_due():
            setup, reader = self._run
            self._show(setup, reader.read())

    def stopped(self) -> None:
        self._run = None

    def _show(self, setup: Setup, status: Status) -> None:
        if status.t is not None:
            self.say(", ".join([_clock(status.t, self._duration), *_figures(setup, status), _verdict(status)]))

    def _restart(self, wait: float) -> None:
        self._since, self._least = time.monotonic(), wait
        self._due = self._since + wait

    def _is_due(self) -> bool:
        now = time.monotonic()
        if now < self._due:
            return False
        self._due = now + self._wait(now - self._since)
        return True

    def _wait(self, elapsed: float) -> float:
        return min(max(self._least, elapsed / 5), 30 * self._interval)


class LiveObserver(PlainObserver):
    """During a run it draws four times a second, from `tick` and on no thread: the loop needs the cores."""

    def __init__(self) -> None:
        super().__init__(0.25)
        self._bar: Progress | None = None
        self._live: Live | None = None

    def progress(self, what: str, done: int, total: int) -> None:
        if what != self._said:
            self._said = what
            self._end_bar()
            if total:
                self._bar = _bar(what, total)
            else:
                self.say(what)
        if self._bar:
            self._bar.update(self._bar.task_ids[0], completed=done)
            if done >= total:
                self._end_bar()

    def say(self, text: str) -> None:
        if display := self._bar or self._live:
            display.console.print(text, markup=False, emoji=False, highlight=False, soft_wrap=True)
        else:
            super().say(text)

    def started(self, setup: Setup, folder: Path, duration: float | None) -> None:
        from rich.console import Console
        from rich.live import Live

        super().started(setup, folder, duration)
        self._end_bar()
        self._live = Live(console=Console(stderr=True), auto_refresh=False, transient=True, redirect_stdout=False)
        self._live.start()
        self._show(setup, Status())

    def stopped(self) -> None:
        super().stopped()
        self._end_bar()
        if self._live:
            self._live.stop()
            self._live = None

    def _show(self, setup: Setup, status: Status) -> None:
        from rich.text import Text

        text = Text(no_wrap=True, overflow="ellipsis")
        if status.t is None:
            text.append(f"{setup.problem.name}: waiting for the first sample", "dim")
        else:
            if self._duration:
                filled = round(24 * min(status.t / self._duration, 1))
                text.append("━" * filled, "blue").append("─" * (24 - filled) + " ", "dim")
            text.append(f"{_clock(status.t, self._duration)}  ")
            text.append(_verdict(status), "green" if status.certified else "bold red")
            text.append("\n" + ", ".join(_figures(setup, status)))
        if self._live:
            self._live.update(text, refresh=True)

    def _wait(self, elapsed: float) -> float:
        return self._interval

    def _end_bar(self) -> None:
        if self._bar:
            self._bar.stop()
            self._bar = None


def _bar(what: str, total: int) -> "Progress":
    from rich import progress
    from rich.console import Console

    label = progress.TextColumn("{task.description}", markup=False)
    columns = label, progress.BarColumn(24), progress.MofNCompleteColumn(), progress.TimeElapsedColumn()
    bar = progress.Progress(*columns, console=Console(stderr=True), refresh_per_second=2, redirect_stdout=False)
    bar.add_task(what, total=total)
    bar.start()
    return bar


def _clock(t: float, duration: float | None) -> str:
    return f"{t:.1f} of {duration:g} s" if duration else f"{t:.1f} s"


def _figures(setup: Setup, status: Status) -> list[str]:
    scenario, figures = setup.scenario, []
    if status.error is not None:
        figures.append(f"error {status.error:.2g} (threshold {setup.threshold:g})")
    figures.append(f"{status.updates} update{'s' * (status.updates != 1)}")
    if status.solve_ms is not None:
        figures.append(f"solve {status.solve_ms:.1f} ms (budget {scenario.network.latency_budget * 1e3:g})")
    return figures


def _verdict(status: Status) -> str:
    return "certified" if status.certified else "NOT CERTIFIED"

"""The whole loop on the arm: its round trip, its pace in real and in virtual time, and its memory over an hour."""

import gc
import multiprocessing
import os
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any

import numpy as np

from etmpc.launch.api import run
from etmpc.launch.observer import Observer
from etmpc.launch.run.running import run_setup
from etmpc.launch.run.virtual import VirtualLoop
from etmpc.launch.scenarios import load_scenario
from etmpc.plant_sim.client.connection import Connection
from etmpc.plant_sim.main import simulate
from etmpc.report.records import read_records
from etmpc.report.result import load_run
from etmpc.shared.clock import SECOND

from .commands import address_of, role
from .comparison import Comparison
from .machine import cpu_seconds, resident_mb
from .recording import NO_LOGS, PLANTS, make_solver
from .results import Row


def round_trip() -> list[Row]:
    """From the request's sending to the plan's arrival, by the plant's clock, less the controller's solve."""
    overrides = {"trigger.mode": "periodic", "trigger.period": 0.04, "duration": 6.0}
    with tempfile.TemporaryDirectory() as scratch:
        events = read_records(run("arm", out=Path(scratch, "run"), overrides=overrides, report=False).folder).events
    solves = {plan["t"]: plan["solve_ms"] for plan in events["controller"]["plan"]}
    trips = [answer["round_trip_ms"] - solves[answer["t"]] for answer in events["plant"]["answer"]]
    median, worst = np.percentile(trips, [50, 99]).tolist()
    result = f"median {median:.2f} ms, 99th percentile {worst:.2f}, of {len(trips)}"
    return [Row("round trip on loopback, less the solve", result, "median within 0.5 ms", median <= 0.5)]


def live_solve(comparison: Comparison) -> Row:
    """Between two updates the controller sleeps, and the other roles have the processor's caches."""
    case = comparison.case
    with tempfile.TemporaryDirectory() as scratch:
        scenario = PLANTS.get(case.example, case.example)
        folder = run(scenario, out=Path(scratch, "run"), overrides=case.overrides, report=False).folder
        warm = [plan["solve_ms"] for plan in read_records(folder).events["controller"]["plan"][1:]]
    live, replayed = float(np.median(warm)), comparison.warm_ms("ours")
    result = f"{live / replayed:.2g} times ({live:.3g} ms against {replayed:.3g}), of {len(warm)} updates"
    return Row(f"solve_ms in real time against replayed ({case.name})", result, "within 2 times", live <= 2 * replayed)


def real_time() -> list[Row]:
    """The simulator runs in this process, so that each sample's lateness can be seen."""
    period, lateness = 1e-3, []
    setup = load_scenario("arm", {"plant.sample_period": period})

    class Watched(Connection):
        def take_in(self, t: int, applied: int) -> None:
            lateness.append(time.perf_counter() - t / SECOND)
            super().take_in(t, applied)

    with tempfile.TemporaryDirectory() as scratch:
        out = Path(scratch, "run")
        with role("controller", "arm", f"--set=plant.sample_period={period}", f"--out={out}") as controller:
            address = address_of(controller)
            with role("monitor", f"--controller={address}", f"--out={out}") as monitor:
                watcher, pids = address_of(monitor), (os.getpid(), controller.pid, monitor.pid)
                before = sum(map(cpu_seconds, pids))
                simulate(setup, lambda: Watched(address, watcher, out=out), lambda: None)
                cores = (sum(map(cpu_seconds, pids)) - before) / setup.scenario.duration
        gc.unfreeze()
        summary = load_run(out).summary
    late = float(np.percentile(np.subtract(lateness, lateness[0]), 99))
    result = (
        f"99% of samples within {late * 1e3:.2f} ms of their time; {summary['late_plans']} late plans; "
        f"{summary['uncertified_s']:g} s uncertified; {cores:.2f} cores"
    )
    met = late <= period and cores <= 2 and summary["late_plans"] == summary["uncertified_s"] == 0
    return [Row("the arm in real time at 1 kHz", result, "on time, on two cores", met)]


class _Stopwatch(Observer):
    seconds = 0.0

    def started(self, *arguments: Any) -> None:
        self.seconds = -time.perf_counter()

    def stopped(self) -> None:
        self.seconds += time.perf_counter()


def virtual_time(repeats: int) -> Row:
    """The loop as `etmpc run` has it, with its logs written, but not the start-up or the report."""
    setup, times = load_scenario("arm", {"plant.sample_period": 0.005}), []
    for _ in range(repeats + 1):
        with tempfile.TemporaryDirectory() as scratch:
            run_setup(setup, Path(scratch, "run"), watch := _Stopwatch(), virtual_time=True, report=False)
            times.append(watch.seconds)
    speed = setup.scenario.duration / min(times)
    return Row("the arm in virtual time at 200 Hz", f"{speed:.1f} times real time", "20 times", speed >= 20)


def _footprints(minutes: int) -> list[tuple[float, int]]:
    """Resident memory and Python's live blocks, at the start of each minute of plant time and at the end."""
    solver, found = make_solver("arm", {"duration": 60 * minutes + 1}), []

    def after_sample(t: int) -> None:
        if t % (60 * SECOND) == 0:
            gc.collect()
            found.append((resident_mb(os.getpid()), sys.getallocatedblocks()))

    VirtualLoop(solver, NO_LOGS).run(after_sample)
    return found


def endurance(minutes: int = 60) -> Row:
    """The three roles share a fresh process: in this one, a leak could hide in memory that has been freed."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        found = pool.submit(_footprints, minutes).result()
    early, late = found[1][0], found[-1][0]
    # The plans in hand differ in size, so compare the fewest blocks in each half of the run.
    floor = [min(blocks for _, blocks in part) for part in (found[1 : 1 + minutes // 2], found[1 + minutes // 2 :])]
    result = f"{early:.1f} MB after a minute, {late:.1f} at the end; {floor[1] - floor[0]:+d} Python objects"
    met = late - early <= 0.5 and floor[1] - floor[0] <= 200
    return Row(
        f"all roles' memory over {minutes} minutes of plant time", result, "no growth (0.5 MB, 200 objects)", met
    )

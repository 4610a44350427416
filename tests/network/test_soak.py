"""Seeded mishaps, kills, restarts and outages between real processes. `make soak` runs it for long."""

import os
import random
import re
import resource
import signal
import time
from collections import Counter
from itertools import groupby

import pytest
from rig import SLOW, H, Rig

import etmpc
from etmpc.launch.run.operator import set_parameters
from etmpc.shared.protocol import keys

SECONDS, SEED = (
    float(os.environ.get(f"ETMPC_SOAK_{name}", default)) for name, default in (("SECONDS", 8), ("SEED", 0))
)
MODES = {"etc": {"trigger.mode": "etc"}, "stc": {"trigger.mode": "stc", "trigger.threshold": 0.05}}
SETTLING = 2.0  # s after the right roles are up, from when none may be called absent
ABSENT = ("controller sends no plan", "monitor is silent", "monitor cannot reach", "has restarted with")


class Soak:
    """Each mishap returns once the right roles are up again."""

    def __init__(self, lab, mode, draw):
        self.lab, self.draw, self.overrides = lab, draw, SLOW | MODES[mode]
        self.keys = lab.folder / "keys"
        keys.generate(self.keys, keys.ROLES)
        self.addresses = {"controller": lab.reserve(), "monitor": lab.reserve()}
        self.roles = {}
        for role in ["controller", "monitor"][: 1 + (mode == "etc")]:
            self.start(role)
        self.rig = None

    def start(self, role, keyed=True):
        budget = {"network.latency_budget": self.draw.choice([0.2, 0.2, 0.25])}
        self.roles[role] = self.lab.role(role, self.overrides | budget, self.addresses, *["--keys=keys"] * keyed)
        self.roles[role].says("ready")

    def kill(self, role):
        assert self.roles[role].poll() is None and "Traceback" not in self.roles[role].output, self.roles[role].output
        self.roles[role].kill()
        self.roles[role].wait()

    def pause(self):
        time.sleep(self.draw.uniform(0, min(4, SECONDS / 8)))

    def victim(self):
        return self.draw.choice(sorted(self.roles))

    def restart(self):
        self.kill(role := self.victim())
        self.pause()
        self.start(role)

    def outage(self):
        (process := self.roles[self.victim()]).send_signal(signal.SIGSTOP)
        self.pause()
        process.send_signal(signal.SIGCONT)

    def missing_keys(self):
        self.kill("controller")
        self.start("controller", keyed=False)
        self.pause()
        self.kill("controller")
        self.start("controller")

    def second_monitor(self):
        other = self.lab.role("monitor", {}, self.addresses | {"monitor": "tcp://127.0.0.1:*"}, "--keys=keys")
        other.says("ready" if "monitor" in self.roles else "the controller runs in")
        other.kill()
        other.wait()

    def stray_client(self):
        with etmpc.Client(*self.addresses.values(), keys=self.keys) as stray:
            stray.step(self.draw.choice([0, 1e6]), [0.5, 0.5], parameters={"target": -9})

    def full_disk(self):
        pid = self.roles[self.victim()].pid
        limits = resource.prlimit(pid, resource.RLIMIT_FSIZE)
        resource.prlimit(pid, resource.RLIMIT_FSIZE, (1, limits[1]))
        self.pause()
        resource.prlimit(pid, resource.RLIMIT_FSIZE, limits)

    def wrong_time(self):
        ahead = self.draw.choice([0.5, 1e3, 1e9])
        self.rig.do(lambda cart: cart.client.step(cart.t + ahead, [cart.q, cart.v]))

    def stall(self):
        seconds = self.draw.uniform(0.1, 0.8)
        self.rig.do(lambda cart: (time.sleep(seconds), cart.coast(H * round(seconds / H))))

    def half_rate(self):
        self.rig.do(lambda cart: cart.run(1, gap=2 * H))

    def set_point(self):
        values = {"target": self.draw.choice([-1, 0, 0.5, 1.2])}
        if self.draw.random() < 0.5:
            self.rig.given = {"parameters": values}
        else:
            set_parameters(values, self.addresses["controller"], self.keys, "plant", 30)

    MISHAPS = (restart, outage, missing_keys, second_monitor, stray_client, full_disk, wrong_time, stall, half_rate)

    def one_run(self, until, counts):
        """A plant's run. Returns its samples, and those that were taken when all had been well for a while."""
        settled = []
        with Rig(self.addresses, keys=self.keys) as self.rig:
            history = self.rig.cart.history
            self.rig.next(True)
            while time.monotonic() < until:
                for mishap in [Soak.set_point, *self.draw.sample(self.MISHAPS, self.draw.randint(1, 3))]:
                    mishap(self)
                    counts[mishap.__name__] += 1
                time.sleep(SETTLING)
                since = len(history)
                self.rig.next(True)
                settled += history[since:]
        return history, settled


def unreported_lapses(history, said):
    warned = [float(t) for t in re.findall(r"plant: at (\S+) s the loop has been uncertified", said)]
    lapses = [[t for t, *_ in samples] for certified, samples in groupby(history, lambda s: s[1]) if not certified]
    long = [(times[0], times[-1]) for times in lapses if times[-1] - times[0] > 1]
    return len(long), [(start, end) for start, end in long if not any(start - 1e-3 <= t <= end for t in warned)]


@pytest.mark.realtime
@pytest.mark.timeout(SECONDS + 400)
@pytest.mark.parametrize("mode", MODES)
def test_the_loop_comes_back_from_every_mishap_and_no_long_lapse_goes_unreported(lab, mode, capsys):
    soak, counts = Soak(lab, mode, random.Random(f"{SEED} {mode}")), Counter()
    end = time.monotonic() + SECONDS / len(MODES)
    while time.monotonic() < end:  # the plant restarts too
        history, settled = soak.one_run(min(end, time.monotonic() + 120), counts)
        long, unreported = unreported_lapses(history, capsys.readouterr().err)
        assert not unreported
        assert all(bool(reason) != certified and (q <= 1 or not certified) for _, certified, reason, q in history)
        assert not [(t, reason) for t, _, reason, _ in settled if any(word in reason for word in ABSENT)]
        counts.update({"runs": 1, "samples": len(history), "lapses over 1 s": long})
        counts["certified"] += sum(certified for _, certified, *_ in history)
    for role in soak.roles:
        soak.kill(role)
    with capsys.disabled():
        print(f"\n{mode}: {dict(counts)}")

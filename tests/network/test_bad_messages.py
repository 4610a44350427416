"""Each role drops, counts and logs what it cannot use, and goes on."""

import random

import msgpack
import numpy as np
import pytest
from network_garbage import malformed, scrambled
from network_rig import MS, ROLES, Loop, events

from etmpc.shared.logs import Drops
from etmpc.shared.protocol.wire import CONTROLLER, MONITOR, BadMessage

PLANT = b"plant/1"
SCENARIO = {"duration": 2.5, "network.delay": 0.005, "network.encoding": "plain"}


class Tapped(Loop):
    """Keeps, for each role and sender, the newest message of each kind."""

    def __init__(self, overrides):
        self.seen = {role: {} for role in ROLES}
        super().__init__(overrides)

    def _post(self, peer, data):
        self._keep(CONTROLLER, peer, data)
        return super()._post(peer, data)

    def _send(self, sender, outgoing):
        super()._send(sender, outgoing)
        for entry in list(self._mail)[len(self._mail) - len(outgoing) :]:
            self._keep(*entry)

    def _keep(self, sender, peer, data):
        message = msgpack.unpackb(data)
        if message["kind"] not in ("hello", "ready"):
            self.seen[peer.decode().partition("/")[0]].setdefault(sender, {})[message["kind"]] = message

    def run_with(self, role, spoil, count):
        """`count` messages for the role, spread over the run, each in the name of a true sender."""
        draw, left = random.Random(role), count

        def inject(t):
            nonlocal left
            for _ in range(min(left, 25) if t > 20 * MS else 0):
                sender = draw.choice(sorted(self.seen[role]))
                data = spoil(list(self.seen[role][sender].values()), draw)
                self._mail.append((sender, {"plant": PLANT, "monitor": MONITOR}.get(role, CONTROLLER), data))
                left -= 1
            self._deliver()

        self.run(inject)
        self.monitor.drops.flush()
        assert left == 0


@pytest.fixture(scope="module")
def clean():
    loop = Loop(SCENARIO)
    loop.run()
    assert len(events(loop.logs["plant"], "plan")) >= 3
    return loop


@pytest.mark.parametrize("role", ROLES)
def test_ten_thousand_malformed_messages_change_nothing(role, clean):
    loop = Tapped(SCENARIO)
    loop.run_with(role, malformed, 10_000)
    for field in ("u", "x", "certified"):
        np.testing.assert_array_equal(loop[field], clean[field])
    records = events(loop.logs[role], "dropped")
    assert sum(sum(record["counts"].values()) for record in records) == 10_000
    assert len(records) <= 4
    causes = {cause for record in records for cause in record["counts"]}
    assert causes >= {"malformed", "wrong version", "another model", "wrong size", "not finite", "time runs backwards"}


@pytest.mark.parametrize("encoding", ["plain", "compact"])
@pytest.mark.parametrize("role", ROLES)
def test_scrambled_messages_that_may_be_valid_crash_no_role_and_keep_the_input_in_bounds(role, encoding):
    loop = Tapped(SCENARIO | {"network.encoding": encoding})
    loop.run_with(role, scrambled, 2500)
    assert len(loop["u"]) == 500
    assert np.abs(loop["u"]).max() <= 2


def test_the_last_drops_of_a_flood_are_logged_a_second_later():
    log = []
    drops = Drops(log.append)
    for now in range(100):
        drops.add(BadMessage("malformed"), now * MS)
    drops.tick(999 * MS)
    assert [record["counts"] for record in log] == [{"malformed": 1}]
    drops.tick(1000 * MS)
    assert log[1]["counts"] == {"malformed": 99}

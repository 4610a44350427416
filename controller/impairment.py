"""The emulated network at the controller's socket: what happens to each message, by a seeded draw."""

import math
import random

from ..shared.clock import to_ns
from ..shared.scenario.scenario import Network


def airtime(network: Network, size: int) -> float:
    """In seconds, for so many bytes."""
    return 8 * size / network.bandwidth if network.bandwidth else 0.0


class Channel:
    """The medium that every link shares, as on a radio: it sends one message at a time. Times are in ns."""

    def __init__(self, network: Network) -> None:
        self._network = network
        self._busy_until = self._last = 0

    def send(self, size: int, now: int) -> int | None:
        """How long until the message has gone. One that would wait for longer than the latency budget is dropped,
        unless it waits only for the last: a prediction follows its plan."""
        wait = max(self._busy_until - now, 0)
        if not self._network.bandwidth:
            return 0
        if wait > max(to_ns(self._network.latency_budget), self._last):
            return None
        self._last = to_ns(airtime(self._network, size))
        self._busy_until = now + wait + self._last
        return wait + self._last


class Link:
    """One direction between the controller and one peer.

    Losses follow Gilbert's two-state model: `loss` of all frames, in runs whose mean length is `burst`.
    """

    def __init__(self, network: Network, seed: int, name: str) -> None:
        self._network = network
        self._random = random.Random(f"{seed} {name}")
        self._outages = [(to_ns(start), to_ns(end)) for start, end in network.outages]
        loss = network.loss
        self._stay = max(loss, 1 - 1 / network.burst)
        self._enter = 1.0 if math.isclose(loss, 1) else loss * (1 - self._stay) / (1 - loss)
        self._chance = loss
        self._perfect = not (network.delay or network.jitter or loss or network.duplication or network.outages)

    def delays(self, t: int, size: int = 1, sending: int = 0) -> list[int]:
        """In ns, for each copy that arrives of `size` bytes that are sent at plant time t, which takes `sending`."""
        if self._perfect:
            return [sending]
        network, draw = self._network, self._random.random
        lost = False
        for _ in range(-(-size // network.frame) if network.frame else 1):
            missing = draw() < self._chance
            self._chance, lost = self._stay if missing else self._enter, lost or missing
        copies = 1 + (draw() < network.duplication)
        delays = [sending + to_ns(network.delay + network.jitter * draw()) for _ in range(copies)]
        return [] if lost else [d for d in delays if not any(a <= t + d and t < b for a, b in self._outages)]

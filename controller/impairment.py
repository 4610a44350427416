"""The emulated network at the controller's socket: what happens to each message, by a seeded draw."""

import math
import random

from ..shared.clock import to_ns
from ..shared.scenario.scenario import Network


class Link:
    """One direction between the controller and one peer.

    Losses follow Gilbert's two-state model: `loss` of all messages, in runs whose mean length is `burst`.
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

    def delays(self, t: int) -> list[int]:
        """In ns, for each copy that arrives of a message sent at plant time t."""
        if self._perfect:
            return [0]
        network, draw = self._network, self._random.random
        lost = draw() < self._chance
        self._chance = self._stay if lost else self._enter
        copies = 1 + (draw() < network.duplication)
        delays = [to_ns(network.delay + network.jitter * draw()) for _ in range(copies)]
        return [] if lost else [d for d in delays if not any(a <= t + d and t < b for a, b in self._outages)]

"""Plant time, in integer nanoseconds."""

from typing import NamedTuple

SECOND = 1_000_000_000
CLOCK_READING = 10**8 * SECOND  # three years: no run is so old, and a calendar's clock reads more
DRIFT = 2e-4  # how fast or slow the clock of a plant that holds its input may run: twice a common crystal's tolerance
OFF_GRID = 0.1  # of the sample period: how far a sample may be from its place before the client warns


def to_ns(seconds: float) -> int:
    return round(seconds * SECOND)


def to_seconds(nanoseconds: int) -> float:
    return nanoseconds / SECOND


def first_sample_after(delay: int, sample_period: int) -> int:
    """s1: the time from a plan's measurement to the first sample that can judge it, or ask for another."""
    return sample_period * max(1, -(-delay // sample_period))


class Timing(NamedTuple):
    """h and D, and the times that follow from them."""

    sample_period: int
    latency_budget: int
    jitter: int | None = None
    """How far a sample may be from its time."""

    @property
    def first_sample(self) -> int:
        """s1."""
        return first_sample_after(self.latency_budget, self.sample_period)

    @property
    def window(self) -> int:
        """H: from a sample that raised no event to the takeover of a plan that the next one asks for."""
        return self.sample_period + self.slack + self.latency_budget

    @property
    def first_judged(self) -> int:
        """From a plan's measurement to the takeover of a plan that its first judged sample asks for."""
        return self.first_sample + self.slack + self.latency_budget

    @property
    def slack(self) -> int:
        """How far a sample may be from a whole number of periods after another, with no lapse of the guarantee."""
        return self.sample_period // 100 if self.jitter is None else 2 * self.jitter

    @property
    def earliness(self) -> int:
        """How early a sample may be and still count as the one that is due."""
        return self.sample_period // 4

    @property
    def patience(self) -> int:
        """How long a peer may fail to answer before it is taken to be gone."""
        return max(self.window + self.first_sample, SECOND // 4)

"""Plant time, in integer nanoseconds."""

SECOND = 1_000_000_000


def to_ns(seconds: float) -> int:
    return round(seconds * SECOND)


def to_seconds(nanoseconds: int) -> float:
    return nanoseconds / SECOND


def first_sample_after(delay: int, sample_period: int) -> int:
    """s1: the time from a plan's measurement to the first sample that can judge it, or ask for another."""
    return sample_period * max(1, -(-delay // sample_period))

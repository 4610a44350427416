"""Whether samples come as the scenario says they do. Times are in ns."""

from collections import deque

from ...shared.clock import OFF_GRID, SECOND, to_seconds

TOLERANCE = OFF_GRID
MISSED = 1.5  # sample periods: a longer gap has lost a sample
_STEADY = 4  # gaps that are all too long, or all too short, make a rate
_LEAST_STALL = SECOND // 4  # of wall time; a busy machine causes shorter ones
_AGAIN = 5 * SECOND  # between warnings of stalls
_RECENT = 5 * SECOND  # for so long a stall may be the cause of what goes wrong


class Pace:
    def __init__(self, period: int) -> None:
        self._period = period
        self._gaps: deque[int] = deque([period], maxlen=4 * _STEADY)
        self._last: tuple[int, int] | None = None
        self._streak = 0
        """How many gaps in a row were too long, or if negative, too short."""
        self._rate = self._stall = ""
        self._stalled_at = self._quiet_until = 0
        self.real_time = False
        """Whether plant time is meant to keep up with the local clock."""

    @property
    def longest_gap(self) -> int:
        """To be expected before the next sample. A stall says nothing of that."""
        longest = max(self._gaps)
        if not (self._rate or self._is_whole(longest)):
            longest = max(filter(self._is_whole, self._gaps), default=0)
        return max(longest, self._period)

    def trouble(self, t: int) -> str:
        """A wrong rate or a recent stall, with the remedy; else empty."""
        if self._rate or self._streak > 1:
            return self._rate or self._wrong_rate(self._gaps[-1])
        return self._stall if t < self._stalled_at + _RECENT else ""

    def is_leap(self, t: int, now: int) -> bool:
        """Whether neither the samples before nor the local clock account for a time so far ahead."""
        if self._last is None:
            return False
        gap, waited = t - self._last[0], now - self._last[1]
        return gap > MISSED * max(self._period, self._gaps[-1], waited)

    def note(self, t: int, now: int) -> str:
        """Takes a sample's time, and returns a warning if one is due."""
        last, self._last = self._last, (t, now)
        if last is None:
            return ""
        gap, waited = t - last[0], now - last[1]
        self._gaps.append(gap)
        off = (gap > (1 + TOLERANCE) * self._period) - (gap < (1 - TOLERANCE) * self._period)
        self._streak = self._streak + off if self._streak * off > 0 else off
        if self._rate or abs(self._streak) >= _STEADY:
            return self._note_rate()
        if not self._is_whole(gap):
            return self._note_stall(t, gap)
        if self.real_time and waited - gap > max(_LEAST_STALL, self._period):
            return self._note_stall(t, waited)
        return ""

    def _is_whole(self, gap: int) -> bool:
        return gap <= MISSED * self._period

    def _note_rate(self) -> str:
        """Jitter cancels in the mean, and a wrong rate does not."""
        gaps, before = list(self._gaps)[-max(abs(self._streak), _STEADY) :], self._rate
        mean = sum(gaps) // len(gaps)
        allowed = TOLERANCE if before or len(gaps) > 2 * _STEADY else 2 * TOLERANCE
        self._rate = (before or self._wrong_rate(mean)) if abs(mean - self._period) > allowed * self._period else ""
        return "" if before else self._rate

    def _wrong_rate(self, gap: int) -> str:
        return (
            f"the sampling rate is wrong: samples come every {to_seconds(gap):.3g} s, and plant.sample_period is "
            f"{to_seconds(self._period):g} s. Keep to that period, or set it to the true one."
        )

    def _note_stall(self, t: int, length: int) -> str:
        self._stalled_at = t
        self._stall = (
            f"the loop stalled: {to_seconds(length):.3g} s passed between two samples, and plant.sample_period is "
            f"{to_seconds(self._period):g} s. Move slow work out of the loop, or lengthen that period."
        )
        if t < self._quiet_until:
            return ""
        self._quiet_until = t + _AGAIN
        return self._stall


def is_on_grid(t: int, origin: int, period: int) -> bool:
    offset = (t - origin) % period
    return min(offset, period - offset) <= TOLERANCE * period

"""Cuts long curves down to what a page can hold, and keeps their peaks."""

import numpy as np
from numpy.typing import NDArray

from .records import Array

_PAGE_POINTS = 240_000  # some 5 MB


def points_each(curves: int) -> int:
    """The points that each of a page's curves may have."""
    return min(max(_PAGE_POINTS // max(curves, 1), 200), 4000)


def _buckets(values: Array, count: int) -> Array:
    """Consecutive values in at most `count` rows. NaN fills the last, and replaces what is not finite."""
    width = -(-len(values) // count)
    padded = np.full(-(-len(values) // width) * width, np.nan)
    np.copyto(padded[: len(values)], values, where=np.isfinite(values))
    return padded.reshape(-1, width)


def peaks(values: Array, most: int) -> NDArray[np.intp]:
    """At most `most` indices, in order: both ends, and the lowest and highest value of each stretch.

    A stretch with no known value keeps a NaN, so a gap stays a gap.
    """
    if len(values) <= most:
        return np.arange(len(values))
    rows = _buckets(values, most // 2 - 1)
    unknown, starts = np.isnan(rows), np.arange(len(rows)) * rows.shape[1]
    lowest, highest = np.where(unknown, np.inf, rows).argmin(1), np.where(unknown, -np.inf, rows).argmax(1)
    return np.unique(np.concatenate([[0, len(values) - 1], starts + lowest, starts + highest]))


def envelope(t: Array, lower: Array, upper: Array, most: int) -> tuple[Array, Array, Array]:
    """A band of at most `most` points a side that contains the given one."""
    if len(t) <= most:
        return t, lower, upper
    times, lows, highs = (_buckets(values, most // 2) for values in (t, lower, upper))
    ends = np.column_stack([times[:, 0], np.fmax.reduce(times, 1)]).ravel()
    return ends, np.fmin.reduce(lows, 1).repeat(2), np.fmax.reduce(highs, 1).repeat(2)


def stretches(flags: NDArray[np.bool_]) -> NDArray[np.intp]:
    """[first, one past the last] of each unbroken run of true flags."""
    return np.flatnonzero(np.diff(flags, prepend=False, append=False)).reshape(-1, 2)


def merged(spans: Array, gap: float) -> Array:
    """Joins [start, end] rows, in order, that are no more than `gap` apart."""
    if not len(spans):
        return spans
    apart = spans[1:, 0] - spans[:-1, 1] > gap
    return np.column_stack([spans[np.r_[True, apart], 0], spans[np.r_[apart, True], 1]])


def spaced(times: Array, most: int) -> Array:
    """Of instants too close to tell apart, the first."""
    if len(times) <= most:
        return times
    cells = np.floor((times - times.min()) / (np.ptp(times) or 1.0) * (most - 1))
    return times[np.unique(cells, return_index=True)[1]]

"""Leaving out the readings that a lagging sensor gives on its way to a new power, in a log of unknown lag and pace."""

from __future__ import annotations

import math
from statistics import fmean, median, variance
from typing import Sequence

_FEWEST_TO_JUDGE = 4
_NOTABLE_DRIFT = 0.02
_SURE_ERRORS = 3.0
_FEWEST_AT_A_LEVEL = 4
_UNLIKE_LEVELS = 1.2


def settled_part(readings_w: Sequence[float]) -> Sequence[float]:
    """White's marginal standard error rule: drop up to the first half, so that the rest's mean is the most certain."""
    if len(readings_w) < _FEWEST_TO_JUDGE:
        return readings_w
    total = squares = 0.0
    least, start = math.inf, 0
    for count, reading_w in enumerate(reversed(readings_w), start=1):
        # From the last reading, so that equal readings give exactly nothing.
        offset_w = reading_w - readings_w[-1]
        total, squares = total + offset_w, squares + offset_w**2
        error = (squares - total**2 / count) / count**2
        if 2 * count >= len(readings_w) and error <= least:
            least, start = error, len(readings_w) - count
    return readings_w[start:]


def is_drifting(readings_w: Sequence[float]) -> bool:
    """Whether they surely moved from the first half to the second, and went on that way within the second."""
    if len(readings_w) < _FEWEST_TO_JUDGE:
        return False
    late_w = readings_w[len(readings_w) // 2 :]
    # The steps between neighbours show the noise, and little of a drift.
    error_w = math.sqrt(fmean((after - before) ** 2 for before, after in zip(late_w, late_w[1:])) / len(late_w))
    rise_w = _rise_w(readings_w)
    onward_w = _rise_w(late_w) * math.copysign(1, rise_w)
    return abs(rise_w) > _SURE_ERRORS * error_w and onward_w > _NOTABLE_DRIFT * fmean(late_w)


def has_two_levels(readings_w: Sequence[float]) -> bool:
    """Whether the first and the last quarter of what has settled are surely far apart."""
    settled_w = settled_part(readings_w)
    count = len(settled_w) // 4
    if count < _FEWEST_AT_A_LEVEL:
        return False
    ends_w = settled_w[:count], settled_w[-count:]
    low_w, high_w = sorted(map(fmean, ends_w))
    return high_w > _UNLIKE_LEVELS * low_w + _SURE_ERRORS * math.sqrt(sum(map(variance, ends_w)) / count)


def ends_low(readings_w: Sequence[float]) -> bool:
    """Whether the last quarter is far below the second, as when the work ended before its window did."""
    count = len(readings_w) // 4
    return count > 0 and median(readings_w[count : 2 * count]) > _UNLIKE_LEVELS * max(readings_w[-count:])


def changes_level(readings_w: Sequence[float]) -> bool:
    """Whether the second fifth, by when any sensor has followed, is surely far from the last."""
    count = len(readings_w) // 5
    parts_w = readings_w[count : 2 * count], readings_w[-count:]
    low_w, high_w = sorted(map(median, parts_w))
    return high_w > _UNLIKE_LEVELS * low_w + _SURE_ERRORS * math.sqrt(sum(map(variance, parts_w)) / count)


def _rise_w(readings_w: Sequence[float]) -> float:
    half = len(readings_w) // 2
    return fmean(readings_w[half:]) - fmean(readings_w[:half])

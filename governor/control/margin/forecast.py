"""How long a hold's next frame may take, from those before it.

A frame's score is the logarithm of its latency over the profile's at the clocks that it ran at, so that one forecast
serves every step. The forecast is the median of recent scores of the frame's size, or after a shock the shock again.
The margin on top is a quantile of the forecast's own errors, at the rate that the hold's MissAccount aims at.
"""

from __future__ import annotations

import bisect
import math
from collections import deque
from statistics import median

from governor.control.margin.error_tail import ErrorTail
from governor.control.margin.miss_account import MissAccount
from governor.control.margin.peak import RecentPeak

_LEVEL_FRAMES = 31
_SHOCK_FRAMES = 3
_SHOCK_RATE = 0.01  # at a low percentile, most misses are noise that the client has accepted
# The profile's level and margin count until this many frames have replaced them.
_FRAMES_FOR_LEVEL, _FRAMES_FOR_MARGIN = 3, 32
_BEYOND_THE_PROFILE = 1.15  # as the account aims at fewer misses than the profile's percentile
# Errors are kept for as long as it takes to allow this many misses, within limits.
_MISSES_REMEMBERED = 8
_ERRORS_KEPT = (200, 5000)
_SIZES_PER_DOUBLING = 8
_MOST_SIZES = 48


class _Size:
    """The recent scores of frames of about one size, for each unit of work."""

    def __init__(self, work: float, memory: int) -> None:
        self.work = work
        self.level = 0.0
        self.count = self.seen_at = 0
        self.peak = RecentPeak(memory / 2)
        self._scores: deque[float] = deque(maxlen=_LEVEL_FRAMES)

    def add(self, score: float, frame: int) -> None:
        self._scores.append(score)
        self.level = median(self._scores)
        self.count, self.seen_at = self.count + 1, frame
        self.peak.add(score, self.count)


class Forecast:
    def __init__(self, percentile: float, profile_margin: float) -> None:
        self.count = 0
        self.shock = 0.0
        self._profile_margin = profile_margin
        self._memory = min(max(round(_MISSES_REMEMBERED / (1 - percentile / 100)), _ERRORS_KEPT[0]), _ERRORS_KEPT[1])
        self._sizes: dict[int, _Size] = {}
        self._tail = ErrorTail(self._memory)
        self._latest: deque[float] = deque(maxlen=_SHOCK_FRAMES)
        self._shock_until = 0

    @property
    def sizes(self) -> int:
        return len(self._sizes)

    def works(self) -> list[float]:
        """The sizes of recent frames."""
        return [size.work for size in self._sizes.values() if self.count - size.seen_at < self._memory] or [1.0]

    def knows(self, work: float) -> bool:
        return _key(work) in self._sizes

    def level(self, work: float) -> float:
        """The typical score. A size not met yet costs in proportion above those that were, and no less below."""
        size = self._sizes.get(_key(work))
        if size:
            return size.level + math.log(work)
        known = sorted((math.log(each.work), each.level + math.log(each.work)) for each in self._sizes.values())
        at, index = math.log(work), bisect.bisect(known, (math.log(work), 0.0))
        if index == len(known):
            return at + (known[-1][1] - known[-1][0] if known else 0.0)
        if index == 0:
            return known[0][1]
        (low_at, low), (high_at, high) = known[index - 1 : index + 1]
        return low + (high - low) * (at - low_at) / (high_at - low_at)

    def allowance(self, work: float, account: MissAccount, bounded: bool) -> float:
        """The score to plan for. With `bounded`, something else guards against frames slower than any so far."""
        rate = account.aimed_rate
        if not rate:
            return math.inf
        level = self.level(work)
        if self.count < _FRAMES_FOR_LEVEL:
            level = max(level, math.log(work))
        allowance = level + self.shock + self._margin(rate, account.in_debt)
        size = self._sizes.get(_key(work))
        # When the level itself swings, adding its errors to its high would count one swing twice.
        if size and (bounded or size.count * rate >= 1):
            return min(allowance, size.peak.value + math.log(work) + self._profile_margin)
        return allowance

    def lasting(self, work: float, rate: float) -> float:
        """The score that all but this share of frames have been keeping, with no shock and no caution."""
        lasting = self.level(work) + self._tail.seen(rate)
        size = self._sizes.get(_key(work))
        return min(lasting, size.peak.value + math.log(work)) if size else lasting

    def spread(self, count: int) -> list[float]:
        return self._tail.spread(count) if len(self._tail) >= count else []

    def add(self, score: float, work: float, account: MissAccount) -> None:
        self.count += 1
        if self.knows(work):  # otherwise there was no forecast, only a guess
            error = score - self.level(work)
            if error > self._margin(min(account.aimed_rate or account.allowed_rate, _SHOCK_RATE), False):
                self._shock_until = self.count + _SHOCK_FRAMES
            self._tail.add(error - self.shock)
            self._latest.append(error)
        self.shock = max(0.0, *self._latest) if self.count < self._shock_until else 0.0
        self._size(work).add(score - math.log(work), self.count)

    def _margin(self, rate: float, cautious: bool) -> float:
        margin, seen = self._tail.bound(rate, cautious), self._tail.seen(rate, cautious)
        if not cautious and seen <= self._profile_margin:
            # The profile has measured further into the tail than these frames reach, and they do not contradict it.
            margin = min(margin, self._profile_margin * _BEYOND_THE_PROFILE)
        return max(margin, self._profile_margin) if len(self._tail) < _FRAMES_FOR_MARGIN else margin

    def _size(self, work: float) -> _Size:
        key = _key(work)
        if key not in self._sizes:
            if len(self._sizes) == _MOST_SIZES:
                del self._sizes[min(self._sizes, key=lambda old: self._sizes[old].seen_at)]
            self._sizes[key] = _Size(work, self._memory)
        return self._sizes[key]


def _key(work: float) -> int:
    return round(_SIZES_PER_DOUBLING * math.log2(work))

"""All of a run's frames, in little memory however long it lasts. It outlives any restart of the daemon."""

from __future__ import annotations

import itertools
import math
from collections import Counter, deque

from governor.probes.probe import Ended

_BINS_PER_LOG = 2000  # so a percentile is within 0.03%
# A frame that was abandoned sooner than this share of its deadline failed for some reason other than time.
_ABANDONED_LATE = 0.5
_FRAMES_FOR_OVERLAP, _OVERLAPPING_SHARE, _TOUCHING_SHARE = 6, 0.5, 0.05


class FrameLog:
    def __init__(self) -> None:
        self.frames = self.prompts = self.misses = 0
        self._bins: Counter[int] = Counter()
        self._first_s, self._last_s = math.inf, -math.inf
        self._first_frames = 0  # those that are known only to have ended by `_first_s`
        self._recent: deque[Ended] = deque(maxlen=_FRAMES_FOR_OVERLAP + 1)

    def add(self, frame: Ended, deadline_ms: float | None, of_tokens: bool) -> None:
        if of_tokens and frame.work > 1:
            self.prompts += 1
            return
        self.frames += 1
        self.misses += frame.latency_ms > (deadline_ms or math.inf) * (_ABANDONED_LATE if frame.abandoned else 1)
        if not frame.abandoned:
            self._bins[_bin(frame.latency_ms)] += 1
        if not self._first_frames or (not frame.timely and frame.end_s < self._first_s + frame.latency_ms / 2000):
            self._first_s, self._first_frames = frame.end_s, self.frames
        self._last_s = max(self._last_s, frame.end_s)
        self._recent.append(frame)

    def recount(self, deadline_ms: float) -> None:
        """For a deadline that has turned out to be longer."""
        self.misses = sum(count for each, count in self._bins.items() if each > _bin(deadline_ms))

    @property
    def fps(self) -> float | None:
        duration_s = self._last_s - self._first_s
        return (self.frames - self._first_frames) / duration_s if duration_s > 0 else None

    @property
    def overlapping_ms(self) -> float | None:
        """The usual latency of recent frames, if most of them began before the one before had ended."""
        recent = [frame for frame in self._recent if frame.timely]
        overlaps = [
            1000 * (later.end_s - earlier.end_s) < later.latency_ms * (1 - _TOUCHING_SHARE)
            for earlier, later in zip(recent, recent[1:])
        ]
        if len(overlaps) < _FRAMES_FOR_OVERLAP or sum(overlaps) <= _OVERLAPPING_SHARE * len(overlaps):
            return None
        return sorted(frame.latency_ms for frame in recent)[len(recent) // 2]

    def percentile_ms(self, percentile: float) -> float | None:
        bins = sorted(self._bins)
        rank = math.ceil(round(sum(self._bins.values()) * percentile / 100, 6))
        reached = zip(bins, itertools.accumulate(self._bins[each] for each in bins))
        return next((round(math.exp(each / _BINS_PER_LOG), 4) for each, count in reached if count >= rank), None)


def _bin(latency_ms: float) -> int:
    return round(_BINS_PER_LOG * math.log(max(latency_ms, 1e-6)))

"""A source that is not live, such as a file, fills the pipeline's queues at once. Waiting there makes no frame late."""

from __future__ import annotations

import math

from governor.probes.probe import Ended

_EARLY_FRAMES, _EARLY_SHARE = 2, 0.5


class ReadAhead:
    def __init__(self, period_ms: float) -> None:
        self._period_s = period_ms / 1000
        self._start_s = self._end_s = self._turn_s = -math.inf
        self._early = 0

    @property
    def is_evident(self) -> bool:
        """The latest frames entered much faster than the goal's rate, and than they left."""
        return self._early >= _EARLY_FRAMES

    def add(self, frame: Ended) -> Ended:
        """The frame from its turn on: a period after the last one's, or when that one ended if that was sooner."""
        start_s = frame.end_s - frame.latency_ms / 1000
        early = start_s - self._start_s < _EARLY_SHARE * min(self._period_s, frame.end_s - self._end_s)
        self._early = self._early + 1 if early and frame.timely else 0
        self._turn_s = max(start_s, min(self._turn_s + self._period_s, self._end_s, frame.end_s))
        self._start_s, self._end_s = start_s, frame.end_s
        return frame._replace(latency_ms=1000 * (frame.end_s - self._turn_s))

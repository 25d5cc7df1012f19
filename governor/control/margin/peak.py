"""A maximum that forgets."""

from __future__ import annotations

import math


class RecentPeak:
    """The largest value of the last one to two spans, which may be of time or of frames."""

    def __init__(self, span: float) -> None:
        self._span = span
        self._current = self._previous = self._turn_at = self.value = -math.inf

    def add(self, value: float, at: float) -> float:
        if at >= self._turn_at:
            self._previous = self._current if at < self._turn_at + self._span else -math.inf
            self._current, self._turn_at = -math.inf, at + self._span
        self._current = max(self._current, value)
        self.value = max(self._current, self._previous)
        return self.value

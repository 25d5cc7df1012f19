"""When a periodic hold's next frame may start. Frames are reported only as they end, so it has to be foreseen."""

from __future__ import annotations

import math

_FORECASTS = 4
_LEAST_GUARD_S = 0.002
_JITTER_MEMORY = 16
_JITTERS_OF_GUARD = 3.0
_EARLINESSES_OF_GUARD = 1.5


class RecentPeak:
    """The largest value of the last one to two spans, and at least zero."""

    def __init__(self, span: float) -> None:
        self._span = span
        self._current = self._previous = 0.0
        self._turn_at = -math.inf

    def add(self, value: float, at: float) -> float:
        if at >= self._turn_at:
            self._previous = self._current if at < self._turn_at + self._span else 0.0
            self._current, self._turn_at = 0.0, at + self._span
        self._current = max(self._current, value)
        return max(self._current, self._previous)


class Rhythm:
    def __init__(self, percentile: float) -> None:
        self.due_s = -math.inf  # the earliest that the next frame may start
        self._forecasts_s: list[float] = []
        self._frames = 0
        self._jitter_s = 0.0
        # An early frame is remembered for so long that such surprises cannot use up the allowed misses.
        self._earliness_s = RecentPeak(4 / (1 - percentile / 100))

    def add(self, start_s: float, period_s: float) -> None:
        # Each recent frame forecasts this one. The earliest counts, as a late frame seldom delays the next.
        early_s = min(self._forecasts_s, default=start_s) - start_s
        self._forecasts_s = [at_s + period_s for at_s in (start_s, *self._forecasts_s[: _FORECASTS - 1])]
        self._frames += 1
        off_beat_s = abs(math.remainder(early_s, period_s))  # a skipped frame is not jitter
        self._jitter_s += (off_beat_s - self._jitter_s) / min(self._frames, _JITTER_MEMORY)
        earliest_s = self._earliness_s.add(early_s, self._frames)
        if self._frames > _FORECASTS:
            guard_s = _LEAST_GUARD_S + _JITTERS_OF_GUARD * self._jitter_s + _EARLINESSES_OF_GUARD * earliest_s
            self.due_s = min(self._forecasts_s) - guard_s

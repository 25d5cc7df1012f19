"""When a regular hold's next frame may start, so that the clocks can be back before it does."""

from __future__ import annotations

import math

from governor.control.margin.peak import RecentPeak

_FORECASTS = 4
_LEAST_GUARD_S = 0.002
_JITTER_MEMORY = 16
_JITTERS_OF_GUARD = 3.0
_EARLINESSES_OF_GUARD = 1.5


class NextStart:
    def __init__(self, percentile: float) -> None:
        self.due_s = -math.inf  # the earliest that the next frame may start
        self.surprise_s = 0.0  # the part of the guard that is only there for frames that came early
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
        earliest_s = self._earliness_s.add(max(early_s, 0.0), self._frames)
        if self._frames > _FORECASTS:
            self.surprise_s = _EARLINESSES_OF_GUARD * earliest_s
            guard_s = _LEAST_GUARD_S + _JITTERS_OF_GUARD * self._jitter_s + self.surprise_s
            self.due_s = min(self._forecasts_s) - guard_s

"""How long a program's records can wait unread. Waking us costs the program more than the rest of the probe does."""

from __future__ import annotations

import math
from collections import deque

from governor.probes.probe import Ended

# The daemon steers no shorter frame by itself, and gains little by resting between frames that come this often.
_SHORT_FRAME_MS, _SHORT_INTERVAL_S = 60.0, 0.1
_AFTER_END_S = 0.005
_REMEMBERED = 8


class Lull:
    def __init__(self) -> None:
        self._intervals_s: deque[float] = deque(maxlen=_REMEMBERED)
        self._end_s = -math.inf
        self._is_short = False

    def add(self, frame: Ended) -> None:
        interval_s, self._end_s = max(frame.end_s - self._end_s, 0.0), max(frame.end_s, self._end_s)
        self._intervals_s.append(interval_s)
        self._is_short = frame.latency_ms < _SHORT_FRAME_MS and interval_s < _SHORT_INTERVAL_S

    def until_s(self, now_s: float) -> float | None:
        """Just after the next frame is likely to end, which may be past. None if each record is wanted at once."""
        if not self._is_short or now_s > self._end_s + _SHORT_INTERVAL_S:
            return None
        return self._end_s + min(self._intervals_s) + _AFTER_END_S

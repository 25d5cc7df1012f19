"""Whether an application keeps its period, which its code outside the frames can prevent as well as the frames.

Lateness is summed (a CUSUM test). When too much has built up, a few frames run at the top clocks with no caps. If the
application then keeps up, its frames get less room from there on. If not, something else sets its pace, such as a
slower camera, and that pace is the one to keep.
"""

from __future__ import annotations

import math
from collections import deque
from statistics import fmean, pstdev

_SPRINT_FRAMES = 8
_TOLERANCE = 0.005
_KEPT_UP = 1.02
# The lateness that raises the alarm: more than one dropped frame, and more than jitter explains.
_LATE_PERIODS, _LATE_DEVIATIONS = 1.5, 5.0
_LARGEST_CUT = 0.25
# The room grows back by this share a frame, since the code outside the frames may have become quicker.
_REGROWTH = 5e-5


class Pace:
    def __init__(self, period_ms: float) -> None:
        self.expected_ms = self._period_ms = period_ms
        self.room_ms = math.inf  # the longest that a frame may take on average
        self._frames: deque[tuple[float, float]] = deque(maxlen=4 * _SPRINT_FRAMES)  # interval and latency
        self._late_ms, self._late_frames = 0.0, 0
        self._sprint: list[float] | None = None
        self._room_if_ours_ms = math.inf

    @property
    def sprinting(self) -> bool:
        return self._sprint is not None

    def add(self, interval_ms: float, latency_ms: float) -> None:
        """`interval_ms` is from the previous frame's start to this one's."""
        # A pause counts as one dropped frame, however long it is.
        interval_ms = min(interval_ms, self.expected_ms + max(self.expected_ms, latency_ms))
        self._frames.append((interval_ms, latency_ms))
        if self._sprint is not None:
            self._sprint.append(interval_ms)
            # The first of them began before the sprint did.
            if len(self._sprint) > _SPRINT_FRAMES:
                self._judge(fmean(self._sprint[1:]))
            return
        self.room_ms *= 1 + _REGROWTH
        self._late_ms = max(self._late_ms + interval_ms - self.expected_ms * (1 + _TOLERANCE), 0.0)
        self._late_frames = self._late_frames + 1 if self._late_ms else 0
        if self._late_ms > _LATE_PERIODS * self.expected_ms:
            self._consider_sprint()
        elif self.expected_ms > self._period_ms and len(self._frames) == self._frames.maxlen:
            # A source that has become steadily faster is followed.
            longest_ms = max(interval for interval, _ in self._frames)
            self.expected_ms = max(min(self.expected_ms, longest_ms), self._period_ms)

    def _consider_sprint(self) -> None:
        intervals_ms, latencies_ms = zip(*self._frames)
        if self._late_ms > _LATE_PERIODS * self.expected_ms + _LATE_DEVIATIONS * pstdev(intervals_ms):
            latency_ms = fmean(latencies_ms[-self._late_frames :])
            deficit_ms = self._late_ms / self._late_frames + 2 * _TOLERANCE * self.expected_ms
            self._room_if_ours_ms = latency_ms - min(deficit_ms, _LARGEST_CUT * latency_ms)
            self._sprint = []

    def _judge(self, interval_ms: float) -> None:
        if interval_ms <= self.expected_ms * _KEPT_UP:
            self.room_ms = min(self.room_ms, self._room_if_ours_ms)
        else:
            self.expected_ms = interval_ms
        self._sprint, self._late_ms, self._late_frames = None, 0.0, 0
        self._frames.clear()

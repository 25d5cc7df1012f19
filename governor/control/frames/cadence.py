"""How a hold's frames follow one another: their sizes, intervals and gaps, as observed."""

from __future__ import annotations

import math
from collections import deque
from statistics import median, median_low

from governor.control.frames.lateness import Lateness
from governor.control.frames.next_start import NextStart
from governor.model.plan import Goal

_KEPT = 15
_SAME_PERIOD = 0.02
# Shares of the period: an interval below the first is early, and a gap above the second is a wait.
_EARLY, _WAITING = 0.9, 0.1


class Cadence:
    def __init__(self, goal: Goal) -> None:
        self.works: deque[float] = deque(maxlen=_KEPT)
        self._gaps_s: deque[float] = deque(maxlen=_KEPT)
        self._intervals_s: deque[float] = deque(maxlen=_KEPT)
        self.usual_work, self.gap_s, self.last_gap_s = 1.0, 0.0, 0.0
        self._start_s = self.end_s = -math.inf
        self.aim(goal)

    def aim(self, goal: Goal) -> None:
        self._period_s = (goal.period_ms or 0.0) / 1000
        self.interval_s = self._period_s  # the period that was given, unless the frames show another; else zero
        self.next_start = NextStart(goal.percentile)
        self.pace = Lateness(goal.period_ms) if goal.period_ms and not goal.power_w else None
        self.outruns = False  # the frames do not wait for the period

    def skip(self) -> None:
        """A frame ran elsewhere, so the time until the next one here is no interval."""
        self._start_s = -math.inf

    def add_gap(self, gap_s: float) -> None:
        self._gaps_s.append(gap_s)
        self.gap_s, self.last_gap_s = median(self._gaps_s), gap_s

    def add(self, start_s: float, end_s: float, work: float, timed: bool, paced: bool, cpu_cap_mhz: float = 0) -> None:
        """Without `paced`, the clocks are not ours and lateness is not ours to cure."""
        if self._start_s > -math.inf:
            interval_s = max(start_s - self._start_s, 0.0)
            self._intervals_s.append(interval_s)
            seen_s = median(self._intervals_s)
            self.interval_s = (
                self._period_s if abs(seen_s - self._period_s) <= _SAME_PERIOD * self._period_s else seen_s
            )
            self.add_gap(max(start_s - self.end_s, 0.0))
            waits = seen_s > _EARLY * self._period_s and self.gap_s > _WAITING * self._period_s
            self.outruns = seen_s < _EARLY * self._period_s or (self.outruns and not waits)
            if self.pace and paced:
                self.pace.add(1000 * interval_s, 1000 * (end_s - start_s), cpu_cap_mhz)
        self.works.append(work)
        self.usual_work = work if work == self.usual_work else median_low(self.works)
        self._start_s, self.end_s = max(start_s, self._start_s), max(end_s, self.end_s)
        if timed and (period_s := self.interval_s):
            self.next_start.add(start_s, period_s)
        else:
            self.next_start.due_s = -math.inf

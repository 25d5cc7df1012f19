"""How a hold's frames follow one another: their sizes, intervals and gaps, as observed."""

from __future__ import annotations

import math
from collections import deque
from statistics import median, median_low

from governor.control.pace import Pace
from governor.control.rhythm import Rhythm
from governor.model.plan import Goal

_KEPT = 15
_SAME_PERIOD = 0.02


class Cadence:
    def __init__(self, goal: Goal) -> None:
        self.works: deque[float] = deque(maxlen=_KEPT)
        self.gaps_s: deque[float] = deque(maxlen=_KEPT)
        self._intervals_s: deque[float] = deque(maxlen=_KEPT)
        self._start_s = self.end_s = -math.inf
        self.aim(goal)

    def aim(self, goal: Goal) -> None:
        self._period_s = (goal.period_ms or 0.0) / 1000
        self.rhythm = Rhythm(goal.percentile)
        self.pace = Pace(goal.period_ms) if goal.period_ms else None

    @property
    def usual_work(self) -> float:
        return median_low(self.works) if self.works else 1.0

    @property
    def gap_s(self) -> float:
        return median(self.gaps_s) if self.gaps_s else 0.0

    @property
    def interval_s(self) -> float:
        """The period that was given, unless the frames show another. Zero if neither tells."""
        seen_s = median(self._intervals_s) if self._intervals_s else self._period_s
        return self._period_s if abs(seen_s - self._period_s) <= _SAME_PERIOD * self._period_s else seen_s

    def add(self, start_s: float, end_s: float, work: float, timed: bool, paced: bool) -> None:
        """Without `paced`, the clocks are not ours and lateness is not ours to cure."""
        if self.works:
            interval_s = max(start_s - self._start_s, 0.0)
            self._intervals_s.append(interval_s)
            self.gaps_s.append(max(start_s - self.end_s, 0.0))
            if self.pace and paced:
                self.pace.add(1000 * interval_s, 1000 * (end_s - start_s))
        self.works.append(work)
        self._start_s, self.end_s = max(start_s, self._start_s), max(end_s, self.end_s)
        if timed and (period_s := self.interval_s):
            self.rhythm.add(start_s, period_s)
        else:
            self.rhythm.due_s = -math.inf

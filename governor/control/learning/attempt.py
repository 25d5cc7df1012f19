"""Gathering consecutive frames and power readings at one step, until they are enough for a point."""

from __future__ import annotations

import math
from statistics import fmean, median, stdev

from governor.model.clocks import Clocks
from governor.model.profile import LATENCY_LIMITS_MS
from governor.model.study import Trial

_FEWEST_FRAMES, _ENOUGH_FRAMES, _MOST_FRAMES = 5, 12, 2000
# Uneven frames are watched for longer, until their mean is this sure.
_GOOD_ERROR, _LONGEST_S = 0.01, 5.0
_CLOSE, _BEHIND = 0.9, 1.02


class Attempt:
    def __init__(self, clocks: Clocks, least_s: float, bound_ms: float = 0.0) -> None:
        self.clocks, self.bound_ms, self._least_s = clocks, bound_ms, least_s
        self.restart()

    def restart(self) -> None:
        self._frames: list[tuple[float, float]] = []
        self._latencies_ms: list[float] = []
        self._readings: list[tuple[float, float]] = []
        self._misses = 0
        self._looked_at = 0

    def read(self, at_s: float, power_w: float) -> None:
        if self._frames and len(self._readings) < _MOST_FRAMES:
            self._readings.append((at_s, power_w))

    def add(self, end_s: float, latency_ms: float, unit_ms: float | None) -> Trial | None:
        """`unit_ms` is the latency for a unit of work, if the frame is of the usual size."""
        self._frames.append((end_s, latency_ms))
        if unit_ms is not None:
            self._latencies_ms.append(min(max(unit_ms, LATENCY_LIMITS_MS[0]), LATENCY_LIMITS_MS[1]))
        if not self._is_enough(end_s - self._frames[0][0]):
            return None
        return Trial(clocks=self.clocks, frames=self._frames, latencies_ms=self._latencies_ms, readings=self._readings)

    def is_to_blame(self, unit_ms: float, budget_ms: float) -> bool:
        """For a miss. One slow frame among roomy ones would have missed at other steps too."""
        self._misses += 1
        return self._misses > 1 or median([*self._latencies_ms, unit_ms]) > _CLOSE * budget_ms

    def is_behind(self, period_ms: float) -> bool:
        if len(self._frames) < 2:
            return False
        return 1000 * (self._frames[-1][0] - self._frames[0][0]) > _BEHIND * period_ms * (len(self._frames) - 1)

    def _is_enough(self, duration_s: float) -> bool:
        count = len(self._latencies_ms)
        if count < _FEWEST_FRAMES or duration_s < self._least_s:
            return False
        if count >= _MOST_FRAMES or (count >= _ENOUGH_FRAMES and duration_s >= _LONGEST_S):
            return True
        if count < 1.1 * self._looked_at:  # looking after every frame would take quadratic time
            return False
        self._looked_at = count
        return stdev(self._latencies_ms) / math.sqrt(count) <= _GOOD_ERROR * fmean(self._latencies_ms)

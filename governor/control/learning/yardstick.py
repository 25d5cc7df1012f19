"""How heavy the scene is while steps are tried, from the frames that run at the top step between the trials.

Without this, a step that happened to be tried in a light scene would pass for a fast one. Levels are log latencies.
"""

from __future__ import annotations

import bisect
import math
from collections import deque
from statistics import fmean, median
from typing import Sequence

from governor.model.study import Trial

_FRAMES_KEPT = 8192
# Frames tell of a trial if the nearest is within the first of these, and they are within the second of that one.
_NEAR_S, _WINDOW_S = 5.0, 1.5
# A difference within this many standard errors, or within this much, may be chance.
_ERRORS, _LEAST = 3.0, 0.025
_DEVIATIONS_PER_MEDIAN_STEP = 1.05


class Yardstick:
    def __init__(self) -> None:
        self.varies = False  # whether the scene has been seen to change
        self._ends_s: deque[float] = deque(maxlen=_FRAMES_KEPT)
        self._levels: deque[float] = deque(maxlen=_FRAMES_KEPT)

    def add(self, end_s: float, unit_ms: float) -> None:
        if unit_ms > 0:
            self._ends_s.append(max(end_s, self._ends_s[-1]) if self._ends_s else end_s)
            self._levels.append(math.log(unit_ms))

    def levelled(self, trials: Sequence[Trial], usual_ms: float | None) -> tuple[list[Trial], float]:
        """As they would have run in a scene that takes `usual_ms` at the top step; and the latest scene's weight."""
        if len(self._levels) < 2:
            return list(trials), 1.0
        usual_ms = usual_ms or math.exp(median(self._levels))
        ends_s, levels = list(self._ends_s), [level - math.log(usual_ms) for level in self._levels]
        deviation = _DEVIATIONS_PER_MEDIAN_STEP * median(abs(one - two) for one, two in zip(levels, levels[1:]))

        def before(at_s: float) -> list[float]:
            end = bisect.bisect(ends_s, at_s)
            near = end > 0 and at_s - ends_s[end - 1] <= _NEAR_S
            return levels[bisect.bisect(ends_s, ends_s[end - 1] - _WINDOW_S) : end] if near else []

        def after(at_s: float) -> list[float]:
            start = bisect.bisect(ends_s, at_s)
            near = start < len(ends_s) and ends_s[start] - at_s <= _NEAR_S
            return levels[start : bisect.bisect(ends_s, ends_s[start] + _WINDOW_S)] if near else []

        found = []
        for trial in trials:
            first_s, last_s = trial.frames[0][0], trial.frames[-1][0]
            if bisect.bisect_left(ends_s, first_s) < bisect.bisect(ends_s, last_s):  # it ran at the top step itself
                sides = [[math.log(median(trial.latencies_ms) / usual_ms)] * len(trial.latencies_ms)]
            else:
                sides = [before(first_s), after(last_s)]
            weight = _weight(sides, deviation)
            self.varies |= weight != 1
            found.append(trial.model_copy(update={"latencies_ms": [ms / weight for ms in trial.latencies_ms]}))
        return found, _weight([before(ends_s[-1])], deviation)


def _weight(sides: Sequence[Sequence[float]], deviation: float) -> float:
    """Shrunk to one as far as chance can explain it."""
    level = fmean([median(side) for side in sides if side] or [0.0])
    chance = max(_ERRORS * deviation / math.sqrt(sum(map(len, sides)) or 1), _LEAST)
    return math.exp(level - chance**2 / level) if abs(level) > chance else 1.0

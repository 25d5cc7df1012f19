"""Dropping the clocks between frames, where the gap repays the two switches."""

from __future__ import annotations

import math
from collections import deque
from statistics import median
from typing import Sequence

from governor.control.hold import Hold
from governor.control.rhythm import RecentPeak
from governor.model.clocks import UNSET, Clocks, Steps

# Until a switch has been timed: a little over the three writes published for an Orin Nano.
_ASSUMED_SWITCH_S = 0.02
_SWITCHES_KEPT = 5
_SLOW_SWITCH_MEMORY_S = 30.0
_SWITCHES_OF_LEAD = 1.5
# A switch keeps one core busy. Its power is assumed, as no board's sensor is fast enough to show it.
_SWITCH_POWER_W = 0.5
_REPAY_WITHOUT_IDLE_POWER = 2.0
_LONG_REST_S = 0.5


class Gaps:
    def __init__(self) -> None:
        self._long = False
        self.until_s: float | None = None  # when the present rest ends
        self._waking_since_s: float | None = None
        self._latest_s: deque[float] = deque(maxlen=_SWITCHES_KEPT)
        self._typical_s = _ASSUMED_SWITCH_S
        self._slowest_s = RecentPeak(_SLOW_SWITCH_MEMORY_S)

    def switched(self, before: Clocks | None, after: Clocks, took_s: float, now_s: float) -> None:
        # A timer that fires late, or a wait behind other work, delays the clocks as much as a slow write.
        waited_s = 0.0 if self._waking_since_s is None else now_s - self._waking_since_s
        self._waking_since_s = None
        self._slowest_s.add(max(took_s, waited_s), now_s)
        # A switch from stock also writes to disk, and one that moves fewer clocks than a rest does is quicker.
        if before and all(old != new or not new for old, new in zip(before, after)):
            self._latest_s.append(took_s)
            self._typical_s = median(self._latest_s)

    def update(self, holds: Sequence[Hold], saving_w: float, now_s: float) -> None:
        """Begin, continue or end a rest. `saving_w` is zero where the profiles do not know what resting saves."""
        if self.until_s is not None and now_s >= self.until_s:
            self._waking_since_s, self.until_s = self.until_s, None
            return
        switch_s = max(self._typical_s, self._slowest_s.add(0.0, now_s))
        lead_s = _SWITCHES_OF_LEAD * switch_s
        shortest_s = 2 * switch_s * _repay(saving_w) if self.until_s is None else 0.0
        due_s = math.inf if holds else -math.inf
        for hold in holds:
            due_s = min(due_s, hold.rhythm.due_s)
            if due_s < now_s:
                break
        rest_s = due_s - lead_s - now_s
        if self.until_s is None:
            self._long = rest_s > _LONG_REST_S
        self.until_s = due_s - lead_s if rest_s > shortest_s else None

    def clocks(self, steps: Steps) -> Clocks:
        """For the present rest. UNSET gives a clock back to its stock governor.

        Applications do their other work between frames, so the CPU is never held down. The stock memory governor
        is slower to fall than a pin, but may go below our floor, which wins in a long rest.
        """
        return Clocks(UNSET if self._long else steps.emc_mhz[0], steps.gpu_mhz[0], UNSET)


def _repay(saving_w: float) -> float:
    """The seconds of rest that repay a second of switching."""
    return max(_SWITCH_POWER_W / saving_w, 1.0) if saving_w > 0 else _REPAY_WITHOUT_IDLE_POWER

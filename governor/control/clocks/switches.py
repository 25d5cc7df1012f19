"""How long this board takes to change its clocks."""

from __future__ import annotations

from collections import deque
from statistics import median

from governor.control.margin.peak import RecentPeak
from governor.model.clocks import Bounds

# Until a switch has been timed: a little over the three writes published for an Orin Nano.
_ASSUMED_S = 0.02
_KEPT = 5
_SLOW_MEMORY_S = 30.0
_SWITCHES_OF_LEAD = 1.2


class Switches:
    def __init__(self) -> None:
        self.typical_s = self.slowest_s = _ASSUMED_S
        self._latest_s: deque[float] = deque(maxlen=_KEPT)
        self._peak_s = RecentPeak(_SLOW_MEMORY_S)

    @property
    def lead_s(self) -> float:
        """How long before clocks are needed they are asked for."""
        return _SWITCHES_OF_LEAD * self.slowest_s

    def add(self, before: Bounds | None, after: Bounds, took_s: float, waited_s: float, now_s: float) -> None:
        """A timer that fires late, or a wait behind other work, delays the clocks as much as a slow write."""
        # The first switch also writes to disk, and no frame waits for one that takes the floors away.
        if before is None or not any(after.floors):
            return
        # Only a rise of every clock is as slow as the switches that matter.
        if all(new > old or not new for old, new in zip(before.floors, after.floors)):
            self._latest_s.append(took_s)
            self.typical_s = median(self._latest_s)
        self.slowest_s = max(self.typical_s, self._peak_s.add(max(took_s, waited_s), now_s))

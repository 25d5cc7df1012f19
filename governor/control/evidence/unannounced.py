"""Guessing from the board's load when frames run, for holds that do not send `begin`.

Work is taken for their frames while it is like a frame, in that it keeps reaching the GPU, and while it adds up to
no more time than the frames are reported or allowed to take. That holds for the CPU's time and for the GPU's.
"""

from __future__ import annotations

import math
from typing import Sequence

from governor.control.hold import Hold
from governor.model.activity import Activity

_BUSY_LOAD, _BUSY_CORES = 0.15, 0.3
# A shorter lull may only be frames that fell between the looks.
_SHORTEST_GAP_S = 0.15
_LONGEST_SHARE_OFF_GPU = 0.6
# Frames are given this many deadlines of time ahead of their reports, which may be late.
_DEADLINES_AHEAD, _LEAST_AHEAD_S = 2.5, 0.3


class Unannounced:
    def __init__(self) -> None:
        self.busy = False
        self.on_gpu_throughout = self._on_gpu = False
        self._busy_s = self._looked_s = -math.inf
        self._off_gpu_s = 0.0  # CPU time since the GPU was last seen at work
        self._unreported_s = self._unreported_gpu_s = 0.0
        self.gpu_overrun = False  # the GPU has worked for longer than the frames can have taken

    @property
    def idle_s(self) -> float | None:
        return self._looked_s - self._busy_s if self._looked_s > self._busy_s else None

    def hear(self, at_s: float, latency_ms: float = 0.0) -> None:
        """A frame was reported or promised, though no look may have seen it."""
        self._busy_s = max(at_s, self._busy_s)
        self._unreported_s = max(self._unreported_s - latency_ms / 1000, 0.0)
        self._unreported_gpu_s = max(self._unreported_gpu_s - latency_ms / 1000, 0.0)
        self._off_gpu_s *= not latency_ms

    def add(self, last: Activity, activity: Activity, announced_s: float, holds: Sequence[Hold], spared: bool) -> float:
        """Returns the CPU time since the last look that their frames explain."""
        duration_s, load = activity.at_s - last.at_s, activity.gpu_load
        known = activity.cpu_busy_s is not None and last.cpu_busy_s is not None
        cpu_s = (activity.cpu_busy_s or 0.0) - (last.cpu_busy_s or 0.0) - announced_s if known else duration_s
        gpu_busy = not spared if load is None else load > _BUSY_LOAD
        self.on_gpu_throughout, self._on_gpu = self._on_gpu and gpu_busy, gpu_busy
        deadline_s = max(hold.goal.deadline_ms for hold in holds) / 1000
        self._off_gpu_s = 0.0 if gpu_busy or any(hold.on_cpu for hold in holds) else self._off_gpu_s + max(cpu_s, 0.0)
        like_a_frame = self._off_gpu_s <= max(_LONGEST_SHARE_OFF_GPU * deadline_s, _SHORTEST_GAP_S)
        self._follow(gpu_busy or (like_a_frame and cpu_s > _BUSY_CORES * duration_s), holds, activity.at_s)

        for hold in holds:
            if hold.profiled and hold.profiled.plausibility.distrusted and load is not None:
                hold.profiled.plausibility.watch(load, duration_s)
        allowed_share = sum(map(_allowed_share, holds))
        ahead_s = max(_DEADLINES_AHEAD * deadline_s, _LEAST_AHEAD_S) * len(holds)
        gpu_s = self._unreported_gpu_s + ((load or 0.0) - _BUSY_LOAD - allowed_share) * duration_s - announced_s
        self.gpu_overrun, self._unreported_gpu_s = gpu_s > ahead_s, min(max(gpu_s, 0.0), ahead_s)

        most_s = duration_s * sum(hold.cores * hold.frames_at_once for hold in holds) if like_a_frame else 0.0
        if any(hold.on_cpu for hold in holds):
            return most_s
        self._unreported_s = max(self._unreported_s - duration_s * allowed_share, 0.0)
        allowed_s = min(most_s, max(ahead_s - self._unreported_s, 0.0))
        self._unreported_s += min(max(cpu_s, 0.0), allowed_s)
        # A sum that is too high is blamed on the time off the GPU, where it casts no doubt on who is using that.
        return most_s if self.on_gpu_throughout else allowed_s

    def _follow(self, busy: bool, holds: Sequence[Hold], now_s: float) -> None:
        if busy and _SHORTEST_GAP_S < (self.idle_s or 0.0) < math.inf:
            for hold in holds:
                if not hold.tally.reports:
                    hold.cadence.add_gap(self._looked_s - self._busy_s)
        self.busy, self._looked_s = busy, now_s
        self._busy_s = now_s if busy else self._busy_s


def _allowed_share(hold: Hold) -> float:
    """Of the time, for a hold whose reports do not say how much it takes."""
    if hold.tally.reports and not (hold.profiled and hold.profiled.plausibility.distrusted):
        return 0.0
    return hold.goal.budget_ms / hold.goal.period_ms if hold.goal.period_ms else 1.0

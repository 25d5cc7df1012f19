"""How long a frame takes here, and so how long the server may be waited for."""

import math
from collections import deque
from statistics import median
from typing import Any, Deque, Dict, Optional

# The first run loads the model and is not counted. The others show what a fallback will take.
_FIRST_RUNS = 3
_KEPT, _LATEST = 16, 5
# Kept back besides the fastest run: for its spread, for raising the clocks, and for waking up late.
_SPREAD, _LEAD_S, _SHARE_OF_DEADLINE = 0.1, 0.005, 0.05
# Fallbacks are rare, so the rare slow run is not allowed for where that would rule the server out.
_LEAST_OVER_TYPICAL = 1.25
# Under a tight deadline those margins would be all the time that is spare, so the server may have this much of it.
_SHARE_OF_SPARE = 0.85


class LocalRuns:
    def __init__(self, deadline_s: float, miss_share: float = 0.0) -> None:
        """`miss_share` of the frames may be made late by waiting for a server that is too slow for a fallback."""
        self.deadline_s = deadline_s
        self._miss_share, self._misses_owed = miss_share, 0.0
        self.plan: Dict[str, Any] = {}  # empty without a hold
        self.fastest_s = 0.0  # which a run at the fastest clocks seldom exceeds
        self._typical_s = 0.0  # of such runs
        self._count = 0
        self._hurried_s: Deque[float] = deque(maxlen=_KEPT)
        self._usual_s: Deque[float] = deque(maxlen=_KEPT)
        self.usual_s = 0.0  # at the clocks that the hold would choose

    @property
    def are_known(self) -> bool:
        return self._count >= _FIRST_RUNS

    def add(self, took_s: float, hurried: bool) -> None:
        self._count += 1
        if self._count > 1:
            if hurried or not self.plan:
                self._hurried_s.append(took_s)
            if not hurried:
                self._usual_s.append(took_s)
            self._estimate()

    def count_frame(self, took_s: float, sent: bool) -> None:
        """After a sent frame was late, nothing more is risked until enough frames have made up for it."""
        missed = sent and took_s > self.deadline_s  # a miss of the board's own is no reason to keep frames on it
        self._misses_owed = max(self._misses_owed + missed - self._miss_share, 0.0)

    def follow(self, plan: Optional[Dict[str, Any]]) -> None:
        self.plan = plan or {}
        self._estimate()

    def forget_usual(self) -> None:
        """Frames are leaving, so from now on the plan and the hurried runs are the fresher."""
        self._usual_s.clear()

    def patience_s(self, frames: int, wanted_s: float = math.inf) -> Optional[float]:
        """When to give up on a server that wants that long, if `frames` may run here. None if they would be late."""
        spare_s = self.deadline_s - frames * self._typical_s
        if spare_s < 0:
            return None
        room_s, runs = self.deadline_s * (1 - _SHARE_OF_DEADLINE) - _LEAD_S, frames * (1 + _SPREAD)
        tight_s = min(_SHARE_OF_SPARE * spare_s, spare_s - _LEAD_S)
        longest_s = max(room_s - runs * self._typical_s * _LEAST_OVER_TYPICAL, tight_s)
        safe_s = max(room_s - runs * self.fastest_s, min(wanted_s, longest_s))
        # Once the fallback would be late, only the server can still be in time.
        return self.deadline_s if wanted_s > safe_s and self._miss_share and not self._misses_owed else safe_s

    def _estimate(self) -> None:
        hurried_s = list(self._hurried_s) or [0.0]
        # One slow run counts until the next shows it to be a hiccup.
        seen_s = max(hurried_s[-1], sorted(hurried_s)[-2:][0])
        self.fastest_s = max(seen_s, (self.plan.get("fastest_ms") or 0.0) / 1000)
        self._typical_s = median(hurried_s[-_LATEST:])
        planned_s = max((self.plan.get("latency_ms") or 0.0) / 1000, self._typical_s)
        self.usual_s = median(self._usual_s) if self._usual_s else planned_s

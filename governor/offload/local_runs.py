"""How long a frame takes here, and so how long the server may be waited for."""

import math
from collections import deque
from statistics import median
from typing import Any, Deque, Dict, Optional

# The first run loads the model and is not counted. The others show what a fallback will take.
_FIRST_RUNS = 3
_KEPT, _LATEST = 16, 5
# For waking up late and dropping the request.
_LEAD_S = 0.003
# A fallback starts while the clocks rest. A run that did not is taken to have been spared three writes of a clock.
_RAISING_S = 0.02
# The 99th percentile of a normal spread, in median deviations; and the least spread, which a few runs cannot show.
_DEVIATIONS, _LEAST_SPREAD = 3.5, 0.03
# Time that the server has no use for is kept back too: these shares of the slowest run and of the deadline.
_AMPLE_SPREAD, _AMPLE_SHARE = 0.1, 0.05


class LocalRuns:
    def __init__(self, deadline_s: float) -> None:
        self.deadline_s = deadline_s
        self.plan: Dict[str, Any] = {}  # empty without a hold
        self.fastest_s = 0.0  # which a fallback seldom exceeds
        self.usual_s = 0.0  # at the clocks that the hold would choose
        self._typical_s = self._fallback_s = self._slowest_s = 0.0
        self.count = 0
        self._hurried_s: Deque[float] = deque(maxlen=_KEPT)
        self._fallbacks_s: Deque[float] = deque(maxlen=_KEPT)  # the same runs, as if from rest
        self._usual_s: Deque[float] = deque(maxlen=_KEPT)

    @property
    def are_known(self) -> bool:
        return self.count >= _FIRST_RUNS

    def add(self, took_s: float, hurried: bool, from_rest: bool) -> None:
        self.count += 1
        if self.count > 1:
            if hurried or not self.plan:
                self._hurried_s.append(took_s)
                self._fallbacks_s.append(took_s + (_RAISING_S if self.plan and not from_rest else 0.0))
            if not hurried:
                self._usual_s.append(took_s)
            self._estimate()

    def follow(self, plan: Optional[Dict[str, Any]]) -> None:
        self.plan = plan or {}
        self._estimate()

    def forget_usual(self) -> None:
        """Frames are leaving, so from now on the plan and the hurried runs are the fresher."""
        self._usual_s.clear()

    def patience_s(self, frames: int, wanted_s: float = math.inf) -> Optional[float]:
        """When to give up on a server that wants that long, if `frames` may run here. None if they would be late."""
        if frames * self._typical_s > self.deadline_s:
            return None
        last_s = self.deadline_s - _LEAD_S - frames * self.fastest_s
        ample_s = self.deadline_s * (1 - _AMPLE_SHARE) - _LEAD_S - frames * self._slowest_s * (1 + _AMPLE_SPREAD)
        return max(min(max(wanted_s, ample_s), last_s), 0.0)

    def even_odds_s(self, frames: int) -> float:
        """A fallback that starts then is as likely to be late as not."""
        return self.deadline_s - frames * self._fallback_s

    def _estimate(self) -> None:
        self._typical_s = median(list(self._hurried_s)[-_LATEST:] or [0.0])
        fallbacks_s = list(self._fallbacks_s) or [0.0]
        self._fallback_s = median(fallbacks_s[-_LATEST:])
        deviation_s = median(abs(took_s - self._fallback_s) for took_s in fallbacks_s)
        self.fastest_s = self._fallback_s + max(_DEVIATIONS * deviation_s, _LEAST_SPREAD * self._fallback_s)
        self._slowest_s = max(*fallbacks_s, (self.plan.get("fastest_ms") or 0.0) / 1000)
        planned_s = max((self.plan.get("latency_ms") or 0.0) / 1000, self._typical_s)
        self.usual_s = median(self._usual_s) if self._usual_s else planned_s

"""How long a frame takes here, and so how long the server may be waited for."""

import math
from collections import deque
from statistics import median
from typing import Any, Deque, Dict, NamedTuple, Optional

_FEWEST, _KEPT, _LATEST = 2, 16, 5
# Some runtimes compile or tune after loading. They have finished once a run no longer gains this much on the last.
_WARMING = 1.5
# For waking up late and dropping the request.
_LEAD_S = 0.003
# A fallback starts while the clocks rest. A run that did not is taken to have been spared three writes of a clock.
_RAISING_S = 0.02
# The 99th percentile of a normal spread, in median deviations; and the least spread, which a few runs cannot show.
_DEVIATIONS, _LEAST_SPREAD = 3.5, 0.03
# Time that the server has no use for is kept back too: these shares of the slowest run and of the deadline.
_AMPLE_SPREAD, _AMPLE_SHARE = 0.1, 0.05


class Run:
    def __init__(self, hurried: bool, loads_model: bool = False) -> None:
        self.hurried = hurried
        self.loads_model = loads_model  # or waits for that, as it began before any run had ended
        self.beside_s = 0.0  # the time of other runs during this one


class _Timed(NamedTuple):
    took_s: float
    raising_s: float  # what it would have taken more from rest
    runs: float  # in progress on average, counting itself

    def among_s(self, frames: int) -> float:
        """Frames share the GPU, but its time includes the sharing that it met."""
        return self.took_s * max(frames / self.runs, 1.0)


class _Times(NamedTuple):
    typical_s: float
    fallback_s: float  # the same, from rest
    bound_s: float  # which a fallback seldom exceeds
    slowest_s: float


class LocalRuns:
    def __init__(self, deadline_s: float) -> None:
        self.deadline_s = deadline_s
        self.plan: Dict[str, Any] = {}  # empty without a hold
        self.usual_s = 0.0  # at the clocks that the hold would choose
        self.count = 0
        self._hurried: Deque[_Timed] = deque(maxlen=_KEPT)
        self._usual_s: Deque[float] = deque(maxlen=_KEPT)
        self._times_by_frames: Dict[int, _Times] = {}

    @property
    def are_known(self) -> bool:
        return len(self._hurried) >= _FEWEST

    @property
    def fastest_s(self) -> float:
        """A fallback seldom exceeds this."""
        return self._times(1).bound_s

    def add(self, run: Run, took_s: float, from_rest: bool) -> None:
        self.count += 1
        if run.loads_model:
            return
        if run.hurried or not self.plan:
            timed = _Timed(took_s, _RAISING_S if self.plan and not from_rest else 0.0, 1 + run.beside_s / took_s)
            if not self.are_known and any(earlier.took_s > _WARMING * took_s for earlier in self._hurried):
                self._hurried.clear()
            self._hurried.append(timed)
        if not run.hurried:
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
        times = self._times(frames)
        if times.typical_s > self.deadline_s:
            return None
        last_s = self.deadline_s - _LEAD_S - times.bound_s
        ample_s = self.deadline_s * (1 - _AMPLE_SHARE) - _LEAD_S - times.slowest_s * (1 + _AMPLE_SPREAD)
        return max(min(max(wanted_s, ample_s), last_s), 0.0)

    def even_odds_s(self, frames: int) -> float:
        """A fallback that starts then is as likely to be late as not."""
        return self.deadline_s - self._times(frames).fallback_s

    def _estimate(self) -> None:
        self._times_by_frames.clear()
        planned_s = max((self.plan.get("latency_ms") or 0.0) / 1000, self._times(1).typical_s)
        self.usual_s = median(self._usual_s) if self._usual_s else planned_s

    def _times(self, frames: int) -> _Times:
        if frames not in self._times_by_frames:
            runs_s = [timed.among_s(frames) for timed in self._hurried] or [0.0]
            fallbacks_s = [timed.among_s(frames) + timed.raising_s for timed in self._hurried] or [0.0]
            fallback_s = median(fallbacks_s[-_LATEST:])
            deviation_s = median(abs(took_s - fallback_s) for took_s in fallbacks_s)
            self._times_by_frames[frames] = _Times(
                median(runs_s[-_LATEST:]),
                fallback_s,
                fallback_s + max(_DEVIATIONS * deviation_s, _LEAST_SPREAD * fallback_s),
                max(*fallbacks_s, frames * (self.plan.get("fastest_ms") or 0.0) / 1000),
            )
        return self._times_by_frames[frames]

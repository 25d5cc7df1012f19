"""The part of a hold that rests on its profile. Lengths are multiples of the profile's typical latency."""

from __future__ import annotations

import copy
import math
from collections import deque
from statistics import median

from governor.control.clocks.tables import Table
from governor.control.margin.forecast import Forecast
from governor.control.margin.miss_account import MissAccount
from governor.control.margin.plausibility import Plausibility
from governor.model.plan import Goal
from governor.model.planner import Row

# For a profile that has no spread of its own.
_ASSUMED_MARGIN = 0.05
# A report this far from the profile is in the wrong unit, or is no inference.
_FURTHEST = math.log(300)
_DRIFT = math.log(1.1)
_DRIFT_LASTS_S, _DRIFT_LASTS_REPORTS = 60.0, 50
_REPORTS_TO_AGREE = 16
_SLOWED, _FRAMES_FOR_SPEED = math.log(1.08), 9


class Profiled:
    def __init__(self, goal: Goal, table: Table, account: MissAccount) -> None:
        self.goal = goal
        self.account = account
        self.table = table
        self.open_loop: Row = table.open_loop(goal)
        self.plausibility = Plausibility()
        self._start()

    def _start(self) -> None:
        self.forecast = Forecast(self.goal.percentile, math.log1p(self.profile_margin or _ASSUMED_MARGIN))
        self._alone: Forecast | None = None  # put aside while the GPU is shared
        self._excesses: deque[tuple[float, float]] = deque(maxlen=_FRAMES_FOR_SPEED)  # with each frame's start
        self._drifting_since: tuple[float, int] | None = None

    def update(self, goal: Goal, table: Table, account: MissAccount) -> None:
        self.account = account
        aim_changed = goal.percentile != self.goal.percentile
        self.goal, self.table, self.open_loop = goal, table, table.open_loop(goal)
        if aim_changed:
            self._start()

    @property
    def closed_loop(self) -> bool:
        return self.forecast.count > 0 and self.goal.policy == "auto" and not self.plausibility.distrusted

    @property
    def profile_margin(self) -> float:
        return self.open_loop.bound_ms / self.open_loop.latency_ms - 1

    @property
    def alone(self) -> Forecast:
        return self._alone or self.forecast

    @property
    def shared_frames(self) -> int:
        return self.forecast.count - self.alone.count

    @property
    def slowdown(self) -> float | None:
        if self.plausibility.distrusted:
            return self.plausibility.ratio
        work = min(self.forecast.works(), key=lambda work: abs(math.log(work)))
        return math.exp(self.forecast.level(work)) / work if self.forecast.count else None

    @property
    def knows_its_speed(self) -> bool:
        return self._alone is None and self.forecast.count >= _REPORTS_TO_AGREE

    @property
    def contradicts_profile(self) -> bool:
        return self.knows_its_speed and abs(math.log(self.slowdown or 1.0)) > 2 * _DRIFT

    def outline(self) -> tuple[object, ...]:
        return self.closed_loop, self.forecast.shock > 0, self.account.overdrawn, self.forecast.sizes

    def share(self, shared: bool) -> None:
        """What is learned beside other work on the GPU is forgotten when that ends."""
        if shared and self._alone is None:
            self._alone = copy.deepcopy(self.forecast)
        elif self._alone and not shared:
            self.forecast, self._alone = self._alone, None

    def add(self, score: float, work: float, latency_ms: float, start_s: float) -> None:
        checked = self.table.planner.profile.setup.compute == "gpu"
        if checked and not self.plausibility.believes(score, work, latency_ms):
            return
        if math.log(min(work, 1.0)) - _FURTHEST < score < math.log(max(work, 1.0)) + _FURTHEST:
            self._excesses.append((score - min(self.alone.level(work), math.log(work)), start_s))
            self.forecast.add(score, work, self.account)

    def speed(self) -> tuple[bool, float]:
        """Whether frames are slower than alone or than the profile; and since when enough of them have not been."""
        if not self._excesses or median(excess for excess, _ in self._excesses) > _SLOWED:
            return bool(self._excesses), -math.inf
        return False, self._excesses[0][1] if len(self._excesses) == _FRAMES_FOR_SPEED else -math.inf

    def typical(self, work: float) -> float:
        return math.exp(self.forecast.level(work)) if self.closed_loop else work

    def present(self, work: float, bounded: bool) -> float:
        """The length to plan for now."""
        if not self.closed_loop or self.goal.margin_percent is not None:
            return self.lasting(work) * math.exp(self.forecast.shock if self.closed_loop else 0.0)
        allowance = self.forecast.allowance(work, self.account, bounded)
        return math.exp(allowance) if allowance < 700 else math.inf

    def lasting(self, work: float) -> float:
        """The length that decides whether the deadline can be kept at all."""
        if not self.closed_loop or self.goal.margin_percent is not None:
            return self.typical(work) * (1 + self.profile_margin)
        return math.exp(self.forecast.lasting(work, self.account.allowed_rate))

    def watch_drift(self, throttled: bool, now_s: float) -> None:
        # Another size need not cost in proportion, so only the profile's own says anything about it.
        excused = throttled or self._alone is not None or not self.forecast.knows(1.0)
        if excused or abs(self.forecast.level(1.0)) < (_DRIFT / 2 if self._drifting_since else _DRIFT):
            self._drifting_since = None
        elif self._drifting_since is None:
            self._drifting_since = now_s, self.forecast.count

    def advice(self, now_s: float, gpu_busy_between_frames: bool) -> str | None:
        model, change = self.table.planner.profile.setup.model, (self.slowdown or 1.0) - 1
        calibrate = f"`governor calibrate --model {model}`"
        wait = "Wait for the GPU inside the timed block, as torch.cuda.synchronize() does"
        if self.plausibility.distrusted:
            return (
                f"The reports are too good to be true: {1 + change:.1%} of the profile's latency. They probably time "
                f"only the launch, so they are ignored and misses cannot be counted. {wait}, or run {calibrate}."
            )
        if gpu_busy_between_frames and change < -2 * _DRIFT and self.forecast.knows(1.0):
            return f"The reports are {-change:.0%} quicker than the profile, and the GPU is busy between them. {wait}."
        since_s, since_count = self._drifting_since or (now_s, 0)
        if now_s - since_s < _DRIFT_LASTS_S or self.forecast.count - since_count < _DRIFT_LASTS_REPORTS:
            return None
        how = f"{abs(change):.0%} {'more' if change > 0 else 'less'}"
        return f"{model} has been taking {how} time than its profile says. Run {calibrate}."

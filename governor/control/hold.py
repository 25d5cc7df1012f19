"""One client's deadline, and what its reports have shown."""

from __future__ import annotations

import math
from array import array

from governor.control.learner import Learner
from governor.control.rhythm import Rhythm
from governor.control.slowdown import Slowdown
from governor.control.tables import Table, Tables
from governor.model.percentile import nearest_rank
from governor.model.plan import Goal, Plan
from governor.model.planner import Row
from governor.model.profile import Profile

_LATENCIES_KEPT = 1000
_QUIET_AFTER_FRAMES = 3
_DRIFT = math.log(1.1)
_DRIFT_LASTS_S = 60.0
_DRIFT_LASTS_REPORTS = 50
# Old and new measurements make one profile only while the board runs as it did.
_AGREES_WITH_PROFILE = 0.03
_REPORTS_TO_AGREE = 16
_MOSTLY_IDLE = 0.5


class Hold:
    def __init__(self, model: str, goal: Goal, now_s: float) -> None:
        self.model = model
        self.goal = goal
        self.profile: Profile | None = None
        self.heard_s = self._began_s = now_s
        self.quiet = False
        self.reports = self.misses = 0
        self.rhythm = Rhythm(goal.percentile)
        self.profiled: Profiled | None = None
        self.learner: Learner | None = None
        self.plan: Plan | None = None
        self.plan_is_current = False
        self.told: tuple[bool, bool] | None = None  # whether its own, and every, deadline was said to be kept
        self._latencies_ms = array("d")

    def update(self, goal: Goal, profile: Profile | None, tables: Tables) -> None:
        table = tables.of(profile) if profile else None
        if profile is not self.profile:
            self.profile, self.profiled, self.learner = profile, None, None
        if table and self.profiled:
            self.profiled.update(goal, table)
        elif table:
            self.profiled = Profiled(goal, table)
        if self.learner is None and (profile is None or profile.setup.origin == "learned"):
            self.learner = Learner(tables.steps, profile.points if profile else ())
        if (goal.period_ms, goal.percentile) != (self.goal.period_ms, self.goal.percentile):
            self.rhythm = Rhythm(goal.percentile)
        if goal != self.goal:
            self.told = None  # the answer to the request tells it
        self.goal = goal

    def count(self, latency_ms: float) -> None:
        if self.reports < _LATENCIES_KEPT:
            self._latencies_ms.append(latency_ms)
        else:
            self._latencies_ms[self.reports % _LATENCIES_KEPT] = latency_ms
        self.reports += 1
        if latency_ms > self.goal.deadline_ms:
            self.misses += 1

    def percentiles_ms(self, *percentiles: float) -> list[float | None]:
        return [nearest_rank(self._latencies_ms, share) if self.reports else None for share in percentiles]

    def advice(self, now_s: float) -> str | None:
        drift = self.profiled.advice(now_s) if self.profiled else None
        if drift or self.goal.period_ms or self.goal.policy != "auto" or self.reports < _DRIFT_LASTS_REPORTS:
            return drift
        busy_s = self.reports * math.fsum(self._latencies_ms) / len(self._latencies_ms) / 1000
        if busy_s >= _MOSTLY_IDLE * (self.heard_s - self._began_s):
            return None
        return "It is idle most of the time. If its frames are regular, give a period: clocks then fall between them."

    def quiet_at_s(self, quiet_after_s: float) -> float:
        """Silence means nothing from a hold that has never reported, unless it promised reports by learning."""
        if self.profile and not self.reports:
            return math.inf
        frame_s = max(self.goal.deadline_ms, self.goal.period_ms or 0.0) / 1000
        return self.heard_s + max(quiet_after_s, _QUIET_AFTER_FRAMES * frame_s)

    def may_explore(self) -> bool:
        if self.profiled is None:
            return True
        slowdown = self.profiled.slowdown
        agrees = slowdown.count >= _REPORTS_TO_AGREE and abs(slowdown.level) < _AGREES_WITH_PROFILE
        return agrees and self.goal.policy == "auto"


class Profiled:
    """The part of a hold that rests on its profile. Factors multiply the profile's typical latency."""

    def __init__(self, goal: Goal, table: Table) -> None:
        self.goal = goal
        self.table = table
        self.open_loop: Row = table.open_loop(goal)
        self.slowdown = Slowdown(goal.percentile, self._margin(), goal.margin_percent is not None)
        self.crowding = 0.0  # the logarithm of how much longer sharing can make an inference
        self.closed_loop = False
        self.typical_factor = self.lasting_factor = 1.0
        self.present_factor = 1.0  # above the lasting one for a few frames after a miss
        self.feasible = True
        self.ceiling = math.inf  # the allowance beyond which the present clocks are too slow
        self._drifting_since: tuple[float, int] | None = None

    def update(self, goal: Goal, table: Table) -> None:
        aim_changed = (goal.percentile, goal.margin_percent) != (self.goal.percentile, self.goal.margin_percent)
        self.goal, self.table, self.open_loop = goal, table, table.open_loop(goal)
        if aim_changed:
            self.slowdown.aim(goal.percentile, self._margin(), goal.margin_percent is not None)

    def take_stock(self) -> None:
        """Bring the factors up to date with the reports. This is left until a choice needs them."""
        slowdown = self.slowdown
        self.closed_loop = slowdown.count > 0 and self.goal.policy == "auto"
        if self.closed_loop:
            self.typical_factor = math.exp(slowdown.level)
            self.lasting_factor = self.present_factor = math.exp(slowdown.allowance)
            if slowdown.alarm > slowdown.allowance:
                self.present_factor = math.exp(slowdown.alarm)
        else:
            self.typical_factor = 1.0
            self.lasting_factor = self.present_factor = 1 + self._margin()

    def watch_drift(self, throttled: bool, now_s: float) -> None:
        if throttled or abs(self.slowdown.level) < (_DRIFT / 2 if self._drifting_since else _DRIFT):
            self._drifting_since = None
        elif self._drifting_since is None:
            self._drifting_since = now_s, self.slowdown.count

    def advice(self, now_s: float) -> str | None:
        since_s, since_count = self._drifting_since or (now_s, 0)
        if now_s - since_s < _DRIFT_LASTS_S or self.slowdown.count - since_count < _DRIFT_LASTS_REPORTS:
            return None
        model = self.table.planner.profile.setup.model
        change = math.expm1(self.slowdown.level)
        return (
            f"{model} has been taking {abs(change):.0%} {'more' if change > 0 else 'less'} time than its profile says. "
            f"Run `governor calibrate --model {model}`."
        )

    def _margin(self) -> float:
        return self.open_loop.bound_ms / self.open_loop.latency_ms - 1

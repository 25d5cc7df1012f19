"""Measuring a model from its own frames. Which steps to try is the search's to say, outside the daemon.

A round of learning alternates between trying a step and asking for the next, and ends with a profile. Another begins
for a goal that no round has served, and at ever longer intervals to refine what is known.
"""

from __future__ import annotations

import math
from statistics import median
from typing import NamedTuple, Sequence

from governor.control.learning.attempt import Attempt
from governor.control.learning.yardstick import Yardstick
from governor.model.clocks import UNSET, Clocks, Steps
from governor.model.lag import Lag
from governor.model.profile import Point, Profile
from governor.model.study import Advice, Aim, Trial

# Until the search has said how long the sensor needs, this outlasts the slowest known.
_FIRST_READ_S = 3.2
_SAME_GOAL, _SAME_SPEED = math.log(1.05), math.log(1.03)
_FIRST_RETRY_S, _FIRST_REVIEW_S, _LAST_REVIEW_S = 10.0, 600.0, 86_400.0
# Other work may soon be over, so clocks that it keeps from being capped are waited for this long.
_PATIENCE_S = 10.0
_AIMS_KEPT = 64


class Findings(NamedTuple):
    """The part of a Study that the frames provide."""

    rates_mhz: tuple[tuple[float, ...], ...]
    aim: Aim | None
    known: list[Point]
    trials: list[Trial]
    barred: list[Clocks]
    may_miss: bool
    lag: Lag | None


class Learner:
    def __init__(self, profile: Profile | None, has_sensor: bool) -> None:
        self.attempt: Attempt | None = None
        self.asking = False
        self.yardstick = Yardstick()
        self.problem: str | None = None  # why the last round gave no profile
        self._known = list(profile.points) if profile else []
        lag = profile.setup.power_lag if profile else None
        self._lag = lag if lag and lag.measured else None
        self._trials: list[Trial] = []
        self._barred: list[Clocks] = []
        self._least_s = _FIRST_READ_S * has_sensor
        self._steps: Steps | None = None
        self._aim: Aim | None = None  # of the round that is under way
        self._served: list[Aim] = []
        self._best: Clocks | None = None
        self._worth_a_miss = False
        self._review_at_s, self._review_after_s = math.inf, _FIRST_REVIEW_S
        self._retry_after_s = _FIRST_RETRY_S
        self._dropped_ms: float | None = None  # the fastest of the trials that were given up
        self._other_since_s = math.inf  # since when other clocks could be capped than were measured

    @property
    def busy(self) -> bool:
        return self.asking or self.attempt is not None

    @property
    def in_round(self) -> bool:
        return self._aim is not None

    @property
    def top(self) -> Clocks | None:
        return self._steps.top if self._steps else None

    @property
    def measured(self) -> int:
        return len(self._known) + len(self._trials)

    @property
    def fastest_ms(self) -> float | None:
        return min((median(each.latencies_ms) for each in self._all()), default=self._dropped_ms)

    def use_steps(self, steps: Steps, cappable: Sequence[bool], has_profile: bool, now_s: float) -> bool:
        """Whether it can go on. A clock that may not be capped is left to stock, in all of a profile or in none."""
        usable = Steps.of(*(rates if may else (UNSET,) for rates, may in zip(steps.axes, cappable)))
        wanted = [bool(rate) for rate in usable.top]
        measured = [each.clocks for each in self._all()[:1]]
        had = [bool(rate) for rate in (measured[0] if measured else steps.top)]
        if wanted == had:
            self._other_since_s = math.inf
        else:
            self._other_since_s = min(self._other_since_s, now_s)
            no_gain = has_profile and measured and sum(wanted) <= sum(had)
            if now_s < self._other_since_s + _PATIENCE_S or no_gain or not any(wanted):
                self.interrupt()
                return False
            if measured:
                self._known, self._trials, self._barred, self._served, self._best = [], [], [], [], None
        if usable != self._steps:
            self._steps = usable
            self.interrupt()
        return True

    def wants(self, aim: Aim, may_miss: bool, now_s: float) -> bool:
        """Whether a round is due."""
        unserved = not any(_alike(aim, each) for each in self._served)
        return unserved or now_s >= self._review_at_s or (may_miss and self._worth_a_miss)

    def begin_round(self, aim: Aim, slowdown: float, now_s: float) -> None:
        """`slowdown` is that of today's frames against the known points, which must agree with the new ones."""
        if abs(math.log(slowdown)) > _SAME_SPEED:
            self._known = [_slowed(point, slowdown) for point in self._known]
        if now_s >= self._review_at_s:
            self._barred = []
            if self._known and self._steps and self._best and self._best in self._steps:
                self._review_after_s = min(2 * self._review_after_s, _LAST_REVIEW_S)
                self.attempt = Attempt(self._best, self._least_s)
        elif not any(_alike(aim, each) for each in self._served):
            self._barred = []
        self._aim, self._review_at_s = aim, math.inf

    def go_on(self, aim: Aim, first: Clocks | None, may_miss: bool) -> Findings | None:
        """The question for the search, if it is time for one. `first` is a step that is known to meet a limit."""
        assert self._aim
        assert self._steps
        # A deadline that changes with every frame is learned for at its tightest.
        if aim.budget_ms and self._aim.budget_ms and self._aim.budget_ms < aim.budget_ms:
            aim = aim._replace(budget_ms=self._aim.budget_ms)
        self._aim = aim
        if self.attempt and self.attempt.bound_ms > (aim.budget_ms or math.inf):
            self.interrupt()
        if self.busy:
            return None
        top_is_known = any(each.clocks == self._steps.top for each in self._all())
        if not (self.measured if first else top_is_known):
            self.attempt = Attempt(first or self._steps.top, self._least_s)
            return None
        self.asking = True
        return self._findings(aim, may_miss)

    def hear(self, advice: Advice, now_s: float) -> None:
        self.asking, self._lag, self._least_s, self._best = False, advice.lag, advice.least_s, advice.best
        if advice.step:
            if self._steps and advice.step in self._steps:
                self.attempt = Attempt(advice.step, advice.least_s, advice.bound_ms)
            return
        self._served = [*self._served[-_AIMS_KEPT:], *filter(None, [self._aim])]
        self._aim, self.problem, self._worth_a_miss = None, advice.problem, advice.worth_a_miss
        if advice.profile:
            self._known, self._trials = list(advice.profile.points), []
        elif advice.problem:  # a passing disturbance may be to blame, and would spoil the next round too
            self._dropped_ms = self.fastest_ms
            self._trials, self._retry_after_s = [], min(2 * self._retry_after_s, _LAST_REVIEW_S)
        self._review_at_s = now_s + (self._review_after_s if self._known else self._retry_after_s / 2)

    def finish(self, trial: Trial) -> None:
        self._trials.append(trial)
        self.attempt = None

    def give_up(self) -> None:
        """The goal was missed at the step that is being tried."""
        if self.attempt and self.measured:
            self._barred.append(self.attempt.clocks)
        self.attempt = None

    def interrupt(self) -> None:
        self.attempt = None

    def unstored(self) -> Findings | None:
        """What a round that is cut short has found."""
        return self._findings(None, False) if self._trials and self.measured > 1 else None

    def _all(self) -> list[Point | Trial]:
        return [*self._known, *self._trials]

    def _findings(self, aim: Aim | None, may_miss: bool) -> Findings:
        assert self._steps
        known_ms = (median(point.latencies_ms) for point in self._known if point.clocks == self.top)
        trials, weight = self.yardstick.levelled(self._trials, next(known_ms, None))
        aim = aim and _in_scene(aim, weight)
        return Findings(self._steps.axes, aim, self._known.copy(), trials, self._barred.copy(), may_miss, self._lag)


def _in_scene(aim: Aim, weight: float) -> Aim:
    """A light scene earns no room, since it may end at any moment."""
    weight = max(weight, 1.0)
    budget_ms, pace_ms = (limit_ms and limit_ms / weight for limit_ms in (aim.budget_ms, aim.pace_ms))
    return aim._replace(budget_ms=budget_ms, pace_ms=pace_ms, outside_kilocycles=aim.outside_kilocycles / weight)


def _alike(aim: Aim, other: Aim) -> bool:
    pairs = (aim.budget_ms, other.budget_ms), (aim.power_w, other.power_w)
    return all(abs(math.log(one / two)) < _SAME_GOAL if one and two else one == two for one, two in pairs)


def _slowed(point: Point, slowdown: float) -> Point:
    latencies_ms = [slowdown * latency_ms for latency_ms in point.latencies_ms]
    update = {"latencies_ms": latencies_ms, "thinned": None, "busy_fraction": min(slowdown * point.busy_fraction, 1.0)}
    return point.model_copy(update=update)

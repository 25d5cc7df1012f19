"""One profile's predictions on the board's steps, shared by all the holds of that profile."""

from __future__ import annotations

import functools
import math
from collections import deque
from typing import Iterable, NamedTuple
from weakref import WeakValueDictionary

from governor.model.clocks import Clocks, Steps
from governor.model.plan import Goal, Plan
from governor.model.planner import Frontier, Planner, Row
from governor.model.profile import Profile

_CACHED_FRONTIERS = 8
_UNUSED_TABLES_KEPT = 2


def affordable(rows: Iterable[Row], power_budget_w: float | None) -> list[Row]:
    """The rows within the budget, or failing that the one of least power."""
    rows = list(rows)
    if power_budget_w is None:
        return rows
    return [row for row in rows if row.power_w <= power_budget_w] or [min(rows, key=lambda row: row.power_w)]


class Pace(NamedTuple):
    """A frame of this length and the CPU work outside it must fit in the period."""

    length: float
    outside_kilocycles: float
    period_ms: float

    def allows(self, row: Row) -> bool:
        return (
            self.length * row.latency_ms + self.outside_kilocycles / (row.clocks.cpu_mhz or math.inf) <= self.period_ms
        )


def _mean_w(row: Row, goal: Goal) -> float:
    return row.energy_mj(goal.period_ms) / max(goal.period_ms or 0.0, row.latency_ms)


class Table:
    def __init__(self, profile: Profile, steps: Steps, power_budget_w: float | None) -> None:
        self.planner = Planner(profile, steps)
        self._power_budget_w = power_budget_w
        self._rows: dict[Clocks, Row] = {}
        self._bounded = functools.lru_cache(_CACHED_FRONTIERS)(self._build_bounded)
        self._frontiers = functools.lru_cache(_CACHED_FRONTIERS)(self._build_frontier)
        self.fastest = self.frontier(None).cheapest_within(0.0)
        self.is_cut = any(self.row(clocks).power_w > (power_budget_w or math.inf) for clocks in self.planner.steps)
        self.resting_w = self.row(self.planner.steps.bottom).idle_power_w

    def row(self, clocks: Clocks) -> Row:
        """The prediction at any clocks, with no margin."""
        row = self._rows.get(clocks)
        if row is None:
            latency_ms, power_w, idle_power_w = self.planner.predictor.predict(clocks)
            row = self._rows[clocks] = Row(clocks, latency_ms, latency_ms, power_w, idle_power_w)
        return row

    def latency_ms(self, clocks: Clocks) -> float:
        return self.row(clocks).latency_ms

    def open_loop(self, goal: Goal) -> Row:
        """The planner's choice, within the power budget."""
        if goal.power_w:
            return self._fastest_within(goal, min(goal.power_w, self._power_budget_w or math.inf))
        if goal.in_flight > 1 and self.fastest_bound_ms(goal) <= (goal.period_ms or 0.0):
            goal = goal._replace(in_flight=1)  # frames may overlap, but the GPU must get through one each period
        row = self.planner.choose(goal)
        if self._power_budget_w is None or row.power_w <= self._power_budget_w:
            return row
        return self._bounded(goal.percentile, goal.margin_percent, goal.period_ms).cheapest_within(goal.budget_ms)

    def fastest_bound_ms(self, goal: Goal) -> float:
        if self._power_budget_w is None:
            return self.planner.frontier(goal).rows[0].bound_ms
        return self._bounded(goal.percentile, goal.margin_percent, goal.period_ms).rows[0].bound_ms

    def plan(self, goal: Goal) -> Plan:
        """What a hold gets before it has reported, if it is alone."""
        plan = self.planner.describe(goal, self.open_loop(goal))
        plan = plan._replace(fastest_ms=self.fastest_bound_ms(goal))
        if goal.power_w:
            return plan._replace(feasible=_mean_w(self.open_loop(goal), goal) <= goal.power_w, lemma1=None)
        return plan

    def frontier(self, period_ms: float | None, resting: bool = False, pace: Pace | None = None) -> Frontier:
        """With no margins. If the board is `resting` between frames, its idle power is the same for every step."""
        return self._frontiers(period_ms, resting, pace)

    def _fastest_within(self, goal: Goal, limit_w: float) -> Row:
        rows = self.planner.table(goal).values()
        within = [row for row in rows if _mean_w(row, goal) <= limit_w]
        return min(within, key=lambda row: row.latency_ms) if within else min(rows, key=lambda row: _mean_w(row, goal))

    def _build_frontier(self, period_ms: float | None, resting: bool, pace: Pace | None) -> Frontier:
        rows = affordable(map(self.row, self.planner.steps), self._power_budget_w)
        if pace:
            rows = [row for row in rows if pace.allows(row)] or [self.fastest]
        return Frontier((row._replace(idle_power_w=self.resting_w) if resting else row for row in rows), period_ms)

    def _build_bounded(self, percentile: float, margin_percent: float | None, period_ms: float | None) -> Frontier:
        table = self.planner.table(Goal(0.0, percentile=percentile, margin_percent=margin_percent))
        return Frontier(affordable(table.values(), self._power_budget_w), period_ms)


def budget_note(power_budget_w: float) -> str:
    return f"Only steps within the power budget of {power_budget_w:g} W count, if there are any."


class Tables:
    """A table lasts while a hold uses it, and a little longer for the client that connects once a frame."""

    def __init__(self, steps: Steps, power_budget_w: float | None) -> None:
        self.steps = steps
        self._power_budget_w = power_budget_w
        # A table keeps its profile alive, so the id cannot be reused.
        self._by_profile: WeakValueDictionary[int, Table] = WeakValueDictionary()
        self._latest: deque[Table] = deque(maxlen=_UNUSED_TABLES_KEPT)

    def of(self, profile: Profile) -> Table:
        table = self._by_profile.get(id(profile))
        if table is None:
            table = self._by_profile[id(profile)] = Table(profile, self.steps, self._power_budget_w)
            self._latest.append(table)
        return table

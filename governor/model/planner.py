"""Choosing a step for one deadline."""

from __future__ import annotations

import bisect
import functools
import math
from typing import Iterable, NamedTuple

from governor.model.clocks import Clocks, Steps
from governor.model.lemma1 import Range, Solution, Solver
from governor.model.plan import Continuous, Goal, Plan
from governor.model.predictor import Predictor
from governor.model.profile import Profile

_CACHED_TABLES = 4
# A deadline equal to a step's latency is met, whatever the last bit of the arithmetic says.
ROUNDING = 1 + 1e-9


class Row(NamedTuple):
    """What the profile predicts for one step."""

    clocks: Clocks
    latency_ms: float
    bound_ms: float
    power_w: float
    idle_power_w: float

    def energy_mj(self, period_ms: float | None = None) -> float:
        idle_ms = max(period_ms - self.latency_ms, 0.0) if period_ms else 0.0
        return self.power_w * self.latency_ms + self.idle_power_w * idle_ms


class Frontier:
    """The steps worth choosing, fastest first: each is cheaper than all before it."""

    def __init__(self, rows: Iterable[Row], period_ms: float | None) -> None:
        self.rows: list[Row] = []
        least_mj = math.inf
        ranked = sorted((row.bound_ms, row.energy_mj(period_ms), row) for row in rows)
        for _, energy_mj, row in ranked:
            if energy_mj < least_mj:
                self.rows.append(row)
                least_mj = energy_mj
        self._bounds_ms = [row.bound_ms for row in self.rows]
        # The least bound may only be the narrowest margin, so the top clocks give way only to a step surely faster.
        # Otherwise they are no slower than that step, and its bound holds for them too.
        top, least = max(row for _, _, row in ranked), self.rows[0]
        self._fastest = least if least.bound_ms <= top.latency_ms else top._replace(bound_ms=least.bound_ms)

    def cheapest_within(self, budget_ms: float) -> Row:
        """The fastest step if none is fast enough."""
        fitting = bisect.bisect_right(self._bounds_ms, budget_ms * ROUNDING)
        return self.rows[fitting - 1] if fitting else self._fastest


class Planner:
    """Plans for one profile on one list of steps. Tables are cached, as a deadline may change on every frame."""

    def __init__(self, profile: Profile, steps: Steps) -> None:
        self.profile = profile
        self.predictor = Predictor(profile)
        self.steps, self._range_notes = self.predictor.trusted(steps)
        low, high = (self.predictor.paper_rates_ghz(clocks) for clocks in (self.steps.bottom, self.steps.top))
        self.solver = Solver(profile.paper, Range(low[0], high[0]), Range(low[1], high[1]))
        self._tables = functools.lru_cache(_CACHED_TABLES)(self._build_table)
        self._frontiers = functools.lru_cache(_CACHED_TABLES)(self._build_frontier)
        self._notes = {periodic: (*self.predictor.caveats(periodic), *self._range_notes) for periodic in (False, True)}

    def table(self, goal: Goal) -> dict[Clocks, Row]:
        """Every usable step, with the goal's margin."""
        return self._tables(goal.percentile, goal.margin_percent)

    def frontier(self, goal: Goal) -> Frontier:
        return self._frontiers(goal.percentile, goal.margin_percent, goal.period_ms)

    def plan(self, goal: Goal) -> Plan:
        return self.describe(goal, self.choose(goal))

    def choose(self, goal: Goal) -> Row:
        best = self.frontier(goal).cheapest_within(goal.budget_ms)
        if goal.policy == "auto" or best.bound_ms > goal.budget_ms * ROUNDING:
            return best
        return self.table(goal)[self.steps.round_up(self.lemma1(goal).clocks)]

    def lemma1(self, goal: Goal) -> Continuous:
        """The lemma knows no spread, so only a margin that the user gave shortens its deadline."""
        solution = self.solver.lemma1(goal.budget_ms / (1 + (goal.margin_percent or 0) / 100) / 1000)
        # The solver's rate for a clock that was never measured is only a placeholder. The paper's CPU ran at its top.
        known = self.profile.highest
        known = known._replace(cpu_mhz=self.steps.top.cpu_mhz) if self.profile.setup.origin == "published" else known
        rates = (was_known and rate for rate, was_known in zip(self.clocks_of(solution), known))
        return Continuous(Clocks(*rates), 1000 * solution.energy_j)

    def clocks_of(self, solution: Solution) -> Clocks:
        """The paper knows two clocks. A GPU that does no work stays low, and a CPU that feeds the GPU stays high."""
        top = self.steps.top
        emc_mhz, compute_mhz = 1000 * solution.memory_ghz, 1000 * solution.compute_ghz
        if self.profile.setup.compute == "cpu":
            return Clocks(top.emc_mhz and emc_mhz, self.steps.gpu_mhz[0], top.cpu_mhz and compute_mhz)
        return Clocks(top.emc_mhz and emc_mhz, top.gpu_mhz and compute_mhz, top.cpu_mhz)

    def describe(self, goal: Goal, row: Row) -> Plan:
        """The plan that runs `row` for `goal`."""
        setup = self.profile.setup
        return Plan(
            model=setup.model,
            goal=goal,
            feasible=row.bound_ms <= goal.budget_ms * ROUNDING,
            clocks=row.clocks,
            latency_ms=row.latency_ms,
            bound_ms=row.bound_ms,
            fastest_ms=self.frontier(goal).rows[0].bound_ms,
            power_w=row.power_w,
            energy_mj=row.energy_mj(goal.period_ms),
            lemma1=self.lemma1(goal),
            origin=setup.origin,
            simulated=setup.simulated,
            notes=self._notes[goal.period_ms is not None],
        )

    def _build_table(self, percentile: float, margin_percent: float | None) -> dict[Clocks, Row]:
        table = {}
        for clocks in self.steps:
            latency_ms, power_w, idle_power_w = self.predictor.predict(clocks)
            margin = self.predictor.margin(clocks, percentile) if margin_percent is None else margin_percent / 100
            table[clocks] = Row(clocks, latency_ms, latency_ms * (1 + margin), power_w, idle_power_w)
        return table

    def _build_frontier(self, percentile: float, margin_percent: float | None, period_ms: float | None) -> Frontier:
        return Frontier(self._tables(percentile, margin_percent).values(), period_ms)

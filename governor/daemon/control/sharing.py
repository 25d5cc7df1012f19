"""One step for several holds.

Programs take turns on the GPU. While a hold's inference runs, another hold can therefore take as long again, or all
the work that it starts within the deadline if that is less.
"""

from __future__ import annotations

import functools
import math
from typing import Iterable, NamedTuple, Sequence

from governor.daemon.control.hold import Profiled
from governor.daemon.control.tables import Table, affordable
from governor.model.clocks import Clocks, Steps
from governor.model.planner import Row


class _Kind(NamedTuple):
    table: Table
    period_ms: float | None


class _Option(NamedTuple):
    clocks: Clocks
    latencies_ms: dict[Table, float]


class Group:
    """Holds of one profile and period. The search looks only at the tightest, so its cost does not grow with them."""

    def __init__(self, kind: _Kind) -> None:
        self.kind = kind
        self.compute = kind.table.planner.profile.setup.compute
        self.members: list[Profiled] = []
        self.room_ms = math.inf  # the longest typical latency, waiting included, that keeps every member's deadline
        self.budget_ms = math.inf
        self.factor = 0.0

    def add(self, member: Profiled) -> None:
        self.members.append(member)
        budget_ms = member.goal.budget_ms
        room_ms = budget_ms / member.present_factor()
        if room_ms < self.room_ms:
            self.room_ms, self.budget_ms = room_ms, budget_ms
        self.factor = max(self.factor, member.typical_factor())

    def shared_ms(self, groups: Sequence[Group], latencies_ms: dict[Table, float]) -> float:
        """The typical latency if every other hold gets in the way as much as it can."""
        own_ms = latencies_ms[self.kind.table]
        total_ms = 0.0
        for other in groups:
            if other.compute == self.compute:
                table, period_ms = other.kind
                frames = math.ceil(self.budget_ms / period_ms) if period_ms else math.inf
                total_ms += len(other.members) * min(own_ms, frames * latencies_ms[table] * other.factor / self.factor)
        return total_ms


class Sharing:
    def __init__(self, steps: Steps, power_budget_w: float | None) -> None:
        self._steps = steps
        self._power_budget_w = power_budget_w
        self._options = functools.lru_cache(2)(self._list_options)
        self._predictions = functools.lru_cache(1)(self._predict)

    def choose(self, groups: Sequence[Group]) -> Clocks:
        """The cheapest step that keeps every deadline, or else the fastest."""
        options = self._options(tuple((group.kind, len(group.members)) for group in groups))
        tightest_first = sorted(groups, key=lambda group: group.room_ms / options[-1].latencies_ms[group.kind.table])

        def keeps_all(option: _Option) -> bool:
            return all(group.shared_ms(groups, option.latencies_ms) <= group.room_ms for group in tightest_first)

        return next(filter(keeps_all, options), options[-1]).clocks

    def _list_options(self, weights: tuple[tuple[_Kind, int], ...]) -> list[_Option]:
        """Cheapest first, without steps that a cheaper one matches for every model. The last is the fastest."""
        tables = list(dict.fromkeys(kind.table for kind, _ in weights))
        span_ms = max(kind.period_ms or 0.0 for kind, _ in weights)
        frames = dict.fromkeys(tables, 0.0)
        for (table, period_ms), weight in weights:
            frames[table] += weight * (span_ms / period_ms if period_ms else 1.0)

        def energy_mj(rows: Sequence[Row]) -> float:
            busy_ms = sum(count * row.latency_ms for count, row in zip(frames.values(), rows))
            busy_mj = sum(count * row.energy_mj() for count, row in zip(frames.values(), rows))
            return busy_mj + max(span_ms - busy_ms, 0.0) * max(row.idle_power_w for row in rows)

        options: list[_Option] = []
        for rows in sorted(self._predictions(tuple(tables)), key=energy_mj):
            latencies_ms = {table: row.latency_ms for table, row in zip(tables, rows)}
            if not any(_as_fast(option.latencies_ms, latencies_ms) for option in reversed(options)):
                options.append(_Option(rows[0].clocks, latencies_ms))
        return [*options, min(options, key=lambda option: sum(option.latencies_ms.values()))]

    def _predict(self, tables: tuple[Table, ...]) -> list[list[Row]]:
        hungriest = (
            max((table.row(clocks) for table in tables), key=lambda row: row.power_w)
            for clocks in self._common_steps(tables)
        )
        return [[table.row(row.clocks) for table in tables] for row in affordable(hungriest, self._power_budget_w)]

    def _common_steps(self, tables: Sequence[Table]) -> Steps:
        """No lower than any profile was measured, where a guess would cost a deadline."""
        lows = map(max, zip(*(table.planner.steps.bottom for table in tables)))
        highs = map(max, zip(*(table.planner.steps.top for table in tables)))
        ranges = zip(self._steps.axes, lows, highs)
        return Steps.of(*([rate for rate in rates if low <= rate <= high] for rates, low, high in ranges))


def group(members: Iterable[Profiled]) -> list[Group]:
    groups: dict[tuple[Table, float | None], Group] = {}
    for member in members:
        kind = member.table, member.goal.period_ms
        if kind not in groups:
            groups[kind] = Group(_Kind(*kind))
        groups[kind].add(member)
    return list(groups.values())


def _as_fast(one: dict[Table, float], other: dict[Table, float]) -> bool:
    return all(mine <= theirs for mine, theirs in zip(one.values(), other.values()))
